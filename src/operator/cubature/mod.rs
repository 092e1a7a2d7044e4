//! What a formula is worth at a point of the grid, where its data or its own branches jump nearby.
//!
//! The formula is evaluated on each side of the jump, and the results are averaged. Averaging the data first would invent
//! values, such as a label 1 between the labels 0 and 2. A smooth formula is simply evaluated at the point.

mod averager;
mod cut_nodes;
mod cut_volume;
mod feed;
mod pieces;
mod planes;
mod segments;
#[cfg(test)]
mod tests;

use std::sync::Arc;

pub use averager::{Averager, Compiled};
use pieces::Pieces;
use segments::{Segment, coordinate, segments};

use super::patch::{Patch, covered_part};
use super::reaction::{domain, ranges};
use crate::formula::Formula;
use crate::grid::data::{DataField, OnBorder};
use crate::grid::{Location, Row, Scheme, Side, Slab};
use crate::model::Problem;

/// A piecewise source of the lumped scheme is evaluated this far from a node, in cells. It is 1 / sqrt(6), the standard
/// deviation of the node's hat function, so the load is Galerkin's up to cubic terms.
const HAT_SPREAD: f64 = 0.408_248_290_463_863;

/// Which cells of data bear on a point of the grid. All agree for data that lie on the grid's cells, or on blocks of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DataRule {
    /// Those that touch the point.
    Touching,
    /// Those that touch the centres of the grid cells around it, as the conductivity of those cells does.
    Centres,
    /// One at each of those centres, for a choice that cannot be averaged. On a border it is the upper one.
    Single,
    /// All that overlap the point's volume, which gives the exact integral.
    Overlap,
}

/// Tells by its place whether a grid cell counts. It must know the halos.
pub type CellFilter<'a> = Arc<dyn Fn(usize) -> bool + Send + Sync + 'a>;

/// How to average a formula around the points of a patch.
#[derive(Clone)]
pub struct Rule<'a> {
    data: DataRule,
    /// With them, a volume that the formula's own outlines cut is integrated piece by piece. A cell that one of these
    /// formulas cuts is of one material all the same, that at its centre, and the formula follows it.
    materials: Option<Vec<Formula>>,
    /// The conditions of the regions of given value, out of which the formula must not spill.
    electrodes: Vec<Formula>,
    /// In finite elements, the cells to average over, if any of them touches a node. By default those outside the holes.
    within: Option<CellFilter<'a>>,
    /// Whether the mean is a load as it is, with no mass matrix to spread it over the cells.
    is_lumped: bool,
    /// For a side's `total_inflow`: the velocity whose rule it takes, if it can.
    velocity: Option<Formula>,
    /// The weights of a cut node sum to 1, whatever share of the pieces around it it has.
    is_normalised: bool,
}

impl<'a> Rule<'a> {
    /// For a value at the point itself, such as a conductivity or a given u.
    pub const AT_POINTS: Self = Self::with_data(DataRule::Touching);
    /// For a condition that must hold or fail, and for the value that goes with it.
    pub const SINGLE: Self = Self::with_data(DataRule::Single);

    const fn with_data(data: DataRule) -> Self {
        Self {
            data,
            materials: None,
            electrodes: Vec::new(),
            within: None,
            is_lumped: false,
            velocity: None,
            is_normalised: false,
        }
    }

    /// A conductivity that depends on u is one law in each cell, so it cannot average over several cells of data.
    pub fn of_conductivity(problem: &Problem, data: &[DataField]) -> Self {
        let is_single = problem.conductivity_uses_u() && law_on_border(problem, data) == OnBorder::Upper;
        if is_single { Self::SINGLE } else { Self::AT_POINTS }
    }

    /// For a source, a reaction or the inflow on a `side`: the mean over each node's volume or area.
    pub fn over_volumes(problem: &Problem, slab: &Slab, side: Option<Side>, data: &[DataField]) -> Self {
        let mut materials: Vec<_> = problem
            .conductivity
            .iter()
            .filter(|_| follows_materials(slab))
            .map(|keyed| keyed.formula.clone())
            .collect();
        let uses_cells = |formula: &Formula| !cell_fields(formula, data).is_empty();
        let covered = side.map(|side| covered_part(problem, side).formula);
        let data = match covered.iter().any(uses_cells) {
            true => DataRule::Single,
            false if materials.iter().any(uses_cells) => match Self::of_conductivity(problem, data).data {
                DataRule::Touching => DataRule::Centres,
                single => single,
            },
            false => DataRule::Overlap,
        };
        materials.extend(covered);
        let given = problem.given_regions().filter(|(_, region, _)| [None, side].contains(&region.side()));
        let electrodes =
            given.filter_map(|(_, region, _)| Some(region.condition()?.formula.clone())).collect();
        Self {
            data,
            materials: Some(materials),
            electrodes,
            within: None,
            is_lumped: problem.scheme == Scheme::Lumped && !slab.grid.is_centred(),
            velocity: None,
            is_normalised: false,
        }
    }

