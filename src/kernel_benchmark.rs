//! Times the kernels that a whole run cannot time apart. Prints one line of JSON.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Instant;

use clap::{Parser, Subcommand};
use serde_json::{Value, json};

use crate::clock::{self, Phase};
use crate::config::{self, Config};
use crate::error::{Error, Result};
use crate::grid::vector;
use crate::grid::{AXIS_NAMES, Field, Load, Row, Slab, Store};
use crate::library::{Communicator, Points, Solver};
use crate::multigrid::{Multigrid, Network};
use crate::operator::{Equation, sample_nodes};
use crate::parallel::{Session, World};
use crate::poisson::{PoissonSolver, Usage};
use crate::storage::{self, archive};
use crate::system::cores::MOST_THREADS;
use crate::threads;

/// Stands in for `--threads`.
const THREADS_VARIABLE: &str = "ADOMSOLVE_KERNEL_THREADS";

#[derive(Parser)]
struct Arguments {
    #[command(subcommand)]
    kernel: Kernel,
    #[arg(long, global = true, value_delimiter = ',', default_value = "4096,4096")]
    cells: Vec<usize>,
    #[arg(long, global = true, default_value_t = 7, value_parser = clap::value_parser!(u32).range(1..))]
    repeats: u32,
    /// Threads for each rank [default: ADOMSOLVE_KERNEL_THREADS, or 1]
    #[arg(long, global = true, value_name = "N")]
    threads: Option<String>,
}

fn thread_count(flag: Option<String>) -> Result<usize> {
    let text = flag.or_else(|| std::env::var(THREADS_VARIABLE).ok()).unwrap_or("1".into());
    text.trim().parse().ok().filter(|count| (1..=MOST_THREADS).contains(count)).ok_or_else(|| {
        Error::bad_input(format!(
            "--threads or {THREADS_VARIABLE} is '{text}': give a count from 1 to {MOST_THREADS}"
        ))
    })
}

#[derive(Subcommand)]
enum Kernel {
    /// One Poisson solve, from a field to a field
    Poisson {
        /// For each axis: vv, vi, iv or ii for a value or an inflow at each end, or p for periodic
        #[arg(long, value_delimiter = ',')]
        sides: Vec<String>,
        #[arg(long, default_value = "transpose")]
        exchange: String,
        #[arg(long, default_value = "lumped")]
        scheme: String,
        /// Exchange as between nodes: always by all-to-all
        #[arg(long)]
        separate_nodes: bool,
    },
    /// Setting a new source and solving for u through the library, in turn with one Poisson solve
    Repeat {
        /// As for `poisson`
        #[arg(long, value_delimiter = ',')]
        sides: Vec<String>,
        /// The source is given at the cells, and not at the nodes
        #[arg(long)]
        at_cells: bool,
    },
    /// The messages of one multigrid cycle, for a uniform conductivity
    Cycle,
    /// Writing one mode, beside a synced plain write of as many bytes
    Write {
        #[arg(long)]
        directory: PathBuf,
    },
}

/// A manufactured Poisson problem that vanishes on the sides of the unit square or cube.
fn problem(cells: &[usize], sides: &[String], further: &[String]) -> Result<Config> {
    let depth = if cells.len() == 3 { "sin(pi*z)" } else { "1" };
    let mut settings = vec![
        format!("grid.cells={cells:?}"),
        format!("grid.split={}", AXIS_NAMES[cells.len().clamp(1, 3) - 1]),
        format!("equation.exact=(sin(pi*x)*sin(2*pi*y) + 16*x*(1-x)*y*(1-y)*exp(x+y-1))*{depth}"),
    ];
    settings.extend(side_settings(sides));
    settings.extend_from_slice(further);
    config::parse("", Path::new("benchmark.toml"), &settings, None)
}

fn side_settings(sides: &[String]) -> Vec<String> {
    let mut settings = Vec::new();
    for (axis, ends) in AXIS_NAMES.iter().zip(sides) {
        settings.extend((ends == "p").then(|| format!("boundary.{axis}=periodic")));
        let inflows = ends.chars().zip(["min", "max"]).filter(|(kind, _)| *kind == 'i');
        settings.extend(inflows.map(|(_, end)| format!("boundary.{axis}_{end}.inflow=0")));
    }
    settings
}

/// The slowest rank's time for `work`. Collective.
fn time(world: World, work: impl FnOnce()) -> f64 {
    world.barrier();
    let start = Instant::now();
    work();
    world.max(start.elapsed().as_secs_f64())
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// The kernel: a solve from the field `load` to another.
fn poisson_kernel<'k>(
    config: &Config,
    slab: &'k Slab,
    load: &'k Field,
) -> impl FnMut(&mut Field) -> Usage + use<'k> {
    let mut solver = PoissonSolver::new(slab, config.problem.scheme, config.solver.exchange, [1.0; 3]);
    move |u| {
        let fill = |row, out: &mut [f64]| vector::set_scaled(out, 1.0, &load[slab.unknowns(row)]);
        let load = Load { filler: &|| Box::new(fill), source: load };
        Store::collect(slab, Some(u.window()), &|_, _, _| (), |store| solver.solve(0.0, load, store));
        solver.usage()
    }
}

