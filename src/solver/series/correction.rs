//! Correcting a predicted mode on two grids, where the conductivity is smooth.
//!
//! A mode solves `K[a] u[m] = -M P[m]`, however it is found. The terms in Y would answer a prediction's defect too, but they
//! begin as slowly for a small defect as for a whole mode. Scaled by sqrt(a), the Poisson solver inverts `K[a]` in all but the
//! longest waves, and a coarse grid has those for next to nothing. The two together gain two or three digits a step.

use std::f64::consts::PI;
use std::ops::Range;

use super::summation::{Series, Trouble};
use crate::clock::{self, Phase};
use crate::grid::vector::{self, add_both, add_scaled, largest};
use crate::grid::{Axis, Field, Slab};

use crate::operator::{Edges, Slope};
use crate::parallel::ExactSum;
use crate::solver::level::Level;
use crate::solver::record::ModeRecord;
use crate::solver::transfer::{Degree, interpolate_into};

/// The coarse grid is so many halvings down, if there are that many.
const HALVINGS: usize = 2;
/// The share of itself to which the coarse grid's part is solved for.
const COARSE_FORCING: f64 = 1e-4;
/// The coarse grid misses what answers a defect within a cell or two: this share of the defect, times its spacing squared over a.
const MISSED: f64 = 0.25;
/// With this factor, [`green_norm`] is above the true norm for a square and a cube.
const GREEN: f64 = 2.5;
/// The coarse grid is spared where the long waves could take no more than this share of what a mode may lack.
const NEEDLESS: f64 = 0.25;
/// Steps that shrink by less than this show a feature of a that the coarse grid misses. The terms then take over.
const SLOWEST: f64 = 0.25;
/// A measured ratio of two steps is multiplied by this before it is relied on.
const SAFETY: f64 = 4.0;

/// A mode on its way from its prediction.
pub struct Correction {
    /// With halos.
    pub mode: Field,
    /// The largest magnitude in each step so far.
    pub step_sizes: Vec<f64>,
}

/// What one step has done, in the max norm.
struct Step {
    size: f64,
    mode_size: f64,
    /// An estimate of the error that it has left.
    missed: f64,
}

/// The Poisson solver's answer to a defect.
struct ShortWaves {
    /// With halos.
    answer: Field,
    size: f64,
    /// What it leaves of the defect, with the largest magnitude and the root mean square of that.
    left: Field,
    left_sizes: [f64; 2],
}

