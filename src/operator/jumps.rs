//! Where a problem's formulas and data jump in space, which decides how its answers change from grid to grid.

use super::cubature::cell_fields;
use super::reaction::{TRIAL_VALUES, domain, ranges};
use crate::formula::{Domain, Formula, Interval};
use crate::grid::data::DataField;
use crate::grid::{Axis, End, Grid, Scheme};
use crate::model::{Effect, HeldAt, Keyed, Problem};

/// A jump is placed to this share of its axis.
const PRECISION: f64 = 1e-11;
/// With more jumps along a line than this, they are not listed.
const MOST_JUMPS: usize = 256;
/// The search for them ends after so many intervals for each.
const INTERVALS_A_JUMP: usize = 100;
/// So many lines along each axis are searched for thin curved layers.
const LINES: usize = 12;
/// A curved layer counts as thin if this share of all pieces that those lines cross is.
const THIN_SHARE: f64 = 0.25;
/// Up to this contrast, a thin layer of the conductivity does no more than its volume suggests.
const HARMLESS_CONTRAST: f64 = 3.0;

/// All lists are by axis, and rise.
#[derive(Clone, Default)]
pub struct Jumps {
    /// The planes that a grid moves to the nearest border or node: those of the conductivity and of given values.
    sampled: Vec<Vec<f64>>,
    /// The planes of all that acts on u, sources and inflows included.
    acting: Vec<Vec<f64>>,
    /// The planes of all that acts on u, and of measured regions.
    pub all: Vec<Vec<f64>>,
    /// The planes at which u or its slope has a kink, because the conductivity or a source jumps. No polynomial may reach across one.
    pub kinks: Vec<Vec<f64>>,
    /// The least count of cells that follows all cell data which the grid follows.
    pub data_cells: Vec<usize>,
    /// Some outline of a material or a value becomes a staircase, whose error is of first order and erratic.
    pub has_staircase: bool,
    /// Some other outline that acts on u is curved. The error is then of second order, but has no expansion.
    pub has_curves: bool,
    /// A formula with a curved layer that is thinner than a cell, and that thickness in cells.
    pub thin_layer: Option<(String, f64)>,
}

/// What a formula's jumps do to the solution.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Conductivity,
    /// Where a value is given, in whole cells or nodes.
    Value,
    /// Where a value is given, right up to the outline.
    Electrode,
    /// Where the domain ends, which the grid follows within its cells.
    Wall,
    Source,
    Inflow,
    Measure,
}

/// Where a formula in one coordinate alone jumps, strictly within an axis. `None` if that is too often.
pub fn jumps_along(formula: &Formula, axis: &Axis) -> Option<Vec<f64>> {
    let precision = (PRECISION * axis.length()).max(8.0 * f64::EPSILON * axis.min.abs().max(axis.max.abs()));
    let (mut found, mut pending) = (Vec::<f64>::new(), vec![[axis.min + precision, axis.max - precision]]);
    for _ in 0..INTERVALS_A_JUMP * MOST_JUMPS {
        let Some([low, high]) = pending.pop() else { return Some(found) };
        let (middle, line) =
            (low.midpoint(high), Domain { coordinates: [Interval::new(low, high); 3], fields: Vec::new() });
        match formula.near_outlines_in(&line) {
            None => {}
            Some(_) if high - low > precision => pending.extend([[middle, high], [low, middle]]),
            Some(_) if found.last().is_some_and(|last| middle - last < 100.0 * precision) => {}
            Some(_) => found.push(middle),
        }
    }
    None
}

