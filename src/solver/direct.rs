//! A plain Poisson problem, whose solution is the series' first term, u[0,0].
//!
//! One direct solve leaves only rounding, so a bound on that takes the place of a second solve as the test of convergence.
//! Where the bound does not meet the tolerance, the usual test must be made.

use super::dispatch::Solution;
use super::level::Level;
use super::task::{Task, may_hand_over};
use crate::clock::{self, Phase};
use crate::grid::vector::{self, EMPTY_RANGE, Extremes};
use crate::grid::{Field, Fill, Load, Row, Store, Tally};
use crate::model::{Method, Preconditioner};
use crate::operator::{Changes, ResidualOutline, SURE_BALANCE, StreamedLoad};
use crate::parallel::ExactSum;
use crate::simd::copy_part;
use crate::threads::{self, Merge, Window};

/// The error is at most this many roundings of what [`Level::rounding_error`] adds up.
const ROUNDINGS: f64 = 16.0;
/// A residual of more roundings than this, of the terms that cancel in it, does not come from rounding alone.
const RESIDUAL_ROUNDINGS: f64 = 64.0;

impl Level {
    /// Whether the Poisson solver inverts this level's equation, with a rounding that [`Self::rounding_error`] bounds.
    pub(super) fn is_direct(&self) -> bool {
        let (problem, edges) = (&self.equation.problem, &self.equation.edges);
        self.equation.reaction.is_absent()
            && self.settings.auxiliary.is_none()
            && self.settings.preconditioner != Preconditioner::Multigrid
            && !problem.conductivity_uses_u()
            && !problem.has_materials()
            && problem.obstacle_to_series().is_none()
            && problem.grid.dimensions() > 1
            && self.slab.grid.is_uniform()
            && edges.resembles_laplacian()
            && !edges.conductivity.varies()
    }

    /// Whether `task` is a plain Poisson problem for the series, and differs from this level's in its load at most.
    fn has_only_new_load(&self, Task { problem, settings, data, .. }: &Task) -> bool {
        let changes = Changes::between(&self.equation, problem, data);
        let has_orders = settings.adomian_order.or(settings.conductivity_order).is_some();
        (may_hand_over(settings) || settings.method == Method::Series && !has_orders)
            && [&settings.auxiliary, &settings.initial_guess, &problem.exact]
                .iter()
                .all(|keyed| keyed.is_none())
            && problem.regions.is_empty()
            && !problem.has_jump()
            && problem.reaction.formula.as_constant() == Some(0.0)
            && problem.sides.iter().all(|(_, side)| !side.formula.uses_u())
            && problem.conductivity.iter().all(|a| a.formula.as_constant().is_some())
            && self.is_direct()
            && !(changes.conductance || changes.slope || changes.given_values)
    }

    /// A bound on the error of a direct solve over max |u|, if that is within the `tolerance`. It takes the range of u, and a
    /// bound on the load. The transforms' rounding of the right side passes through the lowest eigenvalue. The
    /// rounding of u makes a residual at each node, and those add up as noise does. Collective.
    fn rounding_error(&mut self, [min, max]: [f64; 2], largest_load: f64, tolerance: f64) -> Option<f64> {
        let lifted = self.lifting().size;
        let (edges, unknowns) = (&self.equation.edges, self.slab.grid.unknowns() as f64);
        let (size, right_side) = (max.max(-min), largest_load / edges.conductivity.typical() + lifted);
        let noise = size * edges.laplacian_diagonal() / unknowns.sqrt();
        let bound = ROUNDINGS * f64::EPSILON * (size + (right_side + noise) / edges.laplacian_eigenvalue());
        // Listed edges must also balance their flows, and those answer to the range of u, whatever its offset.
        let yardstick = if edges.stencil().is_some() { size } else { size.min(max - min) };
        // Rounding is relative only while nothing overflows or underflows.
        let is_normal =
            [size, right_side].iter().all(|size| (f64::MIN_POSITIVE.sqrt()..f64::MAX.sqrt()).contains(size));
        (is_normal && bound <= tolerance * yardstick).then(|| bound / size)
    }

