//! The full grid's level, which needs no indices: its matrix, its aggregates and its fused sweeps.

mod aggregate;
mod halo;
mod kernels;
mod layout;
mod matrix;
mod sweep;
mod tiles;

use super::Network;
use super::indexed::{ParentList, Parents};
use super::level::{self, Level};
use super::memory::{Array, Life};
use super::messenger::Messenger;
use super::rates::RateRow;
use super::schedule::Schedule;
use crate::grid::{Row, Slab};
use crate::simd::Float;
use crate::threads::Window;
use halo::Halo;
use layout::Layout;
use tiles::Tiles;

/// Turns the network's values into the lattice's.
#[derive(Clone, Copy)]
pub struct Units {
    pub factor: f64,
    /// Positive values are raised to this, so that none underflows.
    pub floor: f64,
}

/// A rank sweeps the layers of its slab, and makes the transfers in those that it aggregates.
/// The two differ by a layer where a slab begins within a block.
struct Halos {
    between_slabs: Halo,
    to_aggregated: Halo,
    from_aggregated: Halo,
}

pub struct Lattice<T> {
    pub slab: Slab,
    layout: Layout,
    tiles: Tiles,
    halos: Halos,
    /// By axis of the layout, the rate along each node's edge to the next. In 2D the middle one is empty.
    forward: [Array<T>; 3],
    /// The rates back along those edges, unless the network is symmetric.
    backward: Option<[Array<T>; 3]>,
    inverse_diagonal: Array<T>,
    /// By half row, its [`kernels::common_conductances`], which spare reading the arrays.
    pub(super) common: Vec<Option<[T; 6]>>,
    /// By red node, the slot of its aggregate in the first coarse level.
    parents: ParentList,
    /// The red values, the black ones, and the load. Until the first cycle, the last holds the leaks.
    vectors: [Array<T>; 3],
}

impl<T: Float> Lattice<T> {
    /// Reads the network. Also gives this rank's least and greatest positive diagonal. Collective.
    pub fn new(
        slab: &Slab,
        network: &dyn Network,
        units: Units,
        messenger: &mut Messenger,
    ) -> (Self, [f64; 2]) {
        let (layout, rank) = (Layout::new(slab), messenger.rank());
        let given = |rank| layout::given(slab, &layout.partition, rank);
        let aggregated = |rank| layout::aggregated(&layout.partition, rank);
        let to_window =
            Halo::new(&layout, rank, &given, &|rank| layout::hull([given(rank), aggregated(rank)]));
        let halos = Halos {
            between_slabs: Halo::new(&layout, rank, &given, &given),
            to_aggregated: Halo::new(&layout, rank, &given, &aggregated),
            from_aggregated: Halo::new(&layout, rank, &aggregated, &given),
        };
        let array = |is_used: bool| Array::zeroed(if is_used { layout.len() } else { 0 }, Life::Hierarchy);
        let mut read = |is_backward: bool| {
            let mut arrays = [true, layout.lines > 1, true, !is_backward].map(array);
            matrix::read(
                slab,
                &layout,
                (network, units, is_backward),
                arrays.each_mut().map(|array| &mut array[..]),
            );
            arrays.iter_mut().for_each(|array| to_window.fill(array, messenger));
            arrays
        };
        let [x, y, z, leaks] = read(false);
        let backward = network.is_directed().then(|| read(true)).map(|[x, y, z, _]| [x, y, z]);
        let mut lattice = Self {
            slab: slab.clone(),
            tiles: Tiles::new(&layout),
            halos,
            forward: [x, y, z],
            backward,
            inverse_diagonal: Array::zeroed(layout.len(), Life::Hierarchy),
            common: Vec::new(),
            parents: ParentList::default(),
            vectors: [Array::default(), Array::default(), leaks],
            layout,
        };
        let range = lattice.invert_diagonal();
        to_window.fill(&mut lattice.inverse_diagonal, messenger);
        lattice.common = lattice.find_common_conductances();
        (lattice, range)
    }

    /// Builds the coarse levels. Collective.
    pub fn coarsen(&mut self, messenger: &mut Messenger) -> Vec<Level<T>> {
        if self.backward.is_some() {
            self.coarsen_with::<2>(messenger)
        } else {
            self.coarsen_with::<1>(messenger)
        }
    }

    fn coarsen_with<const WAYS: usize>(&mut self, messenger: &mut Messenger) -> Vec<Level<T>> {
        let (schedule, layout) = (Schedule::full_grid(self.slab.grid.unknowns()), &self.layout);
        let (mut red, graph) = match layout.lines {
            1 => aggregate::coarsen::<T, 4, WAYS>(self, schedule, messenger),
            _ => aggregate::coarsen::<T, 8, WAYS>(self, schedule, messenger),
        };
        let (levels, slots) = level::descend(&self.slab, graph, (schedule, self.tiles.all.len()), messenger);
        layout.in_shares(
            layout.aggregated.clone(),
            (Window::of(&mut red), layout.stride),
            |rows, mut red| {
                for (layer, line) in rows.map(|row| layout.row_at(row)) {
                    let (tile, first) = (self.tiles.index_of(layer, line), layout.coloured(layer, line));
                    for (index, parent) in red[first..first + layout.pairs].iter_mut().enumerate() {
                        *parent = slots.of(parent.cast_signed(), tile, index);
                    }
                }
            },
        );
        self.parents = ParentList::new(red);
        self.vectors[..2].fill_with(|| Array::zeroed(layout.len() / 2, Life::Hierarchy));
        levels
    }

    /// Those of a row's red nodes.
    fn parents_of(&self, layer: isize, line: usize) -> Parents<'_> {
        let first = self.layout.coloured(layer, line);
        self.parents.part(first..first + self.layout.pairs)
    }

    #[inline(always)]
    fn backward(&self) -> &[Array<T>; 3] {
        self.backward.as_ref().unwrap_or(&self.forward)
    }

    /// So many edges along an axis from the `first` on, as seen by the nodes that they lie `above` or below.
    #[inline(always)]
    fn rates<const WAYS: usize>(
        &self,
        (axis, above): (usize, bool),
        first: usize,
        count: usize,
    ) -> RateRow<'_, T, WAYS> {
        let of_way =
            |way: usize| if (way == 0) == above { &self.forward[axis] } else { &self.backward()[axis] };
        RateRow(std::array::from_fn(|way| &of_way(way)[first..][..count]))
    }

    fn leaks(&self) -> &[T] {
        &self.vectors[2]
    }

    /// The axes of the layout that have edges.
    #[inline(always)]
    fn directions(&self) -> &'static [usize] {
        if self.layout.lines > 1 { &[0, 1, 2] } else { &[0, 2] }
    }

    /// The slab's row at a place among the given layers, unless that only makes an axis even.
    fn unknown_row(&self, layer: isize, line: usize) -> Option<Row> {
        let lines = self.slab.unknown_lines();
        let is_unknown = line < lines.len() && (layer as usize) < self.slab.grid.stack().unknowns().end;
        is_unknown.then(|| self.slab.row(layer as usize, lines.start + line))
    }
}