/// Each round has a source of its own, whose mean is zero.
fn time_repeat(
    config: &Config,
    slab: &Slab,
    (sides, points): (&[String], Points),
    repeats: u32,
) -> std::result::Result<Value, crate::Error> {
    let (cells, split) = (slab.grid.stated_cells(), slab.grid.split_name());
    let text =
        format!("grid.cells = {cells:?}\ngrid.split = '{split}'\nequation.source = 'f'\nfields.f = {{}}");
    let stated = side_settings(sides)
        .iter()
        .try_fold(crate::Config::from_toml(&text)?, |stated, side| stated.with(side))?
        .with_threads(threads::count())?;
    let mut solver = Solver::with_communicator(&stated, &Communicator::world()?)?;
    let count = |points| solver.local(points).iter().map(|range| range.len()).product();
    let (xs, mut f, mut u) =
        (solver.coordinates(points, 0), vec![0.0; count(points)], vec![0.0; count(Points::Solution)]);
    let (world, mut load, field) = (slab.world, Field::zeros(slab), &mut Field::zeros(slab));
    threads::fill(&mut load, 1.0);
    let (mut kernel, mut times) = (poisson_kernel(config, slab, &load), [const { Vec::new() }; 3]);
    /// Rounds that plan the transforms and touch fresh memory.
    const UNTIMED: u32 = 4;
    for round in 0..UNTIMED + repeats {
        let wave: Vec<_> =
            xs.iter().map(|x| libm::cos(std::f64::consts::TAU * f64::from(1 + round % 3) * x)).collect();
        f.chunks_mut(wave.len()).for_each(|row| row.copy_from_slice(&wave));
        let mut outcome = Ok(());
        let of_kernel = time(world, || _ = kernel(field));
        let of_field = time(world, || outcome = solver.set_field("f", &f));
        let of_solve = time(world, || outcome = outcome.clone().and_then(|()| solver.solve_into(&mut u)));
        outcome?;
        let timed =
            times.iter_mut().zip([of_kernel, of_field, of_field + of_solve]).filter(|_| round >= UNTIMED);
        timed.for_each(|(times, seconds)| times.push(seconds));
    }
    let [kernel, set_field, seconds] = times.map(median);
    Ok(
        json!({ "unknowns": slab.grid.unknowns(), "seconds": seconds, "set_field_seconds": set_field, "kernel_seconds": kernel }),
    )
}

fn time_poisson(config: &Config, slab: &Slab, repeats: u32) -> Result<Value> {
    let (world, load) = (slab.world, Equation::new(&config.problem, slab, &[])?.load.field().duplicate());
    let (mut u, mut solve) = (Field::zeros(slab), poisson_kernel(config, slab, &load));
    let mut usage = solve(&mut u);
    let phases = || [Phase::Transform, Phase::Exchange, Phase::Tridiagonal].map(clock::seconds);
    let before = phases();
    let round = |_| (time(world, || threads::copy(&load, &mut u)), time(world, || usage = solve(&mut u)));
    let (copies, solves): (Vec<_>, Vec<_>) = (0..repeats).map(round).unzip();
    let after = phases();
    let [transform, exchange, tridiagonal] =
        world.max_each([0, 1, 2].map(|k| (after[k] - before[k]) / f64::from(repeats)));
    drop(solve);
    drop(load);
    let exact = config.problem.exact.as_ref().expect("the problem is manufactured");
    let exact = sample_nodes(slab, exact, &[])?;
    threads::in_parts(&mut u, |span, part| vector::add_scaled(part, -1.0, &exact[span]));
    Ok(json!({
        "unknowns": slab.grid.unknowns(),
        "seconds": median(solves),
        "copy_seconds": median(copies),
        "transform": transform,
        "exchange": exchange,
        "tridiagonal": tridiagonal,
        "bytes_sent": world.count(usage.bytes_sent) / usage.solves,
        "error_max": vector::max_over_unknowns(slab, &u),
    }))
}

/// Equal edges, with values given on all sides.
struct Uniform<'s>(&'s Slab);

impl Uniform<'_> {
    /// Calls `set` on the unknowns of `row` that are next to a side of `axis`.
    fn at_side(&self, row: Row, axis: usize, is_high: bool, out: &mut [f64], set: impl Fn(&mut f64)) {
        let grid = &self.0.grid;
        let node = if is_high { grid.axes[axis].cells - 1 } else { 1 };
        match axis {
            0 => set(&mut out[node - 1]),
            _ if node == if axis + 1 == grid.dimensions() { row.layer } else { row.line } => {
                out.iter_mut().for_each(set)
            }
            _ => {}
        }
    }
}

