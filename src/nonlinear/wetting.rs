//! Newton's method for a conductivity that all but vanishes in places, as in a dry aquifer or soil.
//!
//! There the Jacobian is nearly singular, and no merit can judge a step. So each step is whole, and is kept safe unknown by unknown.
//! The residual is always the true one. Only the Jacobian gets a floor on the conductivity, which falls with every step.

use serde::{Deserialize, Serialize};

use super::{Correction, Iterate, Problem, Request};

/// Each correction is solved to this share of itself. At 3e-2, thin films take twice the steps.
const FORCING: f64 = 1e-3;
/// A step lowers the floor, and at most any conductivity, by this factor.
pub const FALL: f64 = 0.1;
/// It takes so many steps at most, and one more for every second cell that a front may cross.
const MOST_STEPS: usize = 100;
/// Steps within the tolerance that leave the flows out of balance, in a row. A film that was too thin recovers in fewer.
const MOST_IDLE_STEPS: usize = 8;

/// A problem whose conductivity may vanish.
pub trait Degenerate: Problem {
    /// The largest conductivity at an iterate.
    fn first_floor(&self, at: &Self::Iterate) -> f64;

    /// By the Jacobian of the conductivity plus a `floor`. `None` if that is not definite, or the solve breaks down.
    fn floored_correction(
        &mut self,
        at: &Self::Iterate,
        floor: f64,
        request: Request,
        history: &impl Serialize,
    ) -> Result<Option<Correction<Self::Direction>>, Self::Halt>;

    /// The end of a step that lowers no conductivity by more than [`FALL`]; `None` where the problem has no meaning.
    fn wet_step(
        &self,
        from: &Self::Iterate,
        correction: &Correction<Self::Direction>,
        floor: f64,
    ) -> Option<Self::Iterate>;
}

/// What the iteration keeps from step to step.
#[derive(Serialize, Deserialize)]
struct History {
    floor: f64,
    steps: usize,
    idle_steps: usize,
}

/// From an iterate that conducts everywhere to one that Newton's own test may accept, if it finds one.
pub fn approach<P: Degenerate>(problem: &mut P, mut at: P::Iterate) -> Result<Option<P::Iterate>, P::Halt> {
    let properties = problem.properties();
    let mut history = problem.resumed().unwrap_or_else(|| History {
        floor: problem.first_floor(&at),
        steps: 0,
        idle_steps: 0,
    });
    let request = Request {
        may_converge: false,
        allows_indefinite: false,
        ..Request::new(FORCING * properties.tolerance, [FORCING; 2])
    };
    while history.steps < MOST_STEPS + properties.diameter / 2 && history.idle_steps <= MOST_IDLE_STEPS {
        let Some(correction) = problem.floored_correction(&at, history.floor, request, &history)? else {
            break;
        };
        let Some(next) = problem.wet_step(&at, &correction, history.floor) else { break };
        let (size, allowed) = (correction.size, properties.tolerance * next.size());
        drop(correction);
        at = next;
        if size <= allowed && at.least_error() <= allowed {
            return Ok(Some(at));
        }
        let idle_steps = if size <= allowed { history.idle_steps + 1 } else { 0 };
        history = History { floor: FALL * history.floor, steps: history.steps + 1, idle_steps };
        problem.record(&at, size, &history)?;
    }
    Ok(None)
}
