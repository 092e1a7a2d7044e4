//! `grid.accuracy`: solving on ever finer grids, until the estimated error is small enough.
//!
//! Each round is a solve of its own, and only its cell counts follow from the round before. So a restart can begin at any round.

use std::sync::Arc;

use super::stages::Stages;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::grid::Slab;
use crate::grid::data::DataField;
use crate::report::estimates::{Standing, percent};

/// While a grid has no more unknowns than this, rounds that could not reach the goal even at the highest order are left out.
const MOST_UNKNOWNS_TO_SKIP_TO: usize = 300_000;
/// An estimate far above the goal says little, so at most so many rounds are skipped at a time.
const MOST_SKIPPED: u32 = 2;

/// The problem on the stated grid, from which that of each round is made.
pub struct Refinement {
    config: Arc<Config>,
    slab: Slab,
    data: Vec<DataField>,
    goal: f64,
}

/// What follows a round.
pub enum Next {
    Reached,
    Round(Box<Stages>),
    /// With a message that says what was reached, and why no more.
    Short(Error),
}

impl Refinement {
    /// `None` without `grid.accuracy`.
    pub fn new(stages: &Stages) -> Result<Option<Self>> {
        let config = stages.config();
        let Some(goal) = config.solver.accuracy.goal else { return Ok(None) };
        Ok(Some(Self {
            data: stages.fields.all(&config.problem.fields)?,
            config: config.clone(),
            slab: stages.slab.clone(),
            goal,
        }))
    }

    /// The stated counts, doubled so many `times`. `None` beyond what any machine holds.
    pub fn cells(&self, times: u32) -> Option<Vec<usize>> {
        let cells = self.slab.grid.stated_cells();
        let bits: f64 = cells.iter().map(|&count| libm::log2(count as f64) + f64::from(times)).sum();
        (bits < 50.0).then(|| cells.iter().map(|count| count << times).collect())
    }

    /// The round on a grid with these counts, in the stated order, which is still to be set up. Collective.
    pub fn round(&self, cells: &[usize]) -> Result<Stages> {
        let config = Arc::new(self.config.with_cells(cells)?);
        let slab = Slab::new(config.problem.grid.clone(), self.slab.world);
        let on_slab = |field: &DataField| {
            if slab.grid == self.slab.grid { field.clone() } else { field.on_slab(&self.slab, &slab) }
        };
        let mut stages = Stages::plan(config, slab.clone(), false)?;
        stages.fields.restore(self.data.iter().map(|field| Some(on_slab(field))).collect());
        Ok(stages)
    }

    /// What a round on these `cells` has reached, as a clause.
    pub fn reached(&self, cells: &[usize], standing: &Standing) -> String {
        let (goal, cells) = (self.goal, crate::number::counts(cells));
        match standing {
            Standing { error: Some(error), flow: Some((name, share)), .. } if *error <= goal => {
                format!(
                    "grid.accuracy = {goal:e} holds for u on {cells} cells, but {name} is about {} off",
                    percent(*share)
                )
            }
            Standing { error: Some(error), .. } => format!(
                "grid.accuracy = {goal:e} is not reached: on {cells} cells the error is about {error:.1e}"
            ),
            _ => format!("grid.accuracy = {goal:e} is not reached: on {cells} cells the error is unknown"),
        }
    }

    /// What to report if the round on these `cells` has met an `error`, after the `best` one.
    pub fn after_failure(&self, best: (&[usize], &Standing), cells: &[usize], error: Error) -> Error {
        let (reached, cells) = (self.reached(best.0, best.1), crate::number::counts(cells));
        Error {
            message: format!("{reached}, and that solution is kept. On {cells} cells: {}", error.message),
            ..error
        }
    }

    /// After a round on these `cells`, whose memory must be free again. Collective.
    pub fn next(&self, cells: &[usize], standing: &Standing) -> Next {
        let is_flow_off = standing.flow.as_ref().is_some_and(|(_, share)| *share > self.goal);
        if standing.error.is_some_and(|error| error <= self.goal) && !is_flow_off {
            return Next::Reached;
        }
        let short = |cause: &str| {
            Next::Short(Error::not_converged(format!(
                "{}, and {cause}. That solution is kept",
                self.reached(cells, standing)
            )))
        };
        if let Some(obstacle) = standing.obstacle.filter(|_| !is_flow_off || standing.error > Some(self.goal))
        {
            return short(obstacle);
        }
        let (done, grid_of) = ((cells[0] / self.slab.grid.stated_cells()[0]).ilog2(), |cells: &[usize]| {
            self.slab.grid.with_cells(&self.slab.grid.to_own(cells))
        });
        let needed = standing
            .error
            .map_or(1.0, |error| libm::log2(error / self.goal) / self.config.solver.accuracy.order as f64);
        let is_small = |&steps: &u32| {
            self.cells(done + steps)
                .is_some_and(|cells| cells.iter().product::<usize>() <= MOST_UNKNOWNS_TO_SKIP_TO)
        };
        let steps = (2..=(needed as u32).min(1 + MOST_SKIPPED)).rev().find(is_small).unwrap_or(1);
        // A grid that is coarser than some data would see only their means.
        let mut finer = (done + steps..).map_while(|times| self.cells(times));
        let Some(finer) = finer.find(|cells| self.data.iter().all(|field| field.fits(&grid_of(cells))))
        else {
            return short("no finer grid can be had");
        };
        match self.round(&finer) {
            Ok(stages) if stages.has_ample_room() => Next::Round(stages.into()),
            _ => short(&format!(
                "{} cells do not fit in memory; more nodes would hold them",
                crate::number::counts(&finer)
            )),
        }
    }
}
