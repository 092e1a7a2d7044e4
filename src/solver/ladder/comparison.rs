//! The discretisation error of u in the max norm, from its differences between grids.

use super::sequence::{observed_order, weight};
use super::{Gap, Ladder, Rung};
use crate::grid::cuts::{CutNode, Line};
use crate::grid::{Field, Row, Slab};
use crate::operator::Patch;
use crate::simd::vectorized;
use crate::solver::transfer::{Degree, interpolate, interpolate_piecewise};
use crate::threads::Merge;

/// The scheme's order, and the least that an observed one is taken to be. Below that the grids resolve nothing, and the estimate
/// is only a size.
const ORDERS: [f64; 2] = [2.0, 0.5];
/// Where a layer is thinner than a cell the differences grow as the grid is refined, but by no more than this each time.
const MOST_GROWTH: f64 = 4.0;
/// A staircase lies up to half a cell off, and moves by up to a whole one on the next coarser grid.
const STAIRCASE_SHARE: f64 = 0.5;
/// An axis's share of an error is solved for to this share of that error.
const SHARE_PRECISION: f64 = 0.02;
/// After more work than this, as for waves, the solves for those shares could take many times the run's own.
const MOST_WORK_FOR_SHARES: f64 = 500.0;

#[derive(Clone)]
pub struct DiscretisationError {
    /// In the max norm.
    pub size: f64,
    /// The power of the spacing with which it falls.
    pub order: f64,
    /// The grids converge as they should.
    pub is_regular: bool,
    /// Where it is largest, such as `x = 0.5, y = 1`.
    pub place: String,
}

/// The largest difference between two fields.
pub struct Difference {
    pub size: f64,
    pub place: String,
}

/// A difference, and its place in a field.
struct Peak(f64, usize);

/// The higher, or of equals the one at the earlier place.
impl Merge for Peak {
    fn merge(self, other: Self) -> Self {
        if (other.0, self.1) > (self.0, other.1) { other } else { self }
    }
}

vectorized! {
    /// Of the differences that are not NaN, if there are any. Magnitudes have the order of their bits.
    fn largest_difference(a: &[f64], b: &[f64]) -> Option<f64> {
        let bits = |gap: f64| if gap.is_nan() { -1 } else { gap.abs().to_bits() as i64 };
        let most = a.iter().zip(b).fold(-1, |most: i64, (a, b)| most.max(bits(a - b)));
        (most >= 0).then(|| f64::from_bits(most as u64))
    }
}

impl Difference {
    /// At the ordinary unknowns of a slab, within the box. What is NaN is not compared, and if that is everything there is `None`. Collective.
    pub fn between(slab: &Slab, a: &[f64], b: &[f64]) -> Option<Self> {
        let peak = slab.unknown_rows_inside().in_blocks((), |block, ()| {
            let mut peak = None::<Peak>;
            for run in block.flat_map(|row: Row| slab.ordinary_runs(slab.unknowns_inside(row))) {
                let size = largest_difference(&a[run.clone()], &b[run.clone()]);
                if let Some(size) = size.filter(|&size| peak.as_ref().is_none_or(|peak| size > peak.0)) {
                    peak = run
                        .into_iter()
                        .find(|&place| (a[place] - b[place]).abs() == size)
                        .map(|place| Peak(size, place));
                }
            }
            peak
        });
        let size = slab.world.max(peak.as_ref().map_or(-1.0, |peak| peak.0));
        let own = peak.filter(|peak| peak.0 == size).map(|peak| Patch::describe_node(slab, peak.1));
        slab.world.first(own).map(|place| Self { size, place })
    }
}

