//! Choosing the steps: as long as the tolerance allows, and shorter where a solve fails.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::companions::{CompanionRecord, Companions, Comparisons};
use super::course::{Course, CourseRecord};
use super::growth;
use super::stage::Setback;
use super::step::{Stride, Track};
use super::tableau::ORDER;
use super::timeline::{Plan, Span, Timeline};
use super::tolerance::Tolerance;
use crate::error::{Error, Result};
use crate::grid::{Field, Slab, vector};
use crate::number::{precise, short};
use crate::operator::Demand;
use crate::solver::level::Level;
use crate::solver::monitor::{Halt, Monitor};

/// The first step is this share of the run, and one after a jump at most this share of the way to the next landing. So the table
/// shows how u sets out.
const FIRST_SHARES: [f64; 2] = [1e-5, 1e-2];
/// Steps aim at this share of the longest that would pass.
const SAFETY: f64 = 0.85;
/// The least and the most that one step is of the one before.
const FACTORS: [f64; 2] = [0.1, 20.0];
/// A step does not grow by less than this, since one length keeps the Poisson solver's factors.
const LEAST_GROWTH: f64 = 1.15;
/// A step that is rejected for the pulse that it ends on is tried again by this share, where the pulse may not yet have begun.
const APPROACH: f64 = 0.9;
/// After a solve has failed.
const RETREAT: f64 = 0.25;
/// A rate from a step that is this many times shorter than the next has too few digits for it.
const MOST_LEAP: f64 = 30.0;
/// While u has not yet moved, errors count against this share of what the forcing may do. The tail of a pulse then costs few steps.
const QUIET_SHARE: f64 = 1e-12;
/// The steps have stalled if so many solves fail while u moves by less than this share of its range.
const STALL: (u64, f64) = (200, 0.01);
/// Where the capacity falls to 0, u jumps, which no step resolves. One of this share of the longest before it is taken as it is.
const JUMP_SHARE: f64 = 1e-4;
/// So many steps in a row may be too long for the tolerance because the time has no digits for shorter ones.
const MOST_FORCED: u32 = 100;
/// A start that is this many times the run so far leaves the steps few digits.
const LATE: f64 = 1e3;
/// Beyond this, products of u would overflow.
const LARGEST_U: f64 = 1e150;

/// How far a run has got, and how it chooses its next step.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Progress {
    pub time: f64,
    /// Each is a row of the table. The parts of a fixed step count as one.
    pub steps: u64,
    pub rejected: u64,
    /// Of the latest step.
    pub length: f64,
    /// Of u, over all the run.
    pub range: [f64; 2],
    /// When the formulas were last looked at.
    pub seen: f64,
    /// The rate is not known: at the start, and after a caller has changed the problem.
    opens: bool,
    /// `None` leaves the length to the landings.
    proposed: Option<f64>,
    /// The latest try was rejected.
    is_retrying: bool,
    /// Up to this time, fixed steps are cut as the tolerance asks.
    controlled_until: f64,
    /// The most that u has changed by in the latest step.
    change: f64,
    /// The sum over all steps of the most that u has changed by.
    path: f64,
    least_width: f64,
    /// Failed solves, and how far u has moved since the first of them.
    struggle: (u64, f64),
    /// The longest step since the latest jump, in t or in u.
    longest: f64,
    /// The latest steps in a row that were taken though they missed the tolerance.
    forced: u32,
    /// The powers of e by which an unstable state has grown while it lay below the tolerance.
    unseen_growth: f64,
}

/// What a checkpoint keeps of a [`Stepper`], besides its fields.
#[derive(Clone, Serialize, Deserialize)]
pub struct StepperRecord {
    pub progress: Progress,
    course: CourseRecord,
    companions: Vec<CompanionRecord>,
    /// As [`Timeline::checksums_until`].
    pub histories: Vec<(String, u64)>,
}

/// The record, and the fields of the full grid and of each companion that it lists.
pub type SavedStepper<'s> = (StepperRecord, Vec<(&'s Slab, Vec<&'s Field>)>);

