//! Cut cells: the outlines of walls and materials, followed within the nodes' volumes.
//!
//! Each volume keeps its part in the domain, each face its open part, and each wall its area (Papac, Gibou and Ratsch, 2010). The
//! matrix stays a symmetric network. The result is [`Cuts`], which the slab carries to all that integrates or conducts.

mod facets;
mod frame;
mod lattice;
mod lines;
mod node;
mod outlines;
mod polytope;
mod post;
mod search;
mod sharing;
mod volume;

pub use frame::{AtPoints, BATCH, Frame, take_batch};
use lattice::Lattice;
use node::{Examiner, Findings};
use outlines::Labeller;
pub use outlines::{Outlines, coefficients, label_formula, label_of, typical_values};
pub use post::{Parcel, Reader, deliver};
use search::{Finding, Run, near_outlines};

use super::patch::Patch;
use crate::error::{Error, Result};
use crate::grid::cuts::{Cuts, Piece};
use crate::grid::data::DataField;
use crate::grid::{End, Field, Location, Side, Slab};
use crate::model::{Problem, Region};
use crate::number::short;
use crate::parallel::ExactSum;
use crate::threads;

/// Whether the conductivity may differ between the parts of a face.
pub fn has_strips(problem: &Problem) -> bool {
    problem.has_materials() || problem.conductivity.iter().any(|keyed| keyed.formula.uses_position())
}

impl<'o> Outlines<'o> {
    /// The outlines of the walls and the materials.
    pub fn of(problem: &'o Problem, data: &'o [DataField]) -> Self {
        Self::new(problem, data, |region| region.wall().is_some(), problem.has_materials())
    }
}

/// `None` if no region cuts cells. Refuses one that is empty. Collective.
pub fn find(problem: &Problem, slab: &Slab, data: &[DataField]) -> Result<Option<Cuts>> {
    if !problem.regions.iter().any(Region::cuts_cells) {
        return Ok(None);
    }
    for region in problem.regions.iter().filter(|region| region.cuts_cells()) {
        super::regions::check_condition(region, slab, data)?;
    }
    let problem = &Problem { grid: slab.grid.clone(), ..problem.clone() };
    let outlines = &Outlines::of(problem, data);
    let (mut found, mut runs) = near_outlines(outlines, slab, || {
        let mut examiner = Examiner::new(outlines);
        move |frame, labeller: &mut Labeller| examiner.examine(frame, labeller, false)
    });
    found.sort_by_key(|own| own.node.place);
    runs.sort_by_key(|(places, _)| places.start);
    slab.world.agree(found.iter().find_map(|own| bad_resistance(problem, slab, own)).map_or(Ok(()), Err))?;
    let mut cuts = Cuts {
        volumes: volumes(problem, slab, (&found, &runs)),
        walls: problem.walls().next().map(|_| coverage(outlines, slab, (&found, &runs))),
        warnings: thin_wall(outlines, slab, &found)
            .into_iter()
            .chain(leaky_side(problem, slab, &found))
            .collect(),
        ..Cuts::default()
    };
    if let Some((_, region)) = problem
        .regions
        .iter()
        .enumerate()
        .find(|(index, own)| own.cuts_cells() && cuts.volumes[*index] == 0.0)
    {
        return Err(Error::bad_input(format!(
            "regions.{} is empty on this grid: `where` holds nowhere, or only within a wall or an earlier material, which has the place. \
             Check it, list it first, or refine grid.cells",
            region.name
        )));
    }
    gather(&mut cuts, outlines, slab, found);
    Ok(Some(cuts))
}