impl Ladder<'_> {
    /// A solution on a grid that is no finer. It is NaN wherever it would come from a node that is left out.
    fn onto(&self, (slab, u): (&Slab, &Field), target: &Slab) -> Field {
        let unwrapped = self.full.equation.unwrapped(slab, u);
        let u = unwrapped.as_ref().unwrap_or(u);
        let mut blanked = (slab.mask.is_some() || slab.cuts.is_some()).then(|| u.duplicate());
        blanked.iter_mut().for_each(|u| slab.fill_all_left_out(u, f64::NAN));
        // u has a kink or a jump beside such a node, or the node holds the value on a wall.
        if let Some((cuts, u)) = slab.cuts.as_ref().zip(blanked.as_mut()) {
            let is_apart = |node: &&CutNode| node.is_beyond || node.lines.iter().any(Line::crosses_outline);
            cuts.nodes.iter().filter(is_apart).for_each(|node| u[node.place] = f64::NAN);
            u.exchange_halos(slab);
        }
        let (u, has_gaps) = (blanked.as_ref().unwrap_or(u), blanked.is_some());
        // A cubic would reach across the kinks of a staircase.
        if self.jumps.has_staircase {
            return interpolate(slab, u, target, Degree::Linear);
        }
        let mut cubic = interpolate_piecewise((slab, u), target, Degree::Cubic as usize, &self.jumps.kinks);
        if has_gaps {
            let linear = interpolate(slab, u, target, Degree::Linear);
            cubic.change(|place, value| if value.is_nan() { linear[place] } else { value });
        }
        cubic
    }

    /// Between a solution and a rung on a grid that is no finer.
    fn difference(&self, finer: (&Slab, &Field), coarser: &Rung) -> Option<Difference> {
        Difference::between(&coarser.slab, &self.onto(finer, &coarser.slab), self.u_of(coarser))
    }

    /// That of the subject, by the three finest grids. `None` unless there are two, with some node at which they can be compared.
    pub fn error_of_u(&self) -> Option<DiscretisationError> {
        let [finest, middle] = [self.rungs.first()?, self.rungs.get(1)?];
        let [finest_u, middle_u] = [finest, middle].map(|rung| (&rung.slab, self.u_of(rung)));
        let first = self.difference(finest_u, middle)?;
        let second = self
            .rungs
            .get(2)
            .and_then(|coarsest| self.difference(middle_u, coarsest))
            .map(|second| second.size);
        let (ratios, is_noise) = (Self::ratios(&self.rungs), first.size <= self.noise());
        let observed =
            second.filter(|_| !is_noise).map(|second| observed_order([first.size, second], &ratios));
        let assumed = if self.jumps.exist() && !is_noise { 1.0 } else { ORDERS[0] };
        let order = if self.jumps.has_staircase {
            1.0
        } else {
            observed.unwrap_or(assumed).clamp(ORDERS[1], ORDERS[0])
        };
        let is_regular = is_noise
            || !self.jumps.has_staircase && observed.is_some_and(|order| (1.5..2.6).contains(&order));
        if self.top == 0 && !self.is_fitted() {
            let size = match second {
                _ if self.jumps.has_staircase => {
                    let from_second =
                        second.map_or(0.0, |second| second * weight(ratios[1], 1.0) / ratios[0]);
                    STAIRCASE_SHARE * (first.size * weight(ratios[0], 1.0)).max(from_second)
                }
                Some(second) if !is_noise => {
                    first.size * weight(ratios[0], order).max((first.size / second).min(MOST_GROWTH))
                }
                _ => first.size * weight(ratios[0], order),
            };
            return Some(DiscretisationError { size, order, is_regular, place: first.place });
        }
        // The limit of the two finest grids is compared with the subject, on whichever grid needs no values between nodes.
        let (own, factor) = (
            &self.full.slab,
            weight(ratios[0], order.max(1.0)) * if self.jumps.has_staircase { STAIRCASE_SHARE } else { 1.0 },
        );
        let target = if self.top >= 1 { own } else { &middle.slab };
        let ([mut limit, below], subject) =
            ([finest_u, middle_u].map(|u| self.onto(u, target)), self.onto((own, self.subject.u), target));
        limit.change(
            |place, value| {
                if below[place].is_nan() { value } else { value + factor * (value - below[place]) }
            },
        );
        let Difference { size, place } = Difference::between(target, &subject, &limit)?;
        Some(DiscretisationError {
            size,
            order: if self.is_fitted() { order.min(1.0) } else { order },
            is_regular,
            place,
        })
    }

    /// How much of an error of this `relative` size the spacing along each axis causes: in u, or in the `number` with this index. It
    /// solves with each axis alone half as fine. The shares sum to 1, and are even if that is not to be had.
    pub fn shares_of_axes(&mut self, number: Option<usize>, relative: f64) -> Vec<f64> {
        let (own, axes) = (self.full.slab.clone(), self.full.slab.grid.dimensions());
        let is_affordable = axes > 1
            && self.subject.fold.is_none()
            && self.subject.companions.is_none()
            && self.full.cost().work <= MOST_WORK_FOR_SHARES;
        if !is_affordable || matches!(self.grid(-1), Err(Gap::DataTooFine(_) | Gap::TooFewCells)) {
            return vec![1.0 / axes as f64; axes];
        }
        if number.is_none() {
            let range = crate::grid::vector::range(&own, self.subject.u);
            self.tolerance =
                SHARE_PRECISION * relative.min(1.0) * ((range[1] - range[0]) / self.subject.size).min(1.0);
        }
        let is_displaced = self.jumps.has_staircase || self.is_fitted();
        let mut change_along = |axis: usize| {
            // A displaced jump may land in one place on two grids, but not on a third.
            let cells = own.grid.cells()[axis];
            [cells.div_ceil(2).max(2)].into_iter().chain(is_displaced.then_some(cells + 1)).try_fold(
                0.0,
                |most, count| {
                    let mut cells = own.grid.cells();
                    cells[axis] = count;
                    let rung = self.solve(own.grid.with_cells(&cells), usize::MAX).ok()?;
                    let change = match number {
                        Some(number) => (rung.numbers[number] - self.subject.numbers[number]).abs(),
                        None => self.difference((&own, self.subject.u), &rung)?.size,
                    };
                    Some(change.max(most))
                },
            )
        };
        let changes = (0..axes).map(&mut change_along).collect::<Option<Vec<f64>>>();
        let shares = changes.and_then(|changes| {
            let sum: f64 = changes.iter().sum();
            (sum > 0.0).then(|| changes.iter().map(|change| change / sum).collect())
        });
        shares.unwrap_or(vec![1.0 / axes as f64; axes])
    }
}
