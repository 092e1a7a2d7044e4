//! What continuation has found: for the log, the summary and `branch.csv`.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::closing_table::give_or_take;
use super::measure::Measures;
use super::table;
use crate::number::{precise, short};
use crate::solver::continuation::{Ending, Facts};

/// These fields join the summary's own.
#[derive(Clone, Serialize, Deserialize)]
pub struct Branch {
    continuation: Overview,
    #[serde(rename = "branch")]
    points: Vec<Value>,
    folds: Vec<Value>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Overview {
    parameter: String,
    /// `None` if the run has stopped or failed.
    end: Option<Ending>,
    /// The parameters between which stability changes without a fold.
    stability_changes: Vec<[f64; 2]>,
}

/// How much of each kind a [`Branch`] holds.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Tally {
    points: usize,
    folds: usize,
    stability_changes: usize,
}

/// What a [`Branch`] has gained.
#[derive(Serialize, Deserialize)]
pub struct Sequel {
    after: Tally,
    branch: Vec<Value>,
    folds: Vec<Value>,
    stability_changes: Vec<[f64; 2]>,
}

/// A solution on the branch.
pub struct Sample {
    pub parameter: f64,
    pub measures: Measures,
    pub facts: Facts,
    /// Where it is saved, within the output folder.
    pub file: Option<String>,
    /// If it was assessed: the order that the grids show, and its errors.
    pub accuracy: Option<Value>,
}

impl Sample {
    fn size(&self) -> String {
        short(self.measures.u.max.max(-self.measures.u.min))
    }

    /// With the fields of `own`, which is an object.
    fn entry(self, own: Value) -> Value {
        let measures = serde_json::to_value(self.measures).expect("plain data serialises");
        let file = self.file.map_or(Value::Null, |file| json!({ "file": file }));
        let parts = [
            json!({ "parameter": self.parameter }),
            measures,
            json!({ "error_estimate": self.facts.error }),
            self.accuracy.unwrap_or_default(),
            own,
            file,
        ];
        parts
            .iter()
            .filter_map(Value::as_object)
            .flatten()
            .map(|(key, value)| (key.clone(), value.clone()))
            .collect()
    }
}

impl Branch {
    pub fn new(parameter: &str) -> Self {
        let continuation =
            Overview { parameter: parameter.to_owned(), end: None, stability_changes: Vec::new() };
        Self { continuation, points: Vec::new(), folds: Vec::new() }
    }

    pub fn points(&self) -> usize {
        self.points.len()
    }

    pub fn folds(&self) -> usize {
        self.folds.len()
    }

    pub fn ending(&self) -> Option<Ending> {
        self.continuation.end
    }

    pub fn tally(&self) -> Tally {
        let stability_changes = self.continuation.stability_changes.len();
        Tally { points: self.points(), folds: self.folds(), stability_changes }
    }

    pub fn since(&self, after: Tally) -> Sequel {
        Sequel {
            after,
            branch: self.points[after.points..].to_vec(),
            folds: self.folds[after.folds..].to_vec(),
            stability_changes: self.continuation.stability_changes[after.stability_changes..].to_vec(),
        }
    }

    /// The sequel takes the place of whatever follows the tally that it comes after.
    pub fn extend(&mut self, Sequel { after, branch, folds, stability_changes }: Sequel) {
        fn graft<T>(list: &mut Vec<T>, kept: usize, rest: Vec<T>) {
            list.truncate(kept);
            list.extend(rest);
        }
        graft(&mut self.points, after.points, branch);
        graft(&mut self.folds, after.folds, folds);
        graft(&mut self.continuation.stability_changes, after.stability_changes, stability_changes);
    }

    /// The file and the parameter of each point and fold that is saved.
    pub fn files(&self) -> impl Iterator<Item = (&str, f64)> {
        let entries = self.points.iter().chain(&self.folds);
        entries.filter_map(|entry| entry["file"].as_str().zip(entry["parameter"].as_f64()))
    }

    /// A point that `has_jumped` is not known to lie on the branch of the one before.
    pub fn add_point(&mut self, sample: Sample, has_jumped: bool) {
        let stable = sample.facts.stable;
        let word = stable.map_or("of unknown stability", |stable| if stable { "stable" } else { "unstable" });
        let (index, name) = (self.points(), &self.continuation.parameter);
        info!(
            "point {index:3}   {name} = {:12}   max |u| = {:12}   {word}",
            short(sample.parameter),
            sample.size()
        );
        self.points.push(sample.entry(json!({ "stable": stable, "jumped": has_jumped })));
    }

    pub fn add_fold(&mut self, sample: Sample) {
        let (index, name) = (self.folds(), &self.continuation.parameter);
        info!("fold  {index:3}   {name} = {:12}   max |u| = {}", precise(sample.parameter), sample.size());
        self.folds.push(sample.entry(json!({ "after_point": self.points() - 1 })));
    }

    pub fn add_stability_change(&mut self, [from, to]: [f64; 2]) {
        warning!(
            "stability changes away from a fold, between {} = {} and {}: the Jacobian is singular there. A branch that meets this one is not followed",
            self.continuation.parameter,
            short(from),
            short(to)
        );
        self.continuation.stability_changes.push([from, to]);
    }

    pub fn end(&mut self, ending: Ending) {
        if ending == Ending::MaxPoints {
            warning!(
                "the branch ends at the limit of {} points; to go on, raise continuation.max_points, and in the program pass --restart",
                self.points()
            );
        }
        self.continuation.end = Some(ending);
    }

    /// Adds the estimates of the folds to the summary's, and those of the points if they have any.
    pub fn add_estimates(&self, estimates: &mut Value) {
        let of_each = |entries: &[Value]| entries.iter().map(|entry| entry["estimates"].clone()).collect();
        if self.points.iter().any(|point| point.get("estimates").is_some()) {
            estimates["branch"] = of_each(&self.points);
        }
        estimates["folds"] = of_each(&self.folds);
    }

    /// For the table that closes the log.
    pub fn rows(&self) -> Vec<(String, String)> {
        let end = self.continuation.end.map_or("so far", |ending| match ending {
            Ending::Values => "one for each of continuation.values",
            Ending::To => "ending at continuation.to",
            Ending::MaxU => "ending where max |u| passes continuation.max_u",
            Ending::ClosedLoop => "ending in a closed loop",
            Ending::MaxPoints => "ending at continuation.max_points",
        });
        let place = |entry: &Value| {
            format!(
                "{} = {}",
                self.continuation.parameter,
                precise(entry["parameter"].as_f64().unwrap_or(f64::NAN))
            )
        };
        let mut rows = vec![("branch".to_owned(), format!("{} points, {end}", self.points()))];
        rows.extend(
            self.folds.iter().map(|fold| {
                ("fold".to_owned(), place(fold) + &give_or_take(&fold["estimates"]["parameter"]))
            }),
        );
        rows.extend(self.points.last().map(|last| ("last point".to_owned(), place(last))));
        rows
    }

    /// The points and the folds.
    pub fn entries(&mut self) -> impl Iterator<Item = &mut Value> {
        self.points.iter_mut().chain(&mut self.folds)
    }

    /// `branch.csv` from this line on, the names being line 0. The columns are those of the last point, as a restart may have changed them.
    pub fn csv_from(&self, line: usize) -> String {
        let Some(last) = self.points.last() else { return String::new() };
        let columns = table::columns(last, "parameter", &["stable"]);
        let lines = self.points.iter().skip(line.saturating_sub(1)).map(|point| table::line(&columns, point));
        (line == 0).then(|| table::heading(&columns)).into_iter().chain(lines).collect()
    }
}
