//! The run on other grids, step for step, which shows its errors at any time.
//!
//! The grids of a ladder take the very steps of the full grid, so they differ from it only by their cells. One small grid is also
//! stepped in halves, and then differs from itself only by the steps. No companion has a say in the run.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::course::{Course, CourseRecord};
use super::stage::Setback;
use super::step::Track;
use super::stepper::Progress;
use super::timeline::{Span, Timeline};
use super::tolerance::Tolerance;
use crate::grid::{Field, Grid, Slab};
use crate::model::Estimate;
use crate::notice;
use crate::operator::Equation;
use crate::solver::ladder::Prospect;
use crate::solver::level::Level;
use crate::solver::monitor::Aside;

/// A grid with fewer unknowns than the first may not have the modes that the steps' error lies in. One with the second has.
const UNKNOWNS_FOR_HALVES: [usize; 2] = [500, 4000];
/// With no more unknowns than this, the full grid itself is cheap enough to be stepped in halves.
const MOST_FOR_OWN_HALVES: usize = 5000;
/// A step that fails on a companion is halved at most so many times over.
const MOST_HALVINGS: usize = 6;

struct Companion {
    level: Level,
    /// With the holes at the start.
    domain: Slab,
    takes_halves: bool,
    /// `None` once it has failed to follow.
    course: Option<Course>,
}

/// What a checkpoint keeps of a companion, besides its fields.
#[derive(Clone, Serialize, Deserialize)]
pub struct CompanionRecord {
    /// In the stated order.
    cells: Vec<usize>,
    takes_halves: bool,
    course: CourseRecord,
}

/// Every method that takes a level or a timeline is collective.
pub struct Companions {
    members: Vec<Companion>,
    prospect: Prospect,
}

/// A state with halos, and the equation that it solves.
pub struct Sighting {
    pub equation: Arc<Equation>,
    pub u: Arc<Field>,
}

/// What the companions show at one time.
pub struct Comparisons {
    pub prospect: Prospect,
    /// Those with the full grid's steps.
    pub grids: Vec<Sighting>,
    /// The one with halved steps. Its grid is among the others, or is the full one.
    pub halved: Option<Sighting>,
    /// Of u on the full grid, over all the run.
    pub range: [f64; 2],
    /// `time.tolerance`, unless the steps are fixed.
    pub tolerance: Option<f64>,
}

/// What there is to say of another grid is of no use to the user.
fn quietly<T>(work: impl FnOnce() -> T) -> T {
    notice::collect_beyond(false, &[], work).0
}

impl Companions {
    /// For a `full` level at the start. There are none unless they are `wanted`.
    pub fn new(full: &mut Level, timeline: &Timeline, wanted: bool) -> Self {
        let (prospect, own) = (Prospect::for_problem(full, &timeline.problem), full.slab.grid.clone());
        if !wanted || full.settings.accuracy.estimate == Estimate::None {
            return Self { members: Vec::new(), prospect };
        }
        let mut grids = prospect.grids(full);
        let is_coarser = |grid: &&Grid| (UNKNOWNS_FOR_HALVES[0]..own.unknowns()).contains(&grid.unknowns());
        let merit =
            |grid: &&Grid| (grid.unknowns().min(UNKNOWNS_FOR_HALVES[1]), std::cmp::Reverse(grid.unknowns()));
        // On another grid, a stored flux would run into the outlines of holes and electrodes.
        let needs_own_grid = full.slab.mask.is_some()
            && full.equation.data.iter().any(|field| !field.face_fluxes().is_empty());
        let halved = match grids.iter().filter(is_coarser).max_by_key(merit) {
            Some(grid) => grid.clone(),
            None if own.unknowns() <= MOST_FOR_OWN_HALVES || needs_own_grid => own.clone(),
            None => own.with_cells(&Vec::from_iter(
                own.cells().iter().map(|&cells| cells.div_ceil(4).max(cells.min(8))),
            )),
        };
        grids.extend((halved != own && !grids.contains(&halved)).then(|| halved.clone()));
        let companion = |(grid, takes_halves): (Grid, bool)| {
            let level = full.on_grid(grid, full.settings.tolerance)?;
            Some(Companion {
                course: Some(Course::new(&level).ok()?),
                domain: level.slab.clone(),
                level,
                takes_halves,
            })
        };
        let wanted = grids.into_iter().map(|grid| (grid, false)).chain([(halved, true)]);
        Self { members: quietly(|| wanted.filter_map(companion).collect()), prospect }
    }

