//! The cells beyond open sides, which stand for all the rest of space.
//!
//! The *box* is the grid that the user gave, and on it an open side is a value side. The *extended* grid has a few exterior
//! cells beyond each, which grow out to very far. Its limits, its mean cell and its [`Grid::cells`] are still the box's.

mod steps;

use std::ops::Range;
use std::sync::Arc;

use super::blocks::{Deal, X_FASTEST, redeal};
use super::{Axis, End, Ends, Field, Grid, Side, Slab, Symmetry};
use steps::Steps;

/// The exterior's error for a wave as long as the box, over the power of the relative spacing that the scheme's own error falls with.
const SHARE_OF_ERROR: f64 = 0.003;
/// From this phase across the box on, shorter waves may be further off, as they are in the scheme itself.
const SHORTEST_IN_FULL: f64 = 6.0;
/// No wave is resolved worse than this, and rounding would undo anything better than [`FINEST`].
const COARSEST: f64 = 0.01;
const FINEST: f64 = 1e-11;

/// How far, and how finely, the exterior of a problem must be resolved.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reach {
    /// What holds at its far end: u is zero, or nothing flows.
    pub far_end: End,
    /// Its error falls with this power of the spacing, down to the `floor`.
    pub order: usize,
    pub floor: f64,
    /// The longest side of the box.
    pub length: f64,
    /// Waves of up to so many such lengths count in full, and longer ones by their wavenumber.
    pub spread: f64,
    /// A factor on the count of cells.
    pub density: f64,
    /// The cells beyond a radius grow by so many powers of e over as many cells as the axis has.
    pub radial_growth: f64,
    /// On even cells the problem is so plain that the values on its open sides can be found without an extended grid.
    pub is_plain: bool,
}

/// Which ends of an axis of the box are open.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct OpenEnds {
    pub ends: [bool; 2],
    pub reach: Reach,
}

/// What an extended axis knows beside its borders.
#[derive(Debug, PartialEq)]
pub(super) struct Exterior {
    inside: Axis,
    /// How many cells lie below the box.
    below: usize,
    /// Of all cells. In the exterior they lie nearer to the box than the middles do.
    centres: Vec<f64>,
}

impl Axis {
    /// Whether this is an axis of the box, with an open side at that end.
    pub fn is_open(&self, high: bool) -> bool {
        self.open_ends.is_some_and(|open| open.ends[usize::from(high)])
    }

    pub fn is_extended(&self) -> bool {
        self.exterior.is_some()
    }

    /// The axis of the box.
    pub fn inside(&self) -> &Self {
        self.exterior.as_ref().map_or(self, |exterior| &exterior.inside)
    }

    /// How many exterior cells lie below the box.
    pub fn cells_below(&self) -> usize {
        self.exterior.as_ref().map_or(0, |exterior| exterior.below)
    }

    /// The nodes that belong to the box.
    pub fn nodes_inside(&self) -> Range<usize> {
        self.cells_below()..self.cells_below() + self.inside().nodes()
    }

    /// [`Self::share`], but at most 1 in the exterior.
    pub(super) fn share_nearby(&self, node: usize) -> f64 {
        if self.nodes_inside().contains(&node) { self.share(node) } else { self.share(node).min(1.0) }
    }

    pub(super) fn exterior_centre(&self, cell: usize) -> Option<f64> {
        Some(self.exterior.as_ref()?.centres[cell])
    }

