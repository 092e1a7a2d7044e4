//! What a region covers of each node's volume.

use super::marks::is_made_of_cells;
use super::selection::Selection;
use super::taps::taps_at;
use super::{Claims, empty};
use crate::error::{Error, Result};
use crate::formula::Formula;
use crate::grid::cuts::Piece;
use crate::grid::data::DataField;
use crate::grid::{Location, Role, Row, Slab};
use crate::model::{Problem, Region};
use crate::operator::cubature::Rule;
use crate::operator::cut::{AtPoints, Frame};
use crate::operator::patch::Patch;
use crate::operator::volumes::Volumes;
use crate::threads;

/// The places of this rank's nodes in a region, rising, each with the volume or the area that it has. A side at radius 0
/// has no area, and is weighted by length.
pub struct Footprint(pub Vec<(usize, f64)>);

/// Which of a region's cells count, by the claims of the regions of given value.
#[derive(Clone, Copy)]
pub enum Part<'c> {
    Whole,
    /// Those that none claims.
    Free(&'c Claims),
    /// Those that any in the volume claims.
    Claimed(&'c Claims),
    /// Those that the region with this index claims.
    Own(&'c Claims, usize),
}

impl Footprint {
    /// Refuses a region that is empty outside the holes, or a point in one. Collective.
    pub fn check(regions: &[&Region], problem: &Problem, on: (&Slab, &Volumes, &[DataField])) -> Result<()> {
        let (slab, _, data) = on;
        let points: Vec<_> = regions.iter().filter_map(|region| region.point()).collect();
        let mut taps = taps_at(problem, (slab, data), &points, None).into_iter();
        regions.iter().try_for_each(|region| match region.point() {
            Some(_) => taps.next().flatten().map(drop).ok_or_else(|| in_hole(region)),
            None if Self::new(region, Part::Whole, on)?.size(slab) > 0.0 => Ok(()),
            None => Err(empty(region)),
        })
    }

    /// The cells at whose centres a region's condition holds, or their faces on its side. If it has none, whole or free,
    /// the nodes at which the condition does. Collective.
    pub fn new(
        region: &Region,
        part: Part,
        (slab, volumes, data): (&Slab, &Volumes, &[DataField]),
    ) -> Result<Self> {
        let (condition, side) = (region.condition().expect("a point has no volume"), region.side());
        let nodes = Patch::new(slab, side, Location::Nodes);
        let gather = |shares: &Selection, factor: &(dyn Fn(usize) -> f64 + Sync)| {
            let density = Some(nodes.density(slab)).filter(|&density| density > 0.0).unwrap_or(1.0);
            let weigh = |row: Row, place: usize, share: f64| {
                let share = share * factor(place);
                (share > 0.0 && slab.role(place) != Role::Hole)
                    .then(|| (place, share * density * volumes.measure(row, place - row.start)))
            };
            Self(shares.pick(weigh))
        };
        let rule = if matches!(part, Part::Own(..)) { Rule::SINGLE } else { Rule::AT_POINTS };
        let mut cells = Selection::new(slab, Patch::new(slab, side, Location::Cells), condition, data, rule)?;
        cells.retain(|cell| {
            let counts = match part {
                Part::Whole => true,
                Part::Free(claims) => claims.of_cell(cell).is_none() && claims.on(side, cell).is_none(),
                Part::Claimed(claims) => claims.of_cell(cell).is_some(),
                Part::Own(claims, index) => claims.on(side, cell) == Some(index),
            };
            counts && slab.cover().is_none_or(|cover| cover.cells[cell])
        });
        if slab.grid.is_centred() {
            return Ok(gather(&cells, &|_| 1.0).with_cut_nodes(region, part, (slab, data)));
        }
        let footprint =
            gather(&cells.spread(slab, volumes, &nodes), &|_| 1.0).with_cut_nodes(region, part, (slab, data));
        let may_be_thin =
            matches!(part, Part::Whole | Part::Free(_)) && !is_made_of_cells(condition, slab, data);
        if !may_be_thin || footprint.size(slab) > 0.0 {
            return Ok(footprint);
        }
        let is_taken = |place: usize| matches!(part, Part::Free(_)) && slab.role(place) == Role::Given;
        let inside = Selection::new(slab, nodes.clone(), condition, data, Rule::AT_POINTS)?;
        Ok(gather(&inside, &|place| if is_taken(place) { 0.0 } else { slab.coverage(place) }))
    }

    /// With the pieces of the cut nodes in the place of their cells. A total goes to those that have their loads.
    fn with_cut_nodes(mut self, region: &Region, part: Part, (slab, data): (&Slab, &[DataField])) -> Self {
        let Some(cuts) = slab
            .cuts
            .as_ref()
            .filter(|_| region.side().is_none_or(|side| !slab.grid.is_axis_of_revolution(side)))
        else {
            return self;
        };
        let (pieces, is_free) = match part {
            Part::Whole if region.side().is_none() => (&cuts.pieces[..], false),
            Part::Whole | Part::Free(_) => (cuts.loaded_pieces(region.side()), matches!(part, Part::Free(_))),
            Part::Claimed(_) | Part::Own(..) => return self,
        };
        self.0.retain(|(place, _)| !cuts.is_cut[*place]);
        let counts = |piece: &&Piece| {
            slab.role(piece.place) == Role::Ordinary || !is_free && slab.role(piece.place) == Role::Given
        };
        let inside = Vec::from_iter(
            pieces
                .iter()
                .zip(holds_at(region, (slab, data), pieces))
                .filter(|(piece, holds)| *holds && counts(piece)),
        );
        let of_nodes = inside.chunk_by(|a, b| a.0.place == b.0.place);
        self.0.extend(of_nodes.map(|own| (own[0].0.place, own.iter().map(|(piece, _)| piece.size).sum())));
        self.0.sort_by_key(|(place, _)| *place);
        self
    }

    /// Collective.
    pub fn size(&self, slab: &Slab) -> f64 {
        self.integral(slab, |_| 1.0)
    }

    /// Of what `value` gives for each place. Collective.
    pub fn integral(&self, slab: &Slab, value: impl Fn(usize) -> f64 + Sync) -> f64 {
        let part = |&(place, weight): &(usize, f64)| weight * value(place);
        slab.world.sum(threads::in_runs(self.0.len(), |run| self.0[run].iter().map(part).collect()))
    }
}

/// A formula at each of some pieces, which are in the order of their places, where `u` gives the value at each place.
pub(super) fn at_pieces(
    formula: &Formula,
    (slab, data): (&Slab, &[DataField]),
    pieces: &[Piece],
    u: impl Fn(usize) -> f64,
) -> Vec<f64> {
    let mut formula = AtPoints::new(formula, data);
    let of_node = |own: &[Piece]| {
        formula.evaluate(
            &Frame::new(slab, own[0].place),
            &Vec::from_iter(own.iter().map(|piece| piece.point)),
            u(own[0].place),
        )
    };
    pieces.chunk_by(|a, b| a.place == b.place).flat_map(of_node).collect()
}

/// Whether each of some pieces lies in a region.
pub(super) fn holds_at(
    region: &Region,
    on: (&Slab, &[DataField]),
    pieces: &[Piece],
) -> impl Iterator<Item = bool> {
    let condition = &region.condition().expect("a point has no volume").formula;
    at_pieces(condition, on, pieces, |_| 0.0).into_iter().map(|value| value.abs() > 0.0)
}

fn in_hole(region: &Region) -> Error {
    Error::bad_input(format!(
        "regions.{}.at lies in a hole or beyond a wall, where nothing conducts or nothing fixes u: move it, or change equation.conductivity",
        region.name
    ))
}
