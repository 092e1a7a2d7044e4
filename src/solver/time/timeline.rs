//! A problem in time as a whole: what it is at each time, and where steps must land.

use std::sync::atomic::{AtomicBool, Ordering};

use xxhash_rust::xxh3::xxh3_64;

use crate::error::{Error, Result};
use crate::formula::{Domain, Event, EventKind, Events, Formula, History, Interval, MOST_ZONES};
use crate::grid::data::DataField;
use crate::grid::{Axis, End};
use crate::model::{Effect, Keyed, Problem, Schedule, blame};
use crate::number::{number_text, short};
use crate::operator::{Demand, domain, may_fall, ranges};
use crate::parallel::World;

/// A step may be this much longer than was proposed, if it then lands.
const STRETCH: f64 = 1.05;
/// At so many even times, and at so many events, the forcing is looked at for its size.
const FORCING_SAMPLES: usize = 64;

/// One step.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    pub start: f64,
    pub end: f64,
    /// The first and the last time at which it looks at the formulas. They keep clear of a switch at either end.
    pub seen: [f64; 2],
    /// The rate at its start is not known, as after a jump.
    pub opens: bool,
}

impl Span {
    pub fn length(&self) -> f64 {
        self.end - self.start
    }

    /// When the formulas are looked at, so long after the start.
    pub fn time_after(&self, elapsed: f64) -> f64 {
        (self.start + elapsed).max(self.seen[0]).min(self.seen[1])
    }

    pub fn halves(&self) -> [Self; 2] {
        let middle = self.start.midpoint(self.end);
        let seen = self.time_after(middle - self.start);
        [
            Self { end: middle, seen: [self.seen[0], seen], ..*self },
            Self { start: middle, seen: [seen, self.seen[1]], opens: false, ..*self },
        ]
    }
}

/// The next step, and why it ends where it does.
pub struct Plan {
    pub span: Span,
    /// It ends at a saved time, a switch, the end of a fixed step, or the horizon.
    pub lands: bool,
    /// It ends at the peak of a pulse, which a longer step would miss.
    pub meets_peak: bool,
}

pub struct Timeline {
    /// As stated, with t.
    pub problem: Problem,
    pub schedule: Schedule,
    /// The reaction may fall, or an inflow rise, as u rises.
    pub has_falling_reaction: bool,
    /// With a meaning for every u, since a stage may overshoot u = 0 by its error.
    continued: Problem,
    /// The stated formulas that this has changed.
    demands: Vec<Demand>,
    histories: Vec<History>,
    /// For each history: its name, and whether the run has been warned of leaving its table.
    warnings: Vec<(String, AtomicBool)>,
    events: Events,
    domain: Domain,
}

impl Timeline {
    /// `histories` has each with its name. Collective.
    pub fn new(
        problem: &Problem,
        schedule: &Schedule,
        histories: Vec<(String, History)>,
        (data, world): (&[DataField], World),
    ) -> Self {
        let domain = domain(&problem.grid, None, ranges(data));
        let (mut continued, mut demands) = (problem.clone(), Vec::new());
        let laws = continued
            .conductivity
            .iter_mut()
            .chain(continued.transient.iter_mut().map(|own| &mut own.capacity));
        let sides = continued.sides.iter_mut().map(|(side, keyed)| (keyed, Some(*side), true));
        for (keyed, side, may_be_negative) in
            laws.map(|keyed| (keyed, None, false)).chain([(&mut continued.reaction, None, true)]).chain(sides)
        {
            let formula = keyed.formula.with_roots_continued();
            let formula =
                if may_be_negative || !formula.uses_u() { formula } else { formula.at_least_zero() };
            let stated =
                Keyed { key: keyed.key.clone(), formula: std::mem::replace(&mut keyed.formula, formula) };
            demands.extend((stated.formula != keyed.formula).then_some(Demand {
                keyed: stated,
                side,
                may_be_negative,
            }));
        }
        let (warnings, histories) =
            histories.into_iter().map(|(name, history)| ((name, false.into()), history)).unzip();
        let formulas = || acting(problem).map(|keyed| &keyed.formula).filter(|formula| formula.uses_time());
        let levels_of = |(index, field): (usize, &DataField)| {
            let is_timed = formulas().any(|formula| formula.fields().contains(&index));
            if is_timed { field.levels(MOST_ZONES, world) } else { Vec::new() }
        };
        let levels = Vec::from_iter(data.iter().enumerate().map(levels_of));
        let is_unwatched = |Keyed { formula, .. }: &&Keyed| {
            schedule.step.is_none() && formula.uses_time() && Events::are_too_many(formula, &domain, &levels)
        };
        if let Some(Keyed { key, .. }) = acting(problem).find(is_unwatched) {
            warning!(
                "a field makes {key} switch or peak at over {MOST_ZONES} different times, so the steps may pass over short pulses in it; \
                 give a time.step that is shorter than those"
            );
        }
        let events = Events::new(formulas(), &domain, &levels);
        Self {
            problem: problem.clone(),
            schedule: schedule.clone(),
            has_falling_reaction: may_fall(problem),
            continued,
            demands,
            histories,
            warnings,
            events,
            domain,
        }
    }

