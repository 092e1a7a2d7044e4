//! What a checkpoint records of its problem, to tell whether a restart solves the same one.
//!
//! Checkpoints outlive releases: no key or spelling here may change.

use std::collections::BTreeSet;

use xxhash_rust::xxh3::xxh3_64;

use super::boundary::TOTAL_INFLOW;
use super::{
    Drift, Effect, FieldSource, HeldAt, Keyed, Material, Named, Place, Problem, Region, list_text,
    number_text,
};
use crate::grid::{AXIS_NAMES, Axis, Grid, Symmetry};

/// All that determines the discrete problem but the content of data files, as (key, value) pairs.
///
/// `grid.split` changes only the rounding, and is left out. `extra` adds formulas that a method's state depends on, each under its key.
pub fn fingerprint(problem: &Problem, extra: &[&Keyed]) -> Vec<(String, String)> {
    let problem = &*problem.as_stated();
    let Problem { grid, conductivity, reaction, source, .. } = problem;
    let text = |keyed: &Keyed| keyed.formula.canonical().to_owned();
    let mut pairs = vec![cells_pair(&grid.cells())];
    let axes = || grid.axes.iter().zip(AXIS_NAMES);
    pairs.extend(axes().map(|(axis, name)| (format!("grid.{name}"), axis_text(axis))));
    pairs.extend(symmetry_pair(problem));
    pairs.push(("grid.scheme".into(), problem.scheme.name().into()));

    // The text of a derivative changes whenever the algebra improves, so record what it came from.
    let (source, source_text) = match &problem.exact {
        Some(exact) if problem.source_is_derived => (exact, format!("derived from exact = {}", text(exact))),
        _ => (source, text(source)),
    };
    pairs
        .push(("equation.conductivity".into(), conductivity.iter().map(text).collect::<Vec<_>>().join("; ")));
    pairs.push(("equation.reaction".into(), text(reaction)));
    pairs.push(("equation.source".into(), source_text));
    if let Some(drift) = &problem.drift {
        pairs.push((
            "equation.velocity".into(),
            drift.velocity.iter().map(text).collect::<Vec<_>>().join("; "),
        ));
        pairs.extend(drift.injected.iter().map(|keyed| ("equation.injected".into(), text(keyed))));
    }
    pairs.extend(mean_pair(problem));
    pairs.extend(transient_pairs(problem));
    pairs.extend(boundary_pairs(problem));
    let regions = || problem.regions.iter().filter(|region| region.has_effect());
    pairs.extend(BTreeSet::from_iter(regions().map(|region| region_pair(region, grid))));

    let sides = problem.sides.iter().map(|(_, keyed)| keyed);
    let formulas: Vec<&Keyed> = (conductivity.iter().chain([reaction, source]).chain(sides))
        .chain(regions().flat_map(Region::formulas))
        .chain(problem.transient.iter().flat_map(crate::model::Transient::formulas))
        .chain(problem.drift.iter().flat_map(Drift::formulas))
        .chain(extra.iter().copied())
        .collect();
    let parameters: BTreeSet<String> = formulas.iter().flat_map(|keyed| keyed.formula.parameters()).collect();
    let fields: BTreeSet<usize> = formulas.iter().flat_map(|keyed| keyed.formula.fields()).collect();
    let parameters = (problem.parameters.iter())
        .filter(|(name, _)| parameters.contains(name))
        .map(|(name, value)| (format!("parameters.{name}"), number_text(*value)));
    let fields = fields.into_iter().map(|index| &problem.fields[index]);
    // Sorted, since the order of the file means nothing.
    pairs.extend(BTreeSet::from_iter(parameters));
    pairs.extend(BTreeSet::from_iter(fields.flat_map(layout_pairs)));
    pairs.extend(extra.iter().map(|keyed| (keyed.key.clone(), text(keyed))));
    pairs
}

pub fn cells_pair(cells: &[usize]) -> (String, String) {
    ("grid.cells".into(), counts_text(cells))
}

pub(super) fn transient_pairs(problem: &Problem) -> impl Iterator<Item = (String, String)> {
    let formulas = problem
        .transient
        .iter()
        .flat_map(|own| [("equation.capacity", &own.capacity), ("time.initial", &own.initial)]);
    formulas.map(|(key, keyed)| (key.to_owned(), keyed.formula.canonical().to_owned()))
}

