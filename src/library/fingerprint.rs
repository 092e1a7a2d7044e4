//! What determines a saved file, and whether a restart has changed any of it.

use crate::config::{self, Config};
use crate::grid::data::DataField;
use crate::model::{Keyed, Named};

type Pairs = Vec<(String, String)>;

/// What a saved file is wanted for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Use {
    /// Only to be replaced by a run of the same problem.
    Nothing,
    Series,
    Iterate,
}

impl Use {
    fn solver_keys(self) -> &'static [&'static str] {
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

/// Names what differs between a saved fingerprint and the `current` one for `purpose`.
pub fn changes(saved: &Pairs, current: &Pairs, purpose: Use) -> Vec<String> {
    let saved = &mut saved.clone();
    config::abridge_values(saved);
    let saved = &*saved;
    let find = |pairs: &Pairs, key: &str| {
        pairs.iter().find(|(other, _)| other == key).map(|(_, value)| shorten(value))
    };
    let differs =
        |(key, value): &&(String, String)| !saved.iter().any(|(other, old)| other == key && old == value);
    // A parameter or a field drops out only when a formula changes, which is named itself.
    let is_dropped = |(key, _): &&(String, String)| {
        let counts = match key.split('.').next() {
            Some("parameters" | "fields") => false,
            Some("solver") => purpose.solver_keys().contains(&key.as_str()),
            _ => true,
        };
        counts && find(current, key).is_none()
    };
    let describe = |(key, _): &(String, String)| {
        let [was, now] =
            [saved, current].map(|pairs| find(pairs, key).unwrap_or_else(|| "not set".to_owned()));
        format!("{key} (was {was}, now {now})")
    };
    current.iter().filter(differs).chain(saved.iter().filter(is_dropped)).map(describe).collect()
}

fn shorten(value: &str) -> String {
    value.char_indices().nth(60).map_or_else(|| value.to_owned(), |(end, _)| format!("{}...", &value[..end]))
}
