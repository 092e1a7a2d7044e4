//! The conductivity where the scheme samples it: its values, its range and its holes.

use std::sync::Arc;

use crate::error::{Error, Result};
use crate::grid::data::DataField;
use crate::grid::vector::{self, EMPTY_RANGE, Extremes};
use crate::grid::{Field, Location, Row, Scheme, Slab};
use crate::model::{Keyed, Problem};
use crate::operator::TRIAL_VALUES;
use crate::operator::cubature::{Averager, Cubature, Rule};
use crate::operator::patch::Patch;
use crate::operator::reaction::{domain, ranges};
use crate::operator::regions::CutCells;
use crate::operator::sampler::Sampler;

/// From this contrast on, what passes between the corners of two cells can outweigh all else.
const LEAKY_CONTRAST: f64 = 100.0;

/// What the solvers need to know of the conductivity.
#[derive(Clone, Copy)]
pub struct Conductivity {
    /// Of the values above zero, each over its axis's weight.
    pub min: f64,
    pub max: f64,
    /// The typical value along each axis, over that along x.
    pub weights: [f64; 3],
    /// It is zero somewhere, or walls end the domain as holes do.
    pub vanishes: bool,
}

impl Conductivity {
    /// From the range of the values above zero, which may be empty.
    pub(super) fn isotropic([min, max]: [f64; 2], vanishes: bool) -> Self {
        let [min, max] = if min <= max { [min, max] } else { [1.0; 2] };
        Self { min, max, weights: [1.0; 3], vanishes }
    }

    /// The geometric mean of the extremes.
    pub fn typical(&self) -> f64 {
        if self.varies() { self.min.sqrt() * self.max.sqrt() } else { self.min }
    }

    pub fn varies(&self) -> bool {
        self.min < self.max
    }

    pub fn contrast(&self) -> f64 {
        self.max / self.min
    }
}

/// One formula's values.
pub struct Samples {
    /// With halos; `None` if all are `constant`.
    pub field: Option<Field>,
    pub constant: f64,
    extent: Conductivity,
}

impl Samples {
    fn uniform(constant: f64) -> Self {
        let range = if constant > 0.0 { [constant; 2] } else { EMPTY_RANGE };
        Self { field: None, constant, extent: Conductivity::isotropic(range, constant == 0.0) }
    }

    /// From what each thread's `filler` gives for its rows of `patch`. Collective.
    fn from_rows<F: FnMut(Row, &mut [f64])>(
        slab: &Slab,
        patch: &Patch,
        filler: impl Fn() -> F + Sync,
    ) -> Self {
        let mut field = Field::zeros(slab);
        let (Extremes(range), vanishes) = patch.rows(slab).in_blocks(field.window(), |block, mut field| {
            let (mut fill, mut range, mut vanishes) = (filler(), EMPTY_RANGE, false);
            for row in block {
                let values = &mut field[patch.span(row)];
                fill(row, values);
                let mut widened = vector::widened(range, values);
                if widened[0] < f64::MIN_POSITIVE {
                    vanishes = true;
                    widened[0] = vector::flush_and_find_least(range[0], values);
                }
                range = widened;
            }
            (Extremes(range), vanishes)
        });
        field.exchange_halos(slab);
        let extent = Conductivity::isotropic(vector::whole_range(slab, range), slab.world.any(vanishes));
        Self { field: (extent.varies() || extent.vanishes).then_some(field), constant: extent.min, extent }
    }

    /// Collective.
    fn of(
        slab: &Slab,
        (patch, rule): (&Patch, &Rule),
        keyed: &Keyed,
        (data, cut): (&[DataField], &CutCells),
        is_unused: &(impl Fn(Row, usize) -> bool + Sync),
    ) -> Result<Self> {
        if let Some(constant) = keyed.formula.as_constant() {
            return Ok(Self::uniform(constant));
        }
        let sampler = Sampler::with_rule(slab, patch.clone(), keyed, data, rule.clone());
        let outside = &cut.evaluate(&keyed.formula, data.len(), 0.0);
        let is_surely_valid = keyed.formula.is_surely_positive(&domain(&slab.grid, None, ranges(data)));
        let samples = Self::from_rows(slab, patch, || {
            let mut sampler = sampler.fork();
            move |row, values: &mut [f64]| {
                sampler.evaluate(row, values);
                cut.replace(outside, row, values);
                let is_valid = || {
                    vector::largest(0.0, values).is_finite() && vector::widened(EMPTY_RANGE, values)[0] >= 0.0
                };
                if is_surely_valid || is_valid() {
                    return;
                }
                for (column, value) in values.iter_mut().enumerate() {
                    if !(0.0..f64::INFINITY).contains(value) && is_unused(row, column) {
                        *value = 0.0;
                    }
                }
                sampler.refuse_infinite(row, values);
                let remedy =
                    "it must be above zero, or exactly 0 in a hole; change it, or bound it with max(..., 0)";
                sampler.refuse(row, values, |value| value < 0.0, remedy);
            }
        });
        sampler.finish().map(|()| samples)
    }

