//! From values at the nodes of the volume and of its sides to loads, by the scheme's mass matrices.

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

/// Adds up the loads of several patches. For each set of values, call [`Self::prepare`] and then
/// [`Self::row`]: the lumped scheme evaluates in the second and stores nothing, the consistent one in the first.
pub struct Mass {
    slab: Slab,
    stencil: Stencil,
    patches: Vec<Patch>,
    /// By patch; empty in the lumped scheme.
    stored: Vec<Stored>,
    part: Vec<f64>,
    total: Vec<f64>,
}

impl Mass {
    /// A volume patch, if there is one, comes first.
    pub fn new(slab: &Slab, scheme: Scheme, patches: Vec<Patch>) -> Self {
        let nodes = slab.grid.axes[0].nodes();
        let store = |patch: &Patch| match patch.side {
            None => Stored::Volume(Field::zeros(slab)),
            Some(side) if side.axis == 0 => {
                let thin = Slab::new(slab.grid.with_cells(&[1, slab.grid.stack().cells]), slab.world);
                let field = Field::zeros(&thin);
                Stored::Column(thin, field)
            }
            Some(_) => Stored::Layer(vec![0.0; nodes]),
        };
        let stored = patches.iter().filter(|_| scheme == Scheme::Consistent).map(store).collect();
        let stencil = Stencil::new(slab, scheme);
        Self { slab: slab.clone(), stencil, patches, stored, part: vec![0.0; nodes], total: vec![0.0; nodes] }
    }

    /// Collective.
    pub fn prepare(&mut self, values: &mut impl Values) {
        for (index, (patch, stored)) in self.patches.iter().zip(&mut self.stored).enumerate() {
            let rows = patch.rows(&self.slab);
            match stored {
                Stored::Volume(field) => {
                    rows.for_each(|row| values(index, row, &mut field[patch.span(row)]));
                    field.exchange_halos(&self.slab);
                }
                Stored::Column(thin, field) => {
                    rows.for_each(|row| values(index, row, &mut field[thin.layer_start(row.layer)..][..1]));
                    field.exchange_halos(thin);
                }
                Stored::Layer(layer) => rows.for_each(|row| values(index, row, layer)),
            }
        }
    }

    /// The load at every node of a row.
    pub fn row(&mut self, row: Row, values: &mut impl Values) -> &[f64] {
        if self.stored.is_empty() {
            return self.lumped_row(row, values);
        }
        let (x, stack) = (&self.slab.grid.axes[0], self.slab.grid.stack());
        let smoothed = |[low, own, high]: [f64; 3]| (4.0 * own + (low + high)) / 6.0;
        self.total.fill(0.0);
        for (patch, stored) in
            self.patches.iter().zip(&self.stored).filter(|(patch, _)| patch.covers(&self.slab, row))
        {
            let density = patch.density(&self.slab);
            match stored {
                Stored::Volume(field) => {
                    self.stencil.mass(
                        Operands::Uniform(1.0, field),
                        false,
                        row,
                        0..x.nodes(),
                        &mut self.total,
                    );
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
        if self.patches.first().is_none_or(|patch| patch.side.is_some()) {
            self.total.fill(0.0);
        }
        for (index, patch) in
            self.patches.iter().enumerate().filter(|(_, patch)| patch.covers(&self.slab, row))
        {
            if patch.side.is_none() {
                values(index, row, &mut self.total);
            } else {
                let part = &mut self.part[patch.columns.clone()];
                values(index, row, part);
                add_scaled(&mut self.total[patch.columns.clone()], patch.density(&self.slab), part);
            }
        }
        self.slab.keep_to_domain(row.start, &mut self.total);
        &self.total
    }
}
