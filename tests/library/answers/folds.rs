//! No fold is lost: seeded S-curves have the folds that shooting finds.

use std::ops::ControlFlow;
use std::sync::mpsc;

use adomsolve_mpi::Event;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::support::{Case, Outcome, VOLUME_SCHEMES, assert_near, folds};

/// The curves to try, as in `0..600`, if not the few that every test run tries.
const SEEDS_VARIABLE: &str = "ADOMSOLVE_FOLD_SEEDS";
const CELLS: usize = 200;
const SHOOTING_STEPS: usize = 200;

/// Where the bump is. In pure numbers the problem is (a U')' = r on 0 < X < 1, and U rises with the parameter P.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    /// r = k U + bump, with a film to P at X = 1.
    Reaction,
    /// The same with a bump whose place moves with X.
    MovingReaction,
    /// r = -P (1 + bump), with U = 0 at X = 1.
    Heating,
    /// k U + bump leaves at X = 0, and P enters at X = 1.
    Side,
    /// k (U + P) + bump(U + P) leaves at X = 0, with U = 0 at X = 1. The bump comes to u, and u hardly moves.
    ShiftedSide,
    /// a has a dip, k U enters at X = 0, and U = P at X = 1.
    ConductivityAndSide,
    /// a has a dip, r = -k U, and U = P at X = 1.
    ConductivityAndReaction,
}
use Kind::*;
const KINDS: [Kind; 7] =
    [Reaction, MovingReaction, Heating, Side, ShiftedSide, ConductivityAndSide, ConductivityAndReaction];

struct Curve {
    seed: u64,
    kind: Kind,
    /// The slope of the linear background.
    k: f64,
    /// Of the bump, which lies at U = 1.
    width: f64,
    height: f64,
}

fn between(seed: u64, name: &str, low: f64, high: f64) -> f64 {
    low * (high / low).powf(xxh3_64_with_seed(name.as_bytes(), seed) as f64 / u64::MAX as f64)
}

impl Curve {
    fn draw(seed: u64) -> Self {
        let kind = KINDS[seed as usize % KINDS.len()];
        // A bump in the volume must span a few cells, or the grid adds folds of its own.
        let width = between(seed, "width", if matches!(kind, Side | ShiftedSide) { 3e-4 } else { 0.02 }, 0.2);
        let (k, height) = match kind {
            Reaction | MovingReaction => {
                (between(seed, "k", 0.02, 1.0), width * between(seed, "height", 3.0, 60.0))
            }
            Heating => (0.0, between(seed, "height", 0.3, 10.0)),
            Side | ShiftedSide => (between(seed, "k", 1e-3, 1.0), width * between(seed, "height", 1.0, 50.0)),
            ConductivityAndSide => (between(seed, "k", 0.3, 0.8), between(seed, "height", 0.6, 0.95)),
            ConductivityAndReaction => (between(seed, "k", 0.5, 1.5), between(seed, "height", 0.7, 0.95)),
        };
        Self { seed, kind, k, width, height }
    }

    fn has_dip(&self) -> bool {
        matches!(self.kind, ConductivityAndSide | ConductivityAndReaction)
    }

    fn bump(&self, u: f64) -> f64 {
        self.height * (-((u - 1.0) / self.width).powi(2)).exp()
    }

    /// One classical Runge-Kutta step for U and a U'. Heating is taken at P = 1.
    fn step(&self, x: f64, y: [f64; 2], h: f64) -> [f64; 2] {
        let rate = |x: f64, [u, flux]: [f64; 2]| match self.kind {
            Reaction => [flux, self.k * u + self.bump(u)],
            MovingReaction => [flux, self.k * u + self.bump(u - 0.1 * x)],
            Heating => [flux, -1.0 - self.bump(u)],
            Side | ShiftedSide => [flux, 0.0],
            ConductivityAndSide => [flux / (1.0 - self.bump(u)), 0.0],
            ConductivityAndReaction => [flux / (1.0 - self.bump(u)), -self.k * u],
        };
        let from = |rate: [f64; 2], share: f64| [0, 1].map(|i| y[i] + share * h * rate[i]);
        let k1 = rate(x, y);
        let k2 = rate(x + 0.5 * h, from(k1, 0.5));
        let k3 = rate(x + 0.5 * h, from(k2, 0.5));
        let k4 = rate(x + h, from(k3, 1.0));
        from([0, 1].map(|i| k1[i] + 2.0 * (k2[i] + k3[i]) + k4[i]), 1.0 / 6.0)
    }