    /// For a formula of u: 0 where it conducts for no u, and 1 elsewhere. Collective.
    fn indicator(
        slab: &Slab,
        (patch, rule): (&Patch, &Rule),
        keyed: &Keyed,
        (data, cut): (&[DataField], &CutCells),
    ) -> Self {
        if !keyed.formula.uses_position() {
            return Self::uniform(1.0);
        }
        let cubature = Arc::new(Cubature::new(slab, patch.clone(), &keyed.formula, data, rule.clone()));
        let law = &cubature.compile(&[&keyed.formula]);
        let outside = &TRIAL_VALUES.map(|value| cut.evaluate(&keyed.formula, data.len(), value));
        Self::from_rows(slab, patch, || {
            let mut averager = Averager::new(cubature.clone());
            let [mut u, mut trial] = [(); 2].map(|()| vec![0.0; patch.columns.len()]);
            move |row, conducts: &mut [f64]| {
                for (value, outside) in TRIAL_VALUES.into_iter().zip(outside) {
                    u.fill(value);
                    averager.evaluate(law, row, &u, &mut [&mut trial]);
                    cut.replace(outside, row, &mut trial);
                    conducts
                        .iter_mut()
                        .zip(&trial)
                        .for_each(|(conducts, a)| *conducts = conducts.max(f64::from(a.abs() > 0.0)));
                    if !conducts.contains(&0.0) {
                        break;
                    }
                }
            }
        })
    }
}

/// The conductivity on a grid. Where it depends on u, its values are 1 wherever it can conduct.
pub struct Survey {
    /// One, or one for each axis.
    pub samples: Vec<Samples>,
    pub conductivity: Conductivity,
}

impl Survey {
    /// Refuses a value that is negative or not finite, unless its cell `is_unused`. Collective.
    pub fn new(
        problem: &Problem,
        slab: &Slab,
        (data, cut): (&[DataField], &CutCells),
        is_unused: impl Fn(Row, usize) -> bool + Sync,
    ) -> Result<Self> {
        let patch = Patch::volume(
            slab,
            if problem.scheme == Scheme::Consistent { Location::Nodes } else { Location::Cells },
        );
        let rule = Rule::of_conductivity(problem, data);
        let sample = |keyed: &Keyed| match keyed.formula.uses_u() {
            true => Ok(Samples::indicator(slab, (&patch, &rule), keyed, (data, cut))),
            false => Samples::of(slab, (&patch, &rule), keyed, (data, cut), &is_unused),
        };
        let samples = problem.conductivity.iter().map(sample).collect::<Result<Vec<_>>>()?;
        let (mut conductivity, typical) = (samples[0].extent, samples[0].extent.typical());
        for (axis, Samples { extent, .. }) in samples.iter().enumerate().skip(1) {
            conductivity.weights[axis] = extent.typical() / typical;
            conductivity.min = conductivity.min.min(extent.min / extent.typical() * typical);
            conductivity.max = conductivity.max.max(extent.max / extent.typical() * typical);
            conductivity.vanishes |= extent.vanishes;
        }
        if conductivity.vanishes && problem.scheme == Scheme::Consistent {
            return Err(Error::bad_input(
                "equation.conductivity is 0 in places, and grid.scheme = \"consistent\" cannot take holes; \
                 use \"lumped\" or \"finite-volume\", or bound it with max(..., 1e-6)",
            ));
        }
        Ok(Self { samples, conductivity })
    }

    /// Whether the cell at a place conducts along any axis.
    #[inline]
    pub fn conducts(&self, place: usize) -> bool {
        self.samples
            .iter()
            .any(|samples| samples.field.as_ref().map_or(samples.constant, |field| field[place]) > 0.0)
    }

    /// Whether it is an image of two phases whose touching corners could decide the answer. Collective.
    pub fn has_leaky_corners(&self, problem: &Problem, slab: &Slab, data: &[DataField]) -> bool {
        let (Samples { field, extent, .. }, fields) =
            (&self.samples[0], problem.conductivity[0].formula.fields());
        let is_image = problem.scheme == Scheme::Lumped
            && fields.iter().any(|&index| data[index].location == Location::Cells);
        let Some(field) =
            field.as_ref().filter(|_| is_image && (extent.vanishes || extent.contrast() >= LEAKY_CONTRAST))
        else {
            return false;
        };
        let phases = [if extent.vanishes { 0.0 } else { extent.min }, extent.max];
        let is_mixed =
            |row: Row| field[row.start..][..slab.grid.axes[0].cells].iter().any(|a| !phases.contains(a));
        !slab.world.any(slab.rows(Location::Cells).has_any(is_mixed))
    }
}
