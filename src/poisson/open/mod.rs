//! The potential on the open sides of a box, from charges on those sides: the sum in James's method (1977).
//!
//! The Green's function is that of the extended grid, as a sum over the products of its axes' modes. So the values are those that
//! a solve on that grid gives. The four sides along an axis act on each other mode by mode of that axis, and each rank takes some
//! of those modes. No rank gathers a side, and no sum crosses ranks.

mod modes;
mod sheet;

use std::ops::Range;
use std::sync::Arc;

use crate::clock::{self, Phase};
use crate::grid::vector::add_scaled;
use crate::grid::{Axis, Side, Slab};
use crate::simd::vectorized;
use crate::threads::even_share;
use modes::{Modes, on_threads};
use sheet::{Matrix, Sheet};

/// Sums over modes are kept in so many parts, which vectorise in one order on every processor.
const LANES: usize = 8;
type Lanes = [f64; LANES];

/// The modes of one axis, as the box sees them.
struct Basis {
    eigenvalues: Vec<f64>,
    /// From the nodes of the box to the modes, and back.
    forward: Matrix,
    inverse: Matrix,
    /// Each mode's value on the low and the high side; 0 on a closed one.
    on_sides: [Vec<f64>; 2],
}

impl Basis {
    /// For an axis of the box. Collective.
    fn new(axis: &Axis, slab: &Slab) -> Self {
        let extended = axis.extended();
        let (Modes { eigenvalues, vectors }, first) =
            (Modes::of(&extended, slab.world), extended.cells_below());
        let on_side = |high: bool| {
            let node = first + axis.end_node(high);
            let value = |vector: &Vec<f64>| match axis.is_centred {
                _ if !axis.is_open(high) => 0.0,
                true => vector[node].midpoint(vector[if high { node + 1 } else { node - 1 }]),
                false => vector[node],
            };
            vectors.iter().map(value).collect()
        };
        Self {
            forward: Matrix::new([axis.nodes(), vectors.len()], |node, mode| vectors[mode][first + node]),
            inverse: Matrix::new([vectors.len(), axis.nodes()], |mode, node| vectors[mode][first + node]),
            on_sides: [false, true].map(on_side),
            eigenvalues,
        }
    }
}

/// Some modes along a pair of opposite sides, and at right angles to the shared axis.
#[derive(Clone, Copy)]
struct Along {
    eigenvalues: Lanes,
    /// Their values on the two sides across their own axis.
    on_sides: [Lanes; 2],
    /// On the pair.
    charges: [Lanes; 2],
}

/// One mode across those sides: the sum of its eigenvalue and the shared one, its values on them, and its charges on the other two.
#[derive(Clone, Copy)]
struct Across {
    eigenvalue: f64,
    on_sides: [f64; 2],
    charges: [f64; 2],
}

vectorized! {
    /// Adds to the `potentials` of two opposite sides what all four cause through a `pair` of modes across them. Returns what those
    /// two cause on the other two sides, for each of the pair. The pair shares its divisions.
    fn interact(along: &[Along], [a, b]: [Across; 2], potentials: &mut [[Lanes; 2]]) -> [[f64; 2]; 2] {
        let mut sums = [[0.0; LANES]; 4];
        for (along, potentials) in along.iter().zip(potentials) {
            let Along { eigenvalues, on_sides: [on_low, on_high], charges: [of_low, of_high] } = *along;
            let [mut at_low, mut at_high] = *potentials;
            for lane in 0..LANES {
                let (sum_a, sum_b) = (a.eigenvalue + eigenvalues[lane], b.eigenvalue + eigenvalues[lane]);
                let inverse = 1.0 / (sum_a * sum_b);
                let parts = |mode: Across, inverse: f64| {
                    let own = (mode.on_sides[0] * of_low[lane] + mode.on_sides[1] * of_high[lane]) * inverse;
                    (own, own + (mode.charges[0] * on_low[lane] + mode.charges[1] * on_high[lane]) * inverse)
                };
                let ((own_a, all_a), (own_b, all_b)) = (parts(a, inverse * sum_b), parts(b, inverse * sum_a));
                at_low[lane] += a.on_sides[0] * all_a + b.on_sides[0] * all_b;
                at_high[lane] += a.on_sides[1] * all_a + b.on_sides[1] * all_b;
                sums[0][lane] += own_a * on_low[lane];
                sums[1][lane] += own_a * on_high[lane];
                sums[2][lane] += own_b * on_low[lane];
                sums[3][lane] += own_b * on_high[lane];
            }
            *potentials = [at_low, at_high];
        }
        let [a_low, a_high, b_low, b_high] = std::hint::black_box(sums).map(|lanes| lanes.iter().sum());
        [[a_low, a_high], [b_low, b_high]]
    }
}

fn in_lanes(values: &[f64], padding: f64) -> Vec<Lanes> {
    values
        .chunks(LANES)
        .map(|chunk| std::array::from_fn(|lane| *chunk.get(lane).unwrap_or(&padding)))
        .collect()
}

/// The two axes along a side, rising.
fn axes_along(side: Side) -> [usize; 2] {
    [[1, 2], [0, 2], [0, 1]][side.axis]
}

/// A side's coefficients twice over: with a row for each mode of the first axis along it, and with one for each of the second.
type Spectrum = [Sheet; 2];

/// For an even 3D grid with an open side on each axis.
pub struct OpenSides {
    slab: Slab,
    bases: Vec<Arc<Basis>>,
}

