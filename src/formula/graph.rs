//! Expressions as a graph that holds each distinct subexpression once, simplified as it is added.
//!
//! A node's arguments come before it, so every pass is a loop and no depth can overflow the stack.

use std::collections::HashMap;

use super::operation::{Binary, Unary};
use super::{Formula, Variable};

/// A node's position in its graph.
pub type Id = usize;

/// Beyond this, repeated squaring loses too many digits.
const LARGEST_MULTIPLIED_POWER: f64 = 1024.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Node {
    /// The bits of an `f64`.
    Constant(u64),
    Variable(Variable),
    Field(usize),
    Unary(Unary, Id),
    Binary(Binary, Id, Id),
    /// Condition, then, otherwise.
    Select(Id, Id, Id),
}

impl Node {
    pub fn as_constant(self) -> Option<f64> {
        match self {
            Self::Constant(bits) => Some(f64::from_bits(bits)),
            _ => None,
        }
    }

    pub fn arguments(self) -> impl DoubleEndedIterator<Item = Id> {
        let (ids, count) = match self {
            Self::Constant(_) | Self::Variable(_) | Self::Field(_) => ([0; 3], 0),
            Self::Unary(_, a) => ([a, 0, 0], 1),
            Self::Binary(_, a, b) => ([a, b, 0], 2),
            Self::Select(condition, a, b) => ([condition, a, b], 3),
        };
        ids.into_iter().take(count)
    }

    pub fn renumbered(self, new: &[Id]) -> Self {
        match self {
            Self::Constant(_) | Self::Variable(_) | Self::Field(_) => self,
            Self::Unary(operation, a) => Self::Unary(operation, new[a]),
            Self::Binary(operation, a, b) => Self::Binary(operation, new[a], new[b]),
            Self::Select(condition, a, b) => Self::Select(new[condition], new[a], new[b]),
        }
    }
}

/// What a value depends on: a bit for each variable, and one for all fields.
#[derive(Clone, Copy, Debug)]
pub struct Dependence(u8);

impl Dependence {
    const FIELDS: u8 = 1 << 5;

    pub fn includes(self, variable: Variable) -> bool {
        self.0 & (1 << variable as u8) != 0
    }

    /// Whether it depends on nothing but `variables`.
    pub fn is_within(self, variables: &[Variable]) -> bool {
        variables.iter().fold(self.0, |rest, &variable| rest & !(1 << variable as u8)) == 0
    }
}

#[derive(Default)]
pub struct Graph {
    nodes: Vec<Node>,
    dependences: Vec<Dependence>,
    ids: HashMap<Node, Id>,
}

impl Graph {
    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    pub fn node(&self, id: Id) -> Node {
        self.nodes[id]
    }

    pub fn dependence(&self, id: Id) -> Dependence {
        self.dependences[id]
    }

    pub fn uses_u(&self, id: Id) -> bool {
        self.dependences[id].includes(Variable::U)
    }

    pub fn as_constant(&self, id: Id) -> Option<f64> {
        self.nodes[id].as_constant()
    }

    pub fn is_zero(&self, id: Id) -> bool {
        self.as_constant(id) == Some(0.0)
    }

    pub fn constant(&mut self, value: f64) -> Id {
        self.add(Node::Constant(value.to_bits()))
    }

    pub fn unary(&mut self, operation: Unary, a: Id) -> Id {
        match (operation, self.nodes[a]) {
            (Unary::History(_), _) => self.intern(Node::Unary(operation, a)),
            (_, Node::Constant(bits)) => self.constant(operation.apply(f64::from_bits(bits))),
            (Unary::Neg, Node::Unary(Unary::Neg, inner)) => inner,
            _ => self.intern(Node::Unary(operation, a)),
        }
    }

    pub fn binary(&mut self, operation: Binary, a: Id, b: Id) -> Id {
        use Binary::{Add, Div, Mul, Pow, Product, Sub};
        match (operation, self.as_constant(a), self.as_constant(b)) {
            (_, Some(a), Some(b)) => self.constant(operation.apply(a, b)),
            (Add, Some(0.0), _) | (Mul | Product, Some(1.0), _) => b,
            (Add | Sub, _, Some(0.0)) | (Mul | Product | Div, _, Some(1.0)) => a,
            (Mul | Product | Div, Some(0.0), _) | (Mul | Product, _, Some(0.0)) => self.constant(0.0),
            (Sub, Some(0.0), _) | (Mul | Product, Some(-1.0), _) => self.unary(Unary::Neg, b),
            (Mul | Product | Div, _, Some(-1.0)) => self.unary(Unary::Neg, a),
            (Product, Some(factor), _) | (Product, _, Some(factor)) if factor.is_finite() => {
                self.binary(Mul, a, b)
            }
            (Pow, _, Some(0.5)) => self.unary(Unary::Sqrt, a),
            (Pow, _, Some(n)) if n.fract() == 0.0 && n.abs() <= LARGEST_MULTIPLIED_POWER => {
                self.integer_power(a, n as i32)
            }
            // A square has no kink, even that of an absolute value.
            (Mul, ..) if a == b => match self.nodes[a] {
                Node::Unary(Unary::Abs, inner) => self.intern(Node::Binary(Mul, inner, inner)),
                _ => self.intern(Node::Binary(Mul, a, a)),
            },
            (Add | Mul | Product, ..) => self.intern(Node::Binary(operation, a.min(b), a.max(b))),
            _ => self.intern(Node::Binary(operation, a, b)),
        }
    }

    /// `value` and `b` combined by `operation`, in that order.
    pub fn constant_with(&mut self, value: f64, operation: Binary, b: Id) -> Id {
        let a = self.constant(value);
        self.binary(operation, a, b)
    }