fn axis_text(axis: &Axis) -> String {
    let range = list_text(&[axis.min, axis.max]);
    if !axis.is_stretched() {
        return range;
    }
    let bytes: Vec<u8> = (0..=axis.cells).flat_map(|index| axis.border(index).to_le_bytes()).collect();
    format!("{range} stretched with checksum {:016x}", xxh3_64(&bytes))
}

pub(super) fn mean_pair(problem: &Problem) -> Option<(String, String)> {
    problem.removes_mean.then(|| ("equation.remove_mean".into(), "true".into()))
}

pub(super) fn symmetry_pair(problem: &Problem) -> Option<(String, String)> {
    let symmetry = problem.grid.axes[0].symmetry();
    (symmetry != Symmetry::Cartesian).then(|| ("grid.coordinates".into(), symmetry.name().into()))
}

pub fn region_pair(region: &Region, grid: &Grid) -> (String, String) {
    let held_at = if region.held_at == HeldAt::Centres { " at the centres" } else { "" };
    let total_text = |Keyed { formula, .. }: &Keyed| {
        format!("total = {}", formula.as_constant().map_or_else(|| formula.to_string(), number_text))
    };
    let effect = match &region.effect {
        Effect::Value(value) => format!("value = {}{held_at}", value.formula),
        Effect::Total(total) => total_text(total),
        Effect::Floating(total) => format!("floating{held_at} with {}", total_text(total)),
        Effect::Wall(inflow) => format!("inflow = {}", inflow.formula),
        Effect::None if region.material.is_some() => String::new(),
        Effect::None => "measured".into(),
    };
    let properties = region.material.iter().flat_map(|Material { conductivity, capacity, resistance }| {
        let named = conductivity.iter().map(|own| ("conductivity", own));
        named
            .chain(capacity.iter().map(|own| ("capacity", own)))
            .chain(resistance.iter().map(|own| ("resistance", own)))
    });
    let effect = properties.fold(effect, |text, (key, keyed)| format!("{text}, {key} = {}", keyed.formula));
    let place = match &region.place {
        Place::Volume(condition) => format!("where {}", condition.formula),
        Place::Side(side, condition) => format!("on {} where {}", grid.side_name(*side), condition.formula),
        Place::Point(point) => format!("at {}", list_text(&grid.to_stated(point))),
    };
    (format!("regions.{}", region.name), format!("{} {place}", effect.trim_start_matches(", ")))
}

/// The periodic axes, then the other sides.
pub(super) fn boundary_pairs(problem: &Problem) -> Vec<(String, String)> {
    let axes = &problem.grid.axes;
    let periodic = (0..axes.len()).filter(|&axis| axes[axis].is_periodic()).map(|axis| {
        let condition = match problem.jumps[axis] {
            0.0 => "periodic".into(),
            jump => format!("jump = {}", number_text(jump)),
        };
        (format!("boundary.{}", AXIS_NAMES[axis]), condition)
    });
    let sides = problem.sides.iter().filter_map(|(side, keyed)| {
        if problem.grid.is_open(*side) {
            return Some((format!("boundary.{}", problem.grid.side_name(*side)), super::open::OPEN.into()));
        }
        let kind = if problem.total_sides.contains(side) {
            TOTAL_INFLOW
        } else {
            axes[side.axis].end(side.high)?.name()
        };
        Some((
            format!("boundary.{}", problem.grid.side_name(*side)),
            format!("{kind} = {}", keyed.formula.canonical()),
        ))
    });
    periodic.chain(sides).collect()
}

/// The options that give the same numbers in a file another meaning.
pub(super) fn layout_pairs(field: &FieldSource) -> impl Iterator<Item = (String, String)> {
    let options = [
        ("transpose", field.is_transposed().then(|| "true".into())),
        ("shape", field.shape.as_deref().map(counts_text)),
        ("at", field.at.map(|at| at.name().into())),
        ("missing", field.missing.map(number_text)),
        ("type", field.raw_type.map(|raw_type| raw_type.name().into())),
        ("endpoint", field.endpoint.map(|endpoint| endpoint.to_string())),
    ];
    options.into_iter().filter_map(|(key, value)| Some((format!("fields.{}.{key}", field.name), value?)))
}

pub(super) fn counts_text(counts: &[usize]) -> String {
    list_text(&counts.iter().map(|&count| count as f64).collect::<Vec<_>>())
}
