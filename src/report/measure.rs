//! What the summary says of a solution. No number depends on the split.

use serde::Serialize;

use super::true_error::Errors;
use crate::error::Result;
use crate::grid::data::DataField;
use crate::grid::vector::{self, Extremes};
use crate::grid::{Field, Slab};
use crate::model::{Keyed, Region};
use crate::operator::{
    Account, Edges, Equation, Extent, Flux, Inside, Integral, Ledger, Reading, ResidualOutline,
    read_polynomial, totals,
};
use crate::parallel::ExactSum;
use crate::threads;

/// Its lists are in the stated order.
#[derive(Clone, Serialize)]
pub struct Probe {
    pub at: Vec<f64>,
    #[serde(flatten)]
    pub reading: Reading,
}

#[derive(Clone, Serialize)]
pub struct Gradient {
    pub max: f64,
}

#[derive(Clone, Serialize)]
pub struct Measures {
    pub residual: f64,
    pub u: Extent,
    pub gradient: Gradient,
    pub probes: Vec<Probe>,
    /// Only once the arrays of the solution's file are made.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<Errors>,
    #[serde(serialize_with = "by_name")]
    pub inflow: Vec<(String, f64)>,
    #[serde(skip_serializing_if = "Vec::is_empty", serialize_with = "by_name")]
    pub regions: Vec<(String, RegionMeasures)>,
    #[serde(skip_serializing_if = "Vec::is_empty", serialize_with = "by_name")]
    pub integrals: Vec<(String, Integral)>,
    /// The most that crosses one side, in and out together.
    #[serde(skip)]
    pub gross_inflow: f64,
    /// Where it is above zero.
    #[serde(skip)]
    pub least_conductivity: f64,
}

#[derive(Clone, Serialize)]
pub struct RegionMeasures {
    pub inflow: f64,
    pub volume: f64,
    pub u: Extent,
    #[serde(skip)]
    pub has_effect: bool,
    /// u is given there, or is infinite in the continuous problem.
    #[serde(skip)]
    pub is_u_incidental: bool,
    #[serde(skip)]
    pub is_point: bool,
}

fn by_name<S: serde::Serializer>(
    entries: &[(String, impl Serialize)],
    serializer: S,
) -> std::result::Result<S::Ok, S::Error> {
    serializer.collect_map(entries.iter().map(|(name, entry)| (name, entry)))
}

/// Collective.
fn of_region(slab: &Slab, region: &Region, Account { inflow, volume, values }: Account) -> RegionMeasures {
    let (Extremes(range), sums) = threads::in_runs(values.len(), |run| {
        let values = || values[run.clone()].iter();
        let sums: [ExactSum; 2] =
            [values().map(|(u, weight)| u * weight).collect(), values().map(|(_, weight)| *weight).collect()];
        (values().map(|(u, _)| *u).collect(), sums)
    });
    let [min, max] = vector::whole_range(slab, range);
    let [integral, size] = slab.world.sum_each(sums);
    // A region in a pocket has no u.
    let [min, max] = if min <= max { [min, max] } else { [f64::NAN; 2] };
    RegionMeasures {
        inflow: inflow + 0.0,
        volume,
        u: Extent { min, max, mean: (integral / size).max(min).min(max) },
        has_effect: region.effect != crate::model::Effect::None,
        is_point: region.point().is_some(),
        is_u_incidental: region.value().is_some() || region.is_singular(&slab.grid),
    }
}

/// Lends `work` the ledger of a `u` with halos. The outline of its `residual` spares a pass. Collective.
pub(super) fn with_ledger<T>(
    equation: &Equation,
    u: &Field,
    residual: impl FnOnce(&Edges) -> Option<ResidualOutline>,
    work: impl FnOnce(&Ledger) -> Result<T>,
) -> Result<T> {
    let edges = equation.edges_at(u, true);
    let totals = totals(equation, (u, &edges), residual(&edges))?;
    work(&Ledger {
        problem: &equation.problem,
        equation,
        data: &equation.data,
        u,
        edges: &edges,
        totals: &totals,
    })
}

fn as_stated(slab: &Slab, Reading { value, gradient, flux }: Reading) -> Reading {
    Reading { value, gradient: slab.grid.to_stated(&gradient), flux: slab.grid.to_stated(&flux) }
}

/// Measures a `u` with halos. Collective.
pub fn measure(
    equation: &Equation,
    probes: &[Vec<f64>],
    u: &Field,
    residual: Option<ResidualOutline>,
) -> Result<Measures> {
    measure_with(equation, probes, (u, residual), true)
}

/// As [`measure`], but without the residual and the largest gradient, which no table has. Collective.
pub fn measure_for_table(equation: &Equation, probes: &[Vec<f64>], u: &Field) -> Result<Measures> {
    measure_with(equation, probes, (u, None), false)
}

