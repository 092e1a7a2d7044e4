//! The methods on one equation in one unknown, where every step can be foreseen.

use proptest::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::newton::{self, Contraction, Ending, StepControl};
use super::picard::{self, FixedPoint};
use super::*;
use crate::testing::seeded;

const TOLERANCE: f64 = 1e-10;

#[derive(Clone, Copy)]
struct Point {
    u: f64,
    residual: f64,
}

impl Iterate for Point {
    fn size(&self) -> f64 {
        self.u.abs()
    }

    fn least_error(&self) -> f64 {
        0.0
    }
}

struct Scalar {
    /// F and its derivative.
    function: Box<dyn Fn(f64) -> [f64; 2]>,
    /// The slope of Picard's steps, if there are any.
    lagged_slope: Option<f64>,
    /// Whether every correction is by that slope.
    is_picard: bool,
    has_energy: bool,
    refinement: Option<f64>,
    /// Roots below this are sent back to a start above it.
    least_root: f64,
    /// It halts after so many steps, and keeps the history then.
    halts_after: usize,
    saved: Value,
    path: Vec<f64>,
    requests: Vec<Request>,
}

impl Scalar {
    fn new(function: impl Fn(f64) -> [f64; 2] + 'static) -> Self {
        Self {
            function: Box::new(function),
            lagged_slope: None,
            is_picard: false,
            has_energy: true,
            refinement: None,
            least_root: f64::NEG_INFINITY,
            halts_after: usize::MAX,
            saved: Value::Null,
            path: Vec::new(),
            requests: Vec::new(),
        }
    }

    fn at(&self, u: f64) -> Option<Point> {
        Some(Point { u, residual: (self.function)(u)[0] }).filter(|point| point.residual.is_finite())
    }

    fn newton(&mut self, start: f64, control: &impl StepControl<Self>) -> Ending<Point> {
        newton::iterate(self, self.at(start).unwrap(), control).unwrap()
    }

    #[track_caller]
    fn root(&mut self, start: f64, control: &impl StepControl<Self>) -> f64 {
        match self.newton(start, control) {
            Ending::Converged(root) => root.at.u,
            _ => panic!("no root, after {:?}", self.path),
        }
    }

    fn picard(mut self, slope: f64, start: f64) -> Result<f64, String> {
        (self.lagged_slope, self.is_picard) = (Some(slope), true);
        let start = self.at(start).unwrap();
        match picard::iterate(&mut self, start).unwrap() {
            picard::Ending::Converged(root) => Ok(root.at.u),
            picard::Ending::Failed(reason) => Err(reason),
        }
    }
}

impl Problem for Scalar {
    type Iterate = Point;
    type Direction = f64;
    type Halt = ();

    fn properties(&self) -> Properties {
        Properties { tolerance: TOLERANCE, can_lag: self.lagged_slope.is_some(), ..Properties::default() }
    }

    fn correction(&mut self, at: &Point, request: Request, _: &impl Serialize) -> Result<Outcome<f64>, ()> {
        self.requests.push(request);
        let lagged = self.lagged_slope.filter(|_| request.is_lagged || self.is_picard);
        let slope = lagged.unwrap_or((self.function)(at.u)[1]);
        let direction = if at.residual == 0.0 { 0.0 } else { at.residual / slope };
        let (size, is_indefinite) = (direction.abs(), slope < 0.0);
        Ok(match size {
            _ if !size.is_finite() => Outcome::Failed("the slope is zero"),
            _ if is_indefinite && !request.allows_indefinite => Outcome::NegativeCurvature,
            _ if request.may_converge && size <= request.tolerance * at.size() => Outcome::Converged(size),
            _ => Outcome::Found(Correction {
                direction,
                size,
                error: size,
                is_indefinite,
                is_poor: false,
                is_rough: false,
            }),
        })
    }

    fn advance(
        &mut self,
        from: &Point,
        correction: &Correction<f64>,
        length: f64,
        _: bool,
    ) -> Result<Option<Point>, ()> {
        Ok(self.at(from.u - length * correction.direction))
    }

    fn refinement(&mut self, _: &Point) -> Option<f64> {
        self.refinement
    }

