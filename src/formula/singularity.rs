//! Where a formula depends on u at all, and where it is not smooth: its kinks, jumps and poles.

use std::collections::BTreeMap;

use super::derivative::is_stepwise;
use super::graph::{Graph, Id, Node};
use super::interval::{Interval, enclose};
use super::operation::{Binary, Unary};

/// Whether any node of `graph` may jump in u.
pub fn may_jump(graph: &Graph) -> bool {
    graph.nodes().iter().enumerate().any(|(id, &node)| match node {
        Node::Select(condition, ..) => graph.uses_u(condition),
        _ => is_stepwise(node) && graph.uses_u(id),
    })
}

/// Whether any node of `graph` has a kink or a jump in u.
pub fn has_kink(graph: &Graph) -> bool {
    let is_kink = |node: &Node| {
        matches!(node, Node::Unary(Unary::Abs, _) | Node::Binary(Binary::Min | Binary::Max, ..))
    };
    may_jump(graph) || graph.nodes().iter().enumerate().any(|(id, node)| is_kink(node) && graph.uses_u(id))
}

/// With weights that keep the changes of the `steps` from cancelling.
pub fn weighted_sum(graph: &mut Graph, steps: Vec<Id>) -> Id {
    steps.into_iter().fold(graph.constant(0.0), |sum, step| {
        let weighted = graph.constant_with(libm::exp(1.0 / (1 + step) as f64), Binary::Mul, step);
        graph.binary(Binary::Add, sum, weighted)
    })
}

/// The sum of the steps and comparisons that are free of u.
pub fn switches(graph: &mut Graph) -> Id {
    let steps =
        (0..graph.nodes().len()).filter(|&id| is_stepwise(graph.node(id)) && !graph.uses_u(id)).collect();
    weighted_sum(graph, steps)
}

/// The comparison whose value changes at a node's own kink, if it has one.
pub fn kink(graph: &mut Graph, id: Id) -> Option<Id> {
    match graph.node(id) {
        Node::Unary(Unary::Abs, a) => Some(graph.constant_with(0.0, Binary::Less, a)),
        Node::Binary(Binary::Min | Binary::Max, a, b) => Some(graph.binary(Binary::Less, a, b)),
        _ => None,
    }
}

/// Steps whose values change where a smooth node has its peak or its flank. Elsewhere it may be too flat for any sample to show those.
pub fn landmarks(graph: &mut Graph, id: Id) -> Vec<Id> {
    /// A decay has fallen to a twentieth there.
    const FLANK: f64 = -3.0;
    let node = graph.node(id);
    let mut half_periods = |a: Id, phase: f64| {
        let turns = graph.constant_with(std::f64::consts::FRAC_1_PI, Binary::Mul, a);
        let shifted = graph.constant_with(phase, Binary::Add, turns);
        vec![graph.unary(Unary::Floor, shifted)]
    };
    let (argument, levels): (Id, &[f64]) = match node {
        Node::Unary(Unary::Sin, a) => return half_periods(a, 0.5),
        Node::Unary(Unary::Cos, a) => return half_periods(a, 0.0),
        Node::Unary(Unary::Exp, a) => (a, &[0.0, FLANK]),
        Node::Unary(Unary::Cosh | Unary::Tanh | Unary::Erf | Unary::Atan, a) => (a, &[0.0]),
        Node::Binary(Binary::Mul, a, b) if a == b => (a, &[0.0]),
        _ => return Vec::new(),
    };
    levels.iter().map(|&level| graph.constant_with(level, Binary::Less, argument)).collect()
}

fn steps_in_u(graph: &mut Graph) -> Vec<Id> {
    let of_u: Vec<_> = (0..graph.nodes().len()).filter(|&id| graph.uses_u(id)).collect();
    of_u.into_iter().filter_map(|id| kink(graph, id).or(is_stepwise(graph.node(id)).then_some(id))).collect()
}