/// All that changes from step to step. Clones share their fields.
#[derive(Clone)]
pub struct Mark {
    progress: Progress,
    course: Course,
    companions: Vec<Option<Course>>,
}

/// A run in time. Every method that takes the full grid's level is collective.
pub struct Stepper {
    pub timeline: Arc<Timeline>,
    pub progress: Progress,
    pub course: Course,
    companions: Companions,
    /// With the holes at the start.
    domain: Slab,
}

impl Stepper {
    /// At the start, for which the `level` is set up. It refuses an initial state at which a formula has no meaning. Only if
    /// it `compares` can its errors be estimated.
    pub fn new(level: &mut Level, timeline: Arc<Timeline>, compares: bool) -> Result<Self> {
        let (start, domain) = (timeline.schedule.start, level.slab.clone());
        level.turn_to(&timeline, start, &domain)?;
        let course = Course::new(level)?;
        refuse_start(level, &timeline, (start, &course.u), 0.0)?;
        let progress = Progress {
            time: start,
            steps: 0,
            rejected: 0,
            length: 0.0,
            range: vector::range_over_unknowns(&domain, &course.u),
            seen: start,
            opens: true,
            proposed: timeline.schedule.step.is_none().then_some(
                (FIRST_SHARES[0] * (timeline.schedule.end - start)).max(shortest(&timeline, start)),
            ),
            is_retrying: false,
            controlled_until: start,
            change: 0.0,
            path: 0.0,
            least_width: quiet_width(&timeline),
            struggle: (0, 0.0),
            longest: 0.0,
            forced: 0,
            unseen_growth: 0.0,
        };
        Ok(Self {
            companions: Companions::new(level, &timeline, compares),
            timeline,
            progress,
            course,
            domain,
        })
    }

    /// Goes on with a `level` that has been set up again, for parameters or fields that may `have_changed`.
    pub fn adopt(&mut self, level: &mut Level, timeline: Arc<Timeline>, have_changed: bool) -> Result<()> {
        level.turn_to(&timeline, self.progress.seen, &self.domain)?;
        if have_changed {
            refuse_start(
                level,
                &timeline,
                (self.progress.seen, &self.course.u),
                self.tolerance(level, 0.0).of_step(),
            )?;
            self.progress.opens = true;
            self.progress.least_width = quiet_width(&timeline);
        }
        self.companions.adopt(level);
        self.timeline = timeline;
        Ok(())
    }

    pub fn mark(&self) -> Mark {
        Mark { progress: self.progress, course: self.course.clone(), companions: self.companions.courses() }
    }

    pub fn go_back_to(&mut self, Mark { progress, course, companions }: Mark) {
        (self.progress, self.course) = (progress, course);
        self.companions.set_courses(companions);
    }

