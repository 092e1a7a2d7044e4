//! Moving the given values to the right side of a Poisson problem.

use crate::grid::vector::largest;
use crate::grid::{Axis, Row, Slab};
use crate::operator::Equation;
use crate::threads;

/// The Laplacian of the given values alone, which is zero but beside the sides.
pub struct Lifting {
    /// The places in a field at which it is not zero, rising, and its values there.
    outflows: Vec<(usize, f64)>,
    /// For each row of a field, and one more: the index of its first outflow.
    firsts: Vec<usize>,
    /// A bound on its root mean square over the whole grid.
    pub size: f64,
}

impl Lifting {
    /// For edges that resemble the Laplacian's. Collective.
    pub fn new(equation: &Equation) -> Self {
        if !equation.given.are_nonzero() {
            return Self { outflows: Vec::new(), firsts: Vec::new(), size: 0.0 };
        }
        let (slab, laplacian) = (&equation.slab, equation.edges.laplacian());
        // In finite volumes the sides' values lie on ties, so without regions no field is needed.
        let tied = laplacian
            .conductances()
            .filter(|_| slab.grid.is_centred() && equation.problem.regions.is_empty());
        let u = tied.is_none().then(|| equation.constant(0.0));
        let columns = slab.grid.axes[0].unknowns();
        let is_outermost =
            |axis: &Axis, node: usize| node == axis.unknowns().start || node + 1 == axis.unknowns().end;
        let (outflows, most) = slab.unknown_rows().in_blocks((), |rows, ()| {
            let (mut values, mut outflows, mut most) = (vec![0.0; columns.len()], Vec::new(), 0.0);
            for row in rows {
                let mut axes = slab.grid.axes.iter().enumerate().skip(1);
                let is_whole = columns.len() < 2
                    || axes.any(|(axis, along)| is_outermost(along, slab.index_along(axis, row, 0)));
                let runs = match is_whole {
                    true => [columns.clone(), 0..0],
                    false => [columns.start..columns.start + 1, columns.end - 1..columns.end],
                };
                for run in runs.into_iter().filter(|run| !run.is_empty()) {
                    let values = &mut values[..run.len()];
                    tied.iter().for_each(|tied| tied.outflow_at_zero(row, run.clone(), values));
                    u.iter().for_each(|u| laplacian.outflow(u, row, run.clone(), values));
                    most = largest(most, values);
                    outflows.extend(
                        (row.start + run.start..)
                            .zip(values.iter().copied())
                            .filter(|(_, flow)| *flow != 0.0),
                    );
                }
            }
            (outflows, most)
        });
        let share = slab.world.count(outflows.len() as u64) as f64 / slab.grid.unknowns() as f64;
        let width = slab.grid.axes[0].nodes();
        let first_of = |row: usize| outflows.partition_point(|(place, _)| *place < row * width);
        let firsts = threads::collect(slab.field_length() / width + 1, first_of);
        Self { outflows, firsts, size: slab.world.max(most) * share.sqrt() }
    }

    /// From the unknowns of a row.
    pub fn subtract_from(&self, slab: &Slab, row: Row, values: &mut [f64]) {
        let (start, index) = (slab.unknowns(row).start, row.start / slab.grid.axes[0].nodes());
        let Some(&[first, end]) = self.firsts.get(index..index + 2) else { return };
        self.outflows[first..end].iter().for_each(|(place, outflow)| values[place - start] -= outflow);
    }
}