    /// Accepts a direct solve's `u` with halos, if its residual is only rounding and its error is then within the tolerance.
    /// Otherwise it is given back. Collective.
    pub(super) fn vouch_for_direct(&mut self, u: Field) -> Result<Solution, Field> {
        let (equation, edges) = (&self.equation, &self.equation.edges);
        let outline = ResidualOutline::new(equation, &u, edges);
        let (extent, sizes) = (outline.extent.expect("a new outline has it"), outline.sizes);
        let range = vector::widened(
            [extent.min, extent.max],
            equation.given.range.as_ref().map_or(&[], |given| given),
        );
        let cancelling = edges.largest_diagonal() * range[1].max(-range[0]) + sizes.terms;
        let is_rounding = sizes.residual <= RESIDUAL_ROUNDINGS * f64::EPSILON * cancelling;
        detail!(
            "the direct solve leaves a residual of {:.1} roundings",
            sizes.residual / (f64::EPSILON * cancelling)
        );
        match is_rounding.then(|| self.rounding_error(range, sizes.terms, self.settings.tolerance)).flatten()
        {
            None => Err(u),
            error_estimate => Ok(Solution { u, residual: Some(outline), error_estimate }),
        }
    }

    /// The mean of a load, unless it may be too far from zero for a problem that no value holds. Collective.
    fn negligible_mean(&self, task: &Task) -> Option<f64> {
        let (slab, load) = (&self.slab, StreamedLoad::new(task.problem, &self.slab, task.data));
        let sums = slab.unknown_rows().in_blocks((), |rows, ()| {
            let [mut net, mut gross] = [(); 2].map(|()| ExactSum::default());
            let (mut fill, values) = (load.filler(1.0), &mut vec![0.0; slab.grid.axes[0].unknowns().len()]);
            for row in rows {
                fill(row, values);
                net.add(vector::row_total(slab, row, values));
                gross.add(vector::row_magnitude(slab, row, values));
            }
            [net, gross]
        });
        let [net, gross] = slab.world.sum_each(sums);
        (net.abs() <= 0.5 * SURE_BALANCE * gross).then(|| net / vector::cell_count(slab))
    }

    /// Streams a new source from its formula through the transforms into this rank's nodes of `u`, with the series' bits, and
    /// returns max |u|. The level stays set up for its own task, unless the values on open sides follow from the new one. With `None` the shortcut does not apply or cannot vouch for
    /// its answer, and `u` may hold anything. Collective.
    pub fn solve_new_load(&mut self, task: &Task, u: &mut [f64]) -> Option<f64> {
        let _span = clock::enter(Phase::Operator);
        self.has_only_new_load(task).then_some(())?;
        if super::open::takes_james(&self.equation) {
            self.update(task).ok()?;
            self.doubts_of_open_sides().iter().for_each(|doubt| warning!("{doubt}"));
        }
        let equation = self.equation.clone();
        let mean = if equation.is_floating { self.negligible_mean(task)? } else { 0.0 };
        let (slab, owned) = (&equation.slab, equation.slab.owned_span());
        let lifting = self.lifting();
        // A mean to remove and the repeated nodes of a periodic axis take passes of their own, over a field.
        let needs_field = equation.is_floating || slab.grid.axes.iter().any(|axis| axis.has_repeat());
        let mut field = needs_field.then(|| Field::unset(slab));
        let mut out = field.as_mut().map_or(Window::starting_at(owned.start, u), Field::window);
        let (load, inverse) =
            (StreamedLoad::new(task.problem, slab, task.data), 1.0 / equation.edges.conductivity.typical());
        let (lifting, is_floating) = (&*lifting, equation.is_floating);
        let filler = || -> Fill {
            let mut fill = load.filler(if is_floating { 1.0 } else { inverse });
            Box::new(move |row, out| {
                fill(row, out);
                if is_floating {
                    out.iter_mut().for_each(|value| *value = inverse * (*value - mean));
                }
                lifting.subtract_from(slab, row, out);
            })
        };
        let source =
            task.problem.source.formula.fields().first().map_or(&[][..], |&index| task.data[index].stored());
        let widen =
            |_: Row, values: &[f64], tally: &mut Tally| tally.range = vector::widened(tally.range, values);
        let solve = |store: Store| self.linear.solve_poisson(0.0, Load { filler: &filler, source }, store);
        let found = Store::collect(slab, Some(out.reborrow()), &widen, solve).range;
        let mut range = Extremes(found).merge(Extremes(equation.given.range.unwrap_or(EMPTY_RANGE))).0;
        equation.given.impose_within(out);
        if let Some(mut field) = field {
            equation.impose_mean(&mut field);
            field.exchange_halos(slab);
            let own = &field[owned];
            let shifted = threads::in_parts(u, |span, part| {
                copy_part(&own[span.clone()], part, own.len());
                Extremes(if is_floating { vector::widened(EMPTY_RANGE, &own[span]) } else { range })
            });
            range = shifted.0;
        }
        let [negated_min, max, largest_load] = slab.world.max_each([-range[0], range[1], load.finish()?]);
        self.rounding_error([-negated_min, max], largest_load, task.settings.tolerance)?;
        Some(max.max(negated_min))
    }
}
