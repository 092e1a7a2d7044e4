//! What a run in time has gone through: for the log, the summary and `time.csv`.

use std::time::Instant;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::console;
use super::gauges::Gauges;
use super::measure::Measures;
use super::steps::HEARTBEAT;
use super::table::{self, Column};
use crate::model::Schedule;
use crate::number::{precise, short};
use crate::operator::Supply;
use crate::solver::time::Stepper;

/// The log has a line each time that the run passes one of so many equal parts.
const LOGGED_PARTS: f64 = 10.0;

/// These fields join the summary's own.
#[derive(Clone, Serialize)]
pub struct Chronicle {
    pub time: Overview,
    times: Vec<Value>,
    #[serde(skip)]
    gauges: Gauges,
    /// Empty until the first row.
    #[serde(skip)]
    columns: Vec<Column>,
    /// The lines of `time.csv` below the names.
    #[serde(skip)]
    rows: String,
    #[serde(skip)]
    last_line: Instant,
}

#[derive(Clone, Default, Serialize)]
pub struct Overview {
    pub reached: f64,
    pub steps: u64,
    rejected: u64,
    stored: f64,
    supplied: f64,
    /// All that has come in or gone out, which the balance is to be held against.
    turnover: f64,
    /// Of u, from the steps, over its range.
    pub error: Option<f64>,
}

/// How much a [`Chronicle`] holds.
#[derive(Clone, Copy, Default)]
pub struct Extent {
    bytes: usize,
    times: usize,
}

/// What a [`Chronicle`] has gained, and what that was measured with.
#[derive(Serialize, Deserialize)]
pub struct Sequel {
    gauges: Gauges,
    /// As [`Gauges::meaning_of`].
    columns: Vec<String>,
    rows: String,
    times: Vec<Value>,
}

impl Chronicle {
    pub fn new(gauges: Gauges) -> Self {
        let (time, times, columns, rows) = Default::default();
        Self { time, times, gauges, columns, rows, last_line: Instant::now() }
    }

    pub fn catch_up(&mut self, Stepper { progress, course, .. }: &Stepper) {
        let (stored, Supply { net: supplied, gross: turnover }) =
            (course.account.stored, course.account.supplied);
        self.time = Overview {
            reached: progress.time,
            steps: progress.steps,
            rejected: progress.rejected,
            stored,
            supplied,
            turnover,
            error: None,
        };
    }

    /// The present time, with its `measures` and the fields of an `other` object.
    fn entry(&self, measures: &Measures, other: Value) -> Value {
        let balance = json!({ "stored": self.time.stored, "supplied": self.time.supplied });
        let parts = [json!({ "time": self.time.reached }), json!(measures), balance, other];
        parts
            .into_iter()
            .flat_map(|part| if let Value::Object(entries) = part { entries } else { Default::default() })
            .collect()
    }

    /// Gives the table the columns that such `measures` fill.
    pub fn name_columns(&mut self, measures: &Measures) {
        self.columns = table::columns(&self.entry(measures, Value::Null), "time", &["stored", "supplied"]);
    }

    /// For the present time.
    pub fn add_row(&mut self, measures: &Measures) {
        self.rows += &table::line(&self.columns, &self.entry(measures, Value::Null));
    }

    /// The present time, as one that is saved. `accuracy` has the fields that its assessment gives.
    pub fn add_time(&mut self, measures: &Measures, mut accuracy: Value, file: String) {
        accuracy["file"] = file.into();
        self.times.push(self.entry(measures, accuracy));
    }

    /// Tells how far a step of this `length` has brought the run.
    pub fn log(&mut self, schedule: &Schedule, length: f64, measures: &Measures, is_saved: bool) {
        let Overview { reached, steps, .. } = self.time;
        let share = |time: f64| (time - schedule.start) / (schedule.end - schedule.start);
        let has_passed_part =
            (LOGGED_PARTS * share(reached)).floor() > (LOGGED_PARTS * share(reached - length)).floor();
        if let Some(bar) = console::bar() {
            bar.set_message(format!("t = {}", short(reached)));
            bar.set_position((share(reached) * console::TICKS as f64) as u64);
        }
        if is_saved || has_passed_part || steps == 1 || self.last_line.elapsed() > HEARTBEAT {
            let ([min, max], saved) =
                ([measures.u.min, measures.u.max].map(short), if is_saved { ", saved" } else { "" });
            info!(
                "step {steps:5}   t = {:12} {:3.0}%   dt {length:9.3e}   u from {min} to {max}{saved}",
                short(reached),
                100.0 * share(reached)
            );
            self.last_line = Instant::now();
        }
    }

