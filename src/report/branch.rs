//! What continuation has found: for the log, the summary and `branch.csv`.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::measure::Measures;
use crate::number::{precise, short};
use crate::solver::continuation::{Ending, Facts};

/// These fields join the summary's own. Checkpoints hold them too.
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

/// A solution on the branch.
pub struct Sample {
    pub parameter: f64,
    pub measures: Measures,
    pub facts: Facts,
    /// Where it is saved, within the output folder.
    pub file: Option<String>,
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

    /// A point that `has_jumped` is not known to lie on the branch of the one before.
    pub fn add_point(&mut self, sample: Sample, has_jumped: bool) {
        let stable = sample.facts.stable;
        let word = stable.map_or("of unknown stability", |stable| if stable { "stable" } else { "unstable" });
        let (index, name) = (self.points(), &self.continuation.parameter);
        log::info!(
            "point {index:3}   {name} = {:12}   max |u| = {:12}   {word}",
            short(sample.parameter),
            sample.size()
        );
        self.points.push(sample.entry(json!({ "stable": stable, "jumped": has_jumped })));
    }

    pub fn add_fold(&mut self, sample: Sample) {
        let (index, name) = (self.folds(), &self.continuation.parameter);
        log::info!(
            "fold  {index:3}   {name} = {:12}   max |u| = {}",
            precise(sample.parameter),
            sample.size()
        );
        self.folds.push(sample.entry(json!({ "after_point": self.points() - 1 })));
    }

    pub fn add_stability_change(&mut self, [from, to]: [f64; 2]) {
        log::warn!(
            "stability changes away from a fold, between {} = {} and {}: the Jacobian is singular there. A branch that meets this one is not followed",
            self.continuation.parameter,
            short(from),
            short(to)
        );
        self.continuation.stability_changes.push([from, to]);
    }

    pub fn end(&mut self, ending: Ending) {
        if ending == Ending::MaxPoints {
            log::warn!(
                "the branch ends at the limit of {} points; to go on, raise continuation.max_points and pass --restart",
                self.points()
            );
        }
        self.continuation.end = Some(ending);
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
        rows.extend(self.folds.iter().map(|fold| ("fold".to_owned(), place(fold))));
        rows.extend(self.points.last().map(|last| ("last point".to_owned(), place(last))));
        rows
    }

    /// The points and the folds.
    pub fn entries(&mut self) -> impl Iterator<Item = &mut Value> {
        self.points.iter_mut().chain(&mut self.folds)
    }

    /// A line of names, and one for each point.
    pub fn csv(&self) -> String {
        let Some(last) = self.points.last() else { return String::new() };
        let line = |cells: Vec<String>| cells.join(",") + "\n";
        let names = line(columns(last, last).into_iter().map(|(name, _)| name).collect());
        let cell =
            |(_, value): (String, &Value)| if value.is_null() { String::new() } else { value.to_string() };
        let rows = self.points.iter().map(|point| line(columns(point, last).into_iter().map(cell).collect()));
        [names].into_iter().chain(rows).collect()
    }
}

/// With the regions of the `last` point, as a restart may have changed them.
fn columns<'p>(point: &'p Value, last: &Value) -> Vec<(String, &'p Value)> {
    let entries = |key: &str| point[key].as_object().into_iter().flatten();
    let mut columns = vec![("parameter".to_owned(), &point["parameter"])];
    columns.extend(entries("u").map(|(name, value)| (format!("u_{name}"), value)));
    columns.push(("stable".to_owned(), &point["stable"]));
    let probes = point["probes"].as_array().into_iter().flatten().enumerate();
    columns.extend(probes.map(|(index, probe)| (format!("probe_{index}"), &probe["value"])));
    columns.extend(entries("inflow").map(|(side, total)| (format!("inflow_{side}"), total)));
    for (name, _) in last["regions"].as_object().into_iter().flatten() {
        let region = &point["regions"][name];
        let name = name.replace(|c: char| !c.is_alphanumeric() && c != '-', "_");
        columns.extend([
            (format!("{name}_inflow"), &region["inflow"]),
            (format!("{name}_u_mean"), &region["u"]["mean"]),
        ]);
    }
    columns
}
