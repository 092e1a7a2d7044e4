//! Where a formula jumps as the position changes.
//!
//! Only comparisons, `sign` and `floor` count, and only those free of u. An equality such as `x == 0` holds on no volume,
//! so it makes no outline.

use std::borrow::Cow;

use super::derivative::is_stepwise;
use super::graph::{Graph, Id, Node};
use super::operation::Binary;
use super::singularity::weighted_sum;
use super::{Domain, Formula, Interval, Variable};

const AXES: [Variable; 3] = [Variable::X, Variable::Y, Variable::Z];
/// With no more steps than this, simplifying a formula for a box costs more than it saves.
const FEW_STEPS: usize = 8;

/// Expressions free of u, each of which changes its value where one kind of outline is crossed.
pub struct Outlines {
    /// By axis, the planes across it.
    pub planes: [Formula; 3],
    /// Those that are slanted or curved, or that data place.
    pub curved: Formula,
}

fn is_step(node: Node) -> bool {
    is_stepwise(node) && !matches!(node, Node::Binary(Binary::Equal | Binary::NotEqual, ..))
}

fn steps_in_space(graph: &Graph) -> Vec<Id> {
    let moves = |id: Id| AXES.iter().any(|&axis| graph.dependence(id).includes(axis));
    (0..graph.nodes().len()).filter(|&id| is_step(graph.node(id)) && moves(id) && !graph.uses_u(id)).collect()
}

impl Formula {
    /// The weighted sum of the steps in space that are `chosen`.
    fn signature_of(&self, chosen: impl Fn(&Graph, Id) -> bool) -> Self {
        Self::build(String::new(), &[self], |graph| {
            graph.import(self);
            let steps = steps_in_space(graph).into_iter().filter(|&id| chosen(graph, id)).collect();
            weighted_sum(graph, steps)
        })
    }

    /// An expression free of u that has one value on each side of every outline; a constant if there is none.
    pub fn signature(&self) -> Self {
        self.signature_of(|_, _| true)
    }

    pub fn outlines(&self) -> Outlines {
        let is_plane = |graph: &Graph, id: Id, axis: Variable| graph.dependence(id).is_within(&[axis]);
        Outlines {
            planes: AXES.map(|axis| self.signature_of(|graph, id| is_plane(graph, id, axis))),
            curved: self.signature_of(|graph, id| !AXES.iter().any(|&axis| is_plane(graph, id, axis))),
        }
    }

    /// Whether the value depends on the coordinate along an axis.
    pub fn uses_axis(&self, axis: usize) -> bool {
        self.dependence.includes(AXES[axis])
    }

    /// Whether the value depends on the coordinates other than through steps.
    pub fn varies_between_outlines(&self) -> bool {
        let mut varies: Vec<bool> = Vec::with_capacity(self.nodes.len());
        for &node in &self.nodes {
            varies.push(match node {
                Node::Variable(variable) => variable.is_coordinate(),
                _ => !is_stepwise(node) && node.arguments().any(|argument| varies[argument]),
            });
        }
        varies[varies.len() - 1]
    }

    /// `None` if it is proved that no outline crosses a box. Otherwise a formula that equals this one there. A long one
    /// loses the terms that are constant in the box, so that a search by bisection does not pay for all of them each time.
    pub fn near_outlines_in(&self, domain: &Domain) -> Option<Cow<'_, Self>> {
        const MOVES: u8 = 1;
        const USES_U: u8 = 2;
        const JUMPS: u8 = 4;
        let bounds = self.bounds_of_nodes(domain, Interval::ANY);
        let is_constant = |id: Id| bounds[id].low == bounds[id].high;
        let taken = |node: Node| match node {
            Node::Select(test, _, otherwise) if bounds[test] == Interval::point(0.0) => Some(otherwise),
            Node::Select(test, then, _) if bounds[test].low > 0.0 || bounds[test].high < 0.0 => Some(then),
            _ => None,
        };
        let (mut marks, mut steps): (Vec<u8>, _) = (Vec::with_capacity(self.nodes.len()), 0);
        for (id, &node) in self.nodes.iter().enumerate() {
            steps += usize::from(is_step(node));
            let inherited = node.arguments().fold(0, |all, argument| all | marks[argument]);
            marks.push(match node {
                _ if is_constant(id) => 0,
                Node::Variable(Variable::U) => USES_U,
                Node::Variable(axis) if axis.is_coordinate() => MOVES,
                _ if is_step(node) && inherited & (MOVES | USES_U) == MOVES => MOVES | JUMPS,
                _ => taken(node).map_or(inherited, |branch| marks[branch]),
            });
        }
        if marks[marks.len() - 1] & JUMPS == 0 {
            return None;
        }
        if steps <= FEW_STEPS {
            return Some(Cow::Borrowed(self));
        }
        Some(Cow::Owned(Self::build(String::new(), &[self], |graph| {
            let mut new: Vec<Id> = Vec::with_capacity(self.nodes.len());
            for (id, &node) in self.nodes.iter().enumerate() {
                new.push(match taken(node) {
                    _ if is_constant(id) => graph.constant(bounds[id].low),
                    Some(branch) => new[branch],
                    None => graph.add(node.renumbered(&new)),
                });
            }
            new[new.len() - 1]
        })))
    }

    /// Whether it is a sum of terms that each hold at most one of these fields, as a factor. A mean over their values
    /// may then be taken before it is evaluated.
    pub fn is_affine_in(&self, fields: &[usize]) -> bool {
        const HIGHER: u8 = 2;
        let mut degrees: Vec<u8> = Vec::with_capacity(self.nodes.len());
        for &node in &self.nodes {
            degrees.push(match node {
                Node::Field(index) => fields.contains(&index).into(),
                Node::Unary(super::Unary::Neg, a) => degrees[a],
                Node::Binary(Binary::Add | Binary::Sub, a, b) => degrees[a].max(degrees[b]),
                Node::Binary(Binary::Mul | Binary::Product, a, b) => (degrees[a] + degrees[b]).min(HIGHER),
                Node::Binary(Binary::Div, a, b) if degrees[b] == 0 => degrees[a],
                Node::Select(test, a, b) if degrees[test] == 0 || self.is_masked_product(test, a, b) => {
                    degrees[a].max(degrees[b])
                }
                _ => HIGHER * u8::from(node.arguments().any(|argument| degrees[argument] > 0)),
            });
        }
        degrees[degrees.len() - 1] < HIGHER
    }

    /// Whether the value may jump as a field's value changes, because a comparison, `floor`, `sign` or a branch sees it.
    pub fn jumps_with_field(&self, index: usize) -> bool {
        let mut uses_field: Vec<bool> = Vec::with_capacity(self.nodes.len());
        self.nodes.iter().any(|&node| {
            let uses = node == Node::Field(index) || node.arguments().any(|argument| uses_field[argument]);
            uses_field.push(uses);
            match node {
                Node::Select(test, a, b) => uses_field[test] && !self.is_masked_product(test, a, b),
                _ => uses && is_stepwise(node),
            }
        })
    }

    /// Whether `if(test, then, otherwise)` only spares a product that has `test` as a factor.
    fn is_masked_product(&self, test: Id, then: Id, otherwise: Id) -> bool {
        matches!(self.nodes[then], Node::Binary(Binary::Mul, a, b) if a == test || b == test)
            && self.nodes[otherwise].as_constant() == Some(0.0)
    }
}