    pub fn select(&mut self, condition: Id, then: Id, otherwise: Id) -> Id {
        match self.as_constant(condition) {
            Some(0.0) => otherwise,
            Some(value) if value.is_nan() => condition,
            Some(_) => then,
            None if then == otherwise => then,
            None => self.intern(Node::Select(condition, then, otherwise)),
        }
    }

    /// `a * b`. A factor that depends on the position alone switches a function of u off where it is
    /// zero, even if that overflows there, as sinh(u) does inside an insulator.
    pub fn masked_product(&mut self, a: Id, b: Id) -> Id {
        let product = self.binary(Binary::Mul, a, b);
        let (mask, other) = if self.uses_u(a) { (b, a) } else { (a, b) };
        let may_be_undefined = self.uses_u(other) && self.nodes[other] != Node::Variable(Variable::U);
        if self.uses_u(mask) || self.as_constant(mask).is_some() || !may_be_undefined {
            return product;
        }
        let zero = self.constant(0.0);
        self.select(mask, product, zero)
    }

    /// 1 where `a` is not zero, else 0.
    pub fn truth(&mut self, a: Id) -> Id {
        match self.nodes[a] {
            Node::Binary(operation, ..) if operation.is_comparison() => a,
            _ => self.constant_with(0.0, Binary::NotEqual, a),
        }
    }

    /// `b` counts only where `a` holds, so `a` can shield it.
    pub fn and(&mut self, a: Id, b: Id) -> Id {
        let (b, zero) = (self.truth(b), self.constant(0.0));
        self.select(a, b, zero)
    }

    /// `b` counts only where `a` fails, so `a` can shield it.
    pub fn or(&mut self, a: Id, b: Id) -> Id {
        let (b, one) = (self.truth(b), self.constant(1.0));
        self.select(a, one, b)
    }

    pub fn not(&mut self, a: Id) -> Id {
        self.constant_with(0.0, Binary::Equal, a)
    }

    pub fn add(&mut self, node: Node) -> Id {
        match node {
            Node::Constant(_) | Node::Variable(_) | Node::Field(_) => self.intern(node),
            Node::Unary(operation, a) => self.unary(operation, a),
            Node::Binary(operation, a, b) => self.binary(operation, a, b),
            Node::Select(condition, a, b) => self.select(condition, a, b),
        }
    }

    /// Adds a formula and returns its root.
    pub fn import(&mut self, formula: &Formula) -> Id {
        let u = self.add(Node::Variable(Variable::U));
        self.import_with_u(formula, u)
    }

    /// Adds a formula with the node `u` in the place of u, and returns its root.
    pub fn import_with_u(&mut self, formula: &Formula, u: Id) -> Id {
        self.import_replacing(formula, |_, node| (node == Node::Variable(Variable::U)).then_some(u))
    }

    /// Adds a formula with the nodes that `replace` gives in the place of some leaves, and returns its root.
    pub fn import_replacing(
        &mut self,
        formula: &Formula,
        replace: impl Fn(&mut Self, Node) -> Option<Id>,
    ) -> Id {
        let mut new = Vec::with_capacity(formula.nodes.len());
        for &node in &formula.nodes {
            new.push(replace(self, node).unwrap_or_else(|| self.add(node.renumbered(&new))));
        }
        new[new.len() - 1]
    }

    /// The nodes that `root` needs, renumbered, with `root` last.
    pub fn nodes_under(&self, root: Id) -> Vec<Node> {
        let mut new = vec![0; self.nodes.len()];
        let order = self.schedule(&[root], |_| false);
        order.iter().enumerate().for_each(|(position, &id)| new[id] = position);
        order.iter().map(|&id| self.nodes[id].renumbered(&new)).collect()
    }

    /// The nodes that `roots` need, arguments first, without looking under those that are `given`.
    ///
    /// The order is depth first, which keeps few values alive at a time.
    pub fn schedule(&self, roots: &[Id], given: impl Fn(Id) -> bool) -> Vec<Id> {
        let mut order = Vec::new();
        let mut seen = vec![false; self.nodes.len()];
        let mut pending: Vec<_> = roots.iter().rev().map(|&root| (root, false)).collect();
        while let Some((id, is_ready)) = pending.pop() {
            if is_ready {
                order.push(id);
            } else if !std::mem::replace(&mut seen[id], true) {
                pending.push((id, true));
                if !given(id) {
                    pending.extend(self.nodes[id].arguments().rev().map(|argument| (argument, false)));
                }
            }
        }
        order
    }

    fn integer_power(&mut self, base: Id, exponent: i32) -> Id {
        let mut power = self.constant(1.0);
        let size = exponent.unsigned_abs();
        for bit in (0..u32::BITS - size.leading_zeros()).rev() {
            power = self.binary(Binary::Mul, power, power);
            if size >> bit & 1 == 1 {
                power = self.binary(Binary::Mul, power, base);
            }
        }
        if exponent < 0 { self.constant_with(1.0, Binary::Div, power) } else { power }
    }

    fn intern(&mut self, node: Node) -> Id {
        #[cfg(test)]
        crate::testing::count_work(crate::testing::SCALAR_STEP);
        *self.ids.entry(node).or_insert_with(|| {
            let bits = match node {
                Node::Variable(variable) => 1 << variable as u8,
                Node::Field(_) => Dependence::FIELDS,
                Node::Unary(Unary::History(_), _) => 1 << Variable::T as u8,
                _ => node.arguments().fold(0, |bits, argument| bits | self.dependences[argument].0),
            };
            self.dependences.push(Dependence(bits));
            self.nodes.push(node);
            self.nodes.len() - 1
        })
    }
}
