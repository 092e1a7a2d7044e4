//! A line for each mode or iteration, and signs of life in between.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::console;
use crate::model::Method;
use crate::solver::{Cost, Step, StepKind};

/// Without a terminal, a long step logs a line this often.
pub(super) const HEARTBEAT: Duration = Duration::from_secs(5);

/// An entry of the summary's `history`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Entry {
    pub kind: StepKind,
    pub index: usize,
    pub size: f64,
    pub poisson_solves: u64,
    #[serde(default)]
    pub linear_iterations: u64,
    pub seconds: f64,
    /// It was read from a checkpoint, and not solved in this invocation.
    pub restored: bool,
}

/// The steps of one solve.
pub struct StepLog {
    /// The one at work, or the one that ran last.
    pub method: Method,
    history: Vec<Entry>,
    spent: Cost,
    last_step: Instant,
    last_line: Instant,
}

impl StepLog {
    pub fn start(method: Method) -> Self {
        Self {
            method,
            history: Vec::new(),
            spent: Cost::default(),
            last_step: Instant::now(),
            last_line: Instant::now(),
        }
    }

    pub fn working(&mut self, what: std::fmt::Arguments, fraction: f64) {
        // The cast makes 0 of a fraction that is NaN or negative.
        let ticks = ((fraction * console::TICKS as f64) as u64).min(console::TICKS);
        if let Some(bar) = console::bar() {
            bar.set_message(what.to_string());
            bar.set_position(ticks);
        } else if self.last_line.elapsed() > HEARTBEAT {
            info!("  {what}: about {ticks}% of this step");
            self.last_line = Instant::now();
        }
    }

    pub fn finished(&mut self, Step { kind, index, size, cost, is_restored }: Step) {
        let [poisson_solves, linear_iterations] = self.spend(cost);
        let seconds = if is_restored { 0.0 } else { self.last_step.elapsed().as_secs_f64() };
        let name = if kind == StepKind::Mode { "mode" } else { "iteration" };
        if is_restored {
            info!("{name} {index:3}   size {size:9.3e}   from the checkpoint");
        } else {
            info!(
                "{name} {index:3}   size {size:9.3e}   linear iterations {linear_iterations:4}   {seconds:8.3} s"
            );
        }
        self.history.push(Entry {
            kind,
            index,
            size,
            poisson_solves,
            linear_iterations,
            seconds,
            restored: is_restored,
        });
        (self.last_step, self.last_line) = (Instant::now(), Instant::now());
    }

    /// Takes over the `history` of a solution that an earlier run found by `method`, at no cost to this one.
    pub fn restore(&mut self, method: Method, history: &[Entry]) {
        let restored = |entry: &Entry| Entry {
            poisson_solves: 0,
            linear_iterations: 0,
            seconds: 0.0,
            restored: true,
            ..*entry
        };
        (self.method, self.history) = (method, history.iter().map(restored).collect());
    }

    /// The entries so far.
    pub fn history(&self) -> &[Entry] {
        &self.history
    }

    /// Counts the solves since the last step, which checked the solution, towards that step.
    pub fn close(&mut self, cost: Cost) {
        let [poisson_solves, linear_iterations] = self.spend(cost);
        if let Some(last) = self.history.last_mut() {
            last.poisson_solves += poisson_solves;
            last.linear_iterations += linear_iterations;
        }
    }

    /// The Poisson solves and the linear iterations since the last call.
    fn spend(&mut self, cost: Cost) -> [u64; 2] {
        let before = std::mem::replace(&mut self.spent, cost);
        [cost.poisson_solves - before.poisson_solves, cost.linear_iterations - before.linear_iterations]
    }
}