    /// The distances from an open end to the centre and to the far border of each cell beyond it.
    fn cells_beyond(&self, high: bool, reach: Reach) -> Vec<[f64; 2]> {
        let width = self.width(if high { self.cells - 1 } else { 0 });
        // Both ends take the finer of their spacings, so that they reach equally far.
        let spacing = self.spacing().min(self.width(0)).min(self.width(self.cells - 1));
        let allowed = |wavenumber: f64| {
            let (order, waves) =
                (reach.order as f64, (wavenumber * reach.length / SHORTEST_IN_FULL).max(1.0));
            (SHARE_OF_ERROR * libm::pow(spacing / reach.length, order) * libm::pow(waves, order - 0.5))
                .clamp(reach.floor.max(FINEST), COARSEST)
        };
        let longest = reach.spread * reach.length;
        let farthest = 2.0 * longest / allowed(0.0);
        if self.symmetry() != Symmetry::Cartesian {
            // No few cells stand for the rings around an axis. A smooth stretching has errors like the box's own.
            let rate = reach.radial_growth / self.cells as f64;
            let count = (libm::asinh(farthest * rate / width) / rate).ceil() as usize;
            let distance = |cells: f64| width * libm::sinh(rate * cells) / rate;
            return (0..count).map(|cell| [0.5, 1.0].map(|part| distance(cell as f64 + part))).collect();
        }
        let tolerance =
            |wavenumber: f64| allowed(wavenumber / width) * (width / wavenumber / longest).max(1.0);
        let Steps { widths, distances } =
            Steps::exact_at(&steps::wavenumbers(width / farthest, reach.density, tolerance));
        let cells = [0.5].into_iter().chain(distances).zip(widths).scan([0.0; 2], |sums, (distance, own)| {
            *sums = [sums[0] + distance * width, sums[1] + own * width];
            Some(*sums)
        });
        cells.collect()
    }

    /// With exterior cells beyond its open ends, if it has any.
    pub fn extended(&self) -> Self {
        let Some(OpenEnds { ends, reach }) = self.open_ends else { return self.clone() };
        let [below, above] = [false, true]
            .map(|high| if ends[usize::from(high)] { self.cells_beyond(high, reach) } else { Vec::new() });
        let along = |part: usize, own: Vec<f64>| {
            let lower = below.iter().rev().map(|cell| self.min - cell[part]);
            Vec::from_iter(lower.chain(own).chain(above.iter().map(|cell| self.max + cell[part])))
        };
        let centres = along(0, (0..self.cells).map(|cell| self.centre(cell)).collect());
        let borders = along(1, (0..=self.cells).map(|index| self.border(index)).collect());
        let end = |high: bool| self.end(high).filter(|_| !self.is_open(high)).unwrap_or(reach.far_end);
        let exterior = Some(Arc::new(Exterior { inside: self.clone(), below: below.len(), centres }));
        let ends = Ends::Sides([end(false), end(true)]);
        Self { cells: borders.len() - 1, ends, open_ends: None, exterior, ..self.clone() }.between(&borders)
    }

    /// What `change` makes of the box's axis, extended if this one is.
    pub(super) fn with_inside(&self, change: impl FnOnce(&Self) -> Self) -> Self {
        let inside = change(self.inside());
        if self.is_extended() { inside.extended() } else { inside }
    }
}

impl Grid {
    /// Whether this is the box, and the side is open.
    pub fn is_open(&self, side: Side) -> bool {
        self.axes[side.axis].is_open(side.high)
    }

    /// Those of the box.
    pub fn open_sides(&self) -> impl Iterator<Item = Side> {
        self.sides().filter(|side| self.axes[side.axis].inside().is_open(side.high))
    }

    /// `None` without open sides.
    pub fn reach(&self) -> Option<Reach> {
        self.axes.iter().find_map(|axis| Some(axis.inside().open_ends?.reach))
    }

    pub fn is_extended(&self) -> bool {
        self.axes.iter().any(Axis::is_extended)
    }

    /// Whether a problem on it is solved with exterior cells.
    pub fn needs_exterior(&self) -> bool {
        // The modes of an axis take the square of its count in memory, which must stay well below a field's.
        let is_compact = || {
            let cells = self.cells();
            cells.iter().all(|count| 2 * count * count <= cells.iter().product())
        };
        self.reach().is_some_and(|reach| !(reach.is_plain && self.is_uniform() && is_compact()))
    }

