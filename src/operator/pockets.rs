//! The parts that holes close off from every given value: those that nothing fixes, and those that only a reaction does.

use super::conduction::Conductances;
use super::pieces::{ANCHORED, Pieces, Sums};
use crate::error::{Error, Result};
use crate::grid::{Field, Role, Slab};
use crate::number::short;

/// A net source below this share of the gross one is rounding.
const ROUNDING: f64 = 1e-9;

fn has_net_source([_, net, gross]: Sums) -> bool {
    net.abs() > ROUNDING * gross
}

/// The slab with its pockets made holes, and how many they are. A pocket is a part without any of the `anchors`, places
/// at which something fixes u; but if no part has one, the largest is kept. Refuses a pocket in which `source`, which
/// gives what each node makes in all, does not sum to zero. Collective.
pub fn leave_out(
    slab: &Slab,
    conductances: &Conductances,
    anchors: impl Iterator<Item = usize>,
    source: impl Fn(usize) -> f64,
) -> Result<(Slab, u64)> {
    let pieces = Pieces::new(slab, conductances, anchors);
    // The largest and the first two with a net source decide all.
    let picks = |parts: &[Sums]| {
        let largest = (0..parts.len()).rev().max_by(|&a, &b| parts[a][0].total_cmp(&parts[b][0]));
        (0..parts.len()).filter(|&index| has_net_source(parts[index])).take(2).chain(largest).collect()
    };
    let terms = |source: f64| [1.0, source, source.abs()];
    let parts = pieces.tally(slab, |place| terms(source(place)), picks);
    let kept = match slab.world.any(pieces.labels.contains(&ANCHORED)) {
        true => ANCHORED,
        false => parts
            .iter()
            .rev()
            .max_by(|a, b| a.1[0].total_cmp(&b.1[0]))
            .map_or(ANCHORED, |(&label, _)| label as f64),
    };
    if let Some((&label, [_, net, _])) =
        parts.iter().find(|&(&label, &sums)| label as f64 != kept && has_net_source(sums))
    {
        let place = Pieces::describe(slab, label);
        return Err(Error::bad_input(format!(
            "no steady state exists: holes, where equation.conductivity is 0, close off a pocket around {place}, which \
             holds a net source of {} with no way out. Remove the source there, open the pocket, or give it a value under [regions]",
            short(*net)
        )));
    }
    let is_first_of_pocket = |(first, label): &(&f64, &f64)| first == label && **label != kept;
    let count =
        slab.world.count(pieces.firsts.iter().zip(&pieces.labels).filter(is_first_of_pocket).count() as u64);
    if count == 0 {
        return Ok((slab.clone(), 0));
    }
    let role_at = |place| {
        if pieces.label(place).is_some_and(|label| label != kept) { Role::Hole } else { slab.role(place) }
    };
    Ok((slab.masked(role_at, slab.cover().cloned()), count))
}

/// The parts in which a reaction alone must take up the load.
pub struct ClosedParts(Pieces);

impl ClosedParts {
    /// `None` if every part has one of the `anchors`, the places at which a given value fixes u. Collective.
    pub fn new(
        slab: &Slab,
        conductances: &Conductances,
        anchors: impl Iterator<Item = usize>,
    ) -> Option<Self> {
        let pieces = Pieces::new(slab, conductances, anchors);
        slab.world.any(pieces.labels.iter().any(|&label| label != ANCHORED)).then_some(Self(pieces))
    }

    /// Whether one of this rank's places lies in any.
    pub fn contains(&self, place: usize) -> bool {
        self.0.label(place).is_some_and(|label| label != ANCHORED)
    }

    /// As [`Pieces::spread_least`]. Collective.
    pub fn spread_least(&self, slab: &Slab, field: &mut Field) {
        self.0.spread_least(slab, field);
    }

    /// The place of the first whose sums of `terms` are `wrong`, and those sums. Collective.
    pub fn find(
        &self,
        slab: &Slab,
        terms: impl FnMut(usize) -> Sums,
        wrong: impl Fn(Sums) -> bool,
    ) -> Option<(String, Sums)> {
        let first = |parts: &[Sums]| parts.iter().position(|&sums| wrong(sums)).into_iter().collect();
        let (label, sums) = self.0.tally(slab, terms, first).into_iter().find(|&(_, sums)| wrong(sums))?;
        Some((Pieces::describe(slab, label), sums))
    }
}