    pub fn save(&self) -> SavedStepper<'_> {
        let ((course, fields), (companions, others)) = (self.course.save(), self.companions.save());
        (
            StepperRecord {
                progress: self.progress,
                course,
                companions,
                histories: self.timeline.checksums_until(self.progress.seen),
            },
            [(&self.domain, fields)].into_iter().chain(others).collect(),
        )
    }

    /// Takes over a checkpoint. `read` gives the fields on a slab, as they were listed: those of the full grid have the index 0. Returns
    /// `None` if any cannot be read, and is then as before.
    pub fn restore(
        &mut self,
        record: StepperRecord,
        mut read: impl FnMut(usize, &Slab) -> Option<Vec<Field>>,
    ) -> Option<()> {
        let course = Course::restore(&self.domain, record.course, read(0, &self.domain)?)?;
        let companions = self.companions.restored(record.companions, |index, slab| read(index + 1, slab))?;
        self.go_back_to(Mark { progress: record.progress, course, companions });
        Some(())
    }

    /// Sets the `level` up to be measured, and gives u with its given values and its halos.
    pub fn present(&self, level: &mut Level) -> Result<Arc<Field>> {
        level.turn_to(&self.timeline, self.progress.seen, &self.domain)?;
        self.course.present(level);
        if self.has_begun() {
            return Ok(self.course.u.clone());
        }
        let mut u = self.course.u.duplicate();
        level.equation.complete(&mut u);
        let course = Course { u: u.into(), ..self.course.clone() };
        course.present(level);
        Ok(course.u)
    }

    pub fn has_begun(&self) -> bool {
        self.progress.length > 0.0
    }

    /// The present state on the other grids.
    pub fn comparisons(&mut self) -> Comparisons {
        self.companions.comparisons(&self.timeline, self.progress)
    }

    fn tolerance(&self, level: &Level, length: f64) -> Tolerance {
        let Progress { range, least_width, change, .. } = self.progress;
        let change = if length > 0.0 { change * length / self.progress.length } else { f64::INFINITY };
        Tolerance {
            of_steps: self.timeline.schedule.tolerance,
            of_solves: level.settings.tolerance,
            range,
            least_width,
            change,
        }
    }

    /// Takes one step towards a `horizon`. After a halt, it is at the last time that it has reached.
    pub fn advance(
        &mut self,
        level: &mut Level,
        horizon: f64,
        monitor: &mut dyn Monitor,
    ) -> std::result::Result<(), Halt> {
        loop {
            let (Plan { span, lands, meets_peak }, is_controlled) = self.plan(horizon);
            let tolerance = self.tolerance(level, if span.opens { 0.0 } else { span.length() });
            let mut track = Track { level, timeline: &self.timeline, domain: &self.domain };
            let stride = match track.step(&mut self.course, span, (tolerance, is_controlled), monitor) {
                Ok(stride) => stride,
                Err(Setback::Halted(halt)) => return Err(halt),
                Err(Setback::Unsolved(how)) => {
                    self.retreat(span, how)?;
                    continue;
                }
            };
            let allowed = tolerance.including(stride.range).of_step();
            let error = if is_controlled { self.lasting_error(level, &stride, span) } else { 0.0 };
            let excess = if error == 0.0 { 0.0 } else { error / allowed };
            let factor = SAFETY * libm::pow(excess, -1.0 / ORDER);
            detail!(
                "a step of {:.3e} from t = {} has {excess:.2} of the error that is allowed",
                span.length(),
                precise(span.start)
            );
            let (least, is_jump) = (shortest(&self.timeline, span.start), self.may_jump(span));
            if excess > 1.0 && span.length() > 2.0 * least && !is_jump {
                let factor = factor.max(if meets_peak { APPROACH } else { FACTORS[0] });
                self.reject(span, factor.max(least / span.length()));
            } else if excess > 1.0 && self.progress.forced >= MOST_FORCED {
                return Err(self.out_of_digits().into());
            } else if let Some(fault) =
                first_fault(level, self.timeline.demands_at(span.seen[1]), &stride.course.u, allowed)
            {
                // No need to find that time to more digits than u has.
                let is_near = stride.change <= allowed;
                self.reject(span, 0.5).filter(|()| !is_near).ok_or_else(|| self.failure(&fault))?;
            } else {
                self.companions.follow(level, &self.timeline, span, tolerance.including(stride.range));
                self.watch_growth(level, (&stride, span), allowed * f64::from(is_controlled));
                self.accept(span, stride, if excess > 1.0 { None } else { Some(factor) });
                if lands || self.timeline.schedule.step.is_none() {
                    self.progress.steps += 1;
                    return if self.tolerance(level, 0.0).size() < LARGEST_U {
                        Ok(())
                    } else {
                        Err(self.runaway().into())
                    };
                }
            }
        }
    }

    /// Whether a step is so short that only a jump of u explains its error.
    fn may_jump(&self, span: Span) -> bool {
        self.has_capacity_of_u() && !span.opens && span.length() <= JUMP_SHARE * self.progress.longest
    }

    /// Warns as u grows out of an unstable state from less than what steps are `allowed` to miss.
    fn watch_growth(&mut self, level: &Level, (stride, span): (&Stride, Span), allowed: f64) {
        if !self.timeline.has_falling_reaction {
            return;
        }
        let growth = growth::of_whole_state(&level.equation, stride.range) * span.length();
        let unseen = &mut self.progress.unseen_growth;
        if stride.change < allowed * growth.min(1.0) {
            *unseen += growth;
        } else if std::mem::take(unseen) > growth::MOST_UNSEEN && !span.opens {
            warning!(
                "near t = {}, u grows out of an unstable state from less than the steps resolve, so it may do that too early or too late, \
                 and the estimates do not show it; give a time.step that is short against the growth",
                short(span.start)
            );
        }
    }

    /// What a step adds to the error of the run, in u's own units.
    fn lasting_error(&self, level: &Level, stride: &Stride, span: Span) -> f64 {
        if !self.timeline.has_falling_reaction {
            return stride.error;
        }
        let width = self.progress.range[1] - self.progress.range[0];
        growth::lasting_error(&level.equation, stride, span.length(), [self.progress.path / width, width])
    }

    /// The next step, and whether its error is controlled.
    fn plan(&mut self, horizon: f64) -> (Plan, bool) {
        let (progress, timeline) = (&mut self.progress, &self.timeline);
        let (first, jumps) = timeline.resumption(progress.time, progress.seen);
        let (opens, whole) =
            (progress.opens || jumps, || timeline.plan([progress.time, first], f64::INFINITY, horizon));
        let proposed = match (timeline.schedule.step, progress.proposed) {
            (None, Some(proposed)) if jumps && !progress.is_retrying => {
                proposed.min((FIRST_SHARES[1] * whole().span.length()).max(shortest(timeline, progress.time)))
            }
            (_, proposed) => proposed.unwrap_or(f64::INFINITY),
        };
        if let Some(step) = timeline.schedule.step.filter(|_| opens) {
            progress.controlled_until = progress.time + step * (1.0 - 1e-6);
        }
        let is_controlled = timeline.schedule.step.is_none() || progress.time < progress.controlled_until;
        let proposed = if is_controlled { proposed } else { f64::INFINITY };
        let mut plan = timeline.plan([progress.time, first], proposed, horizon);
        plan.span.opens = opens || plan.span.length() > MOST_LEAP * progress.length;
        (plan, is_controlled)
    }

    /// The next step may be longer by a `factor`. One that has missed the tolerance has none.
    fn accept(&mut self, span: Span, Stride { course, range, change, .. }: Stride, factor: Option<f64>) {
        let (before, length, is_forced) = (self.progress, span.length(), factor.is_none());
        let factor = factor.unwrap_or(1.0).min(if before.is_retrying { 1.0 } else { FACTORS[1] });
        let mut proposed = if (1.0..LEAST_GROWTH).contains(&factor) { length } else { factor * length };
        // A step that a landing has cut short says nothing against the longer one.
        if factor >= FACTORS[1] && !span.opens {
            proposed = proposed.max(before.proposed.unwrap_or(0.0));
        }
        let range = [before.range[0].min(range[0]), before.range[1].max(range[1])];
        let (failures, moved) = (before.struggle.0, before.struggle.1 + change);
        self.course = course;
        self.progress = Progress {
            time: span.end,
            length,
            range,
            seen: span.seen[1],
            opens: is_forced,
            forced: if is_forced { before.forced + 1 } else { 0 },
            longest: if is_forced || span.opens { length } else { before.longest.max(length) },
            proposed: Some(proposed.max(shortest(&self.timeline, span.end))),
            is_retrying: false,
            change,
            path: before.path + change,
            struggle: if moved > STALL.1 * (range[1] - range[0]) { (0, 0.0) } else { (failures, moved) },
            ..before
        };
    }

    /// Proposes a step that is shorter by a `factor`; `None` if the time has no digits for one.
    fn reject(&mut self, span: Span, factor: f64) -> Option<()> {
        let (progress, proposed) = (&mut self.progress, factor * span.length());
        (progress.rejected, progress.is_retrying, progress.proposed) =
            (progress.rejected + 1, true, Some(proposed));
        progress.controlled_until = progress.controlled_until.max(span.end);
        (proposed >= shortest(&self.timeline, span.start)).then_some(())
    }

    /// After a solve has failed, and a clause that says `how`.
    fn retreat(&mut self, span: Span, how: &str) -> Result<()> {
        detail!("a step of {:.3e} from t = {} fails, since {how}", span.length(), precise(span.start));
        self.progress.struggle.0 += 1;
        let has_stalled = self.progress.struggle.0 >= STALL.0;
        if self.reject(span, RETREAT).is_some() && !has_stalled {
            return Ok(());
        }
        let of_capacity = match self.has_capacity_of_u() {
            true => "; if equation.capacity is 0 at this u, give it a small floor",
            false => "",
        };
        let start = self.timeline.schedule.start;
        let is_late = start.abs() > LATE * (self.progress.time - start) && self.has_begun();
        Err(if self.is_fast() && !has_stalled {
            self.runaway()
        } else if is_late && !has_stalled {
            self.out_of_digits()
        } else {
            self.failure(&format!(
                "even in a step of {:.1e}, {how}. If the reaction or an inflow jumps with u, as a thermostat does, round that \
                 jump off with tanh; if a formula has no meaning beyond some u, bound it with min or max{of_capacity}",
                span.length()
            ))
        })
    }

    fn has_capacity_of_u(&self) -> bool {
        self.timeline.problem.capacity().is_some_and(|keyed| keyed.formula.uses_u())
    }

    /// Whether u would now cross its range in a millionth of the run so far.
    fn is_fast(&self) -> bool {
        let Progress { change, length, range, time, .. } = self.progress;
        change / length * (time - self.timeline.schedule.start) > 1e6 * (range[1] - range[0])
    }

    fn out_of_digits(&self) -> Error {
        if self.is_fast() && (self.timeline.has_falling_reaction || self.has_capacity_of_u()) {
            return self.runaway();
        }
        self.failure("u changes faster than the digits of t can follow; count the time from nearer to this moment, or raise time.tolerance")
    }

    fn runaway(&self) -> Error {
        let [low, high] = self.progress.range;
        Error::not_converged(format!(
            "u runs away at t = {}: it has reached {}, and changes too fast for any step{}. The results up to then are kept",
            precise(self.progress.time),
            short(if high > -low { high } else { low }),
            if self.has_capacity_of_u() {
                ", as it also does where equation.capacity falls to 0"
            } else {
                ""
            }
        ))
    }

    fn failure(&self, reason: &str) -> Error {
        Error::not_converged(format!(
            "the run cannot go beyond t = {}: {reason}. The results up to then are kept",
            precise(self.progress.time)
        ))
    }
}

