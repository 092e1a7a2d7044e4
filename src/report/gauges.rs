//! What the points of a branch or the steps in time are measured with, beyond the problem: probes, measured regions, integrals and `exact`. A restart may change
//! those, and then old values must not stand under the new names.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::measure::Measures;
use crate::config::{Config, region_pair};
use crate::grid::data::DataField;
use crate::model::Keyed;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Gauges {
    probes: Vec<Vec<f64>>,
    /// By name.
    regions: BTreeMap<String, String>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    integrals: BTreeMap<String, String>,
    exact: Option<String>,
}

impl Gauges {
    pub fn of(Config { problem, output, .. }: &Config, data: &[DataField]) -> Self {
        let inputs = |Keyed { formula, .. }: &Keyed| {
            let used = formula.parameters().into_iter().collect::<Vec<_>>();
            let values: BTreeMap<_, _> =
                problem.parameters.iter().filter(|(name, _)| used.contains(name)).cloned().collect();
            let checksums = Vec::from_iter(
                formula.fields().into_iter().filter_map(|index| Some(data.get(index)?.checksum())),
            );
            format!("{values:?} {checksums:x?}")
        };
        let regions = problem.regions.iter().filter(|region| !region.has_effect()).map(|region| {
            let inputs = region.condition().map(inputs).unwrap_or_default();
            (region.name.clone(), format!("{} {inputs}", region_pair(region, &problem.grid).1))
        });
        let spelled = |keyed: &Keyed| format!("{} {}", keyed.formula, inputs(keyed));
        let integrals =
            problem.integrals.iter().map(|(name, keyed)| (name.clone(), spelled(keyed))).collect();
        Self {
            probes: output.probes.clone(),
            regions: regions.collect(),
            integrals,
            exact: problem.exact.as_ref().map(spelled),
        }
    }

    /// What the number at a `path` in the summary measures, in words that differ if that does.
    pub fn meaning_of(&self, path: &[String]) -> String {
        match (&path[0][..], path.get(1)) {
            ("probes", Some(index)) => {
                format!("u at {:?}", index.parse().ok().and_then(|index: usize| self.probes.get(index)))
            }
            ("regions", Some(name)) => format!("{path:?} {:?}", self.regions.get(name)),
            ("integrals", Some(name)) => format!("{path:?} {:?}", self.integrals.get(name)),
            _ => path.join("."),
        }
    }

    /// Brings the `entry` of a point that was measured with `earlier` ones into line. Returns whether it then lacks any.
    pub fn keep_what_holds(&self, entry: &mut Value, earlier: &Self) -> bool {
        let Some(entry) = entry.as_object_mut() else { return false };
        let old = entry.get("probes").and_then(Value::as_array).cloned().unwrap_or_default();
        let known = |at: &Vec<f64>| old.iter().position(|probe| probe["at"] == json!(at));
        let named = [
            ("regions", &self.regions, &earlier.regions),
            ("integrals", &self.integrals, &earlier.integrals),
        ];
        let keep = |numbers: &mut Map<String, Value>, blank: &dyn Fn(&Vec<f64>) -> Value| {
            let old = numbers.get("probes").cloned().unwrap_or_default();
            numbers.insert(
                "probes".to_owned(),
                self.probes
                    .iter()
                    .map(|at| known(at).map_or_else(|| blank(at), |index| old[index].clone()))
                    .collect(),
            );
            for (key, own, earlier) in named {
                if let Some(Value::Object(entries)) = numbers.get_mut(key) {
                    entries.retain(|name, _| own.get(name) == earlier.get(name));
                }
            }
        };
        keep(entry, &|at| json!({ "at": at, "value": null }));
        if let Some(Value::Object(estimates)) = entry.get_mut("estimates") {
            keep(estimates, &|_| json!({ "value": null }));
        }
        if self.exact != earlier.exact {
            entry.shift_remove("error");
        }
        self.probes.iter().any(|at| known(at).is_none())
            || named
                .iter()
                .any(|(_, own, earlier)| own.iter().any(|(name, gauge)| earlier.get(name) != Some(gauge)))
            || self.exact.is_some() && self.exact != earlier.exact
    }
}

/// Puts new `measures` into a point's `entry`, with their `accuracy` if that has been assessed again.
pub fn replace(entry: &mut Value, measures: &Measures, accuracy: Option<Value>) {
    let Value::Object(entry) = entry else { return };
    let parts = [json!(measures), accuracy.unwrap_or_default()];
    let new = || parts.iter().filter_map(Value::as_object).flatten();
    let is_optional = |key: &str| matches!(key, "regions" | "integrals" | "error");
    entry.retain(|key, _| new().any(|(own, _)| own == key) || !is_optional(key));
    entry.extend(new().map(|(key, value)| (key.clone(), value.clone())));
}
