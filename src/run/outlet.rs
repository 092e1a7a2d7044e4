//! Where a run's results go, and what becomes of them and of earlier ones at its end.

use crate::config::Config;
use crate::error::{Error, Result};
use crate::parallel::World;
use crate::report::console;
use crate::report::summary::{self, Status, Summary};
use crate::storage::folder::{Folder, Results};

pub struct Ending {
    pub summary: Summary,
    /// What the summary's message tells of, if the run has failed.
    pub failure: Option<Error>,
}

pub struct Outlet<'f> {
    pub folder: &'f Folder,
    pub results: Results,
    world: World,
    /// On the root, the identity of a `solution.h5` that this run has found and is to replace.
    pub earlier_solution: Option<u64>,
    /// The run has a solution, which is on disk if it is wanted there. A branch that cannot be followed has that of its last point, and
    /// a run that falls short of `grid.accuracy` that of its last grid.
    pub has_delivered: bool,
}

impl<'f> Outlet<'f> {
    pub fn new(folder: &'f Folder, results: Results, world: World) -> Self {
        let earlier_solution = world.is_root().then(|| folder.solution_identity()).flatten();
        Self { folder, results, world, earlier_solution, has_delivered: false }
    }

    /// Says where the results grow, if that is not in their place.
    pub fn announce_replacement(&self, config: &Config) {
        if let Some(subfolder) = self.results.subfolder() {
            let path = config.output.directory.join(subfolder);
            info!(
                "the results grow in {}, and replace the earlier ones once they are complete",
                path.display()
            );
        }
    }

    /// After a failure, says whose the `solution.h5` in the folder is. Not collective.
    fn explain_solution(&self) {
        let path = self.folder.solution();
        match self.folder.solution_identity() {
            None => {}
            now if now == self.earlier_solution => {
                warning!("{} is from an earlier run, and is left as it was", path.display())
            }
            Some(_) => warning!("{} holds this run's solution all the same", path.display()),
        }
    }

    /// Writes the summary, closes the log, and gives the exit status. Collective.
    pub fn close(self, config: &Config, Ending { mut summary, failure }: Ending) -> Result<u8> {
        // What a failed run has found may replace the remains of another, but no finished result.
        let takes_over = self.has_delivered
            && (summary.exit_status == 0
                || self.results.subfolder().is_none()
                || !self.folder.holds_finished_results());
        summary.results_in = self.results.subfolder().filter(|_| !takes_over);
        if let Some(subfolder) = summary.results_in {
            summary.prefix_files(subfolder);
        }
        let written = match takes_over {
            true => self.folder.publish(&self.results, &summary::to_text(&summary)),
            false => self.folder.report(&summary::to_text(&summary)),
        };
        let found = match &summary.branch {
            Some(branch) => (branch.points() > 0).then_some("points are"),
            None if summary.chronicle.is_some() => Some("times are"),
            None => (self.has_delivered && config.output.solution).then_some("best solution is"),
        };
        if let Some((subfolder, found)) = summary.results_in.zip(found) {
            let path = config.output.directory.join(subfolder);
            warning!(
                "this run's {found} in {}, and the earlier results are left as they were",
                path.display()
            );
        }
        match summary.status {
            Status::Converged | Status::Truncated
                if written.is_ok() && log::log_enabled!(log::Level::Info) =>
            {
                console::print(&format!(
                    "\n{}{:20} {}",
                    summary.table(),
                    "output",
                    config.output.directory.display()
                ));
            }
            Status::Stopped => warning!("{}", summary.message.as_deref().unwrap_or_default()),
            Status::Failed if self.world.is_root() && summary.measures.is_none() => self.explain_solution(),
            _ => {}
        }
        // A summary that cannot be written either has the same cause, and needs no second message.
        failure.map_or(written, Err).map(|()| summary.exit_status)
    }
}
