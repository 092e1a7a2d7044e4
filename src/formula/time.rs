//! Formulas of the time t. A grid only ever sees them at one time, when t has become a number.

use super::graph::{Graph, Id, Node};
use super::operation::{Binary, Unary};
use super::{Formula, Variable};

impl Formula {
    /// Whether the value depends on t or on a history.
    pub fn uses_time(&self) -> bool {
        self.dependence.includes(Variable::T)
    }

    /// The indices of the histories that it uses.
    pub fn histories(&self) -> impl Iterator<Item = usize> {
        self.nodes.iter().filter_map(|node| match node {
            Node::Unary(Unary::History(index), _) => Some(usize::from(*index)),
            _ => None,
        })
    }

    /// At one `time`. `history` gives the value of the history with an index, at a time of its own.
    pub fn at_time(&self, time: f64, history: &dyn Fn(usize, f64) -> f64) -> Self {
        self.rebuilt(|graph, node| match node {
            Node::Variable(Variable::T) => graph.constant(time),
            Node::Unary(Unary::History(index), argument) => {
                graph.constant(history(index.into(), graph.as_constant(argument).unwrap_or(f64::NAN)))
            }
            _ => graph.add(node),
        })
    }

    /// With a meaning for every u: a root of a negative number is that of 0.
    pub fn with_roots_continued(&self) -> Self {
        self.rebuilt(|graph, node| {
            let mut floored = |a: Id| if graph.uses_u(a) { at_least_zero(graph, a) } else { a };
            let node = match node {
                Node::Unary(Unary::Sqrt, a) => Node::Unary(Unary::Sqrt, floored(a)),
                Node::Binary(Binary::Pow, a, b) if self.has_only_constant_powers() => {
                    Node::Binary(Binary::Pow, floored(a), b)
                }
                _ => node,
            };
            graph.add(node)
        })
    }

    /// A power that is not constant may be whole, and then takes a negative base.
    fn has_only_constant_powers(&self) -> bool {
        self.nodes.iter().all(|node| match node {
            Node::Binary(Binary::Pow, _, power) => self.nodes[*power].as_constant().is_some(),
            _ => true,
        })
    }

    /// With 0 in place of its negative values.
    pub fn at_least_zero(&self) -> Self {
        Self::build(self.canonical.clone(), &[self], |graph| {
            let root = graph.import(self);
            at_least_zero(graph, root)
        })
    }

    /// With what `add` makes of each node, whose arguments are those of the new graph.
    fn rebuilt(&self, add: impl Fn(&mut Graph, Node) -> Id) -> Self {
        Self::build(self.canonical.clone(), &[self], |graph| {
            let mut new = Vec::with_capacity(self.nodes.len());
            for node in &self.nodes {
                new.push(add(graph, node.renumbered(&new)));
            }
            new[new.len() - 1]
        })
    }
}

fn at_least_zero(graph: &mut Graph, a: Id) -> Id {
    let bounds = super::interval::enclose(graph.nodes(), |_| super::Interval::ANY);
    if bounds[a].low >= 0.0 { a } else { graph.constant_with(0.0, Binary::Max, a) }
}
