//! Evaluating the reaction a row at a time, in scratch that the caller owns.

use super::{PartRows, Reaction, SlopeRule};
use crate::clock::{self, Phase};
use crate::grid::vector::add_scaled;
use crate::grid::{Field, Row};
use crate::operator::mass::{MassRows, Values};

use crate::operator::time::AccumulationRows;

/// The scratch for one pass over the grid with a [`Reaction`]. Methods that return a row give all its nodes.
pub struct ReactionRows<'r> {
    pub(super) reaction: &'r Reaction,
    pub(super) parts: Vec<PartRows<'r>>,
    mass: MassRows,
    pub(super) side_masses: Vec<(usize, MassRows)>,
    side_slope: Vec<f64>,
    accumulation: Option<AccumulationRows<'r>>,
}

impl Reaction {
    fn part_rows(&self) -> Vec<PartRows<'_>> {
        self.parts.iter().map(|part| part.rows(&self.face_sources)).collect()
    }

    /// It is cheap: nothing is compiled, and each row is allocated when it is first used.
    pub fn rows(&self) -> ReactionRows<'_> {
        ReactionRows {
            reaction: self,
            parts: self.part_rows(),
            mass: self.mass.rows(),
            side_masses: self.side_masses.iter().map(|(index, mass)| (*index, mass.rows())).collect(),
            side_slope: Vec::new(),
            accumulation: self
                .accumulation
                .as_ref()
                .zip(self.capacity.as_ref())
                .map(|(term, c)| term.rows(c)),
        }
    }
}

/// The `load` of the formulas at one row of `u`, plus any `accumulation`, whose slope is added to a `slope` that is not empty.
fn plus<'a>(
    accumulation: &'a mut Option<AccumulationRows>,
    load: &'a [f64],
    u: (Row, &[f64]),
    slope: &mut [f64],
) -> &'a [f64] {
    accumulation.as_mut().map_or(load, |term| term.added_to(load, u, slope))
}

fn values_at<'r>(mut parts: impl AsMut<[PartRows<'r>]>, u: &[f64]) -> impl Values {
    move |index: usize, row, out: &mut [f64]| {
        let part = &mut parts.as_mut()[index];
        part.evaluate(row, &u[part.patch().span(row)], out);
    }
}

fn polynomials_of<'r>(mut parts: impl AsMut<[PartRows<'r>]>, modes: &[Field]) -> impl Values {
    let mut rows: Vec<&[f64]> = Vec::with_capacity(modes.len());
    move |index: usize, row, out: &mut [f64]| {
        let part = &mut parts.as_mut()[index];
        rows.clear();
        rows.extend(modes.iter().map(|mode| &mode[part.patch().span(row)]));
        part.polynomial(row, &rows, out);
    }
}

impl ReactionRows<'_> {
    /// Scratch for another thread, with all that is prepared.
    pub fn fork(&self) -> Self {
        let side_masses = self.side_masses.iter().map(|(index, mass)| (*index, mass.fork())).collect();
        Self { mass: self.mass.fork(), side_masses, ..self.reaction.rows() }
    }

    /// Call it before [`Self::row`], for each new `u`. Collective.
    pub fn prepare(&mut self, u: &[f64]) {
        let _span = clock::enter(Phase::Reaction);
        self.mass.prepare(|| values_at(self.reaction.part_rows(), u));
    }

    /// The reaction's load.
    pub fn row(&mut self, u: &[f64], row: Row) -> &[f64] {
        let _span = clock::enter(Phase::Reaction);
        let load = self.mass.row(row, &mut values_at(&mut self.parts, u));
        plus(&mut self.accumulation, load, (row, &u[self.reaction.slab.nodes(row)]), &mut [])
    }

    /// Call it before [`Self::polynomial_row`], for each new list of modes. Collective.
    pub fn prepare_polynomial(&mut self, modes: &[Field]) {
        let _span = clock::enter(Phase::Reaction);
        self.mass.prepare(|| polynomials_of(self.reaction.part_rows(), modes));
    }

    /// The load of the Adomian polynomial that gives the mode after `modes`.
    pub fn polynomial_row(&mut self, modes: &[Field], row: Row) -> &[f64] {
        let _span = clock::enter(Phase::Reaction);
        self.mass.row(row, &mut polynomials_of(&mut self.parts, modes))
    }

    /// The lumped load for one row of values, with NaN where a pole lies between them and `from`.
    pub fn lumped_row(&mut self, row: Row, from: &[f64], to: &[f64]) -> &[f64] {
        let _span = clock::enter(Phase::Reaction);
        let load = self.mass.lumped_row(row, &mut |index: usize, row, out: &mut [f64]| {
            let part = &mut self.parts[index];
            let columns = part.patch().columns.clone();
            part.evaluate(row, &to[columns.clone()], out);
            part.mark_crossings(row, &from[columns.clone()], &to[columns], out);
        });
        plus(&mut self.accumulation, load, (row, to), &mut [])
    }

    /// The lumped load for one row of `u`. Its slope goes to `slope`, and the part of that from the
    /// volume also to `volume_slope`, unless that is empty.
    pub fn linearise_row(
        &mut self,
        row: Row,
        u: &[f64],
        how: SlopeRule,
        slope: &mut [f64],
        volume_slope: &mut [f64],
    ) -> &[f64] {
        let _span = clock::enter(Phase::Reaction);
        let Self { reaction: Reaction { slab, .. }, parts, mass, side_slope, accumulation, .. } = self;
        if parts.first().is_none_or(|part| part.patch().is_surface()) {
            slope.fill(0.0);
        }
        let load = mass.lumped_row(row, &mut |index: usize, row, out: &mut [f64]| {
            let (is_surface, columns) =
                (parts[index].patch().is_surface(), parts[index].patch().columns.clone());
            // The volume's reaction precedes those of the sides, so its slope can be written in place.
            let density = parts[index].patch().density(slab);
            let own = if !is_surface {
                &mut *slope
            } else {
                side_slope.resize(side_slope.len().max(columns.len()), 0.0);
                &mut side_slope[..columns.len()]
            };
            parts[index].linearise(
                row,
                &u[columns.clone()],
                SlopeRule { steep: how.steep / density, ..how },
                out,
                own,
            );
            if how.lagged {
                let kept = is_surface || !slab.grid.has_value_side() || slab.has_holes();
                own.iter_mut().for_each(|slope| *slope = if kept { slope.max(0.0) } else { 0.0 });
            }
            if is_surface {
                add_scaled(&mut slope[columns.clone()], density, &side_slope[..columns.len()]);
            } else if !volume_slope.is_empty() {
                volume_slope.copy_from_slice(slope);
            }
        });
        slab.keep_to_domain(row.start, slope);
        plus(accumulation, load, (row, u), slope)
    }
}
