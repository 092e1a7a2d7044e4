//! Arrays that a caller of the library supplies. They are understood and checked as a `.npy` file is.

use std::borrow::Cow;
use std::ops::Range;

use super::layout::{self, Layout, grid_counts, shape_key};
use super::missing::Filler;
use super::order::Order;
use super::stored::Stored;
use super::{Array, Notes, Reading, Sink, periodic};
use crate::error::{Error, Result};
use crate::grid::data::DataField;
use crate::grid::{Location, Slab};
use crate::model::FieldSource;
use crate::number;
use crate::parallel::World;

/// This rank's part of the grid's cells, or of their corners, as a range of indices along each axis, x first.
pub fn array_part(slab: &Slab, location: Location) -> Vec<Range<usize>> {
    part_of(slab, &grid_counts(&slab.grid, location), slab.world.rank())
}

/// The last rank that has cells also has the layers beyond them. On a line that is the root, with all values.
fn part_of(slab: &Slab, counts: &[usize], rank: usize) -> Vec<Range<usize>> {
    let (cells, last) = (slab.cell_layers_of(rank), counts.len() - 1);
    let past_top = |layer: usize| if layer == slab.grid.stack().cells { counts[last] } else { layer };
    let across = counts[..last].iter().map(|&count| 0..count);
    across.chain(std::iter::once(past_top(cells.start)..past_top(cells.end))).collect()
}

/// The field of which `values` is this rank's [part](array_part), with x fastest unless the field is transposed.
/// The memory of `spare` is reused if nothing else holds it. Collective.
pub fn from_array(
    source: &FieldSource,
    slab: &Slab,
    values: &[f64],
    spare: Option<DataField>,
) -> Result<DataField> {
    let about = |remark: &str| format!("fields.{}: {remark}", source.name);
    let mut notes = Notes::default();
    let field =
        take(source, slab, values, spare, &mut notes).map_err(|reason| Error::bad_input(about(&reason)))?;
    notes.warnings.iter().for_each(|warning| warning!("{}", about(warning)));
    Ok(field)
}

/// Collective. All ranks get the same refusal.
fn take(
    source: &FieldSource,
    slab: &Slab,
    values: &[f64],
    spare: Option<DataField>,
    notes: &mut Notes,
) -> Reading<DataField> {
    let counts = counts(source, slab, values.len())?;
    let part = Part::new(source, slab, &counts, values);
    let mut layout = Layout::new(&part.stored, source, &slab.grid, notes)?;
    periodic::settle_ends(&mut layout, &part, source, slab, notes);
    layout.place(source, &slab.grid, notes);
    let layers_of = |rank: usize| match &counts[..] {
        [_] => slab.cell_layers_of(rank),
        _ => part_of(slab, &counts, rank).swap_remove(counts.len() - 1),
    };
    if let Some(field) = DataField::from_parts(slab, &layout.axes, (&part.values, layers_of), spare) {
        return Ok(field);
    }
    let mut filler = Filler::new(source.missing);
    let filled = filler.fill(part.start, &part.values);
    let field = DataField::from_parts(slab, &layout.axes, (filled, layers_of), None);
    filler.finish(slab.world, &part.stored)?;
    Ok(field.expect("the filler refuses whatever is not finite"))
}

