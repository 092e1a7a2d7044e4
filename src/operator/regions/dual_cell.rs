//! Interpolation among the nodes around a point, an axis at a time.
//!
//! Along each line u is linear in the resistance, up to the next node or to an outline if that comes first (as in
//! Shortley and Weller's scheme). The weights are the mean over all orders of the axes. None is negative.

use super::corners::Corner;
use super::crossing::has_outline;
use super::taps::Outline;
use crate::formula::{Evaluator, RowInput};
use crate::grid::data::DataField;
use crate::grid::{Axis, Location, Role, Slab};
use crate::model::Problem;

/// A point this near the border of a cell, in cells, lies on it.
pub const ON_THE_BORDER: f64 = 1e-9;
const BISECTIONS: usize = 50;
const ORDERS: [[usize; 3]; 6] = [[0, 1, 2], [1, 0, 2], [0, 2, 1], [2, 0, 1], [1, 2, 0], [2, 1, 0]];

/// Along each axis, from the lower node to the upper one.
type Fractions = [f64; 3];

/// The two nodes around a coordinate. Beyond the last centre they are the same.
pub struct Bracket {
    pub nodes: [usize; 2],
    fraction: f64,
    /// The fraction at which the two nodes' cells meet.
    border: f64,
    /// The end that the coordinate lies towards from the last centre, and by which fraction.
    pub towards_side: Option<(bool, f64)>,
}

impl Bracket {
    pub fn new(axis: &Axis, coordinate: f64) -> Self {
        let (cell, fraction) = axis.locate(coordinate);
        if !axis.is_centred {
            let above = axis.neighbour(cell, true).expect("a cell has two ends");
            return Self { nodes: [cell, above], fraction, border: 0.5, towards_side: None };
        }
        let (above, offset) = (fraction > 0.5, (fraction - 0.5).abs());
        let Some(other) = axis.neighbour(cell, above) else {
            return Self {
                nodes: [cell; 2],
                fraction: 0.0,
                border: 0.5,
                towards_side: Some((above, 2.0 * offset)),
            };
        };
        let nodes = if above { [cell, other] } else { [other, cell] };
        let [way, border] = [offset * axis.width(cell), axis.half_width(nodes[0], true)]
            .map(|way| way / axis.distance(nodes[0]));
        Self { nodes, fraction: if above { way } else { 1.0 - way }, border, towards_side: None }
    }

    fn coordinate(&self, axis: &Axis, fraction: f64) -> f64 {
        let [low, high] = self.nodes.map(|node| axis.coordinate(Location::Nodes, node));
        if fraction == 1.0 || low == high {
            return high;
        }
        let coordinate = low + fraction * axis.distance(self.nodes[0]);
        if coordinate > axis.max && axis.is_periodic() { coordinate - axis.length() } else { coordinate }
    }
}

/// The regions of given value that may end between nodes, for one point at a time.
pub struct Outlines<'f> {
    data: &'f [DataField],
    /// For each: its index, and its condition and value.
    regions: Vec<(usize, Evaluator)>,
    has_walls: bool,
}

impl<'f> Outlines<'f> {
    pub fn new(problem: &Problem, slab: &Slab, data: &'f [DataField]) -> Self {
        let outlined = problem.given_regions().filter(|(_, region, _)| has_outline(region, slab, data));
        let regions = outlined.map(|(index, region, value)| {
            let scattered: Vec<_> = region
                .condition()
                .into_iter()
                .chain([value])
                .map(|keyed| keyed.formula.scattered(data.len()))
                .collect();
            (index, Evaluator::new(&scattered.iter().collect::<Vec<_>>(), &[0.0]))
        });
        Self { data, regions: regions.collect(), has_walls: slab.walls().is_some() }
    }
}

