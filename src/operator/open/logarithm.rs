//! The constant in u, where it grows as the logarithm of the distance.
//!
//! In a plane, a net source Q gives u = -Q ln(r) / (2 pi a) far away, and by convention no constant is added to that. The far end of
//! the exterior holds the value that this has there.

use std::f64::consts::{FRAC_PI_2, PI};

use crate::grid::{Axis, End, Location, Symmetry, vector};
use crate::operator::equation::Equation;
use crate::parallel::ExactSum;

const EULER_GAMMA: f64 = 0.577_215_664_901_532_9;
/// The step of the trapezoidal rule in the logarithm of the frequency, and how many it takes beyond either end of the range.
const STEP: f64 = 0.25;
const SPARE_STEPS: i32 = 80;
/// Waves of so many lengths of the box are resolved in full, and are far longer than its cells.
const MATCHED_LENGTHS: f64 = 100.0;

/// The value at the far ends of an `extended` equation that has zero there; `None` if zero is right. Collective.
pub fn far_value(extended: &Equation) -> Option<f64> {
    let grid = &extended.slab.grid;
    let reach = grid.reach().filter(|reach| reach.far_end == End::Value)?;
    (grid.open_dimensions() == 2 && !extended.is_in_time()).then_some(())?;
    let of_conductors = extended.conductors.as_ref().map_or(0.0, |conductors| conductors.total());
    let source = Some((extended.load.totals()[0] + of_conductors) * grid.cell_volume())
        .filter(|&source| source != 0.0)?;
    let open = Vec::from_iter((0..grid.dimensions()).filter(|&axis| grid.axes[axis].is_extended()));
    let depth: f64 = grid.axes.iter().filter(|axis| !axis.is_extended()).map(Axis::extent).product();
    let conductivities = Vec::from_iter(open.iter().map(|&axis| far_conductivity(extended, axis)));
    let axes = Vec::from_iter(open.iter().map(|&axis| &grid.axes[axis]));
    let (angle, conductivity, logarithm) = match (&axes[..], &conductivities[..]) {
        ([x, y], [along_x, along_y]) => {
            let ends = |axis: &Axis| {
                [false, true].into_iter().filter(|&high| axis.inside().is_open(high)).count() as f64
            };
            let (ratio, length) = ((along_y / along_x).sqrt(), MATCHED_LENGTHS * reach.length);
            let logarithm =
                logarithm_of_plane([(x, ratio), (y, 1.0 / ratio)], length * ratio.max(1.0 / ratio).sqrt());
            (FRAC_PI_2 * ends(x) * ends(y), along_x * ratio, logarithm)
        }
        _ => (2.0 * PI, conductivities[0], logarithm_of_radius(axes[0])),
    };
    Some(-source / (angle * depth * conductivity) * logarithm).filter(|value| value.is_finite())
}

/// The mean conductivity along an axis over the whole extended grid, nearly all of whose volume lies far away. Collective.
fn far_conductivity(Equation { slab, edges, .. }: &Equation, axis: usize) -> f64 {
    let along = &slab.grid.axes[axis];
    let sums = slab.rows(Location::Nodes).in_blocks((), |block, ()| {
        let (mut sums, mut values) = (<[ExactSum; 2]>::default(), vec![0.0; slab.grid.axes[0].nodes()]);
        let [mut weights, mut lower] = [(); 2].map(|()| values.clone());
        for row in block {
            edges.conductivities((axis, true), row, &mut values);
            edges.conductivities((axis, false), row, &mut lower);
            let measure = edges.volumes.measures(row);
            for column in 0..values.len() {
                // Each node takes its edge towards the box, which it is sure to have.
                let is_above = slab.index_along(axis, row, column) > along.cells_below();
                (weights[column], values[column]) =
                    (measure(column), if is_above { lower[column] } else { values[column] });
            }
            sums[0].add(vector::dot(&values, &weights));
            sums[1].add(vector::sum(&weights));
        }
        sums
    });
    let [integral, volume] = slab.world.sum_each(sums);
    integral / volume
}

