//! Symbolic derivatives. Each node adds a bounded number of nodes, so they grow linearly.

use std::f64::consts::{FRAC_2_SQRT_PI, LOG10_E};

use super::Variable;
use super::graph::{Graph, Id, Node};
use super::operation::Binary::{self, Add, Div, Mul, Product, Sub};
use super::operation::Unary;

/// The derivative of `root`, or the index of a field whose derivative in space it would need.
pub fn differentiate(graph: &mut Graph, root: Id, variable: Variable) -> Result<Id, usize> {
    let (zero, one) = (graph.constant(0.0), graph.constant(1.0));
    let mut slopes = vec![Ok(zero); root + 1];
    for id in graph.schedule(&[root], |_| false) {
        slopes[id] = match graph.node(id) {
            Node::Variable(other) if other == variable => Ok(one),
            Node::Field(field) if variable.is_coordinate() => Err(field),
            _ => through_node(graph, id, &slopes),
        };
    }
    slopes[root]
}

/// The derivative of a node, given those of its arguments.
fn through_node(graph: &mut Graph, id: Id, slopes: &[Result<Id, usize>]) -> Result<Id, usize> {
    let node = graph.node(id);
    if is_stepwise(node) || node.arguments().all(|a| slopes[a].is_ok_and(|slope| graph.is_zero(slope))) {
        return Ok(graph.constant(0.0));
    }
    Ok(match node {
        Node::Constant(_) | Node::Variable(_) | Node::Field(_) => graph.constant(0.0),
        Node::Unary(operation, a) => {
            let outer = unary_slope(graph, operation, a);
            graph.binary(Product, outer, slopes[a]?)
        }
        Node::Binary(operation, a, b) => {
            through_binary(graph, id, operation, [a, b], [slopes[a]?, slopes[b]?])
        }
        Node::Select(condition, a, b) => graph.select(condition, slopes[a]?, slopes[b]?),
    })
}

fn through_binary(graph: &mut Graph, id: Id, operation: Binary, [a, b]: [Id; 2], [da, db]: [Id; 2]) -> Id {
    let [by_a, by_b] = match operation {
        Add | Sub => return graph.binary(operation, da, db),
        Mul | Product if a == b => {
            let half = graph.binary(Product, a, da);
            return graph.constant_with(2.0, Mul, half);
        }
        Div => {
            let loss = graph.binary(Product, id, db);
            let numerator = graph.binary(Sub, da, loss);
            return graph.binary(Div, numerator, b);
        }
        Binary::Min | Binary::Max => {
            let (condition, [then, otherwise]) =
                extremum_branch(graph, operation, [a, b], [da, db], graph.is_zero(da));
            return graph.select(condition, then, otherwise);
        }
        Mul | Product => [b, a],
        Binary::Pow => {
            let lowered = graph.constant_with(-1.0, Add, b);
            let power = graph.binary(Binary::Pow, a, lowered);
            [graph.binary(Product, b, power), exponent_slope(graph, id, a)]
        }
        Binary::Atan2 => angle_slopes(graph, a, b),
        Binary::Less | Binary::LessEqual | Binary::Equal | Binary::NotEqual => return graph.constant(0.0),
    };
    let (first, second) = (graph.binary(Product, by_a, da), graph.binary(Product, by_b, db));
    graph.binary(Add, first, second)
}

/// Whether a node is constant between its jumps.
pub fn is_stepwise(node: Node) -> bool {
    match node {
        Node::Unary(operation, _) => matches!(operation, Unary::Sign | Unary::Floor),
        Node::Binary(operation, ..) => operation.is_comparison(),
        _ => false,
    }
}

/// `min` or `max` of `[a, b]` as a condition, and the `payloads` of a and b as its two branches.
///
/// A tie goes to the argument that is flat, so max(u, 0) and max(0, u) both have slope 0 at 0.
pub fn extremum_branch(
    graph: &mut Graph,
    operation: Binary,
    [a, b]: [Id; 2],
    [of_a, of_b]: [Id; 2],
    a_is_flat: bool,
) -> (Id, [Id; 2]) {
    let (a, b, branches) = if a_is_flat { (b, a, [of_b, of_a]) } else { (a, b, [of_a, of_b]) };
    let (low, high) = if operation == Binary::Min { (a, b) } else { (b, a) };
    (graph.binary(Binary::Less, low, high), branches)
}

