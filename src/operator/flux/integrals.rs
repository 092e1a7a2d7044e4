//! Integrals over what is left of the domain.
//!
//! A cell takes the position and u at its centre, as the conductivity does. It takes the gradient in each of its corners, from
//! the half edges that meet there. The integral of a |grad u|^2 is then the scheme's own, and balances the flows.

use super::cut_nodes::State;
use super::half_edges::HalfEdges;
use super::integrand::{Integrand, IntegrandRows, evaluate_at};
use super::{Flux, reach};
use crate::formula::Formula;
use crate::grid::cuts::Piece;
use crate::grid::data::OnBorder;
use crate::grid::vector::{self, add_scaled};
use crate::grid::{Axis, Field, Location, Role, Row, Slab};
use crate::operator::Patch;
use crate::operator::cubature::Rule;
use crate::operator::cut::Frame;
use crate::operator::volumes::Volumes;
use crate::parallel::ExactSum;

/// A corner of a cell that lies in a region of given value is evaluated so far from its node, in cells.
const NUDGE: f64 = 1e-6;

#[derive(Clone, Copy, serde::Serialize)]
#[serde(transparent)]
pub struct Integral {
    pub value: f64,
    /// That of the formula's magnitude.
    #[serde(skip)]
    pub gross: f64,
}

/// The part of a node's volume that lies in one corner of a cell which an outline may cut.
struct Orthant {
    volume: f64,
    u: f64,
    /// What [`Integrand::formula`] takes.
    inputs: Vec<f64>,
}

/// A formula on the cells of a solution.
pub(super) struct OnCells<'c> {
    flux: &'c Flux<'c>,
    /// The grid with its nodes at the centres, on which a formula's means over whole cells are known.
    centred: Slab,
    integrand: Integrand,
}

/// One thread's access to [`OnCells`].
pub(super) struct CellRows<'c> {
    cells: &'c OnCells<'c>,
    integrand: IntegrandRows<'c>,
    /// In finite volumes.
    edges: Option<HalfEdges<'c>>,
    /// u and the gradient.
    solution: Vec<Vec<f64>>,
    in_corner: Vec<f64>,
    /// The formula's mean over each cell of the row, and whether that cell is whole: no hole, and cut by no outline.
    pub means: Vec<f64>,
    pub is_whole: Vec<bool>,
}

impl<'c> OnCells<'c> {
    pub fn new(flux: &'c Flux<'c>, formula: &Formula) -> Self {
        let (problem, data) = (flux.ledger.problem, flux.ledger.data);
        let centred = Slab::new(flux.slab.grid.centred(), flux.slab.world);
        let rule = Rule::over_volumes(problem, &centred, None, data);
        let integrand =
            Integrand::new(formula, (&centred, Patch::volume(&centred, Location::Cells)), data, rule);
        Self { flux, centred, integrand }
    }

    pub fn rows(&self) -> CellRows<'_> {
        let (grid, cells) = (&self.flux.slab.grid, self.flux.slab.grid.axes[0].cells);
        let inputs = 1 + if self.integrand.uses_gradient { grid.dimensions() } else { 0 };
        CellRows {
            cells: self,
            integrand: self.integrand.rows(),
            edges: grid.is_centred().then(|| HalfEdges::new(self.flux)),
            solution: vec![vec![0.0; cells]; inputs],
            in_corner: vec![0.0; cells],
            means: vec![0.0; cells],
            is_whole: vec![true; cells],
        }
    }
}

/// In finite elements: where a corner of the first cell of a row lies in a field. Each bit of `corner` is an axis.
fn corner_of(slab: &Slab, cells: Row, corner: usize) -> usize {
    let strides = [
        1,
        if slab.grid.dimensions() == 3 { slab.grid.axes[0].nodes() } else { slab.grid.layer_nodes() },
        slab.grid.layer_nodes(),
    ];
    cells.start + (0..slab.grid.dimensions()).map(|axis| (corner >> axis & 1) * strides[axis]).sum::<usize>()
}

