//! Scaling the Poisson solver by sqrt(a) (Concus and Golub, 1973), where that helps.

use crate::clock::{self, Phase};
use crate::grid::{Buffer, Location, Row, Slab};
use crate::operator::Edges;
use crate::parallel::ExactSum;
use crate::simd::vectorized;
use crate::threads::{Window, even_share};

/// Beyond this estimate a is too rough for scaling to be relied on: its jumps then spread the
/// eigenvalues, which without scaling gather at the values of a.
pub const ROUGHEST_SCALED: f64 = 30.0;
/// The scale is found in single precision, whose range this contrast nearly fills.
const MOST_CONTRAST: f64 = 1e60;

/// So many cells of a row at most are looked at to judge the scaling.
const SAMPLED_COLUMNS: usize = 256;
/// Its fraction, in 64 bits.
const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;

/// How well the Poisson solver can stand in for the stiffness.
#[derive(Clone, Copy)]
pub struct Scaling {
    /// It is the better for being scaled by 1 / sqrt(a) on both sides.
    pub applies: bool,
    /// An estimate of the preconditioned stiffness's condition number.
    pub condition: f64,
}

impl Scaling {
    /// For a stencil, with its `sampled` conductivity. Collective.
    pub fn of(slab: &Slab, edges: &Edges, sampled: &[f64]) -> Self {
        let contrast = edges.conductivity.contrast();
        // Scaling turns the stiffness into the Laplacian plus a potential, which competes with its lowest eigenvalue.
        let scaled = 1.0 + mean_potential(slab, sampled) / edges.laplacian_eigenvalue();
        detail!(
            "the Poisson solver leaves a condition number of {contrast:.1e}, or scaled about {scaled:.1e}"
        );
        let applies = scaled < contrast.min(ROUGHEST_SCALED) && contrast < MOST_CONTRAST;
        Self { applies, condition: if applies { scaled } else { contrast } }
    }
}

/// sqrt(typical a / a) at the unknowns. Any fixed factors make a symmetric preconditioner, so single precision loses nothing.
pub struct ScaleFactors(Buffer);

impl ScaleFactors {
    /// For a stencil whose conductivity varies.
    pub fn new(slab: &Slab, edges: &Edges) -> Self {
        let Some((stencil, Some(sampled))) = edges.stencil() else {
            unreachable!("only a varying stencil is scaled for")
        };
        let (mut factors, _span) =
            (Buffer::zeroed(slab.field_length().div_ceil(2)), clock::enter(Phase::Setup));
        let (columns, unit) = (slab.grid.axes[0].unknowns(), 1.0 / edges.conductivity.typical());
        slab.unknown_rows().in_blocks(
            Window::<f32>::of(bytemuck::cast_slice_mut(&mut factors)),
            |block, mut factors| {
                let mut values = vec![0.0; columns.len()];
                for (_, row) in block.in_strips() {
                    stencil.at_nodes(sampled, row, columns.clone(), &mut values);
                    invert_roots(&mut factors[slab.unknowns(row)], unit, &values);
                }
            },
        );
        Self(factors)
    }

    /// At the unknowns of a row.
    pub fn row(&self, slab: &Slab, row: Row) -> &[f32] {
        &bytemuck::cast_slice(&self.0)[slab.unknowns(row)]
    }
}

vectorized! {
    fn invert_roots(roots: &mut [f32], unit: f64, values: &[f64]) {
        roots.iter_mut().zip(values).for_each(|(root, value)| *root = 1.0 / ((unit * value) as f32).sqrt());
    }

    /// `out = values * units[0] * units[1] * factors`. The units stay apart, since in extreme cases their product may overflow.
    pub fn set_rescaled(out: &mut [f64], values: &[f64], units: [f64; 2], factors: &[f32]) {
        for (out, (value, &factor)) in out.iter_mut().zip(values.iter().zip(factors)) {
            *out = value * units[0] * units[1] * f64::from(factor);
        }
    }

    /// Adds `weight` times the second difference of sqrt(a) over sqrt(a).
    fn add_bends(sums: &mut [f64], weight: f64, values: [&[f64]; 3]) {
        let [low, own, high] = values.map(|values| &values[..sums.len()]);
        (0..sums.len()).for_each(|k| sums[k] += weight * ((low[k].sqrt() + high[k].sqrt()) / own[k].sqrt() - 2.0));
    }
}

/// The mean magnitude of the Laplacian of sqrt(a) over sqrt(a), away from the sides. Collective.
fn mean_potential(slab: &Slab, a: &[f64]) -> f64 {
    let (axes, _span) = (&slab.grid.axes, clock::enter(Phase::Setup));
    let is_inner = |axis: usize, index: usize| (1..axes[axis].count(Location::Cells) - 1).contains(&index);
    let columns = if axes[0].cells > 2 { 1..axes[0].cells - 1 } else { 0..axes[0].cells };
    let sums = slab.unknown_rows().in_blocks((), |block, ()| {
        let (mut potential, runs) = (Vec::new(), columns.len().div_ceil(SAMPLED_COLUMNS));
        let [mut total, mut count] = [(); 2].map(|()| ExactSum::default());
        let has_cells = |row: &Row| {
            row.layer < slab.grid.stack().cells
                && slab.grid.line_axis().is_none_or(|axis| row.line < axis.cells)
        };
        for row in block.filter(|row| slab.is_sampled(*row) && has_cells(row)) {
            // The runs of a long row take turns, in an order that no stride of the sample falls in step with.
            let turn = ((row.layer as u64).wrapping_mul(GOLDEN_RATIO) >> 32) as usize % runs;
            let run = even_share(columns.len(), runs, turn);
            let columns = columns.start + run.start..columns.start + run.end;
            potential.clear();
            potential.resize(columns.len(), 0.0);
            let (start, mut stride) = (row.start + columns.start, 1);
            for (axis, along) in axes.iter().enumerate() {
                if is_inner(axis, slab.index_along(axis, row, columns.start)) {
                    add_bends(
                        &mut potential,
                        along.spacing().powi(-2),
                        [start - stride, start, start + stride].map(|first| &a[first..]),
                    );
                }
                stride *= along.nodes();
            }
            total.add(potential.iter().map(|bend| bend.abs()).sum());
            count.add(columns.len() as f64);
        }
        [total, count]
    });
    let [total, count] = slab.world.sum_each(sums);
    total / count
}