    /// Turns to the parameters and fields of the `full` level.
    pub fn adopt(&mut self, full: &mut Level) {
        for member in &mut self.members {
            let is_updated = quietly(|| full.update_on_grid(&mut member.level));
            member.course.take_if(|_| !is_updated);
        }
    }

    /// Takes a step that the `full` level has taken, which is charged for the work.
    pub fn follow(&mut self, full: &mut Level, timeline: &Timeline, span: Span, tolerance: Tolerance) {
        for Companion { level, domain, takes_halves, course } in &mut self.members {
            let (mut track, halves) = (Track { level, timeline, domain }, span.halves());
            let parts = if *takes_halves { &halves[..] } else { &[span] };
            let follow = |course| {
                parts
                    .iter()
                    .try_fold(course, |course, part| track.follow(course, *part, tolerance, MOST_HALVINGS))
            };
            *course = quietly(|| course.take().and_then(follow));
            full.charge(level);
        }
    }

    pub fn comparisons(&mut self, timeline: &Timeline, progress: Progress) -> Comparisons {
        let (mut grids, mut halved) = (Vec::new(), None);
        for Companion { level, domain, takes_halves, course } in &mut self.members {
            let Some(course) = course
                .as_ref()
                .filter(|_| quietly(|| level.turn_to(timeline, progress.seen, domain)).is_ok())
            else {
                continue;
            };
            course.present(level);
            let sighting = Sighting { equation: level.equation.clone(), u: course.u.clone() };
            if *takes_halves { halved = Some(sighting) } else { grids.push(sighting) }
        }
        let tolerance = timeline.schedule.step.is_none().then_some(timeline.schedule.tolerance);
        Comparisons { prospect: self.prospect.clone(), grids, halved, range: progress.range, tolerance }
    }

    pub fn courses(&self) -> Vec<Option<Course>> {
        self.members.iter().map(|member| member.course.clone()).collect()
    }

    pub fn set_courses(&mut self, courses: Vec<Option<Course>>) {
        self.members.iter_mut().zip(courses).for_each(|(member, course)| member.course = course);
    }

    /// Those that still follow.
    pub fn save(&self) -> (Vec<CompanionRecord>, Vec<(&Slab, Vec<&Field>)>) {
        let saved = self.members.iter().filter_map(|Companion { domain, takes_halves, course, .. }| {
            let (course, fields) = course.as_ref()?.save();
            Some((
                CompanionRecord { cells: domain.grid.stated_cells(), takes_halves: *takes_halves, course },
                (domain, fields),
            ))
        });
        saved.unzip()
    }

    /// The courses that some `records` hold, whose fields `read` gives by their index; `None` if it cannot. A companion that has no
    /// record cannot catch up.
    pub fn restored(
        &self,
        records: Vec<CompanionRecord>,
        mut read: impl FnMut(usize, &Slab) -> Option<Vec<Field>>,
    ) -> Option<Vec<Option<Course>>> {
        let restore = |Companion { domain, takes_halves, .. }: &Companion| {
            let is_own = |record: &CompanionRecord| {
                (&record.cells, record.takes_halves) == (&domain.grid.stated_cells(), *takes_halves)
            };
            let Some(index) = records.iter().position(is_own) else { return Some(None) };
            Course::restore(domain, records[index].course.clone(), read(index, domain)?).map(Some)
        };
        self.members.iter().map(restore).collect()
    }
}

impl Track<'_> {
    /// A `course` at the end of a `span`, which it halves if it must, so many times over at most.
    fn follow(
        &mut self,
        mut course: Course,
        span: Span,
        tolerance: Tolerance,
        halvings: usize,
    ) -> Option<Course> {
        match self.step(&mut course, span, (tolerance, false), &mut Aside(None)) {
            Ok(stride) => Some(stride.course),
            Err(Setback::Unsolved(_)) if halvings > 0 => span
                .halves()
                .into_iter()
                .try_fold(course, |course, half| self.follow(course, half, tolerance, halvings - 1)),
            Err(_) => None,
        }
    }
}