/// The formulas that may jump.
fn formulas(problem: &Problem) -> impl Iterator<Item = (&Keyed, Kind)> {
    let of_sides = problem.sides.iter().map(|(side, keyed)| {
        (
            keyed,
            if problem.grid.axes[side.axis].end(side.high) == Some(End::Value) {
                Kind::Value
            } else {
                Kind::Inflow
            },
        )
    });
    let of_regions = problem.regions.iter().filter_map(|region| {
        let kind = match region.effect {
            _ if region.material.is_some() => Kind::Conductivity,
            Effect::Value(_) | Effect::Floating(_)
                if region.side().is_some() || region.held_at == HeldAt::Centres =>
            {
                Kind::Value
            }
            Effect::Value(_) | Effect::Floating(_) => Kind::Electrode,
            Effect::Wall(_) => Kind::Wall,
            Effect::Total(_) => Kind::Source,
            Effect::None => Kind::Measure,
        };
        Some((region.condition()?, kind))
    });
    (problem.conductivity.iter().map(|keyed| (keyed, Kind::Conductivity)))
        .chain([&problem.reaction, &problem.source].map(|keyed| (keyed, Kind::Source)))
        .chain(problem.capacity().map(|keyed| (keyed, Kind::Source)))
        .chain(
            problem
                .velocity()
                .iter()
                .map(|v| (v, if v.formula.fields().is_empty() { Kind::Conductivity } else { Kind::Source })),
        )
        .chain(problem.injected().map(|keyed| (keyed, Kind::Source)))
        .chain(of_sides)
        .chain(problem.walls().map(|(_, inflow)| (inflow, Kind::Inflow)))
        .chain(of_regions)
}

impl Jumps {
    /// It looks at the formulas and at the shapes of the `data`, and at no node, so every rank finds the same.
    pub fn find(problem: &Problem, data: &[DataField]) -> Self {
        let (grid, none) = (&problem.grid, vec![Vec::new(); problem.grid.dimensions()]);
        let [sampled, acting, all, kinks] = [(); 4].map(|()| none.clone());
        let mut jumps =
            Self { sampled, acting, all, kinks, data_cells: vec![1; grid.dimensions()], ..Self::default() };
        for (keyed, kind) in formulas(problem).filter(|(keyed, _)| keyed.formula.uses_position()) {
            cell_fields(&keyed.formula, data)
                .into_iter()
                .for_each(|index| jumps.add_data(&data[index], grid, kind));
            if keyed.formula.near_outlines_in(&domain(grid, None, ranges(data))).is_some() {
                jumps.add_outlines(keyed, (grid, data), kind);
                // The paper's scheme interpolates the conductivity between its nodes, and so follows no jump.
                jumps.has_staircase |= kind == Kind::Conductivity && problem.scheme == Scheme::Consistent;
            }
        }
        // A wall may leave only a thin coat of a material.
        let walls = Vec::from_iter(
            problem.walls().filter_map(|(index, _)| Some(&problem.regions[index].condition()?.formula)),
        );
        let materials =
            problem.regions.iter().filter(|region| region.material.is_some() && !walls.is_empty());
        for Keyed { key, formula } in materials.filter_map(|region| region.condition()) {
            let coat = Formula::any_of(&walls).select(&Formula::constant(0.0), formula);
            let thickness =
                || thin_layer(&coat, &coat.outlines().curved, grid).map(|cells| (key.clone(), cells));
            jumps.thin_layer = jumps.thin_layer.take().or_else(thickness);
        }
        for planes in [&mut jumps.sampled, &mut jumps.acting, &mut jumps.all, &mut jumps.kinks] {
            for (planes, axis) in planes.iter_mut().zip(&grid.axes) {
                planes.sort_by(f64::total_cmp);
                planes.dedup_by(|next, kept| *next - *kept < 100.0 * PRECISION * axis.length());
            }
        }
        jumps
    }

    fn add_data(&mut self, field: &DataField, grid: &Grid, kind: Kind) {
        // A flux on faces suits any grid, though its kinks then fall at another place in the cells of each.
        if !field.face_fluxes().is_empty() {
            self.has_curves |= kind != Kind::Measure;
            return;
        }
        for (axis, (data, along)) in
            field.axes.iter().zip(&grid.axes).enumerate().filter(|_| kind != Kind::Measure)
        {
            if !data.is_nested_in(along) {
                self.has_staircase |= !matches!(kind, Kind::Source | Kind::Inflow);
                continue;
            }
            self.data_cells[axis] = num_integer::lcm(self.data_cells[axis], data.count);
            if kind == Kind::Conductivity {
                self.kinks[axis]
                    .extend((1..data.count).map(|border| along.border(border * (along.cells / data.count))));
            }
        }
    }