    fn better_start(&mut self, root: &Point) -> Option<Point> {
        self.at(self.least_root + 2.0).filter(|_| root.u < self.least_root)
    }

    fn trivial_root(&mut self) -> Option<Point> {
        self.at(0.0).filter(|zero| zero.residual == 0.0)
    }

    fn record(&mut self, at: &Point, _: f64, history: &impl Serialize) -> Result<(), ()> {
        self.path.push(at.u);
        if self.path.len() == self.halts_after {
            self.saved = serde_json::to_value(history).unwrap();
            return Err(());
        }
        Ok(())
    }

    fn resumed<H: DeserializeOwned>(&mut self) -> Option<H> {
        serde_json::from_value(self.saved.take()).ok()
    }
}

impl Merit for Scalar {
    fn has_energy(&self) -> bool {
        self.has_energy
    }

    fn has_noisy_energy(&self) -> bool {
        false
    }

    fn can_relax(&self) -> bool {
        false
    }

    fn energy_slopes(&self, ends @ [from, to]: [&Point; 2], _: &Correction<f64>) -> [f64; 2] {
        ends.map(|at| at.residual * (to.u - from.u))
    }

    fn residual_ratio(&mut self, [from, to]: [&Point; 2], _: &mut Correction<f64>, _: Norm) -> f64 {
        (to.residual / from.residual).abs()
    }
}

impl FixedPoint for Scalar {
    fn is_exact(&self) -> bool {
        false
    }

    fn next(&mut self, from: &Point, correction: &Correction<f64>) -> Option<Point> {
        self.at(from.u - correction.direction)
    }

    fn verify(&mut self, at: Point) -> Result<Root<Point>, Root<Point>> {
        let error = (at.residual / (self.function)(at.u)[1] / at.u).abs();
        (if error <= TOLERANCE { Ok } else { Err })(Root { at, error })
    }
}

/// Whole steps diverge from more than 1.4 beside its root at 1.
fn arctangent() -> Scalar {
    Scalar::new(|u| [(u - 1.0).atan(), 1.0 / (1.0 + (u - 1.0).powi(2))])
}

/// Its roots are 1, 2 and 3, and the middle one is unstable.
fn cubic() -> Scalar {
    Scalar::new(|u| [(u - 2.0).powi(3) - (u - 2.0), 3.0 * (u - 2.0).powi(2) - 1.0])
}

#[test]
fn whole_steps_converge_quadratically() {
    let mut problem = Scalar::new(|u| [u * u - 2.0, 2.0 * u]);
    assert!((problem.root(1.5, &LineSearch::Downhill) - 2f64.sqrt()).abs() < TOLERANCE);
    let herons = [17.0 / 12.0, 577.0 / 408.0, 665_857.0 / 470_832.0];
    assert!(
        problem.path.len() == 3
            && problem.path.iter().zip(herons).all(|(u, exact)| (u - exact).abs() < 1e-15)
    );
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn each_merit_tames_steps_that_would_diverge(start in 2.5..12.0f64, has_energy: bool) {
        for search in [LineSearch::AnyRoot, LineSearch::Damped] {
            let mut problem = Scalar { has_energy, ..arctangent() };
            prop_assert!((problem.root(start, &search) - 1.0).abs() < 2.0 * TOLERANCE);
            prop_assert!((problem.path[0] - 1.0).abs() < start - 1.0);
        }
    }

    #[test]
    fn a_history_resumes_with_the_same_bits(start in 5.0..50.0f64, halts_after in 1..3usize) {
        let (mut whole, mut cut) = (arctangent(), Scalar { halts_after, ..arctangent() });
        whole.root(start, &LineSearch::Downhill);
        let first = cut.at(start).unwrap();
        prop_assert!(newton::iterate(&mut cut, first, &LineSearch::Downhill).is_err());
        cut.root(cut.path[halts_after - 1], &LineSearch::Downhill);
        prop_assert_eq!(cut.path, whole.path);
        prop_assert_eq!(cut.requests.iter().filter(|request| request.is_first).count(), 1);
    }
}

