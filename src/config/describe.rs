//! The problem as understood, with every default filled in.

use super::fingerprint::{
    boundary_pairs, counts_text, layout_pairs, mean_pair, region_pair, symmetry_pair, transient_pairs,
};
use super::{
    Accuracy, Config, Drift, Estimate, HistoryRows, Keyed, Named, Problem, SolverSettings, Stored, list_text,
    number_text,
};
use crate::grid::AXIS_NAMES;

type Lines = Vec<(String, String)>;

/// The equation, then a line for each key in effect. It does not end with a line break.
pub fn describe(config: &Config) -> String {
    let Config { problem, solver, checkpoint, output, .. } = config;
    let (split, problem) = (problem.grid.split_name(), &*problem.as_stated());
    let regions = problem.regions.iter().map(|region| region_pair(region, &problem.grid)).collect();
    let mut lines =
        [problem_lines(problem, split), boundary_pairs(problem), regions, solver_lines(solver)].concat();
    if let Some(continuation) = &config.continuation {
        lines.extend(continuation.pairs());
        lines.push(("continuation.max_points".into(), continuation.max_points.to_string()));
    }
    if let Some(schedule) = &config.schedule {
        lines.extend(transient_pairs(problem).chain(schedule.pairs()));
        lines.push(("time.end".into(), number_text(schedule.end)));
        lines.extend(schedule.save_text().map(|times| ("time.save".into(), times)));
    }
    for history in config.histories() {
        let rows = match &history.rows {
            HistoryRows::File(path) => path.display().to_string(),
            HistoryRows::Listed(rows) => format!("{} rows", rows.len()),
        };
        lines.push((
            format!("histories.{}", history.name),
            format!("{rows}, with {} between", history.between.name()),
        ));
    }
    lines.push(("checkpoint.enabled".into(), checkpoint.enabled.to_string()));
    lines.push(("checkpoint.terms".into(), checkpoint.terms.to_string()));
    lines.push(("output.directory".into(), output.directory.display().to_string()));
    if !output.solution {
        lines.push(("output.solution".into(), "false".into()));
    }
    if !output.probes.is_empty() {
        let points: Vec<String> = output.probes.iter().map(|point| list_text(point)).collect();
        lines.push(("output.probes".into(), points.join(", ")));
    }
    if !problem.stored.is_empty() {
        let names: Vec<_> = problem.stored.iter().map(Stored::name).collect();
        lines.push(("output.fields".into(), names.join(", ")));
    }
    lines.extend(problem.stored.iter().filter_map(Stored::formula).map(formula_line));
    lines.extend(problem.integrals.iter().map(|(_, keyed)| formula_line(keyed)));
    let width = lines.iter().map(|(key, _)| key.chars().count()).max().unwrap_or_default();
    let change = if config.schedule.is_some() { "capacity du/dt - " } else { "-" };
    let drift = if problem.drift.is_some() { " + div(velocity u)" } else { "" };
    let heading = format!(
        "{change}div(conductivity grad u){drift} + reaction = source, in {}D",
        problem.grid.dimensions()
    );
    lines.iter().fold(heading, |text, (key, value)| text + &format!("\n  {key:width$}  {value}"))
}

fn formula_line(keyed: &Keyed) -> (String, String) {
    (keyed.key.clone(), keyed.formula.canonical().into())
}

fn problem_lines(problem: &Problem, split: &str) -> Lines {
    let grid = &problem.grid;
    let mut lines = vec![(
        "grid.cells".into(),
        format!("{}, with {} unknowns", counts_text(&grid.cells()), grid.unknowns()),
    )];
    for (axis, name) in grid.axes.iter().zip(AXIS_NAMES) {
        let range = list_text(&[axis.min, axis.max]);
        let spacing = match axis.width_range() {
            [least, most] if least < most => format!("from {least:.4e} to {most:.4e}"),
            [spacing, _] => format!("{spacing:.4e}"),
        };
        lines.push((format!("grid.{name}"), format!("{range}, with spacing {spacing}")));
    }
    lines.extend(symmetry_pair(problem));
    lines.push(("grid.scheme".into(), problem.scheme.name().into()));
    lines.push(("grid.split".into(), split.into()));
    lines.extend(
        problem.parameters.iter().map(|(name, value)| (format!("parameters.{name}"), number_text(*value))),
    );
    for field in &problem.fields {
        let file = field.file.as_ref().map(|file| file.display().to_string());
        lines.extend(file.map(|file| (format!("fields.{}.file", field.name), file)));
        lines
            .extend(field.dataset.clone().map(|dataset| (format!("fields.{}.dataset", field.name), dataset)));
        lines.extend(layout_pairs(field));
    }
    let of_drift = problem.drift.iter().flat_map(Drift::formulas);
    lines.extend(problem.conductivity.iter().chain(of_drift).chain([&problem.reaction]).map(formula_line));
    lines.push(if problem.source_is_derived {
        ("equation.source".into(), "derived from equation.exact".into())
    } else {
        formula_line(&problem.source)
    });
    lines.extend(problem.exact.iter().map(formula_line).chain(mean_pair(problem)));
    lines
}

fn solver_lines(solver: &SolverSettings) -> Lines {
    let values = [
        ("method", Some(solver.method.name().into())),
        ("tolerance", Some(format!("{:e}", solver.tolerance))),
        ("exchange", Some(solver.exchange.name().into())),
        ("preconditioner", Some(solver.preconditioner.name().into())),
        ("adomian_order", solver.adomian_order.map(|order| order.to_string())),
        ("conductivity_order", solver.conductivity_order.map(|order| order.to_string())),
    ];
    let values = values.into_iter().filter_map(|(key, value)| Some((format!("solver.{key}"), value?)));
    let Accuracy { order, goal, estimate, .. } = solver.accuracy;
    let of_accuracy = [
        ("grid.order", (order > 2).then(|| format!("{}{order}", if goal.is_some() { "up to " } else { "" }))),
        ("grid.accuracy", goal.map(|goal| format!("{goal:e}"))),
        ("output.estimate", (estimate != Estimate::Auto).then(|| estimate.name().into())),
    ];
    let values = values.chain(solver.auxiliary.iter().chain(&solver.initial_guess).map(formula_line));
    values.chain(of_accuracy.into_iter().filter_map(|(key, value)| Some((key.into(), value?)))).collect()
}
