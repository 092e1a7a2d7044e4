//! From values at the nodes of the volume and of its sides to loads, by the scheme's mass matrices.

use std::sync::Arc;

use super::conduction::{Operands, Stencil};
use super::patch::Patch;
use crate::grid::vector::add_scaled;
use crate::grid::{Field, Row, Scheme, Slab};

/// Fills a slice with the values on a row of the patch that has the given index.
pub trait Values: FnMut(usize, Row, &mut [f64]) {}
impl<F: FnMut(usize, Row, &mut [f64])> Values for F {}

/// One patch's values at this rank's nodes and their neighbours.
enum Stored {
    Volume(Field),
    /// A side across the layers, in the first column of a slab that is one cell wide.
    Column(Slab, Field),
    /// A side that is a layer.
    Layer(Vec<f64>),
}

/// Adds up the loads of several patches.
pub struct Mass {
    slab: Slab,
    /// Only the consistent scheme has one, and spreads values to the neighbouring nodes.
    stencil: Option<Stencil>,
    patches: Vec<Patch>,
}

impl Mass {
    /// A volume patch, if there is one, comes first.
    pub fn new(slab: &Slab, scheme: Scheme, patches: Vec<Patch>) -> Arc<Self> {
        let stencil =
            (scheme == Scheme::Consistent && !patches.is_empty()).then(|| Stencil::new(slab, scheme));
        Arc::new(Self { slab: slab.clone(), stencil, patches })
    }

    pub fn rows(self: &Arc<Self>) -> MassRows {
        MassRows { mass: self.clone(), stored: Arc::default(), part: Vec::new(), total: Vec::new() }
    }

    /// The values on the patch with this `index`. Collective.
    fn store<V: Values>(&self, index: usize, evaluator: &(impl Fn() -> V + Sync)) -> Stored {
        let (slab, patch) = (&self.slab, &self.patches[index]);
        match patch.side {
            None => {
                let mut field = Field::unset(slab);
                patch.rows(slab).in_blocks(field.window(), |rows, mut field| {
                    let mut values = evaluator();
                    rows.for_each(|row| values(index, row, &mut field[patch.span(row)]));
                });
                field.exchange_halos(slab);
                Stored::Volume(field)
            }
            Some(side) if side.axis == 0 => {
                let thin = Slab::new(slab.grid.with_cells(&[1, slab.grid.stack().cells]), slab.world);
                let (mut field, mut values) = (Field::zeros(&thin), evaluator());
                patch
                    .rows(slab)
                    .for_each(|row| values(index, row, &mut field[thin.layer_start(row.layer)..][..1]));
                field.exchange_halos(&thin);
                Stored::Column(thin, field)
            }
            Some(_) => {
                let (mut layer, mut values) = (vec![0.0; slab.grid.axes[0].nodes()], evaluator());
                patch.rows(slab).for_each(|row| values(index, row, &mut layer));
                Stored::Layer(layer)
            }
        }
    }
}

/// The scratch for a [`Mass`], allocated when it is first used. For each set of values, call [`Self::prepare`] and then
/// [`Self::row`]: the lumped scheme evaluates in `row` and stores nothing, the consistent one evaluates in `prepare`.
pub struct MassRows {
    mass: Arc<Mass>,
    /// By patch; empty in the lumped scheme.
    stored: Arc<[Stored]>,
    part: Vec<f64>,
    total: Vec<f64>,
}

impl MassRows {
    /// Each thread gets its values from an `evaluator` of its own. Collective.
    pub fn prepare<V: Values>(&mut self, evaluator: impl Fn() -> V + Sync) {
        if self.mass.stencil.is_some() {
            // The earlier values make room first.
            self.stored = Arc::default();
            self.stored =
                (0..self.mass.patches.len()).map(|index| self.mass.store(index, &evaluator)).collect();
        }
    }

    /// Scratch for another thread, with the values that are prepared.
    pub fn fork(&self) -> Self {
        Self { stored: self.stored.clone(), ..self.mass.rows() }
    }

    /// The load at every node of a row.
    pub fn row(&mut self, row: Row, values: &mut impl Values) -> &[f64] {
        let Mass { slab, stencil: Some(stencil), patches } = &*self.mass else {
            return self.lumped_row(row, values);
        };
        assert_eq!(self.stored.len(), patches.len(), "the values are prepared first");
        let (x, stack) = (&slab.grid.axes[0], slab.grid.stack());
        let smoothed = |[low, own, high]: [f64; 3]| (4.0 * own + (low + high)) / 6.0;
        self.total.clear();
        self.total.resize(x.nodes(), 0.0);
        for (patch, stored) in patches.iter().zip(&*self.stored).filter(|(patch, _)| patch.covers(slab, row))
        {
            let density = patch.density(slab);
            match stored {
                Stored::Volume(field) => {
                    stencil.mass(Operands::Uniform(1.0, field), false, row, 0..x.nodes(), &mut self.total);
                }
                Stored::Column(thin, field) => {
                    let (own, step) = (thin.layer_start(row.layer), thin.grid.layer_nodes());
                    let low = if row.layer == 0 && !stack.is_periodic() { own + step } else { own - step };
                    let high = if row.layer == stack.cells { low } else { own + step };
                    self.total[patch.columns.start] +=
                        density * smoothed([low, own, high].map(|at| field[at]));
                }
                Stored::Layer(layer) => {
                    let (before, after) = if x.is_periodic() { (x.cells - 1, 0) } else { (1, x.cells) };
                    for (own, total) in self.total.iter_mut().enumerate() {
                        let low = own.checked_sub(1).unwrap_or(before);
                        let high = match x.cells - own {
                            0 => low,
                            1 => after,
                            _ => own + 1,
                        };
                        *total += density * smoothed([low, own, high].map(|at| layer[at]));
                    }
                }
            }
        }
        &self.total
    }

    /// The load at every node of a row by the lumped mass matrices, whatever the scheme.
    pub fn lumped_row(&mut self, row: Row, values: &mut impl Values) -> &[f64] {
        let Mass { slab, patches, .. } = &*self.mass;
        self.total.resize(slab.grid.axes[0].nodes(), 0.0);
        if patches.first().is_none_or(Patch::is_surface) {
            self.total.fill(0.0);
        }
        for (index, patch) in patches.iter().enumerate().filter(|(_, patch)| patch.covers(slab, row)) {
            if !patch.is_surface() {
                values(index, row, &mut self.total);
            } else {
                self.part.resize(self.part.len().max(patch.columns.len()), 0.0);
                let part = &mut self.part[..patch.columns.len()];
                values(index, row, part);
                add_scaled(&mut self.total[patch.columns.clone()], patch.density(slab), part);
            }
        }
        slab.keep_to_domain(row.start, &mut self.total);
        &self.total
    }
}
