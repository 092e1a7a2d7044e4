//! How far to go along Newton's correction, judged by an energy where there is one and else by the residual.

use super::newton::{FORCING, History, Move, StepControl, is_rounding};
use super::{Correction, Iterate, Problem, Properties};

/// The energy's slope at the end of a step, over that at its start, must lie in this range: a curvature
/// condition as Wolfe's. Below it the step has passed the bottom by too much. Above 1 the energy is concave,
/// and far above it the step is running off a cliff.
const SLOPE_RATIOS: std::ops::Range<f64> = -0.3..3.0;
/// A ratio this far from 0 shows that the tangent was a poor guide: for a plain step, and for a relaxed one.
const MISLEADING_RATIOS: [f64; 2] = [0.1, 1e-3];
/// Lengths halve down to the first, and then fall tenfold down to the second, as an exponential may need.
const SHORT_LENGTHS: [f64; 2] = [1e-3, 1e-30];
/// A step shorter than this share of the correction makes no headway.
const NO_HEADWAY: f64 = 1e-6;
/// A first step this small, relative to max |u|, only touches up a good start, and is taken whole.
const TOUCH_UP: f64 = 1e-6;
/// Any step this small is taken whole, if judging it would cost linear iterations or be lost in noise.
const SMALL_STEP: f64 = 1e-4;
/// Each step towards a root of multiplicity m is 1 - 1/m of the last, so steps that shrink by this factor do converge.
const MULTIPLE_ROOT_RATE: f64 = 0.9;
/// An exponential takes a step for each factor of e, of which doubles span so many.
const MOST_STEPS: usize = 710;
/// Near a singular Jacobian a rough correction is no direction of descent, so damped steps solve to this share.
const DAMPED_FORCING: f64 = 1e-6;
const MOST_DAMPED_STEPS: usize = 100;

/// Armijo's rule for halving a step until the residual falls.
struct Armijo {
    norm: Norm,
    /// The share of the promised fall that a step must achieve.
    sufficient: f64,
    most_halvings: i32,
    /// A step that leaves more of the residual than this is a setback.
    slow: f64,
}

/// Each try costs a linear iteration. Near a root every step removes most of the residual.
const BRISK: Armijo = Armijo { norm: Norm::Preconditioned, sufficient: 0.05, most_halvings: 6, slow: 0.8 };
/// A try costs no linear iteration, so steps are halved down to about a millionth.
const PATIENT: Armijo = Armijo { norm: Norm::Plain, sufficient: 1e-4, most_halvings: 20, slow: 1.0 };

#[derive(Clone, Copy, PartialEq)]
pub enum Norm {
    Plain,
    /// That of a definite preconditioner, which weighs the residual about as the error.
    Preconditioned,
}

/// A problem that can tell how good a step is.
pub trait Merit: Problem {
    /// Whether the residual is the gradient of an energy.
    fn has_energy(&self) -> bool;

    /// Whether a small part of the problem may have a multiple root, near which its energy is lost in the noise of the rest.
    fn has_noisy_energy(&self) -> bool;

    /// Whether [`Problem::advance`] can relax a step.
    fn can_relax(&self) -> bool;

    /// The energy's slope along the step between two iterates, at its start and at its end, in any one unit.
    fn energy_slopes(&self, ends: [&Self::Iterate; 2], correction: &Correction<Self::Direction>) -> [f64; 2];

    /// The residual at the end of a step over that at its start. What serves every length may be kept in the correction.
    fn residual_ratio(
        &mut self,
        ends: [&Self::Iterate; 2],
        correction: &mut Correction<Self::Direction>,
        norm: Norm,
    ) -> f64;
}

/// Which roots an iteration may end at, and how hard it tries.
#[derive(Clone, Copy, PartialEq)]
pub enum LineSearch {
    /// It lowers the energy, and stalls where the Jacobian is not definite.
    Downhill,
    /// It may end at an unstable root. It gives up as soon as progress is slow.
    AnyRoot,
    /// It may end at an unstable root, and goes on while any step lowers the residual.
    Damped,
}

type Attempt<P> = Result<Option<Move<<P as Problem>::Iterate>>, <P as Problem>::Halt>;

