//! The arrays of a solution's file: u at its best order, its true error, and the fields that were asked for.

use super::measure::{Measures, with_ledger};
use super::remainder::Excursion;
use super::true_error::errors;
use crate::error::Result;
use crate::grid::{Field, Slab};
use crate::model::{Stored, Vector};
use crate::operator::{
    Equation, Flux, Inside, VectorFields, has_smooth_conductivity, scalar_field, uses_gradient,
};
use crate::solver::{self, Level};

/// In the file of an extrapolated u: the scheme's own solution, from which a restart goes on.
pub const SECOND_ORDER: &str = "second_order/u";

/// What a solution's file holds beside the scheme's own u.
pub struct Arrays {
    /// With halos, and zero in the holes. It is the file's `/u`, if there is one.
    pub better: Option<Field>,
    /// By name, with NaN in the holes.
    pub others: Vec<(String, Field)>,
    /// On an extended grid: the box, on which all these lie, and the scheme's own u there.
    pub inside: Option<Inside>,
    /// As [`crate::model::Problem::jumps`]. Neither u nor `better` has them.
    pub jumps: Vec<f64>,
}

impl Arrays {
    /// For a `u` with halos, and perhaps a `better` one that the grids show to be of some order. It gives the `measures` their true
    /// error. Without `has_fields` it leaves out those of `output.fields`. Collective.
    pub fn new(
        level: &mut Level,
        (u, better): (&Field, Option<(Field, usize)>),
        measures: &mut Measures,
        has_fields: bool,
    ) -> Result<Self> {
        let (solved, mut others) = (level.equation.clone(), Vec::new());
        let (better, order) =
            better.map_or((None, 2), |(better, order)| (solved.cropped(&better).or(Some(better)), order));
        let inside = solved.inside(u);
        let (equation, own) = inside.as_ref().map_or((&*solved, u), |inside| (&inside.equation, &inside.u));
        if let Some(exact) = &equation.problem.exact {
            let (norms, difference) = errors(equation, exact, better.as_ref().unwrap_or(own))?;
            measures.error = Some(norms);
            others.push(("error".to_owned(), difference));
        }
        if has_fields && !equation.problem.stored.is_empty() {
            others.extend(stored_fields((level, u), (equation, own, better.as_ref()), order)?);
        }
        Ok(Self { better, others, inside, jumps: solved.problem.jumps.clone() })
    }

    /// The slab that they lie on, and the scheme's own u there, for a `u` that was solved for on a `slab`.
    pub fn ground<'a>(&'a self, slab: &'a Slab, u: &'a Field) -> (&'a Slab, &'a Field) {
        self.inside.as_ref().map_or((slab, u), |inside| (&inside.equation.slab, &inside.u))
    }
}

/// The fields of `output.fields`, at an `order`. The level has `solved` for all of u, and the `equation` is that on the box. Collective.
fn stored_fields(
    (level, solved): (&mut Level, &Field),
    (equation, u, better): (&Equation, &Field, Option<&Field>),
    order: usize,
) -> Result<Vec<(String, Field)>> {
    let (Equation { problem, slab, data, .. }, best) = (equation, better.unwrap_or(u));
    let unwrapped = equation.unwrapped(slab, best);
    let best = unwrapped.as_ref().unwrap_or(best);
    let has_flux = problem.stored.contains(&Stored::Vector(Vector::Flux));
    let needs_gradient =
        |field: &Stored| field.formula().is_none_or(|keyed| uses_gradient(&keyed.formula, data));
    let formulas =
        || problem.stored.iter().filter_map(|field| Some((field.name(), &field.formula()?.formula)));
    let scalars = |gradient: &[Field]| {
        Vec::from_iter(
            formulas()
                .map(|(name, formula)| (name.to_owned(), scalar_field(equation, formula, best, gradient))),
        )
    };
    let (vectors, mut arrays) = if !problem.stored.iter().any(needs_gradient) {
        (VectorFields { gradient: Vec::new(), flux: Vec::new() }, scalars(&[]))
    } else if better.is_some() && order > 2 && has_smooth_conductivity(problem, data) {
        let gradient = (0..slab.grid.dimensions())
            .map(|axis| solver::differentiate(slab, best, axis, order + 1))
            .collect();
        let vectors = VectorFields::of_gradient(equation, best, gradient, has_flux);
        let scalars = scalars(&vectors.gradient);
        (vectors, scalars)
    } else {
        let excursion = solver::remainder(level, solved, None)
            .map(|remainder| Excursion::new(&level.equation, solved, remainder));
        with_ledger(
            equation,
            u,
            |_| None,
            |ledger| {
                let flux = Flux::new(ledger);
                let mut vectors = flux.fields(has_flux);
                if let Some(excursion) = excursion {
                    let inside = level.equation.inside(&excursion.u);
                    let (equation, moved) =
                        inside.as_ref().map_or((equation, &excursion.u), |own| (&own.equation, &own.u));
                    let there = with_ledger(
                        equation,
                        moved,
                        |_| None,
                        |ledger| Ok(Flux::new(ledger).fields(has_flux)),
                    )?;
                    for (own, there) in vectors
                        .gradient
                        .iter_mut()
                        .chain(&mut vectors.flux)
                        .zip(there.gradient.iter().chain(&there.flux))
                    {
                        own.change(|place, own| excursion.corrected(own, there[place]));
                    }
                }
                let mut scalars = scalars(&vectors.gradient);
                formulas()
                    .zip(&mut scalars)
                    .for_each(|((_, formula), (_, field))| flux.mend_at_jumps(formula, field));
                Ok((vectors, scalars))
            },
        )?
    };
    for (vector, components) in [(Vector::Flux, vectors.flux), (Vector::Gradient, vectors.gradient)] {
        let named = components
            .into_iter()
            .enumerate()
            .map(|(axis, field)| (vector.component_name(slab.grid.stated_axis(axis)), field));
        arrays.extend(named.filter(|_| problem.stored.contains(&Stored::Vector(vector))));
    }
    arrays.iter_mut().for_each(|(_, field)| slab.fill_holes(field, f64::NAN));
    // Only the scheme's own u balances on the faces.
    if problem.stored.contains(&Stored::Vector(Vector::FaceFlux)) {
        let fluxes = with_ledger(equation, u, |_| None, |ledger| Ok(Flux::new(ledger).on_faces()))?;
        for (axis, pair) in fluxes.into_iter().enumerate() {
            arrays.extend(
                [false, true]
                    .map(|above| Vector::face_name(slab.grid.stated_axis(axis), above))
                    .into_iter()
                    .zip(pair),
            );
        }
    }
    arrays.sort_by(|a, b| a.0.cmp(&b.0));
    Ok(arrays)
}
