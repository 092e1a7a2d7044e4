//! Which solution a problem gets, as a list of things to try.
//!
//! Without a guess, it is the state that u_t = div(a grad u) - r + f settles in from the default start. Where
//! that start is unstable, or the flow never settles, it is the root that Newton's method finds from there.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    /// A shortcut: Newton's method from another grid's or another run's answer. The root must be vouched for.
    Inherited,
    /// A shortcut: Newton's method from a constant. The root must be vouched for.
    Constant,
    /// For an a(u): steps from the default start that keep it above zero.
    Wetting,
    /// Newton's method from where those have led. The root must be vouched for.
    Wetted,
    /// Pseudo-time steps that follow the flow from the start.
    Flow,
    /// Newton's method from where the flow has come to rest.
    Polish,
    /// Newton's method from the start, to any root, stable or not.
    AnyRoot,
    /// Newton's method from the start once more, with accurate corrections and steps as short as the residual asks for.
    Damped,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Strategy {
    /// The present stage, and those to try after it.
    pub stages: Vec<Stage>,
    /// Clauses that say why Newton's method last gave no answer, and why the flow did not settle.
    pub failure: String,
    pub fate_of_flow: Option<String>,
}

impl Strategy {
    fn through(stages: &[Stage]) -> Self {
        Self { stages: stages.to_vec(), ..Self::default() }
    }

    pub fn linear() -> Self {
        Self::through(&[Stage::Inherited, Stage::AnyRoot])
    }

    pub fn linear_from_guess() -> Self {
        Self::through(&[Stage::AnyRoot])
    }

    pub fn from_stable_start() -> Self {
        Self::through(&[
            Stage::Inherited,
            Stage::Constant,
            Stage::Wetting,
            Stage::Wetted,
            Stage::Flow,
            Stage::Polish,
            Stage::AnyRoot,
            Stage::Damped,
        ])
    }

    /// From a guess, or from an unstable start. No shortcut could be vouched for.
    pub fn to_nearby_root() -> Self {
        Self::through(&[Stage::AnyRoot, Stage::Flow, Stage::Polish, Stage::Damped])
    }

    /// From a guess, where the reaction never falls. Any way to a root then leads to the one that the guess was for.
    pub fn from_guess_to_only_root() -> Self {
        Self::through(&[
            Stage::AnyRoot,
            Stage::Wetting,
            Stage::Wetted,
            Stage::Flow,
            Stage::Polish,
            Stage::Damped,
        ])
    }

    /// A coarse grid's answer is only a start, and so not worth following the flow for.
    pub fn coarse() -> Self {
        Self::through(&[Stage::Inherited, Stage::Constant, Stage::Wetting, Stage::Wetted])
    }
}