fn quiet_width(timeline: &Timeline) -> f64 {
    if timeline.varies() { QUIET_SHARE * timeline.reach_of_forcing() } else { 0.0 }
}

/// The shortest step at a `time`.
fn shortest(timeline: &Timeline, time: f64) -> f64 {
    4.0 * timeline.schedule.resolution(time)
}

/// What is wrong with the first of some `demands` that u misses by more than a `slack`. Collective.
fn first_fault(
    level: &Level,
    mut demands: impl Iterator<Item = Demand>,
    u: &Field,
    slack: f64,
) -> Option<String> {
    demands.find_map(|demand| {
        let place = level.equation.place_without_meaning(&demand, u, slack)?;
        let (fault, remedy) = match demand.may_be_negative {
            true => ("not finite", "guard it with if(condition, a, b)"),
            false => ("negative or not finite", "change it there, or bound it with max(..., 0)"),
        };
        Some(format!("{} is {fault} at {place}; {remedy}", demand.keyed.key))
    })
}

/// Refuses a `u` at a `time` from which no step could begin. Collective.
fn refuse_start(level: &Level, timeline: &Timeline, (time, u): (f64, &Field), slack: f64) -> Result<()> {
    let problem = &level.equation.problem;
    let demand = |(keyed, may_be_negative): (&crate::model::Keyed, bool)| Demand {
        keyed: keyed.clone(),
        side: None,
        may_be_negative,
    };
    let laws = problem.conductivity.iter().filter(|keyed| keyed.formula.uses_u()).chain(problem.capacity());
    let others = laws.map(|keyed| (keyed, false)).chain([(&problem.reaction, true)]).map(demand);
    first_fault(level, timeline.demands_at(time).chain(others), u, slack)
        .map_or(Ok(()), |fault| Err(Error::bad_input(fault)))
}
