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
fn window(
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
        let (mut sampler, mut shares) =
            (Sampler::with_rule(slab, patch.clone(), &truth, data, rule), vec![0.0; patch.columns.len()]);
        for row in halo.chain(slab.rows(patch.location)).filter(|&row| patch.covers(slab, row)) {
            let is_inside = |axis: usize| selection.window[axis].contains(&slab.index_along(axis, row, 0));
            if !shares.is_empty() && (1..selection.window.len()).all(is_inside) {
                sampler.evaluate(row, &mut shares);
                if slab.owned_span().contains(&row.start) {
                    sampler.refuse_infinite(row, &shares);
                }
                selection.push(row, &shares);
            }
        }
        sampler.finish().map(|()| selection)
    }

    fn empty(slab: &Slab, columns: Range<usize>, window: Vec<Range<usize>>) -> Self {
        Self { columns, width: slab.grid.axes[0].nodes(), window, rows: Vec::new(), first: 0 }
    }

    /// Rows must come in the order of storage.
    fn push(&mut self, row: Row, shares: &[f64]) {
        if shares.iter().any(|&share| share > 0.0) {
            if self.rows.is_empty() {
                self.first = row.start / self.width;
            }
            self.rows.resize(row.start / self.width - self.first, None);
            self.rows.push(Some((row, shares.to_vec())));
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

    /// Those that hold any, with the shares of its columns.
    pub fn rows(&self) -> impl Iterator<Item = (Row, &[f64])> {
        self.rows.iter().flatten().map(|(row, shares)| (*row, &shares[..]))
    }

    /// The row, the place and the share of each point that has one, rising.
    pub fn points(&self) -> impl Iterator<Item = (Row, usize, f64)> {
        self.rows().flat_map(|(row, shares)| {
            let placed = (row.start + self.columns.start..).zip(shares);
            placed.filter(|(_, share)| **share > 0.0).map(move |(place, &share)| (row, place, share))
        })
    }

    /// Drops the points whose places are not `kept`.
    pub fn retain(&mut self, kept: impl Fn(usize) -> bool) {
        for (row, shares) in self.rows.iter_mut().flatten() {
            let placed = (row.start + self.columns.start..).zip(shares);
            placed
                .filter(|(place, share)| **share > 0.0 && !kept(*place))
                .for_each(|(_, share)| *share = 0.0);
        }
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
        let is_empty = spread.columns.is_empty();
        for row in nodes.rows(slab).filter(|row| !is_empty && is_near(row) && !slab.is_repeat(*row, 0)) {
            let means =
                volumes.means_in((row, touched.clone()), start, |cells| self.shares_around(cells.start));
            spread.push(row, &means[spread.columns.start - touched.start..][..spread.columns.len()]);
        }
        spread
    }
}