    /// P on the solution whose bump sees `start` at X = 0.
    fn shoot(&self, start: f64) -> f64 {
        let (h, loss) = (1.0 / SHOOTING_STEPS as f64, self.k * start + self.bump(start));
        let across = |flux: f64| {
            let (mut x, mut y) = (0.0, [start, flux]);
            while x < 1.0 {
                // U is steep where a dips.
                let h = (h * if self.has_dip() { 0.5 * (1.0 - self.bump(y[0])) } else { 1.0 }).min(1.0 - x);
                (x, y) = (x + h, self.step(x, y, h));
            }
            y
        };
        match self.kind {
            Reaction | MovingReaction => across(0.0).iter().sum(),
            Side => loss,
            ShiftedSide => start + loss,
            ConductivityAndSide => across(-self.k * start)[0],
            ConductivityAndReaction => across(0.0)[0],
            // P only stretches X, so it is the square of the distance at which U reaches 0.
            Heating => {
                let (h, mut x, mut y) = (h * start.sqrt(), 0.0, [start, 0.0]);
                while y[0] > 0.0 {
                    (x, y) = (x + h, self.step(x, y, h));
                }
                (x - y[0] / y[1]).powi(2)
            }
        }
    }

    /// P at the folds, in order, and the largest P up to well beyond them.
    fn folds(&self) -> (Vec<f64>, f64) {
        let near = (-200..200).map(|n| 1.0 + self.width * f64::from(n) / 50.0);
        let mut starts: Vec<_> = (1..600).map(|n| (f64::from(n) + 0.123) / 150.0).chain(near).collect();
        starts.sort_by(f64::total_cmp);
        let curve: Vec<_> = starts.into_iter().map(|start| self.shoot(start)).collect();
        let turns = curve.windows(3).filter(|p| (p[1] - p[0]) * (p[2] - p[1]) < 0.0);
        (turns.map(|p| p[1]).collect(), curve.into_iter().fold(0.0, f64::max))
    }

    /// The problem in units of its own, with `unit` for P, along x or along y.
    fn configuration(&self, unit: f64) -> String {
        let Self { seed, kind, k, width, height } = *self;
        let [scale, length, a] = ["u", "x", "a"].map(|name| between(seed, name, 1e-3, 1e3));
        let offset = [0.0, 0.0, -1.4, 12.0][seed as usize / 3 % 4] * scale;
        let (axis, cells) = if seed.is_multiple_of(5) { ("y", vec![3, CELLS]) } else { ("x", vec![CELLS]) };
        let (u, p) = (format!("((u - {offset:e})/{scale:e})"), format!("(p/{unit:e})"));
        let bump = |u: &str| format!("{height}*exp(-(({u} - 1)/{width})^2)");
        let loss = |u: &str| format!("({k}*{u} + {})", bump(u));
        let inflow = |flux: String| format!("inflow = '{:e}*{flux}'", a * scale / length);
        let value = |u: &str| format!("value = '{offset:e} + {scale:e}*{u}'");
        let (zero, dip, film) = ("0".to_owned(), format!("1 - {}", bump(&u)), inflow(format!("({p} - {u})")));
        let sealed = inflow(zero.clone());
        let (reaction, near, far) = match kind {
            Reaction => (loss(&u), sealed, film),
            MovingReaction => {
                (format!("{k}*{u} + {}", bump(&format!("{u} - 0.1*{axis}/{length:e}"))), sealed, film)
            }
            Heating => (format!("-{p}*(1 + {})", bump(&u)), sealed, value("0")),
            Side => (zero, inflow(format!("-{}", loss(&u))), inflow(p)),
            ShiftedSide => (zero, inflow(format!("-{}", loss(&format!("({u} + {p})")))), value("0")),
            ConductivityAndSide => (zero, inflow(format!("{k}*{u}")), value(&p)),
            ConductivityAndReaction => (format!("-{k}*{u}"), sealed, value(&p)),
        };
        let law = if self.has_dip() { &dip } else { "1" };
        format!(
            "grid = {{ cells = {cells:?}, {axis} = [0, {length:e}], scheme = '{}' }}
            parameters.p = 0
            equation = {{ conductivity = '{a:e}*({law})', reaction = '{:e}*({reaction})' }}
            boundary = {{ default.inflow = 0, {axis}_min.{near}, {axis}_max.{far} }}
            solver.initial_guess = {offset:e}
            continuation.parameter = 'p'",
            VOLUME_SCHEMES[seed as usize / KINDS.len() % 2],
            a * scale / length.powi(2),
        )
    }