    /// Whether the equation changes with t.
    pub fn varies(&self) -> bool {
        acting(&self.problem).any(|keyed| keyed.formula.uses_time())
    }

    fn formula_at(&self, formula: &Formula, time: f64) -> Formula {
        let history = |index: usize, own: f64| {
            let (history, (name, has_warned)) = (&self.histories[index], &self.warnings[index]);
            let nearest = own.max(history.span().low).min(history.span().high);
            if (nearest - own).abs() > self.schedule.resolution(own)
                && !has_warned.swap(true, Ordering::Relaxed)
            {
                let (end, value) = (
                    if own < nearest { "before its first" } else { "after its last" },
                    short(history.at(own)),
                );
                warning!(
                    "histories.{name} is used {end} row, at {}, and keeps the value {value} there; add rows to cover the run",
                    short(nearest)
                );
            }
            history.at(own)
        };
        if formula.uses_time() { formula.at_time(time, &history) } else { formula.clone() }
    }

    /// The problem for a grid to sample.
    pub fn at(&self, time: f64) -> Result<Problem> {
        let mut problem = self.continued.with_formulas(|keyed| self.formula_at(&keyed.formula, time));
        // An exact solution is often singular at the start, where it has nothing to measure.
        problem.exact.take_if(|_| time == self.schedule.start);
        let totals = problem.regions.iter().filter_map(|region| region.effect.formula());
        let is_infinite =
            |keyed: &&Keyed| keyed.formula.as_constant().is_some_and(|value| !value.is_finite());
        let infinite = acting(&problem).chain(totals).find(is_infinite);
        let infinite = infinite.map(|Keyed { key, .. }| {
            format!("{key} is not finite; guard that time with if(condition, a, b)")
        });
        let is_spent = |(keyed, stated): &(&Keyed, &Keyed)| {
            stated.formula.uses_time() && keyed.formula.as_constant().is_some_and(|value| value <= 0.0)
        };
        let spent = problem.conductivity.iter().zip(&self.problem.conductivity).find(is_spent);
        let spent = spent.map(|(Keyed { key, .. }, _)| {
            format!("{key} is 0 or negative everywhere; keep it above 0, as with max(..., 1e-9)")
        });
        infinite.or(spent).map_or(Ok(problem), |fault| Err(self.blame(time, Error::bad_input(fault))))
    }

    /// The name of each history in the equation, with a checksum of what a run has used of it by a `time`. Later rows may change.
    pub fn checksums_until(&self, time: f64) -> Vec<(String, u64)> {
        let furthest = self.events.furthest([self.schedule.start, time], &self.histories);
        let checksum = |(index, (name, _)): (usize, &(String, _))| {
            Some((
                name.clone(),
                xxh3_64(bytemuck::cast_slice(&self.histories[index].rows_until(furthest[index]?))),
            ))
        };
        let mut checksums = Vec::from_iter(self.warnings.iter().enumerate().filter_map(checksum));
        checksums.sort();
        checksums
    }

    /// Says at which time an error in sampling the problem arose, if that depends on the time.
    pub fn blame(&self, time: f64, error: Error) -> Error {
        if self.varies() { blame("t", short(time).parse().unwrap_or(time), error) } else { error }
    }

    /// What the stated formulas demand of u at a `time`.
    pub fn demands_at(&self, time: f64) -> impl Iterator<Item = Demand> {
        self.demands.iter().map(move |demand| {
            let keyed = Keyed {
                key: demand.keyed.key.clone(),
                formula: self.formula_at(&demand.keyed.formula, time),
            };
            Demand { keyed, ..*demand }
        })
    }

    fn first_event(&self, times: [f64; 2]) -> Option<Event> {
        self.events.first(times, self.schedule.resolution(0.0), &self.histories)
    }

    /// When the formulas are next looked at after a `time`, if they were last `seen` then; and whether they jump in between.
    pub fn resumption(&self, time: f64, mut seen: f64) -> (f64, bool) {
        let mut jumps = false;
        while let Some(Event { kind, between }) =
            self.first_event([seen, time + self.schedule.resolution(time)])
        {
            (seen, jumps) = (between[1], jumps || kind == EventKind::Jump);
        }
        (seen, jumps)
    }