/// The sum of the steps and comparisons that use u, and of the comparisons that its kinks make.
pub fn branch(graph: &mut Graph) -> Id {
    let steps = steps_in_u(graph);
    weighted_sum(graph, steps)
}

/// [`branch`], with the [`landmarks`] in u.
pub fn features(graph: &mut Graph) -> Id {
    let of_u: Vec<_> = (0..graph.nodes().len()).filter(|&id| graph.uses_u(id)).collect();
    let mut steps = steps_in_u(graph);
    steps.extend(of_u.into_iter().flat_map(|id| landmarks(graph, id)));
    weighted_sum(graph, steps)
}

/// An expression free of u that is zero where `root` is the same for all u, because a branch or a
/// factor switches u off.
pub fn response(graph: &mut Graph, root: Id) -> Id {
    let mut responds: Vec<Id> = Vec::new();
    for (id, present) in presence(graph, root).into_iter().enumerate() {
        let never = graph.constant(0.0);
        responds.push(match graph.node(id) {
            _ if !graph.uses_u(id) => never,
            Node::Variable(_) => graph.constant(1.0),
            Node::Select(test, a, b) if !graph.uses_u(test) => graph.select(test, responds[a], responds[b]),
            node => {
                let any = node.arguments().fold(never, |any, argument| graph.or(any, responds[argument]));
                graph.and(present, any)
            }
        });
    }
    responds[root]
}

/// The factors that `root` divides by and that may change sign, each zero where it has no effect.
pub fn pole_guards(graph: &mut Graph, root: Id) -> Vec<Id> {
    let present = presence(graph, root);
    let mut guards = Conditions::default();
    // Parents come first, so a node's condition is complete when its turn comes.
    let mut reached = Conditions::default();
    let always = graph.constant(1.0);
    reached.widen(graph, root, always);
    while let Some((id, condition)) = reached.0.pop_last() {
        let applies = graph.and(condition, present[id]);
        let parts = factors(graph, id);
        for (factor, multiplicity) in parts.multiplicities {
            if multiplicity < 0.0 {
                guards.widen(graph, factor, applies);
            }
        }
        for part in parts.opaque {
            match graph.node(part) {
                node if is_stepwise(node) => {}
                Node::Select(test, then, otherwise) => {
                    for (branch, test) in [(then, test), (otherwise, graph.not(test))] {
                        let taken = graph.and(applies, test);
                        reached.widen(graph, branch, taken);
                    }
                }
                node => {
                    if let Node::Binary(Binary::Pow, base, exponent) = node {
                        let zero = graph.constant(0.0);
                        let is_negative = graph.binary(Binary::Less, exponent, zero);
                        let divides = graph.and(applies, is_negative);
                        for (factor, multiplicity) in factors(graph, base).multiplicities {
                            if multiplicity > 0.0 {
                                guards.widen(graph, factor, divides);
                            }
                        }
                    }
                    node.arguments().for_each(|argument| reached.widen(graph, argument, applies));
                }
            }
        }
    }
    let ranges = enclose(graph.nodes(), |_| Interval::ANY);
    let zero = graph.constant(0.0);
    let changing = guards.0.into_iter().filter(|&(guard, _)| ranges[guard].straddles_zero());
    let mut guards: Vec<_> = changing.map(|(guard, applies)| graph.select(applies, guard, zero)).collect();
    guards.retain(|&guard| graph.uses_u(guard));
    guards
}

/// For nodes that depend on u, the condition under which each matters.
#[derive(Default)]
struct Conditions(BTreeMap<Id, Id>);

impl Conditions {
    fn widen(&mut self, graph: &mut Graph, id: Id, condition: Id) {
        if graph.uses_u(id) {
            let known = self.0.entry(id).or_insert(condition);
            if *known != condition {
                *known = graph.or(*known, condition);
            }
        }
    }
}