    /// The box.
    pub fn inside(&self) -> Self {
        self.with_axes(|axis| axis.inside().clone())
    }

    /// With exterior cells beyond every open side.
    pub fn extended(&self) -> Self {
        self.with_axes(Axis::extended)
    }

    /// The grid that a problem on this one is solved on.
    pub fn for_solving(&self) -> Self {
        if self.needs_exterior() { self.extended() } else { self.clone() }
    }

    /// In how many dimensions u can spread out. A radius stands for two or three.
    pub fn open_dimensions(&self) -> usize {
        let open = self.axes.iter().filter(|axis| axis.inside().open_ends.is_some());
        open.map(|axis| 1 + usize::from(axis.symmetry().power())).sum()
    }
}

impl Slab {
    /// This rank's share of the box. An extended slab leaves its mask behind.
    pub fn inside(&self) -> Self {
        if self.grid.is_extended() { Self::new(self.grid.inside(), self.world) } else { self.clone() }
    }

    /// This rank's share of [`Grid::for_solving`], without a mask.
    pub fn for_solving(&self) -> Self {
        Self::new(self.grid.for_solving(), self.world)
    }

    /// Those of [`Self::unknown_rows`] that cross the box.
    pub fn unknown_rows_inside(&self) -> super::Rows<'_> {
        let axes = self.grid.axes.iter().enumerate().skip(1).filter(|(_, along)| along.is_extended());
        axes.fold(self.unknown_rows(), |rows, (axis, along)| rows.within(axis, along.nodes_inside()))
    }

    /// Where the unknowns of such a row that belong to the box lie in a field.
    pub fn unknowns_inside(&self, row: super::Row) -> Range<usize> {
        let (own, inside) = (self.unknowns(row), self.grid.axes[0].nodes_inside());
        own.start.max(row.start + inside.start)..own.end.min(row.start + inside.end)
    }

    /// The sum of the values at all nodes of a row, each times the part of its volume that lies in the box.
    pub fn integral_inside(&self, row: super::Row, values: &[f64]) -> f64 {
        let share = |along: &Axis, node: usize| match along.nodes_inside().contains(&node) {
            true if !(along.has_repeat() && node == along.cells) => {
                along.inside().share(node - along.cells_below())
            }
            _ => 0.0,
        };
        let axes = &self.grid.axes;
        let across: f64 =
            (1..axes.len()).map(|axis| share(&axes[axis], self.index_along(axis, row, 0))).product();
        let along_x =
            axes[0].nodes_inside().filter(|_| across > 0.0).map(|node| share(&axes[0], node) * values[node]);
        along_x.sum::<f64>() * across * self.grid.cell_volume()
    }

    /// The part of a field on this extended slab that lies in the box, with halos. Collective.
    pub fn crop(&self, field: &Field) -> Field {
        let inside = self.inside();
        let block_of = |slab: &Slab, rank: usize, offset: &dyn Fn(usize) -> usize| {
            let (mut block, last) = (super::blocks::Block::whole(&[]), slab.grid.dimensions().max(2) - 1);
            slab.grid.layer_axes().iter().zip(&mut block.0).for_each(|(axis, own)| *own = 0..axis.nodes());
            block.0[last] = slab.node_layers_of(rank);
            for (axis, own) in block.0.iter_mut().enumerate().take(slab.grid.dimensions()) {
                *own = own.start + offset(axis)..own.end + offset(axis);
            }
            block
        };
        let offset = |axis: usize| self.grid.axes[axis].cells_below();
        let from = Deal { block_of: |rank| block_of(self, rank, &|_| 0), order: X_FASTEST };
        let to = Deal { block_of: |rank| block_of(&inside, rank, &offset), order: X_FASTEST };
        let mut cropped = Field::zeros(&inside);
        redeal(self.world, (&from, &field[self.owned_span()]), (&to, &mut cropped[inside.owned_span()]));
        cropped.exchange_halos(&inside);
        cropped
    }
}