/// Bit `axis` of a corner's index is set at the upper node. All ranks hold the same.
pub struct DualCell<'c, 'f> {
    axes: &'c [Axis],
    brackets: &'c [Bracket],
    regions: &'c mut Outlines<'f>,
    /// Empty if there is nothing between nodes anywhere.
    corners: Vec<Corner>,
    weights: Vec<f64>,
    outlines: Vec<Outline>,
}

fn with(mut point: Fractions, axis: usize, fraction: f64) -> Fractions {
    point[axis] = fraction;
    point
}

fn fractions_of(corner: usize) -> Fractions {
    std::array::from_fn(|axis| (corner >> axis & 1) as f64)
}

impl<'c, 'f> DualCell<'c, 'f> {
    pub fn new(
        axes: &'c [Axis],
        (brackets, corners): (&'c [Bracket], Vec<Corner>),
        regions: &'c mut Outlines<'f>,
    ) -> Self {
        Self { axes, brackets, regions, corners, weights: vec![0.0; 1 << axes.len()], outlines: Vec::new() }
    }

    fn multilinear(&self, point: Fractions, corner: usize) -> f64 {
        let factor = |axis: usize| if corner >> axis & 1 == 1 { point[axis] } else { 1.0 - point[axis] };
        (0..self.axes.len()).map(factor).product()
    }

    /// What a scattered formula takes at a point.
    fn inputs(&self, point: Fractions) -> Vec<Vec<f64>> {
        let nearest: usize = (self.brackets.iter().enumerate())
            .map(|(axis, own)| usize::from(point[axis] >= own.border) << axis)
            .sum();
        let fields = self.regions.data.iter().enumerate().map(|(index, field)| match field.location {
            Location::Cells => self.corners[nearest].fields[index],
            Location::Nodes => (self.corners.iter().enumerate())
                .map(|(k, own)| self.multilinear(point, k) * own.fields[index])
                .sum(),
        });
        let coordinates =
            self.brackets.iter().zip(self.axes).zip(point).map(|((own, axis), at)| own.coordinate(axis, at));
        fields.chain(coordinates).map(|value| vec![value]).collect()
    }

    /// The first region that holds a point, with its value there. One that holds no corner is missed by the grid too.
    fn region_at(&mut self, point: Fractions) -> Option<(usize, f64)> {
        let fields =
            self.corners.iter().any(|corner| corner.role == Role::Given).then(|| self.inputs(point))?;
        self.regions.regions.iter_mut().find_map(|(index, formulas)| {
            let [mut holds, mut value] = [[0.0]; 2];
            formulas.evaluate(
                RowInput { y: 0.0, z: 0.0, fields: &fields },
                &[],
                &mut [&mut holds, &mut value],
            );
            (holds[0].abs() > 0.0 && value[0].is_finite()).then_some((*index, value[0]))
        })
    }

    /// From a point outside the regions towards an `end` of an axis: how far the line gets, and any region that stops it.
    fn reach(&mut self, point: Fractions, axis: usize, end: f64) -> (f64, Option<(usize, f64)>) {
        let (mut outside, mut inside, mut region) =
            (point[axis], end, self.region_at(with(point, axis, end)));
        for _ in 0..if region.is_some() { BISECTIONS } else { 0 } {
            let middle = outside.midpoint(inside);
            match self.region_at(with(point, axis, middle)) {
                Some(found) => (inside, region) = (middle, Some(found)),
                None => outside = middle,
            }
        }
        (inside, region)
    }

    /// Of the lower and the upper cell on the line along `axis` through the cell of the corner `holder`.
    fn conductivities(&self, holder: usize, axis: usize) -> [f64; 2] {
        let pair = [holder & !(1 << axis), holder | 1 << axis].map(|corner| &self.corners[corner]);
        let of = |own: &Corner, other: &Corner| match own.role {
            Role::Hole if self.axes[axis].is_centred || self.regions.has_walls => 0.0,
            // As in a tie.
            Role::Given if !own.is_held_at_centre => other.conductivity[axis],
            _ => own.conductivity[axis],
        };
        [of(pair[0], pair[1]), of(pair[1], pair[0])]
    }

    /// Shares out a `weight` from a point in the cell of the corner `holder`, along each of these axes in turn.
    fn spread(&mut self, (point, holder): (Fractions, usize), axes: &[usize], weight: f64) {
        let Some((&axis, rest)) = axes.split_first() else { return self.weights[holder] += weight };
        let (ends, own) = ([0.0, 1.0].map(|end| self.reach(point, axis, end)), holder >> axis & 1);
        let (border, a) = (self.brackets[axis].border, self.conductivities(holder, axis));
        let resistance = |from: f64, to: f64| {
            let lengths = [to.min(border) - from, to - from.max(border)];
            lengths.iter().zip(a).map(|(length, a)| if *length > 0.0 { length / a } else { 0.0 }).sum::<f64>()
        };
        let [below, above] = [resistance(ends[0].0, point[axis]), resistance(point[axis], ends[1].0)];
        let shares = match below + above {
            total if total.is_normal() => [above / total, below / total],
            _ => [0, 1].map(|end| f64::from(end == own)),
        };
        for (end, ((fraction, region), share)) in
            ends.into_iter().zip(shares).enumerate().filter(|(_, (_, share))| *share > 0.0)
        {
            let (weight, holder) = (weight * share, holder & !(1 << axis) | end << axis);
            match region {
                Some((region, value)) => self.outlines.push(Outline { region, weight, value }),
                None => self.spread((with(point, axis, fraction), holder), rest, weight),
            }
        }
    }

    fn point(&self) -> Fractions {
        std::array::from_fn(|axis| self.brackets.get(axis).map_or(0.0, |own| own.fraction))
    }

    /// Whether the point lies in a region of given value, or among its nodes.
    pub fn is_given(&mut self) -> bool {
        let is_surrounded =
            !self.corners.is_empty() && self.corners.iter().all(|corner| corner.role == Role::Given);
        is_surrounded || self.region_at(self.point()).is_some()
    }

    /// Those of the corners, and the points on outlines that take the rest. `None` in a hole.
    pub fn weights(mut self) -> Option<(Vec<f64>, Vec<Outline>)> {
        let point = self.point();
        let is_plain = |corner: &Corner| {
            corner.role == Role::Ordinary && corner.conductivity == self.corners[0].conductivity
        };
        if self.corners.iter().all(is_plain) {
            return Some((
                (0..self.weights.len()).map(|corner| self.multilinear(point, corner)).collect(),
                Vec::new(),
            ));
        }
        if let Some((region, value)) = self.region_at(point) {
            return Some((self.weights, vec![Outline { region, weight: 1.0, value }]));
        }
        let holds = |corner: &usize| {
            let is_within = |(axis, own): (usize, &Bracket)| {
                (own.fraction - own.border) * (fractions_of(*corner)[axis] - 0.5) >= -0.5 * ON_THE_BORDER
            };
            self.brackets.iter().enumerate().all(is_within) && self.corners[*corner].role != Role::Hole
        };
        let (holders, dimensions): (Vec<_>, _) =
            ((0..self.corners.len()).filter(holds).collect(), self.axes.len());
        let orders = &ORDERS[..(1..=dimensions).product()];
        for (&holder, order) in
            holders.iter().flat_map(|holder| orders.iter().map(move |order| (holder, order)))
        {
            self.spread((point, holder), &order[..dimensions], 1.0 / (holders.len() * orders.len()) as f64);
        }
        let in_holes = self.corners.iter().zip(&self.weights).filter(|(corner, _)| corner.role == Role::Hole);
        let is_in_hole =
            holders.is_empty() || in_holes.map(|(_, weight)| weight).sum::<f64>() > ON_THE_BORDER;
        (!is_in_hole).then_some((self.weights, self.outlines))
    }
}
