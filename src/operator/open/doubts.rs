//! Warnings that something has not died away at an open side.

use std::cell::LazyCell;

use crate::formula::{Formula, Variable};
use crate::grid::vector::largest;
use crate::grid::{End, Field, Location, Row, Rows, Side, Slab};
use crate::model::{Effect, Keyed, Place, Region};
use crate::number::short;
use crate::operator::conduction::Owner;
use crate::operator::equation::Equation;
use crate::operator::patch::{Patch, is_on};
use crate::operator::sampler::Sampler;

/// A source, a value or an initial state has died away once it is below this share of its largest magnitude.
const DIED_AWAY: f64 = 1e-3;
/// A medium has settled if at its rate across the side it would change by less than this share over the length of the box.
const SETTLED: f64 = 0.05;
/// An outline meets a side squarely if it lies between the same nodes so many cells further in.
const DEPTH_OF_OUTLINE: f64 = 4.0;
/// A falling reaction counts from this share of the rate of diffusion across the box.
const FELT_FALL: f64 = 1e-3;
/// u may keep this share of its largest magnitude in the farthest cells, where the exterior ends.
const FAR_REMNANT: f64 = 1e-2;

const ENLARGE: &str = "If it is meant to go on, enlarge the box";
const SHIFT: &str = "If u tends to another value than zero far away, solve for the difference from that";

impl Equation {
    /// What the user should hear of the open sides. Collective.
    pub fn doubts_of_open_sides(&self) -> Vec<String> {
        self.doubts_given_load(None)
    }

    /// The same, sooner if the largest magnitude of the load on the sides across x is known. Those are slow to sample. Collective.
    pub fn doubts_given_load(&self, across_x: Option<f64>) -> Vec<String> {
        if self.slab.grid.reach().is_none() {
            return Vec::new();
        }
        let stated = self.stated();
        let (value, medium) = (stated.lasting_value(), stated.changing_medium());
        // Either of those may be of the same outline.
        let outline = (value.is_none() && medium.is_none()).then(|| stated.crossing_outline()).flatten();
        let doubts = [
            stated.lasting_source(across_x),
            value,
            medium,
            outline,
            stated.falling_reaction(),
            self.grazing_region(),
        ];
        doubts.into_iter().flatten().collect()
    }

    /// A region of given value that ends between the last nodes of the box and the first beyond. Collective.
    fn grazing_region(&self) -> Option<String> {
        let (slab, axes) = (&self.slab, &self.slab.grid.axes);
        slab.grid.is_extended().then_some(())?;
        let mut across = self.edges.ties().filter_map(|(tie, _)| {
            let (Owner::Region(region), (row, column)) = (tie.owner, slab.node_at(tie.place)) else {
                return None;
            };
            let (node, inside) = (slab.index_along(tie.axis, row, column), axes[tie.axis].nodes_inside());
            let crosses = if tie.above { node + 1 == inside.start } else { node == inside.end };
            crosses.then(|| (region, slab.grid.side_name(Side { axis: tie.axis, high: !tie.above })))
        });
        let (region, side) = slab.world.first(across.next())?;
        Some(format!(
            "regions.{} all but touches the open side {side}, so its inflow lacks what it sends straight through that side; enlarge the box by a few cells",
            self.problem.regions[region].name
        ))
    }

    /// The warning for a `time.initial` that has not died away. Collective.
    pub fn doubt_of_initial_state(&self) -> Option<String> {
        let (stated, _) = (self.stated(), self.slab.grid.reach()?);
        let Keyed { key, formula } = &stated.problem.transient.as_ref()?.initial;
        stated.lasting(formula, &[formula], None).map(|found| stated.cut_off(key, found, SHIFT))
    }

    fn cut_off(&self, what: &str, found: (Side, f64), remedy: &str) -> String {
        format!(
            "{what} has not died away: {}, and beyond the box it is taken as zero. {remedy}",
            self.percent_at(found)
        )
    }

    /// The warning for a `u` that has reached the far end of the exterior, where it is held at zero. Collective.
    pub fn doubt_of_far_end(&self, u: &Field) -> Option<String> {
        let (slab, grid) = (&self.slab, &self.slab.grid);
        let is_held =
            grid.reach()?.far_end == End::Value && (grid.open_dimensions() == 3 || self.is_in_time());
        // A value that goes on for ever has its own warning.
        (grid.is_extended() && is_held && self.stated().lasting_value().is_none()).then_some(())?;
        let size = crate::grid::vector::max_norm(slab, u);
        let side = grid.open_sides().find(|side| {
            let unknowns = grid.axes[side.axis].unknowns();
            let last = if side.high { unknowns.end - 1 } else { unknowns.start };
            let at_end =
                |row: Row| largest(0.0, &u[slab.unknowns(row)][slab.unknowns_at(side.axis, last, row)]);
            slab.world.max(slab.unknown_rows().map(at_end).fold(0.0, f64::max)) > FAR_REMNANT * size
        })?;
        Some(format!(
            "u has not died away even far beyond the open side {}, where the cells for the rest of space end, so it may be too \
             small; enlarge the box",
            grid.side_name(side)
        ))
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

    /// The same at all nodes of a patch. Collective.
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
    fn lasting(&self, formula: &Formula, parts: &[&Formula], on: Option<Side>) -> Option<(Side, f64)> {
        self.lasting_beside(formula, parts, on, None)
    }

    /// [`Self::lasting`], which passes over the sides across x if a bound for them shows that it may. Collective.
    fn lasting_beside(
        &self,
        formula: &Formula,
        parts: &[&Formula],
        on: Option<Side>,
        across_x: Option<f64>,
    ) -> Option<(Side, f64)> {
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

        let most = |is_sample: bool| {
            let wanted = |row| !is_sample || slab.is_sampled(row);
            parts
                .iter()
                .map(|part| self.largest_on(part, whole.clone(), whole.rows(slab), wanted))
                .fold(0.0, f64::max)
        };
        // A sample of the rows mostly shows enough, and spares a pass.
        let sampled = LazyCell::new(|| most(true));
        let may_last = |there: f64| there > 0.0 && there > DIED_AWAY * *sampled;
        let doubted = grid.open_sides().filter(|side| side.axis > 0 || across_x.is_none_or(may_last));
        let (side, there) =
            doubted.map(|side| (side, at(side))).reduce(|a, b| if b.1 > a.1 { b } else { a })?;
        may_last(there)
            .then(|| (side, there / most(false).max(there)))
            .filter(|(_, share)| *share > DIED_AWAY)
    }

    fn percent_at(&self, (side, share): (Side, f64)) -> String {
        format!(
            "at the open side {} it is still {}% of its largest",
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

    /// Of a side or of a region. Collective.
    fn lasting_value(&self) -> Option<String> {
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

    /// Of a material, a wall or a region of given value. Collective.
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
