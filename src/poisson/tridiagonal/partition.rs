//! Forward elimination and back substitution in one partition, vectorised over the waves of a layer.

use std::ops::Range;

use super::factors::{Factors, SchurComplement, Toeplitz, flush_to_zero};
use super::reduced;
use crate::grid::{Axis, End, Ends};
use crate::simd::{Aligned, LANES, Lanes, Real, prefetch, vectorized};

/// The sweeps over one partition. Its data is an array `[layer][wave]` of the unknown layers among
/// the lower interface, the interior, and the upper interface if that ends the axis.
pub struct Partition {
    ends: Ends,
    interior_layers: usize,
    /// The share of a cell that each interface stands for, if the data holds it.
    lower_share: Option<f64>,
    upper_share: Option<f64>,
    /// Whether either interface's value can differ from zero.
    has_free_interface: bool,
    factors: Factors,
    /// By wave, at the latest layer of either sweep.
    inverse_pivots: Aligned<f64>,
    latest: Aligned<f64>,
    /// By wave: the interfaces' loads after elimination, and their values for substitution.
    lower: Aligned<f64>,
    upper: Aligned<f64>,
}

impl Partition {
    /// For these `cells` of `axis`, and `width` waves.
    pub fn new(axis: &Axis, cells: Range<usize>, width: usize) -> Self {
        let share = |node: usize| axis.unknowns().contains(&node).then(|| axis.share(node));
        Self {
            ends: axis.ends,
            interior_layers: cells.len() - 1,
            lower_share: share(cells.start),
            upper_share: share(cells.end).filter(|_| cells.end == axis.cells),
            has_free_interface: cells.len() < axis.cells || axis.ends != Ends::Sides([End::Value; 2]),
            factors: Factors::default(),
            inverse_pivots: Aligned::zeros(width),
            latest: Aligned::zeros(width),
            lower: Aligned::zeros(width),
            upper: Aligned::zeros(width),
        }
    }

    /// How many layers the data has.
    pub fn layers(&self) -> usize {
        self.first_interior() + self.interior_layers + usize::from(self.upper_share.is_some())
    }

    fn first_interior(&self) -> usize {
        usize::from(self.lower_share.is_some())
    }

    pub fn factorise(&mut self, systems: &[Toeplitz]) {
        self.factors = Factors::new(systems, self.interior_layers, self.has_free_interface);
    }

    /// By wave; none if both interfaces hold zero.
    pub fn schur_complements(&self) -> &[SchurComplement] {
        &self.factors.schur_complements
    }

    /// The lower and the upper interface, by wave.
    pub fn interfaces(&mut self) -> [&mut [f64]; 2] {
        [&mut self.lower, &mut self.upper]
    }

    /// Readies these waves for elimination.
    pub fn start(&mut self, waves: Range<usize>) {
        for array in [&mut self.lower, &mut self.upper, &mut self.latest] {
            array[waves.clone()].fill(0.0);
        }
    }

    /// Eliminates, in place, the waves of a layer from `first` on, which is a multiple of [`LANES`].
    /// Layers must come in rising order. What lies `onward` doubles on in memory is prefetched.
    pub fn eliminate(&mut self, layer: usize, first: usize, loads: &mut [f64], onward: isize) {
        match layer.checked_sub(self.first_interior()) {
            None => add_share(self.lower_share, loads, &mut self.lower[first..]),
            Some(interior) if interior == self.interior_layers => {
                add_share(self.upper_share, loads, &mut self.upper[first..])
            }
            Some(interior) => {
                eliminate_interior(self, interior, first, loads, onward);
                if interior + 1 == self.interior_layers && self.has_free_interface {
                    for block in first / LANES..(first + loads.len()).div_ceil(LANES) {
                        self.upper.lines()[block] = self.factors.coupling(block) * self.latest.lines()[block];
                    }
                }
            }
        }
    }

    /// Solves the reduced systems of these waves, for a partition that is the whole axis.
    pub fn solve_ends(&mut self, waves: Range<usize>) {
        let Self { ends, factors, lower, upper, .. } = self;
        for wave in waves.filter(|_| self.has_free_interface) {
            let (schur, loads) = (factors.schur_complements[wave], [lower[wave], upper[wave]]);
            [lower[wave], upper[wave]] = reduced::solve_ends(*ends, schur, loads);
        }
    }