    /// Whether shooting finds folds; or why the solver's are not those.
    fn compare(&self) -> Result<bool, String> {
        let ((known, beyond), unit) = (self.folds(), between(self.seed, "p", 1e-6, 1e6));
        let (to, is_sweep) = (unit * beyond * between(self.seed, "to", 1.0, 300.0), self.seed % 4 == 1);
        let aim = match is_sweep {
            true => format!("values = [0, {:e}, {to:e}]", to * between(self.seed, "value", 1e-3, 0.5)),
            false => format!("to = {to:e}"),
        };
        // Past its folds, such a branch takes a few points for each node that crosses the dip.
        let most = if self.has_dip() { 80 } else { 200 };
        let text =
            format!("{}\ncontinuation.{aim}\ncontinuation.max_points = {most}\n", self.configuration(unit));
        let (run, met) = follow_with_folds(&text);
        let found: Vec<_> = met.into_iter().map(|fold| fold / unit).collect();
        // The grid moves a fold a little, and so may open or close a loop that is nearly a cusp.
        let slack = 1e-3 * self.width * beyond;
        let is_near = |(a, b): (&f64, &f64)| (a - b).abs() <= 2e-3 * b.abs() + 10.0 * slack;
        let agree = |least: f64| {
            let [found, known] = [&found, &known].map(|folds| without_loops_below(least, folds));
            found.len() == known.len() && found.iter().zip(&known).all(is_near)
        };
        let has_ended = run.summary["continuation"]["end"] == "to" || self.has_dip() && run.error.is_none();
        let holds = match is_sweep {
            // A sweep leaves the branch at its first fold.
            true if !found.is_empty() => found.iter().zip(&known).next().is_some_and(is_near),
            true => run.error.is_none() && agree(slack),
            false => has_ended && (agree(slack) || agree(0.3 * slack)),
        };
        let fault = || format!("seed {}, {:?}: {found:?} for {known:?}\n{text}{run}", self.seed, self.kind);
        holds.then_some(!known.is_empty()).ok_or_else(fault)
    }
}

/// Also gives the folds that were met, since a sweep that fails beyond one has no summary.
fn follow_with_folds(configuration: &str) -> (Outcome, Vec<f64>) {
    let (sender, met) = mpsc::channel();
    let run = Case::new(configuration).run_after(|solver| {
        solver.on_progress(move |progress| {
            if progress.event() == Event::Fold {
                sender.send(progress.parameter().unwrap()).unwrap();
            }
            ControlFlow::Continue(())
        })
    });
    let met: Vec<_> = met.try_iter().collect();
    assert!(run.error.is_some() || folds(&run) == met, "the callback saw {met:?}\n{run}");
    (run, met)
}

fn without_loops_below(least: f64, folds: &[f64]) -> Vec<f64> {
    let mut kept: Vec<f64> = Vec::new();
    for &fold in folds {
        if kept.pop_if(|last| (*last - fold).abs() < least).is_none() {
            kept.push(fold);
        }
    }
    kept
}

#[test]
fn seeded_s_curves_have_the_folds_that_shooting_finds() {
    let seeds = std::env::var(SEEDS_VARIABLE).unwrap_or("0..21".to_owned());
    let [first, end] = <[&str; 2]>::from(seeds.split_once("..").unwrap()).map(|seed| seed.parse().unwrap());
    let compare = |seed| (seed, Curve::draw(seed).compare().inspect_err(|fault| eprintln!("{fault}\n")));
    let outcomes: Vec<_> = (first..end).map(compare).collect();
    let differing: Vec<_> =
        outcomes.iter().filter(|(_, outcome)| outcome.is_err()).map(|(seed, _)| seed).collect();
    assert!(differing.is_empty(), "{} of the curves {seeds} differ: {differing:?}", differing.len());
    let with_folds = outcomes.iter().filter(|(_, outcome)| *outcome == Ok(true)).count();
    println!("{with_folds} of the curves {seeds} have folds");
    assert!(2 * with_folds > outcomes.len(), "too few of the curves have folds to show anything");
}

/// With these u is uniform, and p = u + 40 w exp(-((u - 3)/w)^2) with w = 0.01.
const SPIKE: &str = "
    grid.cells = [6, 6]
    parameters.p = 0
    equation = { reaction = 'u + 0.4*exp(-((u - 3)/0.01)^2)', source = 'p' }
    boundary.default.inflow = 0
    continuation.parameter = 'p'
";