impl OpenSides {
    /// Collective.
    pub fn new(slab: &Slab) -> Self {
        let (axes, mut bases, _span) =
            (&slab.grid.axes, Vec::<Arc<Basis>>::new(), clock::enter(Phase::Setup));
        for axis in axes {
            let known =
                axes.iter().zip(&bases).find(|(other, _)| *other == axis).map(|(_, basis)| basis.clone());
            bases.push(known.unwrap_or_else(|| Basis::new(axis, slab).into()));
        }
        Self { slab: slab.unmasked(), bases }
    }

    /// The rows of a side's array that go with the layers of a rank.
    fn rows_of(&self, side: Side, rank: usize) -> Range<usize> {
        let (layers, axes) = (self.slab.node_layers_of(rank), &self.slab.grid.axes);
        match side.axis {
            2 if layers.contains(&axes[2].end_node(side.high)) => 0..axes[1].nodes(),
            2 => 0..0,
            _ => layers,
        }
    }

    /// From the charges at this rank's nodes on each open side, in the order of storage, to the potentials there. The Laplacian has
    /// these `weights` along the axes, and a charge is in units of a cell's volume. Collective.
    pub fn potentials(&self, weights: [f64; 3], charges: &[(Side, Vec<f64>)]) -> Vec<(Side, Vec<f64>)> {
        let (world, _span) = (self.slab.world, clock::enter(Phase::Transform));
        let mut spectra = <[Option<Spectrum>; 6]>::default();
        for (side, charges) in charges {
            let along @ [first, second] = axes_along(*side);
            let counts = along.map(|axis| self.slab.grid.axes[axis].nodes());
            let sheet = Sheet::gathered(world, counts, charges, |rank| self.rows_of(*side, rank));
            let sheet =
                sheet.times(&self.bases[first].forward).transposed(world).times(&self.bases[second].forward);
            let other = sheet.transposed(world);
            spectra[side.index()] = Some([sheet, other]);
        }
        (0..3).for_each(|shared| self.around(shared, weights, &mut spectra));
        let of_side = |(side, _): &(Side, _)| {
            let ([mut sheet, other], [first, second]) =
                (spectra[side.index()].take().expect("it is open"), axes_along(*side));
            add_scaled(&mut sheet.values, 1.0, &other.transposed(world).values);
            let sheet =
                sheet.times(&self.bases[second].inverse).transposed(world).times(&self.bases[first].inverse);
            (*side, sheet.scattered(world, |rank| self.rows_of(*side, rank)))
        };
        charges.iter().map(of_side).collect()
    }

    /// Turns the charges of the four sides along the `shared` axis, in their sheets for its modes, into potentials: those that
    /// adjacent sides cause, and for the sides across the next axis also those that they cause on themselves and on each other.
    fn around(&self, shared: usize, weights: [f64; 3], spectra: &mut [Option<Spectrum>; 6]) {
        let [across, along] = [1, 2].map(|step| (shared + step) % 3);
        // In this unit no product of two eigenvalues leaves the range of doubles.
        let unit = (0..3)
            .map(|axis| weights[axis] / self.slab.grid.axes[axis].spacing().powi(2))
            .fold(0.0, f64::max);
        let eigenvalues = [0, 1, 2].map(|axis| {
            Vec::from_iter(self.bases[axis].eigenvalues.iter().map(|own| own * weights[axis] / unit))
        });
        let sides = [across, along].map(|axis| [false, true].map(|high| Side { axis, high }));
        let which = |side: Side| usize::from(axes_along(side)[1] == shared);
        let lanes = in_lanes(&eigenvalues[along], 1.0);
        let on_sides = self.bases[along].on_sides.each_ref().map(|values| in_lanes(values, 0.0));
        let (counts, world) = ([along, across].map(|axis| eigenvalues[axis].len()), self.slab.world);
        let (own, zeros) = (
            even_share(eigenvalues[shared].len(), world.size(), world.rank()),
            vec![0.0; counts[0].max(counts[1])],
        );
        let found = on_threads(0..own.len(), counts[0] * counts[1], |index| {
            let row = |side: Side| {
                spectra[side.index()].as_ref().map_or(&zeros[..], |both| both[which(side)].row(index))
            };
            let (charges, others) =
                (sides[0].map(|side| in_lanes(&row(side)[..counts[0]], 0.0)), sides[1].map(row));
            let along = Vec::from_iter((0..lanes.len()).map(|k| Along {
                eigenvalues: lanes[k],
                on_sides: [on_sides[0][k], on_sides[1][k]],
                charges: [charges[0][k], charges[1][k]],
            }));
            let mode = |mode: usize| match eigenvalues[across].get(mode) {
                Some(eigenvalue) => Across {
                    eigenvalue: eigenvalue + eigenvalues[shared][own.start + index],
                    on_sides: self.bases[across].on_sides.each_ref().map(|values| values[mode]),
                    charges: others.map(|charges| charges[mode]),
                },
                None => Across { eigenvalue: 1.0, on_sides: [0.0; 2], charges: [0.0; 2] },
            };
            let mut potentials = vec![[[0.0; LANES]; 2]; lanes.len()];
            let pairs = (0..counts[1])
                .step_by(2)
                .flat_map(|first| interact(&along, [mode(first), mode(first + 1)], &mut potentials));
            let (other_low, other_high) = pairs.map(|[low, high]| (low, high)).unzip();
            [
                [0, 1].map(|end| Vec::from_iter(potentials.iter().flat_map(|both| both[end]))),
                [other_low, other_high],
            ]
        });
        for (pair, end) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
            let side = sides[pair][end];
            let Some(both) = &mut spectra[side.index()] else { continue };
            for (row, found) in both[which(side)].values.chunks_mut(counts[pair]).zip(&found) {
                row.iter_mut().zip(&found[pair][end]).for_each(|(own, value): (_, &f64)| *own = value / unit);
            }
        }
    }
}
