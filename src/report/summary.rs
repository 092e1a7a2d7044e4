//! `summary.json`.

use serde::{Deserialize, Serialize};

use super::branch::Branch;
use super::chronicle::Chronicle;
use super::measure::Measures;
use super::steps::Entry;
use crate::clock::{Phase, Stopwatch};
use crate::linear::Usage;
use crate::model::Method;
use crate::parallel::World;
use crate::solver::Halt;
use crate::threads;

pub const FORMAT_VERSION: u32 = 1;
/// The exit status EX_TEMPFAIL: the run stopped early, and can be resumed.
pub const STOPPED: u8 = 75;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    Converged,
    /// The given orders were reached.
    Truncated,
    Stopped,
    Failed,
}

/// Each is that of the slowest rank.
#[derive(Serialize)]
pub struct Seconds {
    pub(super) total: f64,
    /// Everything but MPI start-up and file I/O.
    pub(super) solve: f64,
    pub(super) io: f64,
    /// Transforms, exchange and tridiagonal sweeps, on all grids.
    pub(super) poisson: f64,
    /// The mean on the full grid.
    pub(super) poisson_per_solve: f64,
    pub(super) setup: f64,
    pub(super) transform: f64,
    pub(super) exchange: f64,
    pub(super) tridiagonal: f64,
    pub(super) multigrid: f64,
    /// The mean on the full grid.
    pub(super) multigrid_per_cycle: f64,
    pub(super) operator: f64,
    pub(super) reaction: f64,
    pub(super) other: f64,
}

impl Seconds {
    /// The times so far. In the program, the phases' clock starts once MPI is up. Collective.
    pub fn gather(world: World, stopwatch: &Stopwatch, full_grid: Usage) -> Self {
        use Phase::{Exchange, Io, Multigrid, Operator, Other, Reaction, Setup, Transform, Tridiagonal};
        let seconds = stopwatch.read();
        let phases =
            [Setup, Transform, Exchange, Tridiagonal, Multigrid, Operator, Reaction, Other].map(&seconds);
        let per_solve = full_grid.poisson.seconds / full_grid.poisson.solves.max(1) as f64;
        let per_cycle = full_grid.multigrid_seconds / full_grid.multigrid_cycles.max(1) as f64;
        let poisson = [Transform, Exchange, Tridiagonal].map(&seconds).iter().sum();
        let sums = [stopwatch.total(), phases.iter().sum(), seconds(Io), poisson, per_solve, per_cycle];
        let [total, solve, io, poisson, poisson_per_solve, multigrid_per_cycle] = world.max_each(sums);
        report_threads(sums[1]);
        let [setup, transform, exchange, tridiagonal, multigrid, operator, reaction, other] =
            world.max_each(phases);
        Self {
            total,
            solve,
            io,
            poisson,
            poisson_per_solve,
            setup,
            transform,
            exchange,
            tridiagonal,
            multigrid,
            multigrid_per_cycle,
            operator,
            reaction,
            other,
        }
    }
}

/// Logs what would keep this rank from gaining by more threads, in a solve of so many `seconds`.
fn report_threads(seconds: f64) {
    let usage = threads::Usage::take();
    if threads::count() > 1 {
        detail!(
            "threads: {:.2}% of the solve's processor time lay outside parallel regions, and the busiest thread had {:.2} times its share of the rows",
            100.0 * usage.serial_share(seconds),
            usage.imbalance()
        );
    }
}

/// Fields are only ever added: users' scripts read them.
#[derive(Serialize)]
pub struct Summary {
    pub format_version: u32,
    pub program_version: &'static str,
    pub status: Status,
    pub exit_status: u8,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub message: Option<String>,
    /// The folder that holds this run's results, if earlier ones are in their place.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub results_in: Option<&'static str>,
    /// The one that ran last, so never `auto`.
    pub method: Method,
    pub exchange: &'static str,
    pub ranks: usize,
    /// Of each rank.
    pub threads: usize,
    pub cells: Vec<usize>,
    /// The axis that is cut into slabs.
    pub split: &'static str,
    pub unknowns: usize,
    pub poisson_solves: u64,
    pub multigrid_cycles: u64,
    pub linear_iterations: u64,
    pub work: f64,
    /// The one that ran last.
    pub preconditioner: &'static str,
    pub error_estimate: Option<f64>,
    /// The one that the grids show for u, up to `grid.order`. Only with a solution.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub order: Option<usize>,
    pub discretisation_error: Option<f64>,
    /// Why a solution has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub discretisation_error_note: Option<String>,
    /// Only with a solution.
    #[serde(flatten)]
    pub measures: Option<Measures>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub estimates: Option<serde_json::Value>,
    /// Only with `[continuation]`.
    #[serde(flatten)]
    pub branch: Option<Branch>,
    /// Only with `[time]`.
    #[serde(flatten)]
    pub chronicle: Option<Chronicle>,
    pub seconds: Seconds,
    pub poisson_bytes_sent: u64,
    pub peak_memory_bytes: u64,
    pub history: Vec<Entry>,
}

/// The text of `summary.json`.
pub fn to_text(summary: &impl Serialize) -> String {
    serde_json::to_string_pretty(summary).expect("plain data serialises") + "\n"
}

impl Summary {
    pub fn add_chronicle(&mut self, chronicle: Chronicle) {
        chronicle.add_estimates(self.estimates.get_or_insert_with(|| serde_json::json!({})));
        self.chronicle = Some(chronicle);
    }

    /// Names the files of its points or saved times as they are seen from above the `folder` that they are in.
    pub fn prefix_files(&mut self, folder: &str) {
        let entries = self
            .branch
            .iter_mut()
            .flat_map(Branch::entries)
            .chain(self.chronicle.iter_mut().flat_map(Chronicle::entries));
        for file in entries.filter_map(|entry| entry.get_mut("file")) {
            *file = format!("{folder}/{}", file.as_str().unwrap_or_default()).into();
        }
    }

    /// Makes it that of a run which has ended early.
    pub fn end_with(&mut self, halt: &Halt) {
        (self.status, self.exit_status, self.message) = match halt {
            Halt::Stopped => (Status::Stopped, STOPPED, None),
            Halt::Failed(error) => (Status::Failed, error.exit_status(), Some(error.message.clone())),
        };
    }
}
