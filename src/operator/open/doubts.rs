//! Warnings that something has not died away at an open side.

use std::cell::LazyCell;

use crate::formula::{Formula, Variable};
use crate::grid::{End, Field, Location, Row, Rows, Side, Slab};
use crate::model::{Effect, Keyed, Place, Region};
use crate::number::short;
use crate::operator::equation::Equation;
use crate::operator::patch::{Patch, is_on};
use crate::operator::sampler::Sampler;
use crate::parallel::ExactSum;

/// A source, a value or an initial state has died away once it is below this share of its largest magnitude.
const DIED_AWAY: f64 = 1e-3;
/// It must also be below this share of its mean magnitude, or its tail may outweigh a narrow peak.
const DIED_AWAY_IN_THE_MEAN: f64 = 1e-2;
/// A medium has settled if at its rate across the side it would change by less than this share over the length of the box.
const SETTLED: f64 = 0.05;
/// An outline meets a side squarely if it lies between the same nodes so many cells further in.
const DEPTH_OF_OUTLINE: f64 = 4.0;
/// A falling reaction counts from this share of the rate of diffusion across the box.
const FELT_FALL: f64 = 1e-3;

/// An open side, and what is left there of a formula: a share, and of which magnitude.
type Remnant = (Side, f64, &'static str);

const ENLARGE: &str = "If it is meant to go on, enlarge the box";
const SHIFT: &str = "If u tends to another value than zero far away, solve for the difference from that";

impl Equation {
    /// What the user should hear of the open sides. Collective.
    pub fn doubts_of_open_sides(&self) -> Vec<String> {
        self.doubts_given_load(None)
    }

    /// The warnings about the open sides, sooner if the largest magnitude of the load on the sides across x is known. Those are slow to sample. Collective.
    pub fn doubts_given_load(&self, across_x: Option<f64>) -> Vec<String> {
        if self.slab.grid.reach().is_none() {
            return Vec::new();
        }
        let stated = self.stated();
        let (value, medium) = (stated.lasting_value(), stated.changing_medium());
        // A lasting value or a changing medium may already have warned of this outline.
        let outline = (value.is_none() && medium.is_none()).then(|| stated.crossing_outline()).flatten();
        let doubts = [
            stated.lasting_source(across_x),
            value,
            medium,
            outline,
            stated.falling_reaction(),
            self.grazing_region(),
            self.grazing_wall(),
            self.confinement(),
        ];
        doubts.into_iter().flatten().collect()
    }

    /// The warning for a `time.initial` that has not died away. Collective.
    pub fn doubt_of_initial_state(&self) -> Option<String> {
        let (stated, _) = (self.stated(), self.slab.grid.reach()?);
        let Keyed { key, formula } = &stated.problem.transient.as_ref()?.initial;
        stated.lasting(formula, &[formula], None).map(|found| stated.cut_off(key, found, SHIFT))
    }

    fn cut_off(&self, what: &str, found: Remnant, remedy: &str) -> String {
        format!(
            "{what} has not died away: {}, and beyond the box it is taken as zero. {remedy}",
            self.percent_at(found)
        )
    }

    /// The largest magnitude of a formula at the ordinary nodes of a patch, in those of its rows that are `wanted`. Collective.
    fn largest_on(
        &self,
        formula: &Formula,
        patch: Patch,
        rows: Rows,
        wanted: impl Fn(Row) -> bool + Sync,
    ) -> f64 {
        self.largest_in(&self.slab, formula, patch, rows, wanted)
    }

    /// The largest magnitude of a formula at all nodes of a patch, holes included. Collective.
    fn largest_with_holes(&self, formula: &Formula, patch: &Patch) -> f64 {
        let slab = &self.slab.unmasked();
        self.largest_in(slab, formula, patch.clone(), patch.rows(slab), |_| true)
    }

    fn largest_in(
        &self,
        slab: &Slab,
        formula: &Formula,
        patch: Patch,
        rows: Rows,
        wanted: impl Fn(Row) -> bool + Sync,
    ) -> f64 {
        let keyed = Keyed { key: String::new(), formula: formula.clone() };
        let sampler = Sampler::new(slab, patch.clone(), &keyed, &self.data);
        slab.world.max(rows.in_blocks((), |block, ()| {
            let (mut sampler, mut values) = (sampler.fork(), vec![0.0; patch.columns.len()]);
            block.filter(|&row| wanted(row)).fold(0.0, |most: f64, row| {
                sampler.evaluate(row, &mut values);
                slab.fill_left_out(patch.span(row).start, &mut values, 0.0);
                values.iter().fold(most, |most, value| most.max(value.abs()))
            })
        }))
    }

    /// The first open side on which a formula has not died away, and its share there of the largest magnitude in any of its `parts`.
    /// The formulas hold in the volume, or on a closed side. Collective.
    fn lasting(&self, formula: &Formula, parts: &[&Formula], on: Option<Side>) -> Option<Remnant> {
        self.lasting_beside(formula, parts, on, None)
    }

    /// [`Self::lasting`], which passes over the sides across x if a bound for them shows that it may. Collective.
    fn lasting_beside(
        &self,
        formula: &Formula,
        parts: &[&Formula],
        on: Option<Side>,
        across_x: Option<f64>,
    ) -> Option<Remnant> {
        let (slab, grid) = (&self.slab, &self.slab.grid);
        (formula.as_constant() != Some(0.0)).then_some(())?;
        let whole = Patch::new(slab, on, Location::Nodes);
        let at = |side: Side| {
            let (edge, mut limits) = (Patch::side(slab, side), [None; 3]);
            let Some(closed) = on else {
                return self.largest_on(formula, edge.clone(), edge.rows(slab), |_| true);
            };
            limits[side.axis] = Some(grid.axes[side.axis].limit(side.high));
            let patch = Patch {
                columns: if side.axis == 0 { edge.columns.clone() } else { whole.columns.clone() },
                ..whole.clone()
            };
            // The side across from a closed one does not meet it.
            let meets = |row: Row| closed.axis != side.axis && edge.covers(slab, row);
            self.largest_on(&formula.with_coordinates(&limits), patch, whole.rows(slab), meets)
        };

        let sizes = |is_sample: bool| {
            let of_part =
                |part: &&Formula| self.magnitudes(part, &whole, |row| !is_sample || slab.is_sampled(row));
            parts.iter().map(of_part).fold([0.0f64; 2], |most, own| [0, 1].map(|k| most[k].max(own[k])))
        };
        let remnant = |there: f64, [most, mean]: [f64; 2]| match () {
            () if there > DIED_AWAY * most => Some((there / most.max(there), "largest")),
            () => (there > DIED_AWAY_IN_THE_MEAN * mean).then(|| (there / mean, "mean")),
        };
        // A sample of the rows mostly shows enough, and spares a pass.
        let sampled = LazyCell::new(|| sizes(true));
        let may_last = |there: f64| there > 0.0 && remnant(there, *sampled).is_some();
        let doubted = grid.open_sides().filter(|side| side.axis > 0 || across_x.is_none_or(may_last));
        let (side, there) =
            doubted.map(|side| (side, at(side))).reduce(|a, b| if b.1 > a.1 { b } else { a })?;
        let (share, magnitude) = may_last(there).then(|| remnant(there, sizes(false)))??;
        Some((side, share, magnitude))
    }

    /// The largest and the mean of a formula's finite magnitudes on a patch, in those of its rows that are `wanted`. Collective.
    fn magnitudes(&self, formula: &Formula, patch: &Patch, wanted: impl Fn(Row) -> bool + Sync) -> [f64; 2] {
        let (slab, keyed) = (&self.slab, Keyed { key: String::new(), formula: formula.clone() });
        let sampler = Sampler::new(slab, patch.clone(), &keyed, &self.data);
        let (most, sums) = patch.rows(slab).in_blocks((), |block, ()| {
            let (mut sampler, mut values) = (sampler.fork(), vec![0.0; patch.columns.len()]);
            let (mut most, mut sums) = (0f64, <[ExactSum; 2]>::default());
            for row in block.filter(|&row| wanted(row)) {
                sampler.evaluate(row, &mut values);
                slab.fill_left_out(patch.span(row).start, &mut values, 0.0);
                let (volumes, [mut integral, mut volume]) =
                    (patch.columns.clone().map(self.volumes.measures(row)), [0.0; 2]);
                for (value, weight) in values.iter().zip(volumes).filter(|(value, _)| value.is_finite()) {
                    (most, integral, volume) =
                        (most.max(value.abs()), integral + weight * value.abs(), volume + weight);
                }
                sums[0].add(integral);
                sums[1].add(volume);
            }
            (most, sums)
        });
        let [integral, volume] = slab.world.sum_each(sums);
        [slab.world.max(most), if volume > 0.0 { integral / volume } else { 0.0 }]
    }

    fn percent_at(&self, (side, share, magnitude): Remnant) -> String {
        format!(
            "at the open side {} it is still {}% of its {magnitude}",
            self.slab.grid.side_name(side),
            short((1e4 * share).round() / 1e2)
        )
    }

    /// Collective.
    fn lasting_source(&self, load_across_x: Option<f64>) -> Option<String> {
        let (problem, zero) = (&self.problem, Formula::constant(0.0));
        let (source, at_zero) = (&problem.source.formula, problem.reaction.formula.with_u(&zero));
        if let Some(found) =
            self.lasting_beside(&(source - &at_zero), &[source, &at_zero], None, load_across_x)
        {
            return Some(match at_zero.as_constant() {
                Some(0.0) => self.cut_off(&problem.source.key, found, ENLARGE),
                _ => self.cut_off("the source, less equation.reaction at u = 0,", found, SHIFT),
            });
        }
        for (side, Keyed { key, formula }) in self.closed_sides(End::Inflow) {
            if let Some(found) = self.lasting(&formula.with_u(&zero), &[&formula.with_u(&zero)], Some(*side))
            {
                return Some(self.cut_off(key, found, if formula.uses_u() { SHIFT } else { ENLARGE }));
            }
        }
        None
    }

    fn closed_sides(&self, end: End) -> impl Iterator<Item = &(Side, Keyed)> {
        let grid = &self.slab.grid;
        self.problem
            .sides
            .iter()
            .filter(move |(side, _)| !grid.is_open(*side) && grid.axes[side.axis].end(side.high) == Some(end))
    }

    /// The warning for a value, of a side or of a region, that goes on for ever. Collective.
    pub(super) fn lasting_value(&self) -> Option<String> {
        let (slab, grid) = (&self.slab, &self.slab.grid);
        for (side, Keyed { key, formula }) in self.closed_sides(End::Value) {
            if let Some(found) = self.lasting(formula, &[formula], Some(*side)) {
                return Some(format!(
                    "{key} has not died away: {}, and goes on for ever as it is there, so u does not die away along it. \
                     If that is not meant, enlarge the box, or solve for the difference from that value",
                    self.percent_at(found)
                ));
            }
        }
        self.problem.given_regions().next()?;
        let mut reaching = self
            .given
            .regions
            .nodes
            .iter()
            .filter(|node| node.value != 0.0 || self.problem.regions[node.region].floating_total().is_some())
            .filter_map(|node| {
                let (row, column) = slab.node_at(node.place);
                let side = grid.open_sides().find(|&side| is_on(slab, side, row, column))?;
                Some((node.region, grid.side_name(side)))
            });
        let (region, side) = slab.world.first(reaching.next())?;
        Some(format!(
            "regions.{} reaches the open side {side}, and so goes on for ever beyond it, as the medium does. If it is meant to end, enlarge the box",
            self.problem.regions[region].name
        ))
    }

    /// Collective.
    fn changing_medium(&self) -> Option<String> {
        let (problem, slab, zero) = (&self.problem, &self.slab.unmasked(), Formula::constant(0.0));
        let slope = Keyed { key: problem.reaction.key.clone(), formula: self.slope_at_zero() };
        let patch = Patch::volume(slab, Location::Cells);
        let media = problem.conductivity.iter().chain(problem.capacity()).map(|keyed| (keyed, 0.0));
        // A reaction that is far weaker than diffusion may change as it will.
        let media = media.chain([(&slope, self.edges.diffusion_rate())]);
        media.filter(|(keyed, _)| keyed.formula.uses_position()).find_map(|(Keyed { key, formula }, floor)| {
            let keyed = Keyed { key: key.clone(), formula: formula.with_u(&zero) };
            let (sampler, mut values) = (Sampler::new(slab, patch.clone(), &keyed, &self.data), Field::zeros(slab));
            patch.rows(slab).in_blocks(values.window(), |block, mut values| {
                let mut sampler = sampler.fork();
                block.for_each(|row| sampler.evaluate(row, &mut values[patch.span(row)]));
            });
            values.exchange_halos(slab);
            let side = slab.grid.open_sides().find(|&side| {
                let (along, outermost) = (&slab.grid.axes[side.axis], Patch::on_side(slab, side, Location::Cells));
                let step = along.width(if side.high { along.cells - 1 } else { 0 }) / along.length();
                let changes = |row: Row, column: usize| {
                    let inner = slab.place_beside(row, column, side.axis, !side.high).expect("an axis has two cells");
                    let [own, inner] = [values[row.start + column], values[inner]];
                    (own - inner).abs() > SETTLED * step * own.abs().max(inner.abs()).max(floor)
                };
                slab.world.any(outermost.rows(slab).has_any(|row| outermost.columns.clone().any(|column| changes(row, column))))
            })?;
            Some(format!(
                "{key} has not settled: it still changes across the open side {}, and beyond the box it goes on as it is there. \
                 If it is meant to change further, enlarge the box",
                slab.grid.side_name(side)
            ))
        })
    }

    /// The warning for the outline of a material, a wall or an electrode that leaves the box at a slant. Collective.
    fn crossing_outline(&self) -> Option<String> {
        let (slab, grid) = (&self.slab, &self.slab.grid);
        let [zero, one] = [0.0, 1.0].map(Formula::constant);
        let doubt = |region: &Region, condition: &Formula, side: Side| {
            let (along, patch) = (&grid.axes[side.axis], Patch::side(slab, side));
            let is_anywhere = |formula: &Formula| self.largest_with_holes(formula, &patch) > 0.0;
            let inside = |depth: f64| {
                let mut at = [None; 3];
                at[side.axis] = Some(along.limit(side.high) + if side.high { -depth } else { depth });
                condition.select(&one, &zero).with_coordinates(&at)
            };
            let width = along.width(if side.high { along.cells - 1 } else { 0 });
            let (outer, name) = (inside(1e-3 * width), grid.side_name(side));
            (is_anywhere(&outer) && is_anywhere(&(&one - &outer))).then_some(())?;
            if is_anywhere(&(&outer - &inside((DEPTH_OF_OUTLINE * width).min(0.25 * along.length())))) {
                return Some(format!(
                    "regions.{} has not settled: its outline meets the open side {name} at a slant, and goes on straight outward from there. \
                     If it is meant to end or to turn, enlarge the box",
                    region.name
                ));
            }
            let Keyed { key, formula } = region.wall()?;
            let at_zero = formula.with_u(&zero);
            self.lasting(&at_zero, &[&at_zero], None)
                .map(|found| self.cut_off(key, found, if formula.uses_u() { SHIFT } else { ENLARGE }))
        };
        let goes_on = |region: &&Region| {
            region.material.is_some() || matches!(region.effect, Effect::Wall(_) | Effect::Value(_))
        };
        self.problem.regions.iter().filter(goes_on).find_map(|region| match &region.place {
            Place::Volume(condition) => {
                grid.open_sides().find_map(|side| doubt(region, &condition.formula, side))
            }
            _ => None,
        })
    }

    fn slope_at_zero(&self) -> Formula {
        let slope =
            self.problem.reaction.formula.derivative(Variable::U).expect("data fields do not depend on u");
        slope.with_u(&Formula::constant(0.0))
    }

    /// Collective.
    fn falling_reaction(&self) -> Option<String> {
        let (slab, fall) = (&self.slab, self.slope_at_zero().negative_part());
        (fall.as_constant() != Some(0.0)).then_some(())?;
        let side = slab.grid.open_sides().find(|&side| {
            let patch = Patch::side(slab, side);
            self.largest_on(&fall, patch.clone(), patch.rows(slab), |_| true)
                > FELT_FALL * self.edges.diffusion_rate()
        })?;
        Some(format!(
            "equation.reaction has not died away: at the open side {} it falls as u rises from 0, which would make waves or growth \
             without end, so that fall is left out beyond the box. Confine the reaction, or give that side a value",
            slab.grid.side_name(side)
        ))
    }
}