    pub fn extent(&self) -> Extent {
        Extent { bytes: self.rows.len(), times: self.times.len() }
    }

    pub fn has_rows(&self) -> bool {
        !self.rows.is_empty()
    }

    pub fn saved_count(&self) -> usize {
        self.times.len()
    }

    /// Each saved time, with its file.
    pub fn files(&self) -> impl Iterator<Item = (f64, &str)> {
        self.times.iter().filter_map(|entry| entry["time"].as_f64().zip(entry["file"].as_str()))
    }

    /// Forgets each file that is not `whole`. Its time keeps its numbers.
    pub fn keep_files(&mut self, mut is_whole: impl FnMut(&str) -> bool) {
        for entry in self.times.iter_mut().filter_map(Value::as_object_mut) {
            entry.retain(|key, value| key != "file" || value.as_str().is_some_and(&mut is_whole));
        }
    }

    pub fn has_saved(&self, time: f64) -> bool {
        self.times.last().is_some_and(|entry| entry["time"] == time)
    }

    pub fn entries(&mut self) -> impl Iterator<Item = &mut Value> {
        self.times.iter_mut()
    }

    fn meanings(&self) -> Vec<String> {
        self.columns.iter().map(|column| self.gauges.meaning_of(&column.path)).collect()
    }

    pub fn since(&self, earlier: Extent) -> Sequel {
        let (rows, times) = (self.rows[earlier.bytes..].into(), self.times[earlier.times..].to_vec());
        Sequel { gauges: self.gauges.clone(), columns: self.meanings(), rows, times }
    }

    /// Appends a sequel, once the columns are named. Returns whether it lacks anything that is now measured.
    pub fn extend(&mut self, Sequel { gauges, columns, rows, mut times }: Sequel) -> bool {
        let sources =
            Vec::from_iter(self.meanings().iter().map(|own| columns.iter().position(|other| other == own)));
        for row in rows.lines() {
            let cells = Vec::from_iter(row.split(','));
            let cell = |source: &Option<usize>| {
                source.and_then(|index| cells.get(index).copied()).unwrap_or_default()
            };
            self.rows += &(Vec::from_iter(sources.iter().map(cell)).join(",") + "\n");
        }
        if gauges != self.gauges {
            times.iter_mut().for_each(|entry| _ = self.gauges.keep_what_holds(entry, &gauges));
        }
        self.times.extend(times);
        sources.contains(&None)
    }

    /// `time.csv`, or its end after an `earlier` extent.
    pub fn csv(&self, earlier: Option<Extent>) -> String {
        earlier.map_or_else(
            || table::heading(&self.columns) + &self.rows,
            |earlier| self.rows[earlier.bytes..].into(),
        )
    }

    /// Adds the estimates of the saved times to the summary's.
    pub fn add_estimates(&self, estimates: &mut Value) {
        estimates["times"] = self.times.iter().map(|entry| entry["estimates"].clone()).collect();
    }

    /// For the table that closes the log.
    pub fn closing_rows(&self) -> Vec<(String, String)> {
        let Overview { reached, steps, rejected, stored, supplied, turnover, error } = self.time;
        let mut rows = vec![
            (
                "time".to_owned(),
                format!(
                    "{}, after {steps} steps and {rejected} rejected; {} saved",
                    precise(reached),
                    self.times.len()
                ),
            ),
            (
                "balance".to_owned(),
                format!(
                    "stored {}, supplied {}, of {} in and out",
                    precise(stored),
                    precise(supplied),
                    short(turnover)
                ),
            ),
        ];
        rows.extend(error.map(|error| {
            ("error of the steps".to_owned(), format!("{error:.1e} of the range of u, estimated"))
        }));
        rows
    }
}
