//! One step on one grid: its stages, what it adds to the balance, and its error.

use std::sync::Arc;

use super::contents::Contents;
use super::course::{Account, Course};
use super::poisson_stage;
use super::stage::{NOT_FINITE, Newton, Setback, Solved, Stage};
use super::tableau::{self, DIAGONAL, LAST, PREDICTIONS, QUADRATURE, SHARES, STAGES, Weights};
use super::timeline::{Span, Timeline};
use super::tolerance::Tolerance;
use crate::clock::{self, Phase};
use crate::grid::vector::{self, EMPTY_RANGE, Extremes, largest};
use crate::grid::{Field, Location, Slab};
use crate::linear::{Accuracy, Outcome};
use crate::operator::{Linearised, Matrix, Slope, Supply};
use crate::parallel::ExactSum;
use crate::solver::level::Level;
use crate::solver::monitor::{Halt, Monitor};

/// A step that opens begins with one of implicit Euler over this share of it, whose error is that share squared.
const OPENING_SHARE: f64 = 1.0 / (1 << 17) as f64;
/// The error of a step is up to this many times its embedded estimate, and an estimate that has passed the filter falls short by more.
const MARGINS: [f64; 2] = [5.0, 15.0];

/// No step that is solved leaves this share of the turnover out of the balance.
const IMBALANCE: f64 = 0.01;

/// A hidden band may halt u if, acting throughout a step, it would undo this share of the change.
const HALTING: f64 = 0.5;
/// A step over a band that may halt u counts as off by this many times the tolerance.
const HALTED_EXCESS: f64 = 16.0;

/// A step that has been solved.
pub struct Stride {
    pub course: Course,
    /// Of the new u, and of the given values.
    pub range: [f64; 2],
    /// The most that u has changed by.
    pub change: f64,
    /// In u's own units; 0 if it was not asked for.
    pub error: f64,
}

/// What takes steps on one grid. Every method is collective.
pub struct Track<'t> {
    pub level: &'t mut Level,
    pub timeline: &'t Timeline,
    /// With the holes at the start.
    pub domain: &'t Slab,
}

/// What one pass over a step's basis shows.
struct Tally {
    rate: Field,
    range: [f64; 2],
    change: f64,

    /// The embedded estimate, in the content.
    error: f64,
}

impl Track<'_> {
    /// The step from a `course`, which keeps what the linear solver has learned unless the step is halted.
    pub fn step(
        &mut self,
        course: &mut Course,
        span: Span,
        (tolerance, estimates): (Tolerance, bool),
        monitor: &mut dyn Monitor,
    ) -> Result<Stride, Setback> {
        let mut account = course.account;
        self.level.equation = self.level.equation.with_accumulation(None).into();
        self.level.linear.keep_levels_for(course.slope_of_levels.clone());
        let mut experience = account.experience;
        let content = account.moved_content / self.domain.grid.volume();
        let newton = Newton { level: self.level, experience: &mut experience, monitor, tolerance, content };
        let mut step = Step { newton, timeline: self.timeline, domain: self.domain, account: &mut account };
        let outcome = step.take(course, span, estimates);
        if !matches!(outcome, Err(Setback::Halted(_))) {
            (course.account.experience, course.slope_of_levels) =
                (experience, self.level.linear.slope_of_levels());
        }
        let (u, Tally { rate, range, change, error }) = outcome?;
        let course =
            Course { u, rate: rate.into(), account: Account { experience, ..account }, ..course.clone() };
        Ok(Stride { course, range, change, error })
    }
}

struct Step<'s> {
    newton: Newton<'s>,
    timeline: &'s Timeline,
    domain: &'s Slab,
    account: &'s mut Account,
}

