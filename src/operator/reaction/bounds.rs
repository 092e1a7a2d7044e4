//! What the formulas alone say of the reaction, over whole ranges of u. Nothing here depends on a sample.

use super::Reaction;
use super::part::Part;
use crate::formula::{Domain, Formula, Interval, Variable};
use crate::grid::data::DataField;
use crate::grid::{End, Grid, Side};
use crate::model::Problem;
use crate::operator::patch::side_formulas;
use crate::parallel::{from_ordinal, ordinal};

/// The most pieces of a range of u that are looked at to prove a bound: about a millisecond's worth.
const MOST_PIECES: usize = 2000;
/// A range of u is searched for peaks of the slope in this many pieces, and each peak twice more.
const SEARCH_PIECES: usize = 32;
/// The most peaks of each sign, since each costs a sample at every node.
const MOST_PEAKS: usize = 2;
/// A change across a switch by less than this share of the formula's size is no jump.
const LEAST_JUMP: f64 = 1e-9;

/// The volume or a side, with the ranges of the data fields.
pub fn domain(grid: &Grid, side: Option<Side>, fields: Vec<Interval>) -> Domain {
    let coordinate = |index: usize| match (grid.axes.get(index), side) {
        (Some(axis), Some(side)) if side.axis == index => Interval::point(axis.limit(side.high)),
        (Some(axis), _) => Interval::new(axis.min, axis.max),
        (None, _) => Interval::point(0.0),
    };
    Domain { coordinates: std::array::from_fn(coordinate), fields }
}

pub fn ranges(data: &[DataField]) -> Vec<Interval> {
    data.iter().map(|field| Interval::new(field.min, field.max)).collect()
}

/// Whether `formula` is proved to be at least `floor`, by bisecting the range of u.
fn stays_above(formula: &Formula, domain: &Domain, u: Interval, floor: f64) -> bool {
    let mut pending = vec![u];
    for _ in 0..MOST_PIECES {
        let Some(piece) = pending.pop() else { return true };
        if formula.bounds(domain, piece).low >= floor {
            continue;
        }
        // Halving in the order of all doubles finds features of any magnitude, and ends.
        let middle = from_ordinal(ordinal(piece.low).midpoint(ordinal(piece.high)));
        let middle = if piece.straddles_zero() { 0.0 } else { middle };
        if formula.bounds(domain, Interval::point(middle)).low < floor {
            return false;
        }
        pending.extend([Interval::new(piece.low, middle), Interval::new(middle, piece.high)]);
    }
    false
}

/// A value in a range of `u` at which `formula` jumps down, found by bisecting wherever it switches.
fn downward_jump(formula: &Formula, domain: &Domain, u: Interval) -> Option<f64> {
    let (branch, at) = (formula.branch(), |u: f64| formula.bounds(domain, Interval::point(u)));
    let size =
        [at(u.low), at(u.high)].iter().flat_map(|it| [it.low.abs(), it.high.abs()]).fold(0.0, f64::max);
    let mut pending = vec![u];
    for _ in 0..MOST_PIECES {
        let piece @ Interval { low, high } = pending.pop()?;
        let (switches, middle) = (branch.bounds(domain, piece), low.midpoint(high));
        if switches.low == switches.high {
            continue;
        } else if high - low > 4.0 * f64::EPSILON * u.low.abs().max(u.high.abs()) {
            pending.extend([Interval::new(middle, high), Interval::new(low, middle)]);
        } else if (at(low).low - at(high).low).max(at(low).high - at(high).high) > LEAST_JUMP * size {
            return Some(middle);
        }
    }
    None
}

/// Whether the reaction may fall, or an inflow rise, as u rises. It needs neither a grid nor data.
pub fn may_fall(problem: &Problem) -> bool {
    let inflows = side_formulas(problem, End::Inflow).map(|(side, inflow)| (Some(side), -&inflow.formula));
    inflows
        .chain(problem.walls().map(|(_, inflow)| (None, -&inflow.formula)))
        .chain([(None, problem.reaction.formula.clone())])
        .any(|(side, formula)| {
            let domain = domain(&problem.grid, side, vec![Interval::ANY; problem.fields.len()]);
            formula
                .derivative(Variable::U)
                .is_ok_and(|slope| !stays_above(&slope, &domain, Interval::ANY, 0.0))
        })
}

/// The reaction's parts, each with where it acts.
pub struct SlopeBounds<'b> {
    parts: Vec<(&'b Part, Domain)>,
    grid: &'b Grid,
}

