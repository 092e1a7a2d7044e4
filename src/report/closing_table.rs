//! The table that closes the log.

use std::fmt::Write;

use serde_json::Value;

use super::branch::Branch;
use super::chronicle::Chronicle;
use super::measure::{Measures, Probe};
use super::summary::Summary;
use super::true_error::Errors;
use crate::model::Named;
use crate::number::{counts, short};
use crate::system::human_bytes;

/// Such as ` +- 2.1e-3`; nothing if the `estimate` is unknown or 0.
pub(super) fn give_or_take(estimate: &Value) -> String {
    estimate
        .as_f64()
        .filter(|&error| error > 0.0)
        .map_or_else(String::new, |error| format!(" +- {error:.1e}"))
}

fn with_error(value: f64, estimate: &Value) -> String {
    short(value) + &give_or_take(estimate)
}

fn rows_of(measures: &Measures, estimates: &Value) -> Vec<(String, String)> {
    let Measures { residual, u, gradient, probes, error, inflow, regions, integrals, .. } = measures;
    let mut rows = vec![
        ("residual".to_owned(), format!("{residual:.1e}")),
        ("u".to_owned(), format!("min {}, max {}, mean {}", short(u.min), short(u.max), short(u.mean))),
    ];
    let is_unbounded = estimates["gradient"]["max"].is_null() && !estimates["u"]["mean"].is_null();
    let growth = if is_unbounded { ", which finer grids need not approach" } else { "" };
    rows.push((
        "largest gradient".to_owned(),
        with_error(gradient.max, &estimates["gradient"]["max"]) + growth,
    ));
    for (index, Probe { at, reading }) in probes.iter().enumerate() {
        let [at, flux] = [at, &reading.flux]
            .map(|list| Vec::from_iter(list.iter().map(|&number| short(number))).join(", "));
        let value = with_error(reading.value, &estimates["probes"][index]["value"]);
        rows.push((
            format!("u({at})"),
            if reading.value.is_nan() {
                "none: it lies in a hole".to_owned()
            } else {
                format!("{value}, flux ({flux})")
            },
        ));
    }
    rows.extend(error.iter().map(|Errors { max, l2, relative_l2 }| {
        ("error".to_owned(), format!("max {max:.5e}, L2 {l2:.5e}, relative L2 {relative_l2:.5e}"))
    }));
    let sides = inflow
        .iter()
        .map(|(side, total)| format!("{side} {}", with_error(*total, &estimates["inflow"][side])));
    rows.push(("inflow".to_owned(), Vec::from_iter(sides).join(", ")));
    rows.extend(regions.iter().map(|(name, region)| {
        let (inflow, [volume, mean]) = (
            with_error(region.inflow, &estimates["regions"][name]["inflow"]),
            [region.volume, region.u.mean].map(short),
        );
        (format!("region {name}"), format!("inflow {inflow}, volume {volume}, mean u {mean}"))
    }));
    rows.extend(integrals.iter().map(|(name, integral)| {
        (format!("integral {name}"), with_error(integral.value, &estimates["integrals"][name]))
    }));
    rows
}

impl Summary {
    /// The results, and the time by phase.
    pub fn table(&self) -> String {
        let status = format!("{:?}", self.status).to_lowercase();
        let order = self
            .order
            .filter(|&order| order > 2)
            .map_or_else(String::new, |order| format!(", order {order}"));
        let mut rows = vec![
            ("status".to_owned(), format!("{status}, by {}", self.method.name())),
            ("grid".to_owned(), format!("{} cells, {} unknowns{order}", counts(&self.cells), self.unknowns)),
            (
                "linear iterations".to_owned(),
                format!("{}, of which {} Poisson solves", self.linear_iterations, self.poisson_solves),
            ),
        ];
        rows.extend(self.branch.iter().flat_map(Branch::rows));
        rows.extend(self.chronicle.iter().flat_map(Chronicle::closing_rows));
        rows.extend(
            self.error_estimate
                .map(|error| ("iteration error".to_owned(), format!("{error:.1e} of max |u|, estimated"))),
        );
        let estimated = self.discretisation_error.map(|error| format!("{error:.1e} of max |u|, estimated"));
        let unknown = self.discretisation_error_note.as_ref().map(|reason| format!("unknown: {reason}"));
        rows.extend(estimated.or(unknown).map(|text| ("discretisation error".to_owned(), text)));
        rows.extend(
            self.measures
                .iter()
                .flat_map(|measures| rows_of(measures, self.estimates.as_ref().unwrap_or(&Value::Null))),
        );
        let ranks = if self.ranks == 1 { "1 rank".to_owned() } else { format!("{} ranks", self.ranks) };
        rows.push((
            "memory".to_owned(),
            format!("{} on {ranks}", human_bytes(self.peak_memory_bytes as f64)),
        ));
        let s = &self.seconds;
        let times = [
            ("total time", s.total),
            ("  files", s.io),
            ("  solve", s.solve),
            ("    setup", s.setup),
            ("    transforms", s.transform),
            ("    exchange", s.exchange),
            ("    tridiagonal", s.tridiagonal),
            ("    multigrid", s.multigrid),
            ("    operator", s.operator),
            ("    reaction", s.reaction),
            ("    other", s.other),
        ];
        rows.extend(times.map(|(name, seconds)| (name.to_owned(), format!("{seconds:.3} s"))));
        rows.iter().fold(String::new(), |mut table, (name, value)| {
            let _ = writeln!(table, "{name:20} {value}");
            table
        })
    }
}
