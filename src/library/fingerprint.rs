//! What determines a saved file.

use crate::config::{self, Config};
use crate::grid::data::DataField;
use crate::model::{Keyed, Named};

/// Keys, each with its value.
pub type Pairs = Vec<(String, String)>;

/// What a saved file is wanted for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Use {
    /// Only to be replaced by a run of the same problem.
    Nothing,
    Series,
    Iterate,
}

impl Use {
    /// The keys of `[solver]` that such a file depends on.
    pub fn solver_keys(self) -> &'static [&'static str] {
        match self {
            Self::Nothing => &[],
            Self::Series => &["solver.auxiliary", "solver.conductivity_order"],
            Self::Iterate => &["solver.initial_guess"],
        }
    }
}

/// The problem, and the solver's settings that matter for these uses.
pub fn fingerprint(config: &Config, data: &[DataField], uses: &[Use]) -> Pairs {
    let Config { problem, solver, .. } = config;
    let matters = |key: &str| uses.iter().any(|purpose| purpose.solver_keys().contains(&key));
    let extra: Vec<&Keyed> =
        solver.auxiliary.iter().chain(&solver.initial_guess).filter(|keyed| matters(&keyed.key)).collect();
    let mut pairs = config::fingerprint(problem, &extra);
    let order =
        solver.conductivity_order.map(|order| ("solver.conductivity_order".to_owned(), order.to_string()));
    pairs.extend(order.filter(|(key, _)| matters(key)));
    if let Some(continuation) = &config.continuation {
        pairs.extend(continuation.pairs());
        pairs.push(("solver.tolerance".to_owned(), format!("{:e}", solver.tolerance)));
    }
    let formulas: Vec<_> = problem.formulas().chain(extra).collect();
    for (index, (source, field)) in problem.fields.iter().zip(data).enumerate() {
        if formulas.iter().any(|keyed| keyed.formula.fields().contains(&index)) {
            let content =
                format!("data at {} with checksum {:016x}", field.location.name(), field.checksum());
            pairs.push((format!("fields.{}", source.name), content));
        }
    }
    config::abridge_values(&mut pairs);
    pairs
}
