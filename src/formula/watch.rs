//! The places at which a formula of t is watched, since a pulse may come at another time in each zone of the domain.

use super::graph::{Graph, Node};
use super::{Domain, Formula, Interval, Variable};

/// A formula with more zones than this changes gradually, so that its pulse is always under way somewhere.
pub const MOST_ZONES: usize = 512;
/// So many places are tried, which finds a zone of about a thousandth of the domain.
const CANDIDATES: usize = 4000;

/// Coordinates, and a value of each field.
pub struct Place {
    coordinates: [f64; 3],
    fields: Vec<f64>,
}

impl Place {
    /// So far along the diagonal of a `domain`.
    pub fn on_diagonal(domain: &Domain, share: f64) -> Self {
        let within = |range: &Interval| range.low + share * (range.high - range.low);
        Self {
            coordinates: domain.coordinates.each_ref().map(within),
            fields: domain.fields.iter().map(within).collect(),
        }
    }

    /// Places that fill a `domain` evenly. A field takes each of its `levels`, if it has any.
    pub fn spread<'p>(domain: &'p Domain, levels: &'p [Vec<f64>]) -> impl Iterator<Item = Self> + 'p {
        (1..=CANDIDATES).map(move |index| {
            // Multiples of irrational numbers, which no two variables share.
            let share = |variable: usize| (index as f64 * libm::exp(1.0 / (2 + variable) as f64)).fract();
            let within = |variable, range: Interval| range.low + share(variable) * (range.high - range.low);
            let field = |own: usize| match levels.get(own).filter(|levels| !levels.is_empty()) {
                Some(levels) => levels[(share(3 + own) * levels.len() as f64) as usize],
                None => within(3 + own, domain.fields[own]),
            };
            Self {
                coordinates: std::array::from_fn(|axis| within(axis, domain.coordinates[axis])),
                fields: (0..domain.fields.len()).map(field).collect(),
            }
        })
    }

    /// Adds a `formula` as it is here.
    pub(super) fn import(&self, formula: &Formula, graph: &mut Graph) {
        graph.import_replacing(formula, |graph, node| match node {
            Node::Variable(Variable::U | Variable::T) => None,
            Node::Variable(axis) => Some(graph.constant(self.coordinates[axis as usize])),
            Node::Field(index) => Some(graph.constant(self.fields[index])),
            _ => None,
        });
    }
}
