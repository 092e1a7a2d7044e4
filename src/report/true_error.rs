//! The error against `equation.exact`.

use serde::Serialize;

use crate::error::Result;
use crate::grid::{Field, Location, vector};
use crate::model::Keyed;
use crate::operator::{Equation, NodalRule, Patch, Sampler, sample_nodes};
use crate::parallel::ExactSum;
use crate::simd::copy_part;

#[derive(Clone, Serialize)]
pub struct Errors {
    pub max: f64,
    pub l2: f64,
    pub relative_l2: f64,
}

/// The norms of `u - exact` at the ordinary nodes, and that difference, with NaN in the holes. Collective.
pub fn errors(equation: &Equation, exact: &Keyed, u: &Field) -> Result<(Errors, Field)> {
    let (slab, data, rule) = (&equation.slab, &equation.data, NodalRule::new(&equation.slab, true));
    let shift = match equation.is_floating {
        true => vector::mean(slab, u) - vector::mean(slab, &sample_nodes(slab, exact, data)?),
        false => 0.0,
    };
    let unwrapped = equation.unwrapped(slab, u);
    let u = unwrapped.as_ref().unwrap_or(u);
    let sampler = Sampler::new(slab, Patch::volume(slab, Location::Nodes), exact, data);
    let mut error = Field::unset(slab);
    // For `exact` and for the error: the largest magnitude, and the root of the mean square, which is summed in these units.
    let mut norms = |units: [f64; 2]| {
        let (largest, squares) = slab.rows(Location::Nodes).in_blocks(error.window(), |block, mut error| {
            let (mut largest, mut squares) = ([0.0; 2], <[ExactSum; 2]>::default());
            let (mut sampler, mut values, mut scratch) =
                (sampler.fork(), vec![0.0; slab.grid.axes[0].nodes()], Vec::new());
            for row in block {
                let (across, weights) = rule.weights(slab, row, &mut scratch);
                let mut take_in = |which: usize, values: &mut [f64]| {
                    slab.fill_left_out(row.start, values, 0.0);
                    // Those hold u on the wall, and not where they are.
                    let cut = slab.cuts.iter().flat_map(|cuts| cuts.nodes_in(slab.nodes(row)));
                    cut.filter(|node| node.is_beyond).for_each(|node| values[node.place - row.start] = 0.0);
                    largest[which] = vector::largest(largest[which], values);
                    squares[which]
                        .add(across * vector::weighted_squares(1.0 / units[which], values, weights));
                };
                sampler.sample(row, &mut values);
                values.iter_mut().filter(|_| shift != 0.0).for_each(|value| *value += shift);
                take_in(0, &mut values);
                vector::scale_and_add(&mut values, -1.0, &u[slab.nodes(row)]);
                take_in(1, &mut values);
                slab.fill_holes_from(row.start, &mut values, f64::NAN);
                copy_part(&values, &mut error[slab.nodes(row)], slab.field_length());
            }
            (largest, squares)
        });
        let (squares, largest) = slab.world.sum_and_max(squares, largest);
        (largest, [0, 1].map(|which| units[which] * squares[which].sqrt()))
    };
    let (largest, mut sizes) = norms([1.0; 2]);
    if largest.iter().any(|size| *size > 0.0 && !vector::SAFE_TO_SQUARE.contains(size)) {
        sizes = norms(largest.map(|size| size.max(f64::MIN_POSITIVE))).1;
    }
    sampler.finish()?;
    error.exchange_halos(slab);
    let [exact_size, size] = sizes;
    Ok((
        Errors { max: largest[1], l2: size * slab.grid.volume().sqrt(), relative_l2: size / exact_size },
        error,
    ))
}