/// The counts of the whole array, x first, of which this rank has passed `length` values. Collective.
fn counts(source: &FieldSource, slab: &Slab, length: usize) -> Reading<Vec<usize>> {
    let (grid, world) = (&slab.grid, slab.world);
    layout::check_shape(source, grid)?;
    let [cells, nodes] = [Location::Cells, Location::Nodes].map(|location| grid_counts(grid, location));
    let is_split = world.size() > 1 && grid.dimensions() > 1;
    let choices = match &source.shape {
        None => [&cells, &nodes],
        Some(shape) if !is_split || [&cells, &nodes].contains(&shape) => [shape; 2],
        Some(shape) => {
            return Err(format!(
                "on several ranks an array has the grid's {} cells or {} nodes, but `shape` is {shape:?}; \
                 remove `shape` and pass each rank's part of those, or read the field from a file",
                number::counts(&cells),
                number::counts(&nodes),
            ));
        }
    };
    let wanted = choices.map(|counts| part_of(slab, counts, world.rank()).iter().map(Range::len).product());
    let misfits = world.max_each(wanted.map(|wanted: usize| f64::from(wanted != length)));
    if let Some(choice) = misfits.iter().position(|&misfit| misfit == 0.0) {
        return Ok(choices[choice].clone());
    }

    let rank = world.rank();
    let wrong_length = (!wanted.contains(&length)).then(|| match &source.shape {
        _ if wanted[0] == 0 => {
            format!(
                "rank {rank} passes {length} values, but owns no part of the grid; pass an empty array there"
            )
        }
        Some(shape) if is_split => format!(
            "rank {rank} passes {length} values, but its part of `shape = {shape:?}` has {}; pass that part",
            wanted[0]
        ),
        Some(shape) => format!(
            "the array has {length} values, but `shape = {shape:?}` needs {}; correct `shape` or the array",
            wanted[0]
        ),
        None if is_split => format!(
            "rank {rank} passes {length} values, but its part of the grid has {} cells and {} nodes; \
             pass a value for each of its cells, or for each of its nodes",
            wanted[0], wanted[1]
        ),
        None => format!(
            "the array has {length} values, but the grid has {} cells and {} nodes; \
             pass a value for each cell or for each node, or state {}",
            wanted[0],
            wanted[1],
            shape_key(grid.dimensions())
        ),
    });
    Err(world.first(wrong_length).unwrap_or_else(|| {
        let first_without =
            |wanted: usize| world.min(if wanted == length { f64::INFINITY } else { rank as f64 });
        let [with_nodes, with_cells] = wanted.map(first_without);
        format!(
            "rank {with_cells} passes the values of its cells, but rank {with_nodes} those of its nodes; \
             pass cells on all ranks, or nodes on all"
        )
    }))
}

/// One rank's part of a supplied array.
struct Part<'v> {
    stored: Stored,
    /// The index of its first value in the whole array.
    start: usize,
    /// With x fastest.
    values: Cow<'v, [f64]>,
}

impl<'v> Part<'v> {
    fn new(source: &FieldSource, slab: &Slab, counts: &[usize], values: &'v [f64]) -> Self {
        let (ranges, last) = (part_of(slab, counts, slab.world.rank()), counts.len() - 1);
        let start = ranges[last].start * counts[..last].iter().product::<usize>();
        if !source.is_transposed() {
            let stored = Stored { extents: counts.iter().rev().copied().collect(), ..Stored::default() };
            return Self { stored, start, values: values.into() };
        }
        let x_slowest = Vec::from_iter((0..counts.len()).rev().map(|axis| (axis, false)));
        let order = Order::new(&Vec::from_iter(ranges.iter().map(Range::len)), &x_slowest);
        let mut reordered = vec![0.0; values.len()];
        for run in order.runs(0, values) {
            run.indexed().for_each(|(index, value)| reordered[index] = value);
        }
        let stored = Stored { extents: counts.to_vec(), fortran_order: true, ..Stored::default() };
        Self { stored, start, values: reordered.into() }
    }
}

/// Each rank reads its own part, as a single piece.
impl Array for Part<'_> {
    fn stored(&self) -> Stored {
        self.stored.clone()
    }

    fn pieces(&self) -> usize {
        1
    }

    fn read(&self, _: Range<usize>, sink: &mut Sink) -> Reading<()> {
        sink(self.start, &self.values);
        Ok(())
    }

    fn read_share(&self, _: World, sink: &mut Sink) -> Reading<()> {
        if self.values.is_empty() { Ok(()) } else { self.read(0..1, sink) }
    }
}
