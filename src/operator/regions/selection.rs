//! The points of a patch at which a condition holds. Only rows near them are looked at or kept, so that a thousand small
//! regions do not cost a thousand passes over the grid.

use std::ops::Range;

use crate::error::Result;
use crate::formula::{Formula, Interval};
use crate::grid::data::DataField;
use crate::grid::{Location, Row, Slab};
use crate::model::Keyed;
use crate::operator::cubature::Rule;
use crate::operator::patch::Patch;
use crate::operator::reaction::{domain, ranges};
use crate::operator::sampler::Sampler;
use crate::operator::volumes::Volumes;
use crate::threads::{self, Merge, Window};

/// The share of each point at which it holds: 0 or 1, but on a border between cells of data.
pub struct Selection {
    /// Those of the patch that may hold any, and the length of a whole row.
    pub columns: Range<usize>,
    width: usize,
    /// The indices that may hold any, along each axis.
    window: Vec<Range<usize>>,
    /// Consecutive rows of a field from the one with the number `first`; `None` for those that hold none.
    rows: Vec<Option<(Row, Vec<f64>)>>,
    first: usize,
}

/// The indices of the nodes or cells along an axis outside which a condition is proved to fail.
pub(super) fn window(
    slab: &Slab,
    patch: &Patch,
    (condition, data): (&Formula, &[DataField]),
    axis: usize,
) -> Range<usize> {
    let (along, mut domain) = (&slab.grid.axes[axis], domain(&slab.grid, patch.side, ranges(data)));
    if patch.side.is_some_and(|side| side.axis == axis) {
        return 0..along.cells + 1;
    }
    // The most cells from one end in which it fails.
    let mut margin = |high: bool| {
        let (mut proved, mut unproved) = (0, along.cells + 1);
        while unproved - proved > 1 {
            let cells = usize::midpoint(proved, unproved);
            let [from, to] = if high { [along.cells - cells, along.cells] } else { [0, cells] };
            domain.coordinates[axis] = Interval::new(along.border(from), along.border(to));
            *(if condition.bounds(&domain, Interval::ANY) == Interval::point(0.0) {
                &mut proved
            } else {
                &mut unproved
            }) = cells;
        }
        // One is given back, since bounds are not rounded outwards.
        proved.saturating_sub(1)
    };
    margin(false)..along.cells + 1 - margin(true)
}

fn overlap(a: &Range<usize>, b: &Range<usize>) -> Range<usize> {
    let start = b.start.clamp(a.start, a.end);
    start..b.end.clamp(start, a.end)
}

/// A row with its shares, if any is above zero.
fn nonempty(row: Row, shares: &[f64]) -> Option<(Row, Vec<f64>)> {
    shares.iter().any(|&share| share > 0.0).then(|| (row, shares.to_vec()))
}

impl Selection {
    /// Cells of finite elements include the halo below, which this rank's first nodes touch. Refuses a condition that is
    /// undefined. Collective.
    pub fn new(
        slab: &Slab,
        mut patch: Patch,
        condition: &Keyed,
        data: &[DataField],
        rule: Rule,
    ) -> Result<Self> {
        let (slab, [one, zero]) = (&slab.unmasked(), [1.0, 0.0].map(Formula::constant));
        let truth = Keyed { key: condition.key.clone(), formula: condition.formula.select(&one, &zero) };
        let window: Vec<_> = (0..slab.grid.dimensions())
            .map(|axis| window(slab, &patch, (&truth.formula, data), axis))
            .collect();
        patch.columns = overlap(&patch.columns, &window[0]);
        let mut selection = Self::empty(slab, patch.columns.clone(), window);
        let has_halo =
            patch.location == Location::Cells && !slab.grid.is_centred() && slab.grid.dimensions() > 1;
        let lowest =
            slab.rows(Location::Cells).take_while(|row| has_halo && row.layer == slab.cell_layers.start);
        let halo = lowest.filter_map(|row| slab.row_beside(row, slab.grid.dimensions() - 1, false));
        let sampler = Sampler::with_rule(slab, patch.clone(), &truth, data, rule);
        let select = |rows: &mut dyn Iterator<Item = Row>| {
            let (mut sampler, mut shares) = (sampler.fork(), vec![0.0; patch.columns.len()]);
            let select_row = |row: Row| {
                sampler.evaluate(row, &mut shares);
                if slab.owned_span().contains(&row.start) {
                    sampler.refuse_infinite(row, &shares);
                }
                nonempty(row, &shares)
            };
            Vec::from_iter(rows.filter_map(select_row))
        };
        if !patch.columns.is_empty() {
            let axes = selection.window.iter().enumerate().skip(1);
            let is_inside = |row: &Row| {
                axes.clone().all(|(axis, window)| window.contains(&slab.index_along(axis, *row, 0)))
            };
            let below = select(&mut halo.filter(|&row| patch.covers(slab, row)).filter(is_inside));
            let own = axes.fold(patch.rows(slab), |rows, (axis, window)| rows.within(axis, window.clone()));
            selection.extend(below.merge(own.in_blocks((), |mut block, ()| select(&mut block))));
        }
        sampler.finish().map(|()| selection)
    }