/// The derivative of `power`, which is `base`^b, by b.
pub fn exponent_slope(graph: &mut Graph, power: Id, base: Id) -> Id {
    let log = graph.unary(Unary::Log, base);
    graph.binary(Product, power, log)
}

/// The derivatives of atan2(a, b) by a and by b.
pub fn angle_slopes(graph: &mut Graph, a: Id, b: Id) -> [Id; 2] {
    let (a_squared, b_squared) = (graph.binary(Mul, a, a), graph.binary(Mul, b, b));
    let radius_squared = graph.binary(Add, a_squared, b_squared);
    [b, graph.unary(Unary::Neg, a)].map(|numerator| graph.binary(Div, numerator, radius_squared))
}

/// The derivative of `operation` at `a`.
///
/// Taking slopes of the functions within slopes soon leads back to the same nodes. Taylor
/// arithmetic relies on that.
pub fn unary_slope(graph: &mut Graph, operation: Unary, a: Id) -> Id {
    let value = graph.unary(operation, a);
    match operation {
        Unary::Neg => graph.constant(-1.0),
        Unary::Abs => graph.unary(Unary::Sign, a),
        Unary::Sign | Unary::Floor => graph.constant(0.0),
        Unary::History(_) => graph.constant(f64::NAN),
        Unary::Sqrt => graph.constant_with(0.5, Div, value),
        Unary::Exp => value,
        Unary::Log => graph.constant_with(1.0, Div, a),
        Unary::Log10 => graph.constant_with(LOG10_E, Div, a),
        Unary::Sin => graph.unary(Unary::Cos, a),
        Unary::Cos => {
            let sine = graph.unary(Unary::Sin, a);
            graph.unary(Unary::Neg, sine)
        }
        Unary::Tan => one_plus_square(graph, value),
        Unary::Sinh => graph.unary(Unary::Cosh, a),
        Unary::Cosh => graph.unary(Unary::Sinh, a),
        Unary::Tanh => one_minus_square(graph, value),
        Unary::Atan | Unary::Asinh => {
            let sum = one_plus_square(graph, a);
            let denominator = if operation == Unary::Atan { sum } else { graph.unary(Unary::Sqrt, sum) };
            graph.constant_with(1.0, Div, denominator)
        }
        Unary::Atanh => {
            let difference = one_minus_square(graph, a);
            graph.constant_with(1.0, Div, difference)
        }
        Unary::Asin | Unary::Acos => {
            let difference = one_minus_square(graph, a);
            let root = graph.unary(Unary::Sqrt, difference);
            graph.constant_with(if operation == Unary::Asin { 1.0 } else { -1.0 }, Div, root)
        }
        Unary::Acosh => {
            let [below, above] = [-1.0, 1.0].map(|shift| graph.constant_with(shift, Add, a));
            let difference = graph.binary(Mul, below, above);
            let root = graph.unary(Unary::Sqrt, difference);
            graph.constant_with(1.0, Div, root)
        }
        Unary::Erf => {
            let square = graph.binary(Mul, a, a);
            let exponent = graph.unary(Unary::Neg, square);
            let bell = graph.unary(Unary::Exp, exponent);
            graph.constant_with(FRAC_2_SQRT_PI, Mul, bell)
        }
    }
}

fn one_plus_square(graph: &mut Graph, a: Id) -> Id {
    let square = graph.binary(Mul, a, a);
    graph.constant_with(1.0, Add, square)
}

/// As (1 - a)(1 + a), which keeps its digits near 1 and -1.
fn one_minus_square(graph: &mut Graph, a: Id) -> Id {
    let [difference, sum] = [Sub, Add].map(|operation| graph.constant_with(1.0, operation, a));
    graph.binary(Mul, difference, sum)
}
