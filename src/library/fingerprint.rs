//! What determines a saved file.

use crate::config::{self, Config};
use crate::grid::Location;
use crate::grid::data::{DataField, Receipt};
use crate::model::{Continuation, Keyed, Named, Schedule};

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

/// The pairs that a file records, but for the checksums of the fields, which may be still to find.
#[derive(Clone, Debug, Default)]
pub struct Fingerprint {
    pairs: Pairs,
    /// Each key, with where the values lie.
    fields: Vec<(String, Location, Receipt)>,
}

impl Fingerprint {
    pub fn pairs(&self) -> Pairs {
        let pair = |(key, location, receipt): &(String, Location, Receipt)| {
            (key.clone(), format!("data at {} with checksum {:016x}", location.name(), receipt.checksum()))
        };
        self.pairs.iter().cloned().chain(self.fields.iter().map(pair)).collect()
    }
}

impl From<Pairs> for Fingerprint {
    fn from(pairs: Pairs) -> Self {
        Self { pairs, fields: Vec::new() }
    }
}

/// The problem, and the solver's settings that matter for these uses. Collective.
pub fn fingerprint(config: &Config, data: &[DataField], uses: &[Use]) -> Fingerprint {
    let Config { problem, solver, .. } = config;
    let matters = |key: &str| uses.iter().any(|purpose| purpose.solver_keys().contains(&key));
    let extra: Vec<&Keyed> =
        solver.auxiliary.iter().chain(&solver.initial_guess).filter(|keyed| matters(&keyed.key)).collect();
    let mut pairs = config::fingerprint(problem, &extra);
    let order =
        solver.conductivity_order.map(|order| ("solver.conductivity_order".to_owned(), order.to_string()));
    pairs.extend(order.filter(|(key, _)| matters(key)));
    pairs.extend(
        config
            .continuation
            .iter()
            .flat_map(Continuation::pairs)
            .chain(config.schedule.iter().flat_map(Schedule::pairs)),
    );
    // What such a run has passed cannot be made more accurate later.
    if config.continuation.is_some() || config.schedule.is_some() {
        pairs.extend(
            (solver.accuracy.order > 2).then(|| ("grid.order".to_owned(), solver.accuracy.order.to_string())),
        );
        pairs.push(("solver.tolerance".to_owned(), format!("{:e}", solver.tolerance)));
    }
    let formulas: Vec<_> = problem.formulas().chain(extra).collect();
    let used = (problem.fields.iter().zip(data).enumerate())
        .filter(|(index, _)| formulas.iter().any(|keyed| keyed.formula.fields().contains(index)));
    let fields = used.flat_map(|(_, (source, field))| {
        let parts = [field].into_iter().chain(field.face_fluxes()).zip([
            "",
            " (the faces below)",
            " (the faces above)",
        ]);
        parts.map(|(part, which)| (format!("fields.{}{which}", source.name), part.location, part.receipt()))
    });
    config::abridge_values(&mut pairs);
    Fingerprint { pairs, fields: fields.collect() }
}
