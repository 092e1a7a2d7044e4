//! A time loop of one's own around the solver: implicit Euler steps of u_t = a div(grad u) on the unit square.
//!
//! The job splits in two halves, each with its own diffusivity a. Both check their answer against a known one.
//!
//! ```text
//! cargo build --release --example heat
//! mpirun -n 4 target/release/examples/heat
//! ```

use std::error::Error;
use std::f64::consts::PI;

use adomsolve_mpi::{Communicator, Config, Points, Solver};

/// One step, (u - previous)/dt = a div(grad u), with u = 0 on all sides.
const STEP: &str = r#"
[grid]
cells = [64, 64]
scheme = "finite-volume"

[parameters]
a = 1
dt = 1

[fields]
previous = {}

[equation]
conductivity = "a"
reaction = "u/dt"
source = "previous/dt"
"#;

const STEPS: i32 = 20;
const DT: f64 = 0.002;

/// Ends the job if this rank's part of the answer is wrong.
pub fn main() -> Result<(), Box<dyn Error>> {
    let world = Communicator::world()?;
    let color = u32::from(2 * world.rank() >= world.size());
    let half = world.split(color)?;
    let diffusivity = 1.0 + f64::from(color);

    let mut solver = Solver::with_communicator(&Config::from_toml(STEP)?, &half)?;
    solver.set_parameter("a", diffusivity)?;
    solver.set_parameter("dt", DT)?;

    // Each rank holds only its own part of u, with x fastest.
    let [x, y] = [0, 1].map(|axis| solver.coordinates(Points::Solution, axis));
    let start: Vec<f64> =
        y.iter().flat_map(|y| x.iter().map(move |x| (PI * x).sin() * (PI * y).sin())).collect();
    let mut u = start.clone();
    for _ in 1..STEPS {
        solver.set_field("previous", &u)?;
        solver.solve_into(&mut u)?;
    }
    // The last step is also measured.
    solver.set_field("previous", &u)?;
    let solution = solver.solve()?;

    // The start is an eigenvector of the discrete Laplacian, so each step only scales it.
    let spacing = x[1] - x[0];
    let eigenvalue = 8.0 * ((PI * spacing / 2.0).sin() / spacing).powi(2);
    let decay = (1.0 + DT * diffusivity * eigenvalue).powi(-STEPS);
    if !solution.u().iter().zip(&start).all(|(u, start)| (u - decay * start).abs() < 1e-7) {
        // This rank may be the only one to fail. Returning would wait for the others, and exiting makes mpirun end them.
        eprintln!("u on rank {} has not decayed to {decay} of its start", world.rank());
        std::process::exit(1);
    }
    if half.rank() == 0 {
        let peak = solution.number("u.max").ok_or("the summary has no u.max")?;
        println!("a = {diffusivity} on {} ranks: the peak is {peak:.6} after {STEPS} steps", half.size());
        solution.warnings().iter().for_each(|warning| eprintln!("warning: {warning}"));
    }
    Ok(())
}