    /// The step from a `start`, of about a `proposed` length, that passes neither the `horizon` nor anything that it must land
    /// on. `first` is from [`Self::resumption`].
    pub fn plan(&self, [start, first]: [f64; 2], proposed: f64, horizon: f64) -> Plan {
        let schedule = &self.schedule;
        let others = [schedule.saved_after(start), schedule.fixed_end_after(start)].into_iter().flatten();
        let mut target =
            others.fold(
                horizon,
                |target, other| if other < target - schedule.resolution(target) { other } else { target },
            );
        let (mut last, mut lands, mut from) = (target, true, first);
        let look_ahead = target.min(start + 2.0 * proposed);
        while let Some(Event { kind, between: [before, after] }) =
            self.first_event([from, look_ahead + schedule.resolution(look_ahead)])
        {
            let reach = target.min(start + STRETCH * proposed);
            let is_at_target = after >= target - schedule.resolution(target);
            if kind > EventKind::Peak
                || !is_at_target && after < reach && self.events.hides([start, reach], after, &self.histories)
            {
                let tidier =
                    if number_text(after).len() < number_text(before).len() { after } else { before };
                (target, lands) = (if is_at_target { target } else { tidier }, kind > EventKind::Peak);
                last = before.min(target);
                break;
            }
            from = after;
        }
        let (distance, span) =
            (target - start, Span { start, end: target, seen: [first, last.max(first)], opens: false });
        if distance <= STRETCH * proposed {
            return Plan { span, lands, meets_peak: !lands };
        }
        // Two even steps leave no sliver. A pulse is best approached by most of the way.
        let end = start + proposed.min(if lands { 0.5 * distance } else { distance });
        Plan { span: Span { end, seen: [first, end.max(first)], ..span }, lands: false, meets_peak: false }
    }

    /// Roughly the most that the forcing could change u by, within some decades.
    pub fn reach_of_forcing(&self) -> f64 {
        let (Schedule { start, end, .. }, Problem { grid, .. }) = (&self.schedule, &self.problem);
        let events =
            std::iter::successors(Some(*start), |&time| Some(self.first_event([time, *end])?.between[1]));
        let even =
            (1..=FORCING_SAMPLES).map(|index| start + (end - start) * index as f64 / FORCING_SAMPLES as f64);
        let times = Vec::from_iter(events.take(FORCING_SAMPLES).chain(even));
        let size = |keyed: &Keyed| {
            let at = |&time: &f64| {
                let formula = keyed.formula.at_time(time, &|index, own| self.histories[index].at(own));
                let Interval { low, high } = formula.bounds(&self.domain, Interval::point(0.0));
                Some(high.max(-low)).filter(|size| size.is_finite())
            };
            times[..if keyed.formula.uses_time() { times.len() } else { 1 }]
                .iter()
                .filter_map(at)
                .fold(0.0, f64::max)
        };
        let length = grid.axes.iter().map(Axis::length).fold(f64::INFINITY, f64::min);
        let conductivity = self.problem.conductivity.iter().map(size).fold(0.0, f64::max);
        let response =
            ((end - start) / self.problem.capacity().map_or(1.0, size)).min(length * length / conductivity);
        let of_sides =
            self.problem.sides.iter().map(|(side, keyed)| match grid.axes[side.axis].end(side.high) {
                Some(End::Value) => size(keyed),
                _ => size(keyed) / length * response,
            });
        let of_regions = self.problem.regions.iter().map(|region| match &region.effect {
            Effect::Value(value) => size(value),
            Effect::Wall(inflow) => size(inflow) / length * response,
            Effect::Total(total) | Effect::Floating(total) => size(total) / grid.volume() * response,
            Effect::None => 0.0,
        });
        let in_volume = [&self.problem.source, &self.problem.reaction].map(|keyed| size(keyed) * response);
        of_sides
            .chain(of_regions)
            .chain(in_volume)
            .chain(self.problem.jumps.iter().map(|jump| jump.abs()))
            .filter(|size| size.is_finite())
            .fold(0.0, f64::max)
    }
}

/// The formulas of the equation itself, without the initial state.
fn acting(problem: &Problem) -> impl Iterator<Item = &Keyed> {
    let initial = problem.transient.as_ref().map(|transient| &transient.initial);
    problem.formulas().filter(move |&keyed| !initial.is_some_and(|initial| std::ptr::eq(initial, keyed)))
}