    fn empty(slab: &Slab, columns: Range<usize>, window: Vec<Range<usize>>) -> Self {
        Self { columns, width: slab.grid.axes[0].nodes(), window, rows: Vec::new(), first: 0 }
    }

    /// Gives an empty selection its `rows`, which come in the order of storage.
    fn extend(&mut self, rows: Vec<(Row, Vec<f64>)>) {
        self.first = rows.first().map_or(0, |(row, _)| row.start / self.width);
        for (row, shares) in rows {
            self.rows.resize(row.start / self.width - self.first, None);
            self.rows.push(Some((row, shares)));
        }
    }

    /// Those of the row that holds a place.
    fn shares_around(&self, place: usize) -> Option<&[f64]> {
        self.rows.get((place / self.width).checked_sub(self.first)?)?.as_ref().map(|(_, shares)| &shares[..])
    }

    pub fn share(&self, place: usize) -> f64 {
        let share =
            |shares: &[f64]| shares.get((place % self.width).checked_sub(self.columns.start)?).copied();
        self.shares_around(place).and_then(share).unwrap_or(0.0)
    }

    /// Shows `visit` the rows that hold any, with the shares of its columns: some at a time, on the threads.
    pub fn in_blocks<R: Merge>(
        &self,
        visit: impl Fn(&mut dyn Iterator<Item = (Row, &[f64])>) -> R + Sync,
    ) -> R {
        threads::in_shares(threads::shares(self.rows.len(), self.columns.len()), ((), |_| 0), |block, ()| {
            visit(&mut self.rows[block].iter().flatten().map(|(row, shares)| (*row, &shares[..])))
        })
    }

    /// What `pick` gives for the row, the place and the share of each point that has one, in the order of the places.
    pub fn pick<T: Send>(&self, pick: impl Fn(Row, usize, f64) -> Option<T> + Sync) -> Vec<T> {
        self.in_blocks(|block| {
            let mut picked = Vec::new();
            for (row, shares) in block {
                let placed =
                    (row.start + self.columns.start..).zip(shares).filter(|(_, share)| **share > 0.0);
                picked.extend(placed.filter_map(|(place, &share)| pick(row, place, share)));
            }
            picked
        })
    }

    /// Drops the points whose places are not `kept`.
    pub fn retain(&mut self, kept: impl Fn(usize) -> bool + Sync) {
        let blocks = threads::shares(self.rows.len(), self.columns.len());
        threads::in_shares(blocks, (Window::of(&mut self.rows), |index| index), |block, mut rows| {
            for (row, shares) in rows[block].iter_mut().flatten() {
                let placed = (row.start + self.columns.start..).zip(shares);
                placed
                    .filter(|(place, share)| **share > 0.0 && !kept(*place))
                    .for_each(|(_, share)| *share = 0.0);
            }
        });
    }

    /// For cells of finite elements: the fraction of the volume of each node of a patch that they make up.
    pub fn spread(&self, slab: &Slab, volumes: &Volumes, nodes: &Patch) -> Self {
        let is_near = |row: &Row| {
            self.window.iter().enumerate().skip(1).all(|(axis, window)| {
                let (along, index) = (&slab.grid.axes[axis], slab.index_along(axis, *row, 0));
                window.contains(&index)
                    || along.neighbour(index, false).is_some_and(|below| window.contains(&below))
            })
        };
        let (x, Range { start, end }) = (&slab.grid.axes[0], self.columns.clone());
        let touched = if x.is_periodic() && end == x.cells { 0..self.width } else { start..end + 1 };
        let mut spread = Self::empty(slab, overlap(&nodes.columns, &touched), self.window.clone());
        let spread_row = |row| {
            let means =
                volumes.means_in((row, touched.clone()), start, |cells| self.shares_around(cells.start));
            nonempty(row, &means[spread.columns.start - touched.start..][..spread.columns.len()])
        };
        let near = Vec::from_iter(
            nodes
                .rows(slab)
                .filter(|row| !spread.columns.is_empty() && is_near(row) && !slab.is_repeat(*row, 0)),
        );
        let blocks = threads::shares(near.len(), touched.len());
        let rows = threads::in_shares(blocks, ((), |_| 0), |block, ()| {
            near[block].iter().copied().filter_map(spread_row).collect()
        });
        spread.extend(rows);
        spread
    }
}