#[test]
fn a_sweep_stays_below_a_narrow_bump_until_its_fold() {
    let run = Case::new(SPIKE).set("continuation.values=[0,3.3,1000]").solve();
    assert!((2.99..3.0).contains(&run.number("branch.1.u.max")), "{run}");
    assert_near(
        run.assert_logs("p = 1000 lies past the fold").number("folds.0.parameter"),
        3.400_062_5,
        1e-6,
    );
}

#[test]
fn corners_and_unstable_stretches_keep_their_folds_and_a_jump_is_named() {
    let follow = |reaction: &str, source: &str| {
        let equation = format!("equation={{reaction='{reaction}', source={source}}}");
        Case::new(SPIKE).set(equation).set("continuation.to=1000").solve()
    };
    let notch = follow("u < 3 ? u : (u < 3.01 ? 63 - 20*u : u - 0.21)", "p");
    let unstable = follow("0.1*tanh(100*(u - 3)) - u", "-p");
    for (run, known) in [(notch, [3.0, 2.8]), (unstable, [3.076_68, 2.923_32])] {
        assert_eq!(folds(&run).len(), 2, "{run}");
        assert!(!run.log.contains("jumps"), "{run}");
        folds(&run).into_iter().zip(known).for_each(|(fold, known)| assert_near(fold, known, 1e-5));
    }
    follow("u < 3 ? u : u - 0.2", "p").assert_logs("warning: equation.reaction jumps at u = 3,");
}

#[test]
fn a_smooth_s_curve_takes_no_more_points_for_being_judged() {
    let run = Case::new(SPIKE)
        .set_all(&[
            "grid.cells=[32,32]",
            "boundary.default={value=0}",
            "equation={reaction=-p*exp(u/(1 + 0.2*u))}",
            "continuation.to=1000",
        ])
        .solve();
    assert!(folds(&run).len() == 2 && run.value("branch").as_array().unwrap().len() <= 40, "{run}");
}

#[test]
fn a_first_step_from_zero_is_not_lost_in_rounding() {
    for current in ["exp(20*u) - 1", "20*log(1 + u)", "(1 + u)^20 - 1"] {
        let run = Case::new(format!(
            "grid.cells = [20]
            parameters.p = 0
            boundary = {{ x_min.value = 'p', x_max.inflow = '-0.05*({current})' }}
            continuation = {{ parameter = 'p', to = 1 }}"
        ))
        .solve();
        assert!(run.number("branch.1.parameter") > 1e-4 && run.text("continuation.end") == "to", "{run}");
    }
}

#[test]
fn a_tent_has_its_folds_at_its_corners() {
    let case = Case::new(SPIKE);
    for tent in [
        "2*max(0, 1 - abs(u - 5)/0.5)",
        "if(u < 4.5, 0, if(u < 5, 4*(u - 4.5), if(u < 5.5, 4*(5.5 - u), 0)))",
    ] {
        for (aim, known) in [("to=10", &[7.0, 5.5][..]), ("values=[0,6,8]", &[7.0])] {
            let equation = format!("equation={{conductivity=1000, reaction='u + {tent}', source=p}}");
            let run = case.set(equation).set(format!("continuation.{aim}")).solve();
            assert_eq!(folds(&run).len(), known.len(), "{run}");
            folds(&run).into_iter().zip(known).for_each(|(fold, &known)| assert_near(fold, known, 1e-6));
        }
    }
}

/// The bump is about 1e-4 of the range of u wide, so the branch all but doubles back on itself.
#[test]
fn a_sharp_fold_does_not_turn_the_walk_round() {
    for (cells, loss, to) in [
        ("[32, 16]", "30*(u - 300) + 594.828*exp(-((u - 638.1)/3.28)^2)", 18_472.947_291_903_332),
        ("[100]", "300*(u - 300) + 12748.554*exp(-((u - 650.2)/7.24)^2)", 298_246.739_187_445_1),
    ] {
        let run = Case::new(format!(
            "grid = {{ cells = {cells}, scheme = 'lumped', coordinates = 'cylindrical', x.nodes = '0.5 + 0.5*s^1.5' }}
            parameters.p = 300
            boundary = {{ default.inflow = 0, x_min.value = 'p', x_max.inflow = '-({loss})' }}
            continuation = {{ parameter = 'p', to = {to} }}"
        ))
        .solve();
        assert!(folds(&run).len() == 2 && run.text("continuation.end") == "to", "{run}");
        assert!(!run.log.contains("stability changes"), "{run}");
    }
}