    fn add_outlines(&mut self, keyed: &Keyed, (grid, data): (&Grid, &[DataField]), kind: Kind) {
        let (outlines, is_sampled) =
            (keyed.formula.outlines(), matches!(kind, Kind::Conductivity | Kind::Value | Kind::Electrode));
        let mut is_curved = outlines.curved.near_outlines_in(&domain(grid, None, ranges(data))).is_some();
        if is_curved
            && matches!(kind, Kind::Conductivity | Kind::Electrode | Kind::Wall)
            && self.thin_layer.is_none()
        {
            self.thin_layer =
                thin_layer(&keyed.formula, &outlines.curved, grid).map(|cells| (keyed.key.clone(), cells));
        }
        for (axis, (formula, along)) in outlines.planes.iter().zip(&grid.axes).enumerate() {
            let planes = (self.all[axis].len() < MOST_JUMPS).then(|| jumps_along(formula, along)).flatten();
            is_curved |= planes.is_none();
            let lists = [
                (&mut self.all, true),
                (&mut self.acting, kind != Kind::Measure),
                (&mut self.sampled, is_sampled),
                (&mut self.kinks, matches!(kind, Kind::Conductivity | Kind::Source)),
            ];
            lists
                .into_iter()
                .filter(|(_, counts)| *counts)
                .for_each(|(list, _)| list[axis].extend(planes.iter().flatten()));
        }
        self.has_staircase |= is_curved && matches!(kind, Kind::Conductivity | Kind::Value);
        // A flat wall lies at another place in the cells of each grid, so its error has no expansion either.
        self.has_curves |= is_curved && kind != Kind::Measure || kind == Kind::Wall;
    }

    /// The planes on which grids need borders for their errors to show at an `order`. A source's jump may lie as near a node on every
    /// grid, and its error then passes for none, which matters only above order 2.
    pub fn to_follow(&self, order: usize) -> &[Vec<f64>] {
        if order > 2 { &self.acting } else { &self.sampled }
    }

    /// Whether anything that acts on u jumps.
    pub fn exist(&self) -> bool {
        self.has_staircase
            || self.has_curves
            || self.data_cells.iter().any(|&cells| cells > 1)
            || self.sampled.iter().any(|planes| !planes.is_empty())
    }
}

/// The thickness in cells of a layer between the `curved` outlines of a formula, if it is under one. The nodes of any grid may
/// then miss it alike, so that no comparison of grids would show it.
fn thin_layer(formula: &Formula, curved: &Formula, grid: &Grid) -> Option<f64> {
    /// Multiples of these, less their whole parts, spread the lines evenly over a side (Roberts's sequence).
    const STRIDES: [f64; 2] = [0.754_877_666_246_692_7, 0.569_840_290_998_053_2];
    formula.fields().is_empty().then_some(())?;
    let mut widths = Vec::new();
    for (axis, line) in (0..grid.dimensions()).flat_map(|axis| (1..=LINES).map(move |line| (axis, line))) {
        let (along, mut strides) = (&grid.axes[axis], STRIDES.iter());
        let mut across = |other: &Axis| {
            other.min + other.length() * (line as f64 * strides.next().unwrap_or(&0.0)).fract()
        };
        let point = Vec::from_iter(
            grid.axes.iter().enumerate().map(|(index, other)| (index != axis).then(|| across(other))),
        );
        let on_line = formula.with_coordinates(&point);
        let jumps = jumps_along(&curved.with_coordinates(&point), along)?;
        let ends = Vec::from_iter([along.min].into_iter().chain(jumps).chain([along.max]));
        let value = |ends: &[f64]| {
            let middle =
                Domain { coordinates: [Interval::point(ends[0].midpoint(ends[1])); 3], fields: Vec::new() };
            let of_trial = |&u: &f64| {
                Some(on_line.bounds(&middle, Interval::point(u)).high.abs()).filter(|value| value.is_normal())
            };
            TRIAL_VALUES.iter().find_map(of_trial).unwrap_or(0.0)
        };
        let values = Vec::from_iter(ends.windows(2).map(value));
        let differ = |a: f64, b: f64| a.max(b) > HARMLESS_CONTRAST * a.min(b);
        for (ends, values) in ends[1..].windows(2).zip(values.windows(3)) {
            if differ(values[0], values[1]) && differ(values[1], values[2]) {
                widths.push((ends[1] - ends[0]) / along.width(along.locate(ends[0]).0));
            }
        }
    }
    widths.sort_by(f64::total_cmp);
    // A line that grazes a thick body also crosses a short piece, and so one such piece alone shows nothing.
    widths.get(((THIN_SHARE * widths.len() as f64) as usize).max(1)).copied().filter(|&cells| cells < 1.0)
}