    /// [`Self::over_volumes`], for the problem's own source or reaction, or the inflow that it states for a `side`.
    pub fn of_term(problem: &Problem, slab: &Slab, side: Option<Side>, data: &[DataField]) -> Self {
        let velocity = side.and_then(|side| feed::velocity_across(problem, side));
        Self { velocity, ..Self::over_volumes(problem, slab, side, data) }
    }

    /// This rule with the true total even in a cell that two materials share.
    pub fn across_materials(self) -> Self {
        Self { materials: Some(Vec::new()), ..self }
    }

    pub fn normalised(self) -> Self {
        Self { is_normalised: true, ..self }
    }

    pub fn within(self, cells: impl Fn(usize) -> bool + Send + Sync + 'a) -> Self {
        Self { within: Some(Arc::new(cells)), ..self }
    }
}

/// Whether sources and reactions on a slab with its mask follow the conductivity's materials. A source that spilled into an
/// insulator would overheat it, and one that spilled into a hole would be lost. A node of finite elements cannot overheat
/// so, since it conducts by the best of its cells.
pub fn follows_materials(slab: &Slab) -> bool {
    slab.grid.is_centred() || slab.cover().is_some()
}

/// The indices of the cell data that a formula uses.
pub fn cell_fields(formula: &Formula, data: &[DataField]) -> Vec<usize> {
    formula.fields().into_iter().filter(|&index| data[index].location == Location::Cells).collect()
}

/// What the conductivity takes on a border between cells of data, where it is evaluated only once.
pub fn law_on_border(problem: &Problem, data: &[DataField]) -> OnBorder {
    let is_affine =
        problem.conductivity.iter().all(|a| a.formula.is_affine_in(&cell_fields(&a.formula, data)));
    if is_affine { OnBorder::Mean } else { OnBorder::Upper }
}

/// One segment along x for each column of the patch. A column that has run out of them has no weight.
struct Pass {
    xs: Vec<f64>,
    weights: Vec<f64>,
    cells: Vec<usize>,
    /// For each field of cell data.
    data: Vec<Vec<usize>>,
}

/// The points and weights of one formula's means on a patch.
pub struct Cubature<'a> {
    slab: Slab,
    pub patch: Patch,
    pub xs: Vec<f64>,
    data: Vec<DataField>,
    rule: Rule<'a>,
    /// The indices of the fields that the formula uses, and of the cell data among them.
    fields: Vec<usize>,
    cell_fields: Vec<usize>,
    /// Whether the formula is evaluated inside each cell around a node, and not at the node.
    is_cellwise: bool,
    /// Empty if one evaluation at the points gives the mean over the data.
    passes: Vec<Pass>,
    /// Of the volumes that the formula's outlines cut.
    pieces: Pieces,
}

impl<'a> Cubature<'a> {
    pub fn new(slab: &Slab, patch: Patch, formula: &Formula, data: &[DataField], mut rule: Rule<'a>) -> Self {
        let reads_faces = formula.fields().iter().any(|&index| !data[index].face_fluxes().is_empty());
        // A stored flux is data on the side's faces, which any rule integrates exactly.
        rule.velocity = rule.velocity.filter(|velocity| !reads_faces && feed::follows(formula, velocity));
        let data = &Vec::from_iter(data.iter().map(|field| field.on_side(patch.side).clone()));
        let cover =
            slab.cover().cloned().map(|cover| Arc::new(move |cell: usize| cover.cells[cell]) as CellFilter);
        let has_cells_around = patch.location == Location::Nodes && !slab.grid.is_centred();
        rule.within = rule.within.or(cover).filter(|_| has_cells_around && patch.wall.is_none());
        let is_whole = cell_fields(formula, data).iter().all(|&index| data[index].axes[0].is_integrated);
        let selects =
            |index: &usize| rule.electrodes.iter().any(|condition| condition.fields().contains(index));
        rule.data = match rule.data {
            _ if cell_fields(formula, data).iter().any(selects) => DataRule::Single,
            DataRule::Touching if rule.within.is_some() => DataRule::Centres,
            DataRule::Overlap if !is_whole => DataRule::Centres,
            asked => asked,
        };
        let is_cellwise = rule.is_lumped
            && !formula.uses_u()
            && formula.varies_between_outlines()
            && formula.near_outlines_in(&domain(&slab.grid, patch.side, ranges(data))).is_some();
        let mut cubature = Self {
            is_cellwise,
            slab: slab.clone(),
            xs: patch.xs(slab),
            patch,
            data: data.clone(),
            rule,
            fields: formula.fields(),
            cell_fields: cell_fields(formula, data),
            passes: Vec::new(),
            pieces: Pieces::default(),
        };
        if cubature.patch.wall.is_some() {
            cubature.pieces = Pieces::of_wall(&cubature, formula);
            return cubature;
        }
        if is_cellwise || !cubature.needs_one_evaluation(formula) {
            cubature.passes = cubature.passes_along_x();
        }
        cubature.pieces = Pieces::find(&cubature, formula).with_cut_nodes(&cubature);
        cubature
    }