impl<P: Merit> StepControl<P> for LineSearch {
    fn step(
        &self,
        problem: &mut P,
        at: &P::Iterate,
        correction: &mut Correction<P::Direction>,
        history: &History,
    ) -> Attempt<P> {
        if history.lagged_steps > 0 {
            return longest_admissible(problem, at, correction, BRISK.most_halvings);
        }
        let (is_linear, is_small) =
            (problem.properties().is_linear, correction.size <= SMALL_STEP * at.size());
        let needs_no_judging = is_linear
            || is_small && !problem.has_energy()
            || history.refinement.is_some()
            || history.steps == 0 && correction.size <= TOUCH_UP * at.size()
            || is_rounding(at, correction);
        if needs_no_judging {
            // Such steps should at least halve.
            let is_setback = history.steps > 0 && 2.0 * correction.size > history.last_step;
            let whole = longest_admissible(problem, at, correction, 0)?;
            if whole.is_some() || is_linear {
                return Ok(whole.map(|step| Move { is_setback, ..step }));
            }
        }
        if *self == Self::Damped {
            return lower_residual(problem, at, correction, PATIENT);
        }
        if correction.is_indefinite || !problem.has_energy() {
            return lower_residual(problem, at, correction, BRISK);
        }
        let step = lower_energy(problem, at, correction, history.was_misled)?;
        let trusts_contraction = problem.has_noisy_energy()
            && is_small
            && correction.size <= MULTIPLE_ROOT_RATE * history.last_step;
        if trusts_contraction && step.as_ref().is_none_or(|step| step.length < 1.0) {
            drop(step);
            return longest_admissible(problem, at, correction, 0);
        }
        Ok(step)
    }

    /// A free boundary may take a step for each cell that it crosses.
    fn most_steps(&self, properties: Properties) -> usize {
        if *self == Self::Damped { MOST_DAMPED_STEPS } else { MOST_STEPS + properties.diameter }
    }

    fn forcing(&self) -> [f64; 2] {
        if *self == Self::Damped { [DAMPED_FORCING; 2] } else { FORCING }
    }

    fn allows_indefinite(&self) -> bool {
        *self != Self::Downhill
    }
}

fn halvings(most: i32) -> impl Iterator<Item = f64> {
    (0..=most).map(|halvings| 0.5f64.powi(halvings))
}

/// The longest of the halved steps at whose end the problem has a meaning.
fn longest_admissible<P: Problem>(
    problem: &mut P,
    from: &P::Iterate,
    correction: &Correction<P::Direction>,
    most_halvings: i32,
) -> Attempt<P> {
    for length in halvings(most_halvings) {
        if let Some(to) = problem.advance(from, correction, length, false)? {
            return Ok(Some(Move::new(to, length)));
        }
    }
    Ok(None)
}

/// For a definite Jacobian. The step must go downhill without passing the bottom by much, and judging that takes no
/// linear solve. Before a step is shortened for all unknowns, it is relaxed at those where the tangent misleads.
fn lower_energy<P: Merit>(
    problem: &mut P,
    from: &P::Iterate,
    correction: &Correction<P::Direction>,
    mut relaxes: bool,
) -> Attempt<P> {
    let (can_relax, mut length) = (problem.can_relax(), 1.0);
    while length > SHORT_LENGTHS[1] {
        if let Some(to) = problem.advance(from, correction, length, relaxes && can_relax)? {
            let [start, end] = problem.energy_slopes([from, &to], correction);
            let ratio = end / start;
            if start < 0.0 && SLOPE_RATIOS.contains(&ratio) {
                let was_misled = length < 1.0 || ratio.abs() > MISLEADING_RATIOS[usize::from(relaxes)];
                return Ok(Some(Move {
                    to,
                    length,
                    was_misled,
                    is_setback: ratio > 1.0 || length < NO_HEADWAY,
                }));
            }
        }
        if relaxes || !can_relax {
            length *= if length > SHORT_LENGTHS[0] { 0.5 } else { 0.1 };
        }
        relaxes = true;
    }
    Ok(None)
}

/// For a problem without an energy, and for an indefinite Jacobian, where a root is a saddle of the energy.
fn lower_residual<P: Merit>(
    problem: &mut P,
    from: &P::Iterate,
    correction: &mut Correction<P::Direction>,
    rule: Armijo,
) -> Attempt<P> {
    for length in halvings(rule.most_halvings) {
        let Some(to) = problem.advance(from, correction, length, false)? else { continue };
        let ratio = problem.residual_ratio([from, &to], correction, rule.norm);
        if ratio < 1.0 - rule.sufficient * length {
            return Ok(Some(Move { is_setback: ratio > rule.slow, ..Move::new(to, length) }));
        }
    }
    Ok(None)
}