impl Reaction {
    pub fn bounds(&self) -> SlopeBounds<'_> {
        let with_domain = |part: &Part| domain(&self.slab.grid, part.patch().side, self.field_ranges.clone());
        SlopeBounds {
            parts: self.parts.iter().map(|part| (part, with_domain(part))).collect(),
            grid: &self.slab.grid,
        }
    }
}

impl SlopeBounds<'_> {
    /// Whether every secant within a range of `u` that holds no pole is proved to be at least `floor` in
    /// the volume, and 0 on the sides.
    pub fn secants_exceed(&self, u: Interval, floor: f64) -> bool {
        self.parts.iter().all(|(part, domain)| {
            let floor = if part.patch().is_surface() { 0.0 } else { floor };
            (u.low == u.high || !part.formula.may_jump()) && stays_above(&part.slope, domain, u, floor)
        })
    }

    /// Bounds on the slope of the reaction in the volume, within a range of `u`, if there is one.
    pub fn in_volume(&self, u: Interval) -> Option<Interval> {
        self.parts
            .first()
            .filter(|(part, _)| !part.patch().is_surface())
            .map(|(part, domain)| part.slope.bounds(domain, u))
    }

    /// Bounds on the secants within a range of `u`, if the reaction lies in the volume alone and has no jump.
    pub fn secants(&self, u: Interval) -> Option<Interval> {
        match &self.parts[..] {
            [] => Some(Interval::point(0.0)),
            [(part, domain)] if !part.patch().is_surface() && !part.formula.may_jump() => {
                Some(part.slope.bounds(domain, u))
            }
            _ => None,
        }
    }

    /// The key of a reaction that jumps down within a range of `u`, or of an inflow that jumps up, and where it does.
    pub fn downward_jump(&self, u: Interval) -> Option<(&str, f64)> {
        let mut parts = self.parts.iter().filter(|(part, _)| part.formula.may_jump());
        parts.find_map(|(part, domain)| Some((&part.key[..], downward_jump(&part.formula, domain, u)?)))
    }

    /// Bounds on the mean of the lumped reaction over a grid with no value side and no node left out, whatever u is.
    pub fn mean(&self) -> Interval {
        self.parts.iter().fold(Interval::point(0.0), |total, (part, domain)| {
            let weight = part.patch().side.map_or(1.0, |Side { axis, high }| {
                let axis = &self.grid.axes[axis];
                axis.side_density(high) * axis.share(axis.end_node(high)) / axis.cells as f64
            });
            let Interval { low, high } = part.formula.bounds(domain, Interval::ANY);
            Interval::new(total.low + weight * low, total.high + weight * high)
        })
    }

    /// Values inside a range of `u` at which a slope peaks, upwards or downwards. A narrow feature
    /// of the reaction shows there, where evenly spread samples would miss it.
    pub fn landmarks(&self, u: Interval) -> Vec<f64> {
        let mut found = Vec::new();
        for (part, domain) in self.parts.iter().filter(|(part, _)| part.slope.uses_u()) {
            for sign in [1.0, -1.0] {
                let height = |piece: Interval| {
                    let Interval { low, high } = part.slope.bounds(domain, piece);
                    (sign * low).max(sign * high)
                };
                found.extend(peaks(u, height));
            }
        }
        found.sort_by(f64::total_cmp);
        found.dedup();
        found
    }
}

/// The highest of the interior local maxima of `height` over a range.
fn peaks(range: Interval, height: impl Fn(Interval) -> f64) -> Vec<f64> {
    let survey = |range: Interval| range.pieces(SEARCH_PIECES).map(|piece| (piece, height(piece)));
    let pieces: Vec<_> = survey(range).collect();
    let is_peak = |three: &&[(Interval, f64)]| three[1].1 > three[0].1 && three[1].1 >= three[2].1;
    let mut peaks: Vec<_> = pieces.windows(3).filter(is_peak).map(|three| three[1]).collect();
    peaks.sort_by(|a, b| b.1.total_cmp(&a.1));
    let highest =
        |range: Interval| survey(range).max_by(|a, b| a.1.total_cmp(&b.1)).map_or(range, |best| best.0);
    let locate = |(piece, _): (Interval, f64)| {
        let Interval { low, high } = highest(highest(piece));
        low.midpoint(high)
    };
    peaks.into_iter().take(MOST_PEAKS).map(locate).collect()
}