impl Network for Uniform<'_> {
    fn is_directed(&self) -> bool {
        false
    }

    fn rates(&self, row: Row, axis: usize, _: bool, out: &mut [f64]) {
        out.fill(1.0);
        self.at_side(row, axis, true, out, |edge| *edge = 0.0);
    }

    fn leaks(&self, row: Row, out: &mut [f64]) {
        out.fill(0.0);
        self.0
            .grid
            .sides()
            .for_each(|side| self.at_side(row, side.axis, side.high, out, |leak| *leak += 1.0));
    }
}

fn count_cycle(slab: &Slab) -> Value {
    let (world, mut multigrid) = (slab.world, Multigrid::new(slab, &Uniform(slab)));
    let before = multigrid.usage();
    let ones = Load { filler: &|| Box::new(|_, out| out.fill(1.0)), source: &[] };
    Store::collect(slab, None, &|_, _, _| (), |store| multigrid.cycle(ones, store));
    let after = multigrid.usage();
    json!({
        "messages": world.count(after.messages - before.messages),
        "most_messages": world.max((after.messages - before.messages) as f64),
        "most_bytes_sent": world.max((after.bytes_sent - before.bytes_sent) as f64),
        "collectives": after.collectives - before.collectives,
        "set_up_collectives": before.collectives,
    })
}

fn time_write(config: &Config, slab: &Slab, directory: &Path, repeats: u32) -> Result<Value> {
    let (world, u) = (slab.world, Equation::new(&config.problem, slab, &[])?.load.field().duplicate());
    let header = archive::Header {
        configuration: config.as_run().into(),
        fingerprint: Vec::new(),
        record: Value::Null,
    };
    let (mode, plain) = (directory.join("mode.h5"), directory.join("plain.bin"));
    let offset = 8 * slab.node_layers().start * slab.grid.layer_nodes();
    let write_plainly = || {
        let file = File::options().write(true).create(true).truncate(false).open(&plain)?;
        file.write_all_at(bytemuck::cast_slice(&u[slab.owned_span()]), offset as u64)?;
        file.sync_all()
    };
    let failure =
        |cause: std::io::Error| Error::failure(format!("cannot write to {}: {cause}", directory.display()));
    let (mut modes, mut plains) = (Vec::new(), Vec::new());
    for _ in 0..repeats {
        let mut result = Ok(());
        modes.push(time(world, || result = archive::write(&mode, slab, &header, &[("u", &u)])));
        plains.push(time(world, || result = result.clone().and_then(|()| write_plainly().map_err(failure))));
        world.agree(result)?;
        world.on_root(|| [&mode, &plain].into_iter().try_for_each(std::fs::remove_file).map_err(failure))?;
    }
    Ok(json!({ "seconds": median(modes), "plain_seconds": median(plains) }))
}

/// The entry point of the `kernels` example. It is no part of the released interface.
#[doc(hidden)]
pub fn time_kernels() -> ExitCode {
    storage::init();
    let Arguments { kernel, cells, repeats, threads } = Arguments::parse();
    let session = Session::start();
    let world = session.as_ref().map_or(World::single(), Session::world);
    let is_spread = matches!(kernel, Kernel::Poisson { separate_nodes: true, .. });
    let world = if is_spread { world.on_separate_nodes() } else { world };
    let slab = |config: &Config| Slab::new(config.problem.grid.clone(), world);
    let run = || match &kernel {
        Kernel::Poisson { sides, exchange, scheme, .. } => {
            let choices = [format!("solver.exchange={exchange}"), format!("grid.scheme={scheme}")];
            problem(&cells, sides, &choices).and_then(|config| time_poisson(&config, &slab(&config), repeats))
        }
        Kernel::Repeat { sides, at_cells } => problem(&cells, sides, &[]).and_then(|config| {
            let points = if *at_cells { Points::Cells } else { Points::Nodes };
            time_repeat(&config, &slab(&config), (sides, points), repeats)
                .map_err(|error| Error::failure(error.to_string()))
        }),
        Kernel::Cycle => problem(&cells, &[], &[]).map(|config| count_cycle(&slab(&config))),
        Kernel::Write { directory } => problem(&cells, &[], &[])
            .and_then(|config| time_write(&config, &slab(&config), directory, repeats)),
    };
    let result = thread_count(threads).and_then(|threads| threads::with(threads, run));
    match &result {
        _ if !world.is_root() => {}
        Ok(figures) => println!("{figures}"),
        Err(error) => eprintln!("error: {error}"),
    }
    result.map_or_else(|error| error.exit_status(), |_| 0).into()
}
