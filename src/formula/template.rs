//! A formula whose parameters are still parameters.
//!
//! Simplification depends on their values: `k*x^n` loses its power at n = 1, and vanishes at k = 0. So the parser
//! simplifies nothing, and only lists the calls that would build the graph. Binding makes those calls.

use super::graph::{Graph, Id, Node};
use super::{Formula, ParseError, Scope, Variable, parse};

/// One call of a method of [`Graph`]. Its arguments are the positions of earlier steps.
#[derive(Clone, Copy, Debug)]
pub enum Step {
    /// By its index in the scope.
    Parameter(usize),
    Node(Node),
    MaskedProduct(Id, Id),
    And(Id, Id),
    Or(Id, Id),
    Not(Id),
}

/// A parsed text, which gives a [`Formula`] for any values of its parameters.
#[derive(Clone, Debug)]
pub struct Template {
    /// The last is the formula's value.
    pub(super) steps: Vec<Step>,
    pub(super) canonical: String,
    pub(super) parameters: Vec<String>,
    pub(super) field_names: Vec<String>,
}

impl Template {
    /// Reads `text`, which may use the names in `scope`. The values of the scope's parameters play no part.
    pub fn parse(text: &str, scope: &Scope) -> Result<Self, ParseError> {
        parse::template(text, scope)
    }

    pub fn constant(value: f64) -> Self {
        Self {
            steps: vec![Step::Node(Node::Constant(value.to_bits()))],
            canonical: parse::spell_number(value),
            parameters: Vec::new(),
            field_names: Vec::new(),
        }
    }

    /// The parameters that the text names, sorted.
    pub fn parameters(&self) -> &[String] {
        &self.parameters
    }

    /// The [`Formula::canonical`] spelling of every formula that it gives.
    pub fn canonical(&self) -> &str {
        &self.canonical
    }

    /// Whether the text names a variable, though some values of the parameters may switch that off.
    pub fn names(&self, variable: Variable) -> bool {
        self.steps.iter().any(|step| matches!(step, Step::Node(Node::Variable(own)) if *own == variable))
    }

    /// Whether it names a coordinate or a field.
    pub fn names_position(&self) -> bool {
        [Variable::X, Variable::Y, Variable::Z].into_iter().any(|axis| self.names(axis))
            || self.steps.iter().any(|step| matches!(step, Step::Node(Node::Field(_))))
    }

    /// The simplified formula. `parameters` must list the names of the parser's scope, in their order.
    pub fn bind(&self, parameters: &[(String, f64)]) -> Formula {
        let mut graph = Graph::default();
        let mut ids: Vec<Id> = Vec::with_capacity(self.steps.len());
        for &step in &self.steps {
            ids.push(match step {
                Step::Parameter(index) => graph.constant(parameters[index].1),
                Step::Node(node) => graph.add(node.renumbered(&ids)),
                Step::MaskedProduct(a, b) => graph.masked_product(ids[a], ids[b]),
                Step::And(a, b) => graph.and(ids[a], ids[b]),
                Step::Or(a, b) => graph.or(ids[a], ids[b]),
                Step::Not(a) => graph.not(ids[a]),
            });
        }
        Formula {
            parameters: self.parameters.clone(),
            field_names: self.field_names.clone(),
            ..Formula::extract(self.canonical.clone(), &[], &graph, ids[ids.len() - 1])
        }
    }
}
