//! What is known at the nodes around some points. All points are served at once, since a long formula is cheap only in rows.

use super::dual_cell::Bracket;
use crate::formula::{Evaluator, Formula, RowInput};
use crate::grid::data::{DataField, OnBorder};
use crate::grid::{Location, Role, Slab};
use crate::model::{HeldAt, Problem};
use crate::operator::TRIAL_VALUES;

pub struct Corner {
    pub role: Role,
    /// Whether a region holds it at its centre, so that its own cell conducts.
    pub is_held_at_centre: bool,
    u: f64,
    /// The data fields there, and then its coordinates. In finite elements, cell data are those of the point's cell.
    pub fields: Vec<f64>,
    /// Along each axis; 1 unless it jumps among the corners.
    pub conductivity: [f64; 3],
}

fn indices(brackets: &[Bracket], corner: usize) -> [usize; 3] {
    [0, 1, 2].map(|axis| brackets.get(axis).map_or(0, |own| own.nodes[corner >> axis & 1]))
}

/// Of those corners around a point that are this rank's. Bit `axis` of a corner's index is set at the upper node.
pub fn places(slab: &Slab, brackets: &[Bracket]) -> impl Iterator<Item = Option<usize>> {
    (0..1 << brackets.len()).map(|corner| slab.place_of(indices(brackets, corner)))
}

/// The corners of each point, alike on all ranks; none if there is nothing between nodes anywhere. Collective.
pub fn gather(
    problem: &Problem,
    (slab, data): (&Slab, &[DataField]),
    points: &[Vec<Bracket>],
    u: Option<&[f64]>,
) -> Vec<Vec<Corner>> {
    let may_jump = |a: &Formula| !a.fields().is_empty() || a.switches().uses_position();
    let has_materials = slab.grid.is_centred() && problem.conductivity.iter().any(|a| may_jump(&a.formula));
    if slab.mask.is_none() && !has_materials {
        return points.iter().map(|_| Vec::new()).collect();
    }
    let (count, mut records) = (1 << slab.grid.dimensions(), Vec::new());
    for (number, place) in points.iter().flat_map(|brackets| places(slab, brackets)).enumerate() {
        let Some((place, (row, column))) = place.map(|place| (place, slab.node_at(place))) else { continue };
        records.extend([number as f64, f64::from(slab.role(place) as u8), u.map_or(f64::NAN, |u| u[place])]);
        for field in data {
            // The first corner of a cell of finite elements has that cell's index.
            let (location, mut value) =
                (if number % count == 0 { field.location } else { Location::Nodes }, [0.0]);
            field.sample(slab, (location, None), (row, column..column + 1), OnBorder::Upper, &mut value);
            records.extend(value);
        }
    }
    let records = slab.world.gather_all(&records);
    let mut records: Vec<_> = records.chunks(3 + data.len()).collect();
    records.sort_by_key(|record| record[0] as usize);
    let corner = |(number, record): (usize, &&[f64])| {
        let field = |(index, field): (usize, &DataField)| match field.location {
            Location::Cells if !slab.grid.is_centred() => records[number - number % count][3 + index],
            _ => record[3 + index],
        };
        let nodes = indices(&points[number / count], number % count);
        let coordinates =
            slab.grid.axes.iter().zip(nodes).map(|(axis, node)| axis.coordinate(Location::Nodes, node));
        let fields = data.iter().enumerate().map(field).chain(coordinates).collect();
        let role = Role::ALL[record[1] as usize];
        Corner { role, is_held_at_centre: false, u: record[2], fields, conductivity: [1.0; 3] }
    };
    let mut corners: Vec<_> = records.iter().enumerate().map(corner).collect();
    find_held_cells(problem, data.len(), &mut corners);
    if has_materials {
        find_conductivities(problem, data.len(), &mut corners, count);
    }
    let mut corners = corners.into_iter();
    points.iter().map(|_| corners.by_ref().take(count).collect()).collect()
}

/// Some formulas at all corners, in a problem with so many data `fields`.
struct AtCorners<const N: usize> {
    evaluator: Evaluator,
    inputs: Vec<Vec<f64>>,
}

impl<const N: usize> AtCorners<N> {
    fn new(formulas: [&Formula; N], fields: usize, corners: &[Corner]) -> Self {
        let input = |index: usize| corners.iter().map(|corner| corner.fields[index]).collect();
        let scattered = formulas.map(|formula| formula.scattered(fields));
        let evaluator = Evaluator::new(&scattered.each_ref(), &vec![0.0; corners.len()]);
        Self { evaluator, inputs: (0..corners[0].fields.len()).map(input).collect() }
    }

    fn evaluate(&mut self, u: &[f64]) -> Vec<[f64; N]> {
        let mut values = [(); N].map(|()| vec![0.0; self.inputs[0].len()]);
        let input = RowInput { y: 0.0, z: 0.0, fields: &self.inputs };
        self.evaluator.evaluate(input, u, &mut values.each_mut().map(Vec::as_mut_slice));
        (0..self.inputs[0].len()).map(|corner| values.each_ref().map(|values| values[corner])).collect()
    }
}

fn find_held_cells(problem: &Problem, fields: usize, corners: &mut [Corner]) {
    let held = problem.regions.iter().filter(|region| region.held_at == HeldAt::Centres);
    let conditions: Vec<_> = held.filter_map(|region| Some(&region.condition()?.formula)).collect();
    let holds = AtCorners::new([&Formula::any_of(&conditions)], fields, corners).evaluate(&[]);
    for (corner, [holds]) in corners.iter_mut().zip(holds) {
        corner.is_held_at_centre = corner.role == Role::Given && holds != 0.0;
    }
}

/// A point's `count` corners take them at one u, so that only a change of material counts as a jump: their mean, or a trial
/// value at which all conduct.
fn find_conductivities(problem: &Problem, fields: usize, corners: &mut [Corner], count: usize) {
    let laws = [0, 1, 2].map(|axis| &problem.conductivity_along(axis).formula);
    let conducting = |point: usize| {
        (point * count..(point + 1) * count)
            .filter(|&k| corners[k].role == Role::Ordinary || corners[k].is_held_at_centre)
            .collect()
    };
    let mut pending: Vec<Vec<usize>> = (0..corners.len() / count).map(conducting).collect();
    if laws.iter().all(|law| law.fields().is_empty()) {
        let sides = AtCorners::new(laws.map(Formula::switches).each_ref(), fields, corners).evaluate(&[]);
        pending.retain(|own| own.iter().any(|&corner| sides[corner] != sides[own[0]]));
    }
    let mut means = vec![0.0; corners.len()];
    for own in &pending {
        let mean = own.iter().map(|&corner| corners[corner].u).sum::<f64>() / own.len() as f64;
        own.iter().for_each(|&corner| means[corner] = mean);
    }
    let conducts = |a: &[f64; 3]| a.iter().all(|a| (0.0..f64::INFINITY).contains(a)) && *a != [0.0; 3];
    let mut laws = AtCorners::new(laws, fields, corners);
    for u in [means].into_iter().chain(TRIAL_VALUES.map(|value| vec![value; corners.len()])) {
        if pending.is_empty() {
            return;
        }
        let values = laws.evaluate(&u);
        for own in pending.extract_if(.., |own| own.iter().all(|&k| u[k].is_finite() && conducts(&values[k])))
        {
            own.into_iter().for_each(|corner| corners[corner].conductivity = values[corner]);
        }
    }
}