#[test]
fn no_step_leaves_the_domain() {
    // The whole step from 5 would end at -3.
    let mut problem = Scalar::new(|u| [u.ln(), 1.0 / u]);
    assert!((problem.root(5.0, &LineSearch::Downhill) - 1.0).abs() < 2.0 * TOLERANCE);
}

#[test]
fn a_step_into_an_exponential_is_shortened_by_decades() {
    // The first correction is about 1e17.
    let mut problem = Scalar::new(|u| [u.exp() - 1e17, u.exp()]);
    assert!((problem.root(0.0, &LineSearch::Downhill) / 1e17f64.ln() - 1.0).abs() < 2.0 * TOLERANCE);
}

#[test]
fn only_a_search_for_any_root_ends_at_an_unstable_one() {
    assert!((cubic().root(2.2, &LineSearch::AnyRoot) - 2.0).abs() < 1e-9);
    assert!(
        matches!(cubic().newton(2.2, &LineSearch::Downhill), Ending::Stalled(how) if how.contains("unstable"))
    );
}

#[test]
fn a_problem_without_a_root_stalls_soon() {
    let mut problem = Scalar { has_energy: false, ..Scalar::new(|u| [u * u + 1.0, 2.0 * u]) };
    assert!(matches!(problem.newton(3.0, &LineSearch::AnyRoot), Ending::Stalled(_)));
    assert!(problem.path.len() < 20);
}

#[test]
fn lagged_steps_cross_a_stretch_where_the_slope_is_zero() {
    let clipped = || Scalar::new(|u| if u > 2.0 { [1.0, 0.0] } else { [u - 1.0, 1.0] });
    assert!(matches!(clipped().newton(6.5, &LineSearch::AnyRoot), Ending::Stalled("the slope is zero")));
    let mut problem = Scalar { lagged_slope: Some(1.0), has_energy: false, ..clipped() };
    assert_eq!(problem.root(6.5, &LineSearch::AnyRoot), 1.0);
    // Two after the first failure, and four after the second.
    assert_eq!(problem.requests.iter().filter(|request| request.is_lagged).count(), 6);
}

#[test]
fn a_multiple_root_at_zero_is_reached_exactly() {
    assert_eq!(Scalar::new(|u| [u.powi(3), 3.0 * u * u]).root(1.0, &LineSearch::Downhill), 0.0);
}

#[test]
fn a_problem_gets_two_refinements_at_most() {
    let mut problem = Scalar { refinement: Some(1e-3), ..Scalar::new(|u| [u * u - 2.0, 2.0 * u]) };
    problem.root(1.5, &LineSearch::Downhill);
    let refinements: Vec<_> = problem.requests.iter().filter(|request| !request.may_converge).collect();
    assert!(refinements.len() == 2 && refinements.iter().all(|request| request.forcing == [1e-3; 2]));
}

#[test]
fn a_root_that_is_not_wanted_gives_way_to_a_better_start() {
    assert!((cubic().root(0.5, &LineSearch::Downhill) - 1.0).abs() < 1e-9);
    assert!((Scalar { least_root: 1.5, ..cubic() }.root(0.5, &LineSearch::Downhill) - 3.0).abs() < 1e-9);
}

#[test]
fn contraction_keeps_to_a_near_root_or_gives_up_at_once() {
    assert!((arctangent().root(1.5, &Contraction) - 1.0).abs() < 2.0 * TOLERANCE);
    let mut problem = arctangent();
    assert!(matches!(problem.newton(2.3, &Contraction), Ending::Stagnant(_)));
    assert_eq!(problem.path.len(), 1);
}

#[test]
fn picard_converges_or_says_why_not() {
    let line = || Scalar::new(|u| [u - 1.0, 1.0]);
    // Its steps are a hundredth of the error, so the first that passes for small is not yet within the tolerance.
    assert!((line().picard(100.0, 1.001).unwrap() - 1.0).abs() <= TOLERANCE);
    assert_eq!(line().picard(0.5, 2.0).unwrap_err(), "its steps do not shrink");
    assert_eq!(line().picard(0.25, 2.0).unwrap_err(), "its steps grow by a factor of 3.00 each");
    assert_eq!(line().picard(1e3, 2.0).unwrap_err(), "its steps shrink by a factor of only 0.9990 each");
}
