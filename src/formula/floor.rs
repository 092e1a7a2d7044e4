//! Taking the floors out of a formula: the values free of u that keep it from falling further.

use super::Formula;
use super::graph::{Graph, Id, Node};
use super::operation::Binary;

impl Formula {
    /// With `g` for each `max(g, floor)`, and with no branch in u that raises `g` to a floor. `None` if it has no floor.
    /// It is cut off at zero, so that in a mean over cells a dry one cancels no wet one.
    pub fn without_floors(&self) -> Option<Self> {
        let (mut graph, mut has_floor) = (Graph::default(), false);
        let mut new: Vec<Id> = Vec::with_capacity(self.nodes.len());
        for &node in &self.nodes {
            let varying = |a: Id, b: Id| match [a, b].map(|id| graph.uses_u(new[id])) {
                [true, false] => Some(new[a]),
                [false, true] => Some(new[b]),
                _ => None,
            };
            let [greater, branch] = match node {
                Node::Binary(Binary::Max, a, b) => [varying(a, b), None],
                Node::Select(test, a, b) if graph.uses_u(new[test]) => [None, varying(a, b)],
                _ => [None; 2],
            };
            has_floor |= greater.or(branch).is_some();
            let own = greater.unwrap_or_else(|| graph.add(node.renumbered(&new)));
            new.push(branch.map_or(own, |branch| graph.binary(Binary::Min, own, branch)));
        }
        let bare = graph.constant_with(0.0, Binary::Max, new[new.len() - 1]);
        has_floor.then(|| Self::extract(format!("({self}) without floors"), &[self], &graph, bare))
    }
}