    /// Turns what [`Self::eliminate`] left into the solution. Layers must come in falling order.
    pub fn substitute(&mut self, layer: usize, first: usize, values: &mut [f64], onward: isize) {
        let waves = first..first + values.len();
        match layer.checked_sub(self.first_interior()) {
            None => values.copy_from_slice(&self.lower[waves]),
            Some(interior) if interior == self.interior_layers => values.copy_from_slice(&self.upper[waves]),
            Some(interior) => {
                if interior + 1 == self.interior_layers {
                    self.latest[waves.clone()].copy_from_slice(&self.upper[waves]);
                }
                substitute_interior(self, interior, first, values, onward);
            }
        }
    }

    /// Solves in place for all of `data`, in a partition that is the whole axis.
    pub fn solve(&mut self, data: &mut [f64]) {
        let width = self.latest.len();
        self.start(0..width);
        for layer in 0..self.layers() {
            self.eliminate(layer, 0, &mut data[layer * width..][..width], width as isize);
        }
        self.solve_ends(0..width);
        for layer in (0..self.layers()).rev() {
            self.substitute(layer, 0, &mut data[layer * width..][..width], -(width as isize));
        }
    }
}

fn add_share(share: Option<f64>, loads: &[f64], interface: &mut [f64]) {
    let share = share.expect("the data holds only unknown interfaces");
    interface.iter_mut().zip(loads).for_each(|(total, load)| *total += share * load);
}

/// Sets `values`, and the latest, to `update(latest, value, inverse pivot, coupling)`.
#[inline(always)]
fn sweep(
    partition: &mut Partition,
    (layer, first, onward): (usize, usize, isize),
    values: &mut [f64],
    update: impl Fn(Lanes, Lanes, Lanes, Lanes) -> Lanes,
) {
    let Partition { factors, inverse_pivots, latest, .. } = partition;
    let (inverses, latest, first_block) = (inverse_pivots.lines(), latest.lines(), first / LANES);
    factors.inverse_pivots.visit(layer, first..first + values.len(), |block, entry| inverses[block] = entry);
    let (whole, rest) = values.as_chunks_mut::<LANES>();
    let last = first_block + whole.len();
    for (block, ((values, latest), inverse)) in
        (first_block..).zip(whole.iter_mut().zip(&mut latest[first_block..]).zip(&inverses[first_block..]))
    {
        Lanes::keep_loop();
        prefetch(values.as_ptr(), onward);
        *latest = flushed(update(*latest, Lanes(*values), *inverse, factors.coupling(block)));
        *values = latest.0;
    }
    if !rest.is_empty() {
        latest[last] =
            flushed(update(latest[last], Lanes::padded(rest), inverses[last], factors.coupling(last)));
        rest.copy_from_slice(&latest[last].0[..rest.len()]);
    }
}

#[inline(always)]
fn flushed(values: Lanes) -> Lanes {
    Lanes::from_fn(|lane| flush_to_zero(values.0[lane]))
}

vectorized! {
    fn eliminate_interior(partition: &mut Partition, layer: usize, first: usize, loads: &mut [f64], onward: isize) {
        sweep(partition, (layer, first, onward), loads, |below, load, inverse, coupling| (load + coupling * below) * inverse);
        let (factors, latest, lower) = (&partition.factors, partition.latest.lines(), partition.lower.lines());
        factors.spikes.visit(layer, first..first + loads.len(), |block, spike| {
            lower[block] = lower[block] + factors.coupling(block) * spike * latest[block];
        });
    }

    fn substitute_interior(partition: &mut Partition, layer: usize, first: usize, values: &mut [f64], onward: isize) {
        let (latest, lower) = (partition.latest.lines(), partition.lower.lines());
        partition.factors.spikes.visit(layer, first..first + values.len(), |block, spike| {
            latest[block] = latest[block] + spike * lower[block];
        });
        sweep(partition, (layer, first, onward), values, |above, value, inverse, coupling| value + inverse * coupling * above);
    }
}
