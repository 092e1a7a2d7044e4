//! Interval arithmetic: bounds on a formula over whole ranges of its variables, which no sample can give.
//!
//! Bounds hold where the formula is defined, and are not rounded outwards.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use super::Formula;
use super::graph::Node;
use super::operation::{Binary, Unary};

/// The values from `low` to `high`, either of which may be infinite.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    pub low: f64,
    pub high: f64,
}

/// The ranges of all that a formula takes besides u.
#[derive(Clone, Debug)]
pub struct Domain {
    pub coordinates: [Interval; 3],
    pub fields: Vec<Interval>,
}

impl Interval {
    pub const ANY: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY };

    /// An end that is NaN is taken to be unbounded.
    pub fn new(low: f64, high: f64) -> Self {
        Self { low: low.max(Self::ANY.low), high: high.min(Self::ANY.high) }
    }

    pub fn point(value: f64) -> Self {
        Self::new(value, value)
    }

    pub fn straddles_zero(self) -> bool {
        self.low < 0.0 && self.high > 0.0
    }

    /// With a clearance that the rounding of its values cannot cross.
    fn is_clearly_positive(self) -> bool {
        self.low > 1e-9 * self.high.abs()
    }

    pub fn hull(self, other: Self) -> Self {
        Self::new(self.low.min(other.low), self.high.max(other.high))
    }

    /// `count` equal pieces, rising.
    pub fn pieces(self, count: usize) -> impl Iterator<Item = Self> {
        let at = move |index: usize| self.low + (self.high - self.low) * (index as f64 / count as f64);
        (0..count).map(move |index| Self::new(at(index), at(index + 1)))
    }

    fn clamped(self, low: f64, high: f64) -> Self {
        Self::new(self.low.clamp(low, high), self.high.clamp(low, high))
    }

    fn magnitude(self) -> Self {
        Self::new(self.low.max(-self.high).max(0.0), self.high.max(-self.low))
    }

    fn rising(self, operation: Unary) -> Self {
        Self::new(operation.apply(self.low), operation.apply(self.high))
    }

    fn falling(self, operation: Unary) -> Self {
        Self::new(operation.apply(self.high), operation.apply(self.low))
    }

    /// Whether it holds `phase` plus a whole number of periods.
    fn meets(self, phase: f64, period: f64) -> bool {
        self.high - self.low >= period || phase + period * ((self.low - phase) / period).ceil() <= self.high
    }

    /// For a sine or a cosine, which is 1 at `crest`.
    fn wave(self, operation: Unary, crest: f64) -> Self {
        let ends = Self::point(operation.apply(self.low)).hull(Self::point(operation.apply(self.high)));
        let low = if self.meets(crest + PI, TAU) { -1.0 } else { ends.low };
        Self::new(low, if self.meets(crest, TAU) { 1.0 } else { ends.high }).clamped(-1.0, 1.0)
    }

    /// For an operation that is monotone in each argument.
    fn corners(self, operation: Binary, other: Self) -> Self {
        let with = |a: f64| {
            Self::point(operation.apply(a, other.low)).hull(Self::point(operation.apply(a, other.high)))
        };
        with(self.low).hull(with(self.high))
    }

    fn reciprocal(self) -> Self {
        if self.low >= 0.0 {
            Self::new(1.0 / self.high.abs(), 1.0 / self.low.abs())
        } else if self.high <= 0.0 {
            Self::new(-1.0 / self.high.abs(), 1.0 / self.low)
        } else {
            Self::ANY
        }
    }

    /// The value of a comparison.
    fn truth(always: bool, never: bool) -> Self {
        Self::new(f64::from(always), f64::from(!never))
    }

    fn unary(self, operation: Unary) -> Self {
        use Unary::*;
        match operation {
            History(_) => Self::ANY,
            Neg => self.falling(Neg),
            Abs => self.magnitude(),
            Cosh => self.magnitude().rising(Cosh),
            Sin => self.wave(Sin, FRAC_PI_2),
            Cos => self.wave(Cos, 0.0),
            Tan if self.meets(FRAC_PI_2, PI) => Self::ANY,
            Sqrt | Log | Log10 => self.clamped(0.0, f64::INFINITY).rising(operation),
            Acosh => self.clamped(1.0, f64::INFINITY).rising(Acosh),
            Asin | Atanh => self.clamped(-1.0, 1.0).rising(operation),
            Acos => self.clamped(-1.0, 1.0).falling(Acos),
            Sign | Floor | Exp | Tan | Atan | Sinh | Tanh | Asinh | Erf => self.rising(operation),
        }
    }

    fn binary(self, operation: Binary, b: Self) -> Self {
        use Binary::*;
        let (are_same_point, are_apart) =
            (self == b && b.low == b.high, self.high < b.low || b.high < self.low);
        match operation {
            Add | Min | Max => {
                Self::new(operation.apply(self.low, b.low), operation.apply(self.high, b.high))
            }
            Sub => Self::new(self.low - b.high, self.high - b.low),
            Mul | Product => self.corners(Product, b),
            Div => self.corners(Product, b.reciprocal()),
            // Only a whole power of a negative number is defined.
            Pow if self.low >= 0.0 || b.low.ceil() > b.high => {
                self.clamped(0.0, f64::INFINITY).corners(Pow, b)
            }
            Pow => Self::ANY,
            // Away from the origin and the cut, the extreme angles of a box are those of its corners.
            Atan2 if b.low > 0.0 || self.low > 0.0 || self.high < 0.0 => self.corners(Atan2, b),
            Atan2 => Self::new(-PI, PI),
            Less => Self::truth(self.high < b.low, self.low >= b.high),
            LessEqual => Self::truth(self.high <= b.low, self.low > b.high),
            Equal => Self::truth(are_same_point, are_apart),
            NotEqual => Self::truth(are_apart, are_same_point),
        }
    }
}