impl Step<'_> {
    /// Gets ready for a stage at a `time`.
    fn turn_to(&mut self, time: f64) -> Result<(), Halt> {
        let Newton { level, monitor, tolerance, .. } = &mut self.newton;
        if monitor.must_stop(&level.slab, super::SAVED_FIELDS) {
            return Err(Halt::Stopped);
        } else if self.timeline.varies() {
            level.turn_to(self.timeline, time, self.domain)?;
        }
        *tolerance = tolerance.including(level.equation.given.range.unwrap_or(EMPTY_RANGE));
        Ok(())
    }

    /// The new u, with its tally.
    fn take(&mut self, course: &Course, span: Span, estimates: bool) -> Result<(Arc<Field>, Tally), Setback> {
        let opening = if span.opens { OPENING_SHARE * span.length() } else { 0.0 };
        let (start, rate) = match span.opens {
            true => self.open(course, opening, span.time_after(opening))?,
            false => (course.u.clone(), course.rate.clone()),
        };
        let length = span.length() - opening;
        let mut contents = Contents::new(&self.newton.level.equation, start, rate, length);
        let mut last = None::<Solved>;
        self.account.supplied.add_scaled(QUADRATURE[0] * length, self.account.supply);
        for index in 1..STAGES {
            self.turn_to(if index == LAST {
                span.seen[1]
            } else {
                span.time_after(opening + SHARES[index] * length)
            })?;
            let before = last.take().map_or_else(|| contents.start.clone(), |solved| solved.u);
            let solved = self.stage(&contents, index, &before, span.opens)?;
            let equation = &self.newton.level.equation;
            if QUADRATURE[index] != 0.0 {
                self.account.supply = equation.supply(&solved.u, &solved.edges);
                self.account.supplied.add_scaled(QUADRATURE[index] * length, self.account.supply);
            }
            contents.push(equation, &solved.u);
            last = Some(solved);
        }
        let last = last.expect("there are stages");
        let mut tally = self.tally(&contents, &last.u, [tableau::rate(LAST), tableau::error()])?;
        self.account.iteration_error = last.error;
        let allowed = self.newton.tolerance.including(tally.range).of_step();
        tally.error = match MARGINS[0] * tally.error {
            _ if !estimates => 0.0,
            plain if contents.is_u && (plain <= allowed || !span.opens) => plain,
            _ => MARGINS[1] * self.filtered_error(&contents, &last)?,
        };
        if estimates && tally.error <= allowed {
            let range = self.newton.tolerance.including(tally.range).range;
            if let Some(unseen) = self.newton.level.equation.unseen_reaction([&course.u, &last.u], range) {
                tally.error += self.response(&unseen.mean, &last, length)? / DIAGONAL;
                if self.response(&unseen.height, &last, length)? / DIAGONAL > HALTING * tally.change {
                    tally.error = tally.error.max(HALTED_EXCESS * allowed);
                }
            }
        }
        self.check_balance(&course.account, (&tally, &last), span.length())?;
        Ok((last.u, tally))
    }

    /// Solves the stage with this `index`, which comes after the u of the one `before`.
    fn stage(
        &mut self,
        contents: &Contents,
        index: usize,
        before: &Field,
        has_opened: bool,
    ) -> Result<Solved, Setback> {
        // Just after a jump, the rate at the start says little of the stages.
        let prediction = if has_opened {
            std::array::from_fn(|member| f64::from(member > 0 && member + 1 == index))
        } else {
            PREDICTIONS[index]
        };
        let known = tableau::rate(index).map(|weight| weight / contents.length);
        let stage = Stage { weight: 1.0 / (DIAGONAL * contents.length), known, prediction };
        if let Some(solved) = poisson_stage::solve(self.newton.level, contents, &stage, self.newton.tolerance)
        {
            return Ok(solved);
        }
        let (equation, guess) = self.newton.equation_of(contents, &stage);
        let guess = guess.unwrap_or_else(|| {
            let ahead = if index > 1 { SHARES[index] / SHARES[index - 1] } else { 0.0 };
            Field::from_places(&equation.slab, |place| {
                contents.start[place] + ahead * (before[place] - contents.start[place])
            })
        });
        self.newton.solve(&equation, guess, before)
    }

    /// A short step of implicit Euler, which takes in any jump of the given values and settles the nodes that have no capacity.
    /// Returns u and its rate.
    fn open(&mut self, course: &Course, length: f64, time: f64) -> Result<(Arc<Field>, Arc<Field>), Setback> {
        self.turn_to(time)?;
        let mut contents =
            Contents::new(&self.newton.level.equation, course.u.clone(), course.rate.clone(), length);
        let stage = Stage { weight: 1.0 / length, known: [0.0; STAGES], prediction: [0.0; STAGES] };
        let (equation, _) = self.newton.equation_of(&contents, &stage);
        let Solved { u, edges, .. } = self.newton.solve(&equation, course.u.duplicate(), &course.u)?;
        contents.push(&equation, &u);
        self.tally(&contents, &u, [[0.0; STAGES]; 2])?;
        self.account.supply = equation.supply(&u, &edges);
        self.account.supplied.add_scaled(length, self.account.supply);
        drop((contents, edges, equation));

        // The gain over so short a time has few digits, so the rate comes from the steady residual.
        let (steady, slab) = (&self.newton.level.equation, &self.newton.level.slab);
        let (residual, mut rate) = (
            Linearised::new(steady, u.duplicate(), self.newton.tolerance.of_solves).residual,
            Field::zeros(slab),
        );
        slab.unknown_rows().in_blocks(rate.window(), |block, mut rate| {
            let mut capacity = vec![0.0; slab.grid.axes[0].nodes()];
            for row in block {
                capacity.fill(1.0);
                steady.capacity().weigh(row, &mut capacity);
                for place in slab.unknowns(row).filter(|place| capacity[place - row.start] > 0.0) {
                    rate[place] = -residual[place] / capacity[place - row.start];
                }
            }
        });
        Ok((u, rate.into()))
    }

    /// Measures a step that ends in `u`, with the `weights` of its rate and of its error, and enters what it has stored.
    fn tally(
        &mut self,
        contents: &Contents,
        u: &Field,
        [of_rate, of_error]: [Weights; 2],
    ) -> Result<Tally, Setback> {
        let (equation, _span) = (&self.newton.level.equation, clock::enter(Phase::Operator));
        let (slab, x, mut rate) = (&equation.slab, &equation.slab.grid.axes[0], Field::unset(&equation.slab));
        let of_rate = of_rate.map(|weight| weight / contents.length);
        let of_gain: Weights = std::array::from_fn(|member| f64::from(member == contents.stages.len()));
        let (stored, Extremes(range), sizes) =
            slab.rows(Location::Nodes).in_blocks(rate.window(), |block, mut rate| {
                let (mut stored, mut range, mut sizes) = (<[ExactSum; 4]>::default(), EMPTY_RANGE, [0.0; 2]);
                let mut values = vec![0.0; x.nodes()];
                for row in block {
                    let (span, given, volume_of) =
                        (slab.nodes(row), slab.given_in(row), equation.volumes.measures(row));
                    contents.sum((0.0, &of_rate), span.clone(), &mut rate[span.clone()]);
                    if given[0].len() < x.nodes() && !slab.is_repeat(row, 0) {
                        contents.sum((0.0, &of_error), span.clone(), &mut values);
                        slab.fill_left_out(row.start, &mut values, 0.0);
                        sizes[0] = largest(sizes[0], &values[x.unknowns()]);
                        for run in slab.ordinary_runs(slab.unknowns(row)) {
                            sizes[1] = largest(
                                sizes[1],
                                &[vector::largest_difference(&u[run.clone()], &contents.start[run.clone()])],
                            );
                            range = vector::widened(range, &u[run]);
                        }
                    }
                    contents.sum((0.0, &of_gain), span, &mut values);
                    equation.capacity().weigh(row, &mut values);
                    stored[0].add(equation.volumes.integral(row, &values));
                    if slab.grid.is_extended() {
                        stored[3].add(slab.integral_inside(row, &values));
                    }
                    stored[1].add(
                        given.into_iter().flatten().map(|column| volume_of(column) * values[column]).sum(),
                    );
                    if !contents.is_u {
                        values.iter_mut().for_each(|gain| *gain = gain.abs());
                        stored[2].add(equation.volumes.integral(row, &values));
                    }
                }
                (stored, Extremes(range), sizes)
            });
        let range = vector::widened(range, equation.given.range.as_ref().map_or(&[], |given| given));
        let (stored, [negated_low, high, error, change]) =
            slab.world.sum_and_max(stored, [-range[0], range[1], sizes[0], sizes[1]]);
        let tally = Tally { rate, range: [-negated_low, high], change, error };
        if !(error + change + stored[0]).is_finite() {
            return Err(NOT_FINITE);
        }
        // What a value side stores has come in through that side.
        self.account.stored += stored[0];
        if slab.grid.is_extended() {
            // What the exterior stores has left the box through its open sides.
            let beyond = stored[0] - stored[3];
            self.account.stored -= beyond;
            self.account.supplied.add_scaled(1.0, Supply { net: -beyond, gross: beyond.abs() });
        }
        self.account.moved_content += stored[2];
        self.account.supplied.add_scaled(1.0, Supply { net: stored[1], gross: stored[1].abs() });
        Ok(tally)
    }

    /// The change of u that the embedded estimate would cause as a source in the `last` stage (Hosea and Shampine, 1996). That
    /// turns content into u across a latent heat, and forgives the modes that die within the step.
    fn filtered_error(&mut self, contents: &Contents, last: &Solved) -> Result<f64, Setback> {
        let (equation, weight) = (self.newton.level.equation.clone(), 1.0 / (DIAGONAL * contents.length));
        let (slab, [mut source]) = (
            &equation.slab,
            contents.fields(&equation.slab, [(0.0, &tableau::error().map(|own| weight * own))]),
        );
        slab.rows(Location::Nodes).write(source.window(), |row, source| {
            equation.capacity().weigh(row, &mut source[slab.nodes(row)]);
            slab.given_spans(row).into_iter().for_each(|span| source[span].fill(0.0));
        });
        self.response(&source, last, contents.length)
    }

    /// Refuses a step of this `length` that has stored far from what it was supplied with since the account `before`. Where both the
    /// capacity and the conductivity fade with u, Newton's corrections can be small at a state that solves nothing.
    fn check_balance(
        &self,
        before: &Account,
        (tally, last): (&Tally, &Solved),
        length: f64,
    ) -> Result<(), Setback> {
        let (equation, now) = (&self.newton.level.equation, &*self.account);
        if !equation.capacity().uses_u() {
            return Ok(());
        }
        let (grid, stored) = (&equation.slab.grid, now.stored - before.stored);
        let stiffness: f64 = grid
            .axes
            .iter()
            .map(|axis| 4.0 * last.edges.conductivity.max / axis.width_range()[0].powi(2))
            .sum::<f64>()
            + last.edges.fastest_flow();
        let of_solves = self.newton.tolerance.of_solve(0.0) * stiffness * grid.volume() * length;
        let allowed = IMBALANCE * (now.supplied.gross + now.moved_content) + of_solves;
        let is_off = (stored - (now.supplied.net - before.supplied.net)).abs() > allowed;
        if is_off && tally.change > self.newton.tolerance.of_step() {
            return Err(Setback::Unsolved("Newton's method does not converge"));
        }
        Ok(())
    }

    /// The most that a `source` would change u by in the `last` stage of a step of this `length`.
    fn response(&mut self, source: &Field, last: &Solved, length: f64) -> Result<f64, Setback> {
        let (equation, weight) = (self.newton.level.equation.clone(), 1.0 / (DIAGONAL * length));
        let size = vector::max_over_unknowns(&equation.slab, source);
        if size == 0.0 {
            return Ok(0.0);
        }
        let uniform = Slope::uniform(weight * equation.capacity().uniform().unwrap_or_default());
        let matrix = Matrix::WithSlope(&last.edges, last.matrix.as_ref().unwrap_or(&uniform));
        match self.newton.solve_linear(matrix, (source, size), Accuracy::relative(0.5))? {
            Outcome::Solved(x) => Ok(x.estimate.size),
            _ => Err(Setback::Unsolved("a linear solve does not converge")),
        }
    }
}