/// For each node up to `root`, an expression free of u that is zero where the node is zero for all u.
fn presence(graph: &mut Graph, root: Id) -> Vec<Id> {
    let mut present: Vec<Id> = Vec::new();
    for id in 0..=root {
        present.push(match graph.node(id) {
            _ if !graph.uses_u(id) => id,
            Node::Unary(Unary::Neg | Unary::Abs, a) | Node::Binary(Binary::Div, a, _) => present[a],
            Node::Binary(Binary::Mul | Binary::Product, a, b) => graph.and(present[a], present[b]),
            Node::Binary(Binary::Add | Binary::Sub, a, b) => graph.or(present[a], present[b]),
            Node::Select(test, a, b) if !graph.uses_u(test) => graph.select(test, present[a], present[b]),
            _ => graph.constant(1.0),
        });
    }
    present
}

/// A product taken apart.
#[derive(Default)]
struct Factors {
    /// The order to which the product vanishes with each factor; at a pole it is negative.
    multiplicities: BTreeMap<Id, f64>,
    /// The factors that could not be taken apart further.
    opaque: Vec<Id>,
}

fn factors(graph: &mut Graph, product: Id) -> Factors {
    let mut found = Factors::default();
    let mut pending = BTreeMap::from([(product, 1.0)]);
    while let Some((id, order)) = pending.pop_last() {
        if !graph.uses_u(id) {
            continue;
        }
        let mut split = |part: Id, power: f64| *pending.entry(part).or_default() += power * order;
        let mut count =
            |factor: Id, power: f64| *found.multiplicities.entry(factor).or_default() += power * order;
        if let Some(inner) = vanishes_with(graph, id) {
            split(inner, 1.0);
            continue;
        }
        match graph.node(id) {
            Node::Binary(operation @ (Binary::Mul | Binary::Product | Binary::Div), a, b) => {
                split(a, 1.0);
                split(b, if operation == Binary::Div { -1.0 } else { 1.0 });
            }
            Node::Unary(Unary::Sqrt, a) => split(a, 0.5),
            Node::Unary(operation @ (Unary::Sin | Unary::Tan), a) => {
                // A sine vanishes with its argument, which cancels a pole, but it has other zeros too.
                if order > 0.0 {
                    split(a, 1.0);
                }
                count(graph.unary(Unary::Sin, a), 1.0);
                if operation == Unary::Tan {
                    count(graph.unary(Unary::Cos, a), -1.0);
                }
                found.opaque.push(id);
            }
            node => match constant_power(graph, node) {
                Some((base, power)) => split(base, power),
                None if is_stepwise(node) => {}
                None => {
                    count(id, 1.0);
                    found.opaque.push(id);
                }
            },
        }
    }
    found
}

fn constant_power(graph: &Graph, node: Node) -> Option<(Id, f64)> {
    let Node::Binary(Binary::Pow, base, exponent) = node else { return None };
    Some((base, graph.as_constant(exponent)?))
}

/// An expression with the same zeros as node `id`, to the same order: `a` for sinh(a) or exp(a) - 1.
fn vanishes_with(graph: &Graph, id: Id) -> Option<Id> {
    use Unary::{Abs, Asin, Asinh, Atan, Atanh, Erf, Exp, Log, Neg, Sinh, Tanh};
    let beside_one = |a: Id, b: Id| match (graph.as_constant(a), graph.as_constant(b)) {
        (Some(1.0), _) => Some(b),
        (_, Some(1.0)) => Some(a),
        _ => None,
    };
    match graph.node(id) {
        Node::Unary(Neg | Abs | Sinh | Tanh | Asin | Atan | Asinh | Atanh | Erf, a) => Some(a),
        Node::Unary(Log, sum) => match graph.node(sum) {
            Node::Binary(Binary::Add, a, b) => beside_one(a, b),
            _ => None,
        },
        Node::Binary(Binary::Sub, a, b) => match graph.node(beside_one(a, b)?) {
            Node::Unary(Exp, exponent) => Some(exponent),
            _ => None,
        },
        _ => None,
    }
}