impl CellRows<'_> {
    /// Turns to one of this rank's rows of cells.
    pub fn load(&mut self, row: Row) {
        let (slab, u) = (
            self.cells.flux.slab,
            &self.cells.flux.unwrapped.as_ref().unwrap_or(self.cells.flux.ledger.u)[..],
        );
        let (corners, count) = (1 << slab.grid.dimensions(), self.means.len());
        let is_ordinary =
            |first: usize, k: usize| slab.role(first + k) == Role::Ordinary && !slab.is_cut(first + k);
        if let Some(edges) = &mut self.edges {
            edges.load(row);
            self.solution[0].copy_from_slice(&u[slab.nodes(row)]);
            (0..count).for_each(|k| self.is_whole[k] = is_ordinary(row.start, k));
            edges
                .surfaces
                .iter()
                .filter(|surface| surface.is_outline)
                .for_each(|surface| self.is_whole[surface.column] = false);
        } else {
            self.solution[0].fill(0.0);
            (0..count)
                .for_each(|k| self.is_whole[k] = slab.cover().is_none_or(|cover| cover.cells[row.start + k]));
            for first in (0..corners).map(|corner| corner_of(slab, row, corner)) {
                add_scaled(&mut self.solution[0], 1.0 / corners as f64, &u[first..first + count]);
                (0..count)
                    .filter(|_| slab.mask.is_some() || slab.cuts.is_some())
                    .for_each(|k| self.is_whole[k] &= is_ordinary(first, k));
            }
        }
        let evaluations = if self.solution.len() > 1 { corners } else { 1 };
        self.means.fill(0.0);
        for corner in 0..evaluations {
            (1..self.solution.len()).for_each(|input| self.take_slopes(row, input - 1, corner));
            let solution = Vec::from_iter(self.solution.iter().map(Vec::as_slice));
            self.integrand.evaluate(
                self.cells.centred.row(row.layer, row.line),
                &solution,
                &mut self.in_corner,
            );
            add_scaled(&mut self.means, 1.0 / evaluations as f64, &self.in_corner);
        }
    }

    fn take_slopes(&mut self, row: Row, axis: usize, corner: usize) {
        let (Flux { slab, ledger, unwrapped, .. }, slopes) = (self.cells.flux, &mut self.solution[1 + axis]);
        let u = unwrapped.as_ref().unwrap_or(ledger.u);
        if let Some(edges) = &self.edges {
            return slopes.copy_from_slice(&edges.edges[axis][corner >> axis & 1].slope);
        }
        let [lower, upper] = [corner & !(1 << axis), corner | 1 << axis].map(|end| corner_of(slab, row, end));
        for (k, slope) in slopes.iter_mut().enumerate() {
            *slope =
                (u[upper + k] - u[lower + k]) / slab.grid.axes[axis].width(slab.index_along(axis, row, k));
        }
    }
}