/// Gives `cuts` the nodes, each with what it has kept and what it gets. Collective.
fn gather(cuts: &mut Cuts, outlines: &Outlines, slab: &Slab, found: Vec<Findings>) {
    let (mut shared, mut on_sides, mut strips, mut facets) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for mut own in found {
        cuts.nodes.push(own.node);
        cuts.pieces.append(&mut own.pieces);
        shared.append(&mut own.shared_pieces);
        on_sides.append(&mut own.on_sides);
        strips.append(&mut own.strips);
        facets.append(&mut own.facets);
    }
    let (mut shared, mut on_sides, mut strips) =
        (post::deliver(slab, shared), post::deliver(slab, on_sides), post::deliver(slab, strips));
    // Rounding, or data finer than the grid, may show an outline to one end of an edge alone. The other end then needs its own parts too.
    let mut takers =
        Vec::from_iter(shared.iter().map(|piece| piece.place).chain(strips.iter().map(|strip| strip.place)));
    takers.retain(|place| cuts.nodes.binary_search_by_key(place, |node| node.place).is_err());
    takers.sort_unstable();
    takers.dedup();
    let (mut examiner, mut labeller) =
        (Examiner::new(outlines), Labeller(AtPoints::new(&outlines.label, outlines.data)));
    for place in takers {
        let Finding::Cut(own) = examiner.examine(Frame::new(slab, place), &mut labeller, true) else {
            continue;
        };
        cuts.nodes.push(own.node);
        cuts.pieces.extend(own.pieces);
        shared.extend(own.shared_pieces.into_iter().map(|(_, piece)| Piece { place, ..piece }));
        on_sides.extend(own.on_sides.into_iter().map(|(_, (side, piece))| (side, Piece { place, ..piece })));
        strips.extend(own.strips.into_iter().map(|(_, strip)| crate::grid::cuts::Strip { place, ..strip }));
    }
    cuts.nodes.sort_by_key(|node| node.place);
    [&mut cuts.pieces, &mut shared].into_iter().for_each(|pieces| pieces.sort_by_key(|piece| piece.place));
    on_sides.sort_by_key(|(_, piece)| piece.place);
    strips.sort_by_key(|strip| strip.place);
    on_sides.into_iter().for_each(|(side, piece)| cuts.on_sides[side.index()].push(piece));
    (cuts.shared_pieces, cuts.strips) =
        (outlines.has_materials.then_some(shared), has_strips(outlines.problem).then_some(strips));
    cuts.facets = facets::settle(slab, facets);
    let mut flags = Field::zeros(slab);
    threads::scatter(&cuts.nodes, flags.window(), |node| (node.place, 1.0));
    flags.exchange_halos(slab);
    cuts.is_cut = threads::collect(flags.len(), |place| flags[place] > 0.0);
}

fn bad_resistance(problem: &Problem, slab: &Slab, own: &Findings) -> Option<Error> {
    let (index, value) = own.fault?;
    Some(Error::bad_input(format!(
        "regions.{}.resistance is {} near {}: it must be finite and not negative; change it, or bound it with max(..., 0)",
        problem.regions[index].name,
        short(value),
        Patch::describe_node(slab, own.node.place)
    )))
}

/// Collective.
fn thin_wall(outlines: &Outlines, slab: &Slab, found: &[Findings]) -> Option<String> {
    // The voxels of an image that touch at a corner have a notice of their own.
    let first = found
        .iter()
        .find_map(|own| Some((own.thin_wall?, own.node.place)))
        .filter(|_| outlines.label.fields().is_empty());
    slab.world.first(first.map(|(index, place)| {
        format!(
            "regions.{} is thinner than a cell near {}, where u passes through it. Refine grid.cells, or make it a material, \
             whose flat layers may be of any thickness",
            outlines.problem.regions[index].name,
            Patch::describe_node(slab, place)
        )
    }))
}