/// From an open side outwards: the resistance up to each node of the exterior, with its volume, for each unit of area; and last
/// the resistance from there to the far end.
fn ladder(axis: &Axis, high: bool) -> Vec<[f64; 2]> {
    let (below, inside) = (axis.cells_below(), axis.inside().cells);
    let cells = if high { Vec::from_iter(below + inside..axis.cells) } else { (0..below).rev().collect() };
    let side = axis.inside().limit(high);
    let ends = |&cell: &usize| {
        [axis.centre(cell), axis.border(cell + usize::from(high))].map(|at| (at - side).abs())
    };
    let [centres, borders] =
        [0, 1].map(|part| Vec::from_iter([0.0].into_iter().chain(cells.iter().map(|cell| ends(cell)[part]))));
    let steps = |points: &[f64]| Vec::from_iter(points.windows(2).map(|pair| pair[1] - pair[0]));
    let (distances, widths) = (steps(&centres), steps(&borders));
    let last = cells.len();
    match axis.is_centred {
        true => distances
            .into_iter()
            .zip(widths)
            .map(Into::into)
            .chain([[borders[last] - centres[last], 0.0]])
            .collect(),
        false => {
            [0.0].into_iter().chain(widths).zip(distances.into_iter().chain([0.0])).map(Into::into).collect()
        }
    }
}

type Complex = [f64; 2];

fn inverse([real, imaginary]: Complex) -> Complex {
    let size = libm::hypot(real, imaginary);
    [real / size / size, -imaginary / size / size]
}

/// The impedance of the `ladders` of an axis in parallel, times their count, at an imaginary eigenvalue.
fn impedance(ladders: &[Vec<[f64; 2]>], frequency: f64) -> Complex {
    let admittances = ladders.iter().map(|ladder| {
        let (last, nearer) = ladder.split_last().expect("an exterior has cells");
        nearer.iter().rev().fold([1.0 / last[0], 0.0], |[real, imaginary], [resistance, volume]| {
            let beyond = inverse([real, imaginary + frequency * volume]);
            inverse([beyond[0] + resistance, beyond[1]])
        })
    });
    inverse(
        admittances
            .fold([0.0; 2], |sum, own| [0, 1].map(|part| sum[part] + own[part] / ladders.len() as f64)),
    )
}

/// The logarithm of the distance at which the exterior of two axes holds u, each with the factor on its eigenvalues.
///
/// The response to a point source is the integral over all frequencies of the product of the axes' impedances, which in an endless
/// plane is 1 / frequency. A plane that ends at the distance D has the integral from exp(-2 gamma) / D^2 on.
fn logarithm_of_plane(axes: [(&Axis, f64); 2], matched_length: f64) -> f64 {
    let ladders = axes.map(|(axis, _)| {
        Vec::from_iter(
            [false, true]
                .into_iter()
                .filter(|&high| axis.inside().is_open(high))
                .map(|high| ladder(axis, high)),
        )
    });
    let farthest = axes
        .iter()
        .map(|(axis, factor)| (axis.border(axis.cells) - axis.border(0)) * factor.sqrt())
        .fold(0.0, f64::max);
    let lowest = (2.0 * libm::log(matched_length / farthest) / STEP) as i32;
    let term = |index: i32| {
        let share = libm::exp(f64::from(index) * STEP);
        let frequency = share / (matched_length * matched_length);
        let [x, y] = [0, 1].map(|axis| impedance(&ladders[axis], frequency * axes[axis].1));
        // This smooth end of the range counts as a sharp one at a share of 1.
        STEP * frequency * (x[0] * y[0] + x[1] * y[1]) * libm::exp(-share * libm::exp(-EULER_GAMMA))
    };
    let integral: f64 = (lowest - SPARE_STEPS..SPARE_STEPS / 4).map(term).sum();
    libm::log(matched_length) + 0.5 * integral - EULER_GAMMA
}

/// The logarithm of the distance at which the exterior of a cylinder's radius holds u.
fn logarithm_of_radius(axis: &Axis) -> f64 {
    debug_assert_eq!(axis.symmetry(), Symmetry::Cylindrical);
    let first = axis.inside().end_node(true);
    let ties = axis.is_centred.then(|| axis.side_coupling(true));
    let resistance: f64 =
        (first..axis.nodes() - 1).map(|node| axis.coupling(node)).chain(ties).map(f64::recip).sum();
    libm::log(axis.coordinate(Location::Nodes, first)) + resistance * axis.area(1.0)
}