/// Collective.
fn measure_with(
    equation: &Equation,
    probes: &[Vec<f64>],
    (u, residual): (&Field, Option<ResidualOutline>),
    has_gradient: bool,
) -> Result<Measures> {
    if let Some(Inside { equation, u }) = equation.inside(u) {
        return measure_with(&equation, probes, (&u, None), has_gradient);
    }
    let outline = |edges: &Edges| {
        if has_gradient { residual } else { Some(ResidualOutline::of_ends(equation, u, edges)) }
    };
    with_ledger(equation, u, outline, |ledger| {
        let (Ledger { problem, totals, edges, .. }, slab, flux) = (ledger, &equation.slab, Flux::new(ledger));
        let named = |(region, account): (&Region, Result<Account>)| {
            Ok((region.name.clone(), of_region(slab, region, account?)))
        };
        let points: Vec<_> = probes.iter().map(|probe| slab.grid.to_own(probe)).collect();
        let readings = flux.readings(&Vec::from_iter(points.iter().map(Vec::as_slice)));
        Ok(Measures {
            residual: totals.residual,
            u: totals.u,
            gradient: Gradient { max: if has_gradient { flux.steepest(totals.u.size()) } else { f64::NAN } },
            probes: probes
                .iter()
                .zip(readings)
                .map(|(at, reading)| Probe { at: at.clone(), reading: as_stated(slab, reading) })
                .collect(),
            error: None,
            inflow: totals
                .inflow
                .iter()
                .map(|(side, total)| (slab.grid.side_name(*side), total + 0.0))
                .chain(
                    totals
                        .exchanged
                        .into_iter()
                        .flat_map(|both| ["injected", "withdrawn"].map(String::from).into_iter().zip(both)),
                )
                .collect(),
            regions: problem.regions.iter().zip(ledger.accounts()).map(named).collect::<Result<_>>()?,
            integrals: problem.integrals.iter().map(|(name, _)| name.clone()).zip(flux.integrals()).collect(),
            gross_inflow: totals.gross_inflow,
            least_conductivity: edges.conductivity.min,
        })
    })
}

/// The values of the `measures` of u that are compared between grids. Probes and measured points are read from polynomials through so many
/// `nodes` an axis, or through four, between the `kinks` and where u is smooth enough for that. Collective.
pub fn smooth_values(
    measures: &Measures,
    equation: &Equation,
    u: &Field,
    (nodes, kinks): (usize, &[Vec<f64>]),
) -> Vec<f64> {
    if let Some(Inside { equation, u }) = equation.inside(u) {
        return smooth_values(measures, &equation, &u, (nodes, kinks));
    }
    let (mut smooth, unwrapped) = (measures.clone(), equation.unwrapped(&equation.slab, u));
    let u = unwrapped.as_ref().unwrap_or(u);
    let read = |point: &[f64]| {
        [nodes, 4].into_iter().find_map(|nodes| read_polynomial(equation, u, point, (nodes, kinks)))
    };
    for ((_, own), region) in smooth.regions.iter_mut().zip(&equation.problem.regions) {
        if let Some(Reading { value, .. }) = region.point().filter(|_| !region.has_effect()).and_then(read) {
            own.u = Extent { min: value, max: value, mean: value };
        }
    }
    for Probe { at, reading } in &mut smooth.probes {
        if let Some(mut better) =
            read(&equation.slab.grid.to_own(at)).map(|own| as_stated(&equation.slab, own))
        {
            better
                .flux
                .iter_mut()
                .zip(&reading.flux)
                .filter(|(own, _)| !own.is_finite())
                .for_each(|(own, plain)| *own = *plain);
            *reading = better;
        }
    }
    smooth.values()
}

impl Measures {
    /// For those of a coarse grid's `equation`: blanks the measured regions and the integrals whose data have only their means there,
    /// and not their `whole` values.
    pub fn forget_those_of_lost_data(&mut self, equation: &Equation, whole: &[DataField]) {
        let is_lost = |&index: &usize| {
            whole.get(index).is_some_and(|field| field.counts != equation.data[index].counts)
        };
        let uses_lost = |keyed: &Keyed| keyed.formula.fields().iter().any(is_lost);
        for ((_, measures), _) in self
            .regions
            .iter_mut()
            .zip(&equation.problem.regions)
            .filter(|(_, region)| region.condition().is_some_and(uses_lost))
        {
            (measures.inflow, measures.volume, measures.u) =
                (f64::NAN, f64::NAN, Extent { min: f64::NAN, max: f64::NAN, mean: f64::NAN });
        }
        let integrals = self.integrals.iter_mut().zip(&equation.problem.integrals);
        integrals
            .filter(|(_, (_, keyed))| uses_lost(keyed))
            .for_each(|((_, integral), _)| integral.value = f64::NAN);
    }
}