/// A node on a side takes that side's value, even if a wall that runs along the side parts its volume from it. Collective.
fn leaky_side(problem: &Problem, slab: &Slab, found: &[Findings]) -> Option<String> {
    /// A wall at a smaller angle than this cosine's meets the side more than a cell from where the grid has it meet.
    const PARALLEL: f64 = 0.95;
    let leak = |own: &Findings| {
        let frame = Frame::new(slab, own.node.place);
        let is_shut = |side: &Side| {
            frame.edge_length(*side) == 0.0
                && own.node.open[side.index()] == 0.0
                && slab.grid.axes[side.axis].end(side.high) == Some(End::Value)
        };
        let side = slab.grid.sides().find(is_shut)?;
        let facet =
            own.facets.iter().map(|own| &own.facet).find(|facet| facet.normal[side.axis].abs() > PARALLEL)?;
        Some(format!(
            "regions.{} runs within half a cell of the side {} near {}, whose value leaks through it. Give that side inflow = 0, move it away, or refine grid.cells",
            problem.regions[facet.region].name,
            slab.grid.side_name(side),
            Patch::describe_node(slab, own.node.place)
        ))
    };
    slab.world.first(found.iter().filter(|own| !own.facets.is_empty()).find_map(leak))
}

/// As [`Cuts::volumes`]. Collective.
fn volumes(problem: &Problem, slab: &Slab, (found, runs): (&[Findings], &[Run])) -> Vec<f64> {
    let (mut sums, volumes) = (
        Vec::from_iter(problem.regions.iter().map(|_| ExactSum::default())),
        super::volumes::Volumes::new(slab),
    );
    found.iter().flat_map(|own| &own.volumes).for_each(|&(region, size)| sums[region].add(size));
    for (places, region) in runs {
        let (row, first) = slab.node_at(places.start);
        sums[*region].add((first..first + places.len()).map(volumes.measures(row)).sum());
    }
    slab.world.sum_all(sums)
}

/// As [`Cuts::walls`]. Collective.
fn coverage(outlines: &Outlines, slab: &Slab, (found, runs): (&[Findings], &[Run])) -> (Vec<f64>, Vec<bool>) {
    let [mut nodes, mut masks] = [1.0, 255.0].map(|whole| Field::from_places(slab, |_| whole));
    for (places, _) in runs.iter().filter(|(_, region)| outlines.is_cut_out(Some(*region))) {
        [&mut nodes, &mut masks].into_iter().for_each(|field| field[places.clone()].fill(0.0));
    }
    found.iter().for_each(|own| {
        (nodes[own.node.place], masks[own.node.place]) = (own.node.coverage, own.open_cells.into())
    });
    [&mut nodes, &mut masks].into_iter().for_each(|field| field.exchange_halos(slab));
    let mut cells = nodes.duplicate();
    if !slab.grid.is_centred() {
        let corners = 1 << slab.grid.dimensions();
        slab.rows(Location::Cells).write(cells.window(), |row, cells| {
            let firsts = super::regions::Marks::corners(slab, row, 0);
            for column in 0..slab.grid.axes[0].cells {
                let has_piece =
                    |corner: usize| masks[firsts[corner] + column] as u8 >> (corners - 1 - corner) & 1 == 1;
                cells[row.start + column] = (0..corners).any(has_piece).into();
            }
        });
        cells.exchange_halos(slab);
    }
    (
        threads::collect(nodes.len(), |place| nodes[place]),
        threads::collect(cells.len(), |place| cells[place] > 0.0),
    )
}

/// The pieces of this rank's volumes that the outlines of the `chosen` regions cut, inside those regions and outside, in the order of
/// their places.
pub fn pieces_at(
    problem: &Problem,
    slab: &Slab,
    data: &[DataField],
    chosen: impl Fn(&Region) -> bool,
) -> Vec<Piece> {
    let problem = &Problem { grid: slab.grid.clone(), ..problem.clone() };
    let outlines = &Outlines::new(problem, data, chosen, false);
    let examine = |frame: Frame, labeller: &mut Labeller| {
        let lattice = Lattice::new(outlines, &frame, labeller, 1);
        if lattice.is_uniform() {
            Finding::Whole(None)
        } else {
            Finding::Cut(node::volume(outlines, &frame, labeller, &lattice).pieces)
        }
    };
    let mut pieces = near_outlines(outlines, slab, || examine).0.concat();
    pieces.sort_by_key(|piece| piece.place);
    pieces
}