    /// Whether any of this rank's means differs from the formula at the point, with the mean of the data there.
    pub fn averages(&self) -> bool {
        !self.passes.is_empty() || !self.pieces.places.is_empty() || self.patch.wall.is_some()
    }

    /// Whether the slab has cut nodes, whose means differ from the others' even for a constant.
    pub fn is_cut(&self) -> bool {
        self.slab.cuts.is_some()
    }

    /// What a scattered formula takes at each of the pieces. On a wall those are its facets.
    pub fn inputs_at_pieces(&self) -> &[Vec<f64>] {
        &self.pieces.inputs
    }

    /// Whether no point has several cells of data around it, or else their plain mean serves.
    fn needs_one_evaluation(&self, formula: &Formula) -> bool {
        let (axes, rule) = (&self.slab.grid.axes, self.rule.data);
        let is_nested = (self.cell_fields.iter().map(|&index| &self.data[index]))
            .all(|field| field.axes.iter().zip(axes).all(|(data, axis)| data.is_nested_in(axis)));
        let is_affine = || formula.is_affine_in(&self.cell_fields);
        if self.patch.location == Location::Cells || self.slab.grid.is_centred() {
            return is_nested || matches!(rule, DataRule::Touching | DataRule::Centres) && is_affine();
        }
        let has_equal_weights = self.rule.within.is_none() && self.slab.grid.is_uniform();
        let takes_mean = rule == DataRule::Touching || is_nested && rule != DataRule::Single;
        self.cell_fields.is_empty() || has_equal_weights && takes_mean && is_affine()
    }

    fn segments(&self, axis: usize, index: usize) -> Vec<Segment> {
        let fields: Vec<_> = self.cell_fields.iter().map(|&index| &self.data[index]).collect();
        segments((&self.slab, &self.patch), (&fields, self.rule.data), axis, index)
    }

    /// Where along an axis a segment is evaluated; `None` if at the point itself.
    fn coordinate_in(&self, axis: usize, segment: &Segment) -> Option<f64> {
        let along = self
            .slab
            .grid
            .axes
            .get(axis)
            .filter(|_| self.is_cellwise && segment.ends[0] < segment.ends[1])?;
        Some(coordinate(along, segment.cell, if segment.is_below { 1.0 - HAT_SPREAD } else { HAT_SPREAD }))
    }

    /// Those of a row along y and along z, with neighbours joined if they would give the same values.
    fn segments_across(&self, row: Row) -> [Vec<Segment>; 2] {
        [1, 2].map(|axis| {
            let mut segments = self.segments(axis, self.slab.index_along(axis, row, 0));
            segments.dedup_by(|next, kept| {
                let is_alike = next.data == kept.data && self.rule.within.is_none() && !self.is_cellwise;
                kept.weight += if is_alike { next.weight } else { 0.0 };
                is_alike
            });
            segments
        })
    }

    fn passes_along_x(&self) -> Vec<Pass> {
        let (mut passes, count) = (Vec::new(), self.xs.len());
        for (k, column) in self.patch.columns.clone().enumerate() {
            for (number, segment) in self.segments(0, column).into_iter().enumerate() {
                if number == passes.len() {
                    let data = vec![vec![0; count]; self.cell_fields.len()];
                    passes.push(Pass {
                        xs: self.xs.clone(),
                        weights: vec![0.0; count],
                        cells: vec![0; count],
                        data,
                    });
                }
                let pass = &mut passes[number];
                (pass.weights[k], pass.cells[k]) = (segment.weight, segment.cell);
                pass.xs[k] = self.coordinate_in(0, &segment).unwrap_or(self.xs[k]);
                pass.data.iter_mut().zip(segment.data).for_each(|(indices, index)| indices[k] = index);
            }
        }
        passes
    }

    /// The stored values along x of field number `k` of the cell data, in these segments along y and z.
    fn data_row(&self, k: usize, [y, z]: [&Segment; 2]) -> &[f64] {
        let field = &self.data[self.cell_fields[k]];
        if self.slab.grid.dimensions() == 3 {
            field.row(z.data[k], y.data[k])
        } else {
            field.row(y.data[k], 0)
        }
    }

    /// The place of the first grid cell in these segments of a row along y and z. It may lie in a halo.
    fn first_cell(&self, row: Row, [y, z]: [&Segment; 2]) -> usize {
        let (line, across) = if self.slab.grid.dimensions() == 3 { (y.cell, z) } else { (0, y) };
        self.slab.row(row.layer, line).start - usize::from(across.is_below) * self.slab.grid.layer_nodes()
    }
}