/// Bounds on every node, from those that `leaf` gives for variables and fields.
pub fn enclose(nodes: &[Node], leaf: impl Fn(Node) -> Interval) -> Vec<Interval> {
    enclose_with_histories(nodes, leaf, |_, _| Interval::ANY)
}

/// `history` gives the bounds on the history with an index, over some times.
pub fn enclose_with_histories(
    nodes: &[Node],
    leaf: impl Fn(Node) -> Interval,
    history: impl Fn(usize, Interval) -> Interval,
) -> Vec<Interval> {
    let mut bounds: Vec<Interval> = Vec::with_capacity(nodes.len());
    for &node in nodes {
        bounds.push(match node {
            Node::Constant(bits) => Interval::point(f64::from_bits(bits)),
            Node::Variable(_) | Node::Field(_) => leaf(node),
            Node::Unary(Unary::History(index), a) => history(index.into(), bounds[a]),
            Node::Unary(operation, a) => bounds[a].unary(operation),
            Node::Binary(Binary::Mul | Binary::Product, a, b) if a == b => {
                bounds[a].magnitude().binary(Binary::Mul, bounds[a].magnitude())
            }
            Node::Binary(operation, a, b) => bounds[a].binary(operation, bounds[b]),
            Node::Select(condition, then, otherwise) => match bounds[condition].magnitude() {
                Interval { high: 0.0, .. } => bounds[otherwise],
                Interval { low: 0.0, .. } => bounds[then].hull(bounds[otherwise]),
                _ => bounds[then],
            },
        });
    }
    bounds
}

impl Formula {
    /// Whether a formula free of u is proved to be finite all over a domain, with so much room that neither rounding nor a
    /// grid's weights could change that. Then no sample need be checked.
    pub fn is_surely_finite(&self, domain: &Domain) -> bool {
        const LARGEST: f64 = 1e100;
        let bounds = self.bounds_of_nodes(domain, Interval::ANY);
        let is_defined = |node: &Node| match *node {
            Node::Unary(Unary::Sqrt | Unary::Log | Unary::Log10, a) | Node::Binary(Binary::Pow, a, _) => {
                bounds[a].is_clearly_positive()
            }
            Node::Binary(Binary::Div, _, b) => bounds[b].magnitude().is_clearly_positive(),
            Node::Unary(Unary::Tan | Unary::Asin | Unary::Acos | Unary::Acosh | Unary::Atanh, _) => false,
            _ => true,
        };
        self.nodes.iter().all(is_defined) && bounds.iter().all(|range| range.magnitude().high < LARGEST)
    }

    /// As [`Self::is_surely_finite`], and above zero.
    pub fn is_surely_positive(&self, domain: &Domain) -> bool {
        self.is_surely_finite(domain) && self.bounds(domain, Interval::ANY).is_clearly_positive()
    }
}