impl Flux<'_> {
    /// Of each of `output.integrals`. One whose formula is not finite somewhere is NaN. Collective.
    pub fn integrals(&self) -> Vec<Integral> {
        let (slab, formulas) = (self.slab, &self.ledger.problem.integrals);
        let mut orthants = if formulas.is_empty() { Vec::new() } else { self.orthants_at_outlines() };
        orthants.extend(formulas.first().into_iter().flat_map(|_| self.orthants_of_cut_nodes()));
        let inputs = Vec::from_iter(
            (0..orthants.first().map_or(0, |first| first.inputs.len()))
                .map(|input| Vec::from_iter(orthants.iter().map(|orthant| orthant.inputs[input]))),
        );
        let integrate = |formula: &Formula| {
            let cells = OnCells::new(self, formula);
            let volumes = Volumes::new(&cells.centred);
            let mut sums = slab.rows(Location::Cells).in_blocks((), |block, ()| {
                let (mut rows, mut sums, mut parts) = (cells.rows(), <[ExactSum; 2]>::default(), Vec::new());
                for row in block {
                    rows.load(row);
                    let volume = volumes.measures(cells.centred.row(row.layer, row.line));
                    parts.clear();
                    parts.extend(
                        (0..rows.means.len())
                            .map(|k| if rows.is_whole[k] { volume(k) * rows.means[k] } else { 0.0 }),
                    );
                    sums[0].add(vector::sum(&parts));
                    sums[1].add(parts.iter().map(|part| part.abs()).sum());
                }
                sums
            });
            let u = Vec::from_iter(orthants.iter().map(|orthant| orthant.u));
            let values = evaluate_at(&cells.integrand.formula.scattered(self.ledger.data.len()), &inputs, &u);
            for part in orthants.iter().zip(values).map(|(orthant, value)| orthant.volume * value) {
                sums[0].add(part);
                sums[1].add(part.abs());
            }
            let [value, gross] = slab.world.sum_each(sums);
            Integral { value: value + 0.0, gross }
        };
        formulas.iter().map(|(_, keyed)| integrate(&keyed.formula)).collect()
    }

    /// Their pieces.
    fn orthants_of_cut_nodes(&self) -> Vec<Orthant> {
        let (slab, data) = (self.slab, self.ledger.data);
        let used = self.ledger.problem.integrals.iter().flat_map(|(_, keyed)| keyed.formula.fields());
        let fields =
            Vec::from_iter(std::collections::BTreeSet::from_iter(used.filter(|&index| index < data.len())));
        let pieces = slab.cuts.iter().flat_map(|cuts| &cuts.pieces).zip(self.in_pieces());
        let orthant = |(piece, State { u, gradient }): (&Piece, State)| {
            let mut inputs = vec![Vec::new(); data.len() + 3];
            Frame::new(slab, piece.place).push_inputs([piece.point; 2], (data, &fields), &mut inputs);
            let inputs = inputs.iter().map(|own| own.first().copied().unwrap_or(0.0));
            Orthant {
                volume: piece.size,
                u,
                inputs: inputs.chain(gradient[..slab.grid.dimensions()].iter().copied()).collect(),
            }
        };
        pieces.filter(|(piece, _)| slab.role(piece.place) == Role::Ordinary).map(orthant).collect()
    }

    /// The parts that this rank's other nodes have of the cells that are not whole, because of a region of given value or a cut node.
    fn orthants_at_outlines(&self) -> Vec<Orthant> {
        let slab = self.slab;
        if self.ledger.problem.given_regions().next().is_none() && slab.cuts.is_none() {
            return Vec::new();
        }
        slab.rows(Location::Nodes).in_blocks((), |block, ()| {
            let (mut edges, mut orthants, x) = (HalfEdges::new(self), Vec::new(), &slab.grid.axes[0]);
            for row in block.filter(|&row| !slab.is_repeat(row, 0)) {
                edges.load(row);
                let columns = (0..x.nodes() - usize::from(x.has_repeat())).filter(|column| {
                    slab.role(row.start + column) == Role::Ordinary && !slab.is_cut(row.start + column)
                });
                for column in columns {
                    let is_tied = || {
                        edges.surfaces.iter().any(|surface| surface.is_outline && surface.column == column)
                    };
                    if !x.is_centred || is_tied() {
                        orthants.extend(
                            (0..1 << slab.grid.dimensions())
                                .filter_map(|corner| self.orthant(&edges, (row, column), corner)),
                        );
                    }
                }
            }
            orthants
        })
    }

    /// That of a node which lies above it along the axes whose bits are set in `corner`, if its cell is not whole.
    fn orthant(&self, edges: &HalfEdges, (row, column): (Row, usize), corner: usize) -> Option<Orthant> {
        let (slab, ledger) = (self.slab, self.ledger);
        let (axes, is_above) = (&slab.grid.axes, |axis: usize| corner >> axis & 1 == 1);
        let (mut cells, mut cell_column) = (row, column);
        if !slab.grid.is_centred() {
            for (axis, along) in axes.iter().enumerate() {
                match (is_above(axis), axis) {
                    (true, _) => (slab.index_along(axis, row, column) < along.cells).then_some(())?,
                    (false, 0) => cell_column = along.neighbour(column, false)?,
                    (false, _) => cells = slab.row_beside(cells, axis, false)?,
                }
            }
            let is_partial = |corner| {
                let place = corner_of(slab, cells, corner) + cell_column;
                slab.role(place) != Role::Ordinary || slab.is_cut(place)
            };
            let conducts = slab.cover().is_none_or(|cover| cover.cells[cells.start + cell_column]);
            (conducts && (0..1 << axes.len()).any(is_partial)).then_some(())?;
        }
        let mut inputs = vec![0.0; ledger.data.len()];
        for (value, field) in inputs.iter_mut().zip(ledger.data) {
            let at = (cells, cell_column..cell_column + 1);
            field.sample(slab, (Location::Cells, None), at, OnBorder::Upper, std::slice::from_mut(value));
        }
        let (node, cell) =
            (|axis| slab.index_along(axis, row, column), |axis| slab.index_along(axis, cells, cell_column));
        let point = |location: fn(&Axis, usize, usize, bool) -> f64| {
            (0..3).map(move |axis| {
                axes.get(axis).map_or(0.0, |along| location(along, node(axis), cell(axis), is_above(axis)))
            })
        };
        let centre = Vec::from_iter(point(|along, _, cell, _| along.centre(cell)));
        // As for the conductivity, what a formula is inside the region has no effect.
        let is_inside = !slab.grid.is_centred()
            && ledger.equation.given.regions.claims.of_cell(cells.start + cell_column).is_some();
        inputs.extend(match is_inside {
            true => Vec::from_iter(point(|along, _, cell, above| {
                along.border(cell + usize::from(!above))
                    + if above { NUDGE } else { -NUDGE } * along.width(cell)
            })),
            false => centre,
        });
        let slopes = Vec::from_iter(
            (0..axes.len()).map(|axis| edges.edges[axis][usize::from(is_above(axis))].slope[column]),
        );
        let upper_half = |axis: usize| is_above(axis) == slab.grid.is_centred();
        let volume = (0..axes.len()).fold(slab.grid.cell_volume(), |volume, axis| {
            volume * axes[axis].half_share(cell(axis), upper_half(axis))
        });
        let stretch = self.stretch(edges, (row, column), corner, &slopes);
        inputs.extend(slopes);
        Some(Orthant { volume: volume * stretch, u: ledger.u[row.start + column], inputs })
    }

    /// The factor by which the outlines beside a node change the volume of an orthant with these `slopes`. Along each axis alone,
    /// the distances to the outline would give the domain's volume. The axes share that as the squares of the normal do.
    fn stretch(&self, edges: &HalfEdges, (row, column): (Row, usize), corner: usize, slopes: &[f64]) -> f64 {
        let ties = || {
            edges.surfaces.iter().filter(|tie| {
                tie.is_outline && tie.column == column && tie.above == (corner >> tie.axis & 1 == 1)
            })
        };
        let steepest = vector::largest(0.0, slopes);
        // The gradient is normal to an outline of constant value. Otherwise the distances tell how the outline lies.
        let is_level =
            self.ledger.problem.given_regions().all(|(_, _, value)| value.formula.as_constant().is_some());
        let mut normal = Vec::from_iter(slopes.iter().map(|slope| slope / steepest));
        if !(is_level && steepest > 0.0) {
            let nearest = ties().map(|tie| tie.distance).fold(f64::INFINITY, f64::min);
            normal.fill(0.0);
            ties().for_each(|tie| normal[tie.axis] = nearest / tie.distance);
        }
        let excess = |tie: &super::half_edges::Surface| {
            let face = reach(&self.slab.grid.axes[tie.axis], self.slab.index_along(tie.axis, row, column))
                [usize::from(tie.above)];
            normal[tie.axis].powi(2) / vector::dot(&normal, &normal) * (tie.distance / face - 1.0)
        };
        1.0 + ties().map(excess).sum::<f64>()
    }

    /// In finite elements: the mean of a formula over the cells around each node, or NaN unless they are whole or holes. Collective.
    pub(super) fn means_around_nodes(&self, formula: &Formula) -> Field {
        let (slab, cells, mut means) = (self.slab, OnCells::new(self, formula), Field::zeros(self.slab));
        slab.rows(Location::Cells).in_blocks(means.window(), |block, mut means| {
            let mut rows = cells.rows();
            for row in block {
                rows.load(row);
                for (k, (&mean, &is_whole)) in rows.means.iter().zip(&rows.is_whole).enumerate() {
                    let is_hole = slab.cover().is_some_and(|cover| !cover.cells[row.start + k]);
                    means[row.start + k] = if is_whole {
                        mean
                    } else if is_hole {
                        0.0
                    } else {
                        f64::NAN
                    };
                }
            }
        });
        means.exchange_halos(slab);
        let mut means = self.ledger.equation.volumes.spread(&means);
        means.change(|place, mean| mean / slab.coverage(place));
        means
    }
}