impl Series<'_> {
    /// The next mode with halos, from its prediction or from a checkpoint. It fills in the `record`, unless the steps are too
    /// slow. Collective.
    pub(super) fn corrected(&mut self, record: &mut ModeRecord) -> Result<Option<Field>, Trouble> {
        // The mode, its defect, and the step.
        self.refuse_more_fields(3)?;
        let number = record.mode;
        loop {
            let steps = self.correction.as_ref().map_or(0, |correction| correction.step_sizes.len());
            self.monitor
                .working(format_args!("mode {number}, step {steps}"), 1.0 - 0.5f64.powi(steps as i32));
            self.stop_if_asked()?;
            let Correction { mut mode, mut step_sizes } = self
                .correction
                .take()
                .unwrap_or_else(|| Correction { mode: self.predicted(number).0, step_sizes: Vec::new() });
            let Some(Step { size, mode_size, missed }) = self.step(&mut mode) else { return Ok(None) };
            let ratio = step_sizes.last().map(|last| size / last);
            let missed = ratio.map_or(missed, |ratio| missed.min(SAFETY * ratio * size));
            detail!("mode {number}, step {steps}: size {size:.3e}, leaving about {missed:.1e}");
            step_sizes.push(size);
            let scale = self.sum_size.max(mode_size).max(f64::MIN_POSITIVE);
            if missed <= self.term_budget() * scale {
                (record.terms, record.size) = (step_sizes.len(), mode_size);
                (record.defect, record.truncation) = (Some(step_sizes[0]), Some(missed / scale));
                return Ok(Some(mode));
            } else if ratio.is_some_and(|ratio| ratio > SLOWEST) {
                return Ok(None);
            }
            self.correction = Some(Correction { mode, step_sizes });
        }
    }

    /// Adds to a `mode` with halos what answers its defect. `None` if that is not finite, or if the coarse grid fails. Collective.
    fn step(&mut self, mode: &mut Field) -> Option<Step> {
        let (equation, _span) = (self.level.equation.clone(), clock::enter(Phase::Operator));
        let (slab, least_a) = (&equation.slab, equation.edges.conductivity.min);
        let short = ShortWaves::new(self.level, self.expansion.defect(&equation, &self.modes, mode))?;
        let [largest_left, mean_left] = short.left_sizes.map(|left| left / least_a);
        let long_waves = mean_left * green_norm(&equation.edges);
        let expected_size =
            self.sum_size.max(self.prediction.map_or(0.0, |prediction| prediction.first_size));
        let mut step = if long_waves <= NEEDLESS * self.term_budget() * expected_size {
            let mode_size = vector::accumulate(slab, mode, false, &[&short.answer]);
            Step { size: short.size, mode_size, missed: long_waves }
        } else {
            let (coarse, on_coarse, unsolved) = self.long_waves(short.left)?;
            let add = |span: Range<usize>, long_waves: &[f64], mode: &mut [f64]| {
                add_both(mode, &short.answer[span], long_waves)
            };
            let mode_size =
                slab.world.max(interpolate_into((&coarse, &on_coarse), (slab, mode), Degree::Cubic, add));
            mode.exchange_halos(slab);
            // The restriction is one-sided at the seam of a periodic axis, and of first order there.
            let reach = |axis: &Axis| {
                axis.spacing() * if axis.is_periodic() { axis.length() } else { axis.spacing() }
            };
            let unresolved = MISSED * largest_left * coarse.grid.axes.iter().map(reach).fold(0.0, f64::max);
            Step {
                size: short.size + vector::max_norm(&coarse, &on_coarse),
                mode_size,
                missed: unresolved + unsolved,
            }
        };
        if equation.is_floating {
            vector::remove_mean(slab, mode);
            step.mode_size = vector::max_norm(slab, mode);
        }
        Some(step)
    }

    /// The coarse grid, what answers a `defect` there, with halos, and the most that this lacks. Collective.
    fn long_waves(&mut self, mut defect: Field) -> Option<(Slab, Field, f64)> {
        let (slab, restricted) = self.level.restricted(&mut defect, HALVINGS)?;
        drop(defect);
        self.coarse = self.coarse.take().or_else(|| self.level.coarse(&slab.grid.cells()));
        let coarse = self.coarse.as_mut()?;
        let found = coarse.answer_to(restricted, &Slope::uniform(0.0), COARSE_FORCING);
        self.level.charge(coarse);
        found.map(|(answer, lack)| (slab, answer, lack))
    }
}

impl ShortWaves {
    /// `None` if they are not finite. Collective.
    fn new(level: &mut Level, mut defect: Field) -> Option<Self> {
        let (slab, edges) = (&level.slab, &*level.equation.edges);
        let (mut answer, size) = level.linear.precondition(edges, &defect);
        answer.exchange_halos(slab);
        // Squares are summed in this unit, so that they neither overflow nor vanish.
        let unit = (size * edges.diffusion_rate()).max(f64::MIN_POSITIVE);
        let (squares, most) = slab.unknown_rows().in_blocks(defect.window(), |block, mut defect| {
            let (mut squares, mut most) = (ExactSum::default(), 0.0);
            let [mut answered, ones] =
                [0.0, 1.0].map(|value| vec![value; slab.grid.axes[0].unknowns().len()]);
            for (_, row) in block.in_strips() {
                let left = &mut defect[slab.unknowns(row)];
                edges.stiffness(&answer, row, &mut answered);
                add_scaled(left, -1.0, &answered);
                squares.add(vector::weighted_squares(1.0 / unit, left, &ones));
                most = largest(most, left);
            }
            (squares, most)
        });
        let ([squares], [most]) = slab.world.sum_and_max([squares], [most]);
        let left_sizes = [most, unit * (squares / slab.grid.unknowns() as f64).sqrt()];
        (size + most + squares).is_finite().then_some(Self { answer, size, left: defect, left_sizes })
    }
}

/// About the largest magnitude that the Laplacian's inverse makes of a right side whose root mean square is 1. A domain that is
/// larger than its longest wave has room to gather that right side in one place.
fn green_norm(edges: &Edges) -> f64 {
    let (grid, eigenvalue) = (&edges.slab().grid, edges.laplacian_eigenvalue());
    let wave = PI / eigenvalue.sqrt();
    let room: f64 = grid.axes.iter().map(|axis| (axis.length() / wave).max(1.0)).product();
    GREEN * room.sqrt() / eigenvalue
}
