//! James's method (1977): a plain Poisson problem with open sides, solved on the box alone.
//!
//! A solve with zero on the open sides leaves a layer of charge there. The potential of that layer in free space is what u has on
//! those sides. With these values the problem is a closed one, for any method.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::level::Level;
use crate::clock::{self, Phase};
use crate::error::{Error, Result};
use crate::grid::{Field, Fill, Load, Row, Store, vector};
use crate::operator::Equation;
use crate::poisson::OpenSides;

/// Whether the values on an equation's open sides are found before it is solved.
pub(super) fn takes_james(equation: &Equation) -> bool {
    equation.slab.grid.reach().is_some() && !equation.slab.grid.is_extended()
}

/// Refuses what the problem's statement could not show.
pub(super) fn check(equation: &Equation) -> Result<()> {
    match takes_james(equation) && equation.edges.conductivity.vanishes {
        true => Err(Error::bad_input(
            "equation.conductivity is 0 along an axis, so u cannot spread out beyond the open sides; give it a value above zero",
        )),
        false => Ok(()),
    }
}

impl Level {
    /// What the user should hear of the open sides. Collective.
    pub fn doubts_of_open_sides(&self) -> Vec<String> {
        self.equation.doubts_given_load(self.load_across_x)
    }

    /// Its equation as stated, with the values that its open sides have. Collective.
    pub(super) fn with_open_values(&mut self) -> Arc<Equation> {
        let (equation, _span) = (self.equation.clone(), clock::enter(Phase::Operator));
        let (slab, conductivity) = (&equation.slab, &equation.edges.conductivity);
        let (inverse, x) = (1.0 / conductivity.typical(), &slab.grid.axes[0]);
        // The load on the sides across x is kept as it passes, which spares evaluating it again.
        let ends =
            &Vec::from_iter((0..slab.owned_span().len() / x.nodes()).map(|_| <[AtomicU64; 2]>::default()));
        let filler = || -> Fill {
            let mut load = equation.load.reader();
            Box::new(move |row, out| {
                let values = load.row(row);
                let kept = ends[slab.row_number(row)].iter().zip([values[0], values[values.len() - 1]]);
                kept.for_each(|(end, value)| end.store(value.to_bits(), Ordering::Relaxed));
                vector::set_scaled(out, inverse, &values[x.unknowns()]);
            })
        };
        let (mut u, source) = (Field::unset(slab), equation.problem.source.formula.fields());
        let load = Load {
            filler: &filler,
            source: source.first().map_or(&[], |&index| equation.data[index].stored()),
        };
        Store::collect(slab, Some(u.window()), &|_, _, _| {}, |store| {
            self.linear.solve_poisson(0.0, load, store)
        });
        u.exchange_halos(slab);
        let at_ends = |row: Row| {
            ends[slab.row_number(row)].each_ref().map(|end| f64::from_bits(end.load(Ordering::Relaxed)))
        };
        let charges = equation.open_charges(&u, at_ends);
        drop(u);
        let largest = slab.unknown_rows().map(at_ends).fold(0.0, |most, both| vector::largest(most, &both));
        self.load_across_x = Some(slab.world.max(largest));

        let sides = self.open_sides.get_or_insert_with(|| OpenSides::new(slab));
        let mut values = <[Vec<f64>; 6]>::default();
        for ((side, mut own), (_, charges)) in
            sides.potentials(conductivity.weights, &charges).into_iter().zip(&charges)
        {
            if slab.grid.is_centred() {
                // The sum has put each charge half into either cell beside its face, and read the mean of those two.
                let quarter_cell =
                    0.25 * slab.grid.axes[side.axis].spacing().powi(2) / conductivity.weights[side.axis];
                vector::add_scaled(&mut own, quarter_cell, charges);
            }
            vector::scale(&mut own, inverse);
            values[side.index()] = own;
        }
        equation.with_open_values(|side, place| values[side.index()][equation.index_on(side, place)]).into()
    }
}
