//! The formula language: parsing, symbolic derivatives, evaluation by rows and Taylor arithmetic.

mod confine;
mod derivative;
mod elementary;
mod evaluate;
mod events;
mod floor;
mod graph;
mod history;
mod interval;
mod lanewise;
mod operation;
mod outlines;
mod parse;
mod singularity;
mod template;
#[cfg(test)]
mod tests;
mod time;
mod turning;
mod watch;

use std::fmt;
use std::ops::{Add, Div, Mul, Neg, Sub};

pub use confine::Limits;
pub use evaluate::{Evaluator, Machine, Registers, RowInput, Taylor};
pub use events::{Event, EventKind, Events};
use graph::{Dependence, Graph, Id, Node};
pub use history::{Between, History};
pub use interval::{Domain, Interval};
use operation::{Binary, Unary};
pub use parse::{ParseError, check_name, is_function};
pub use template::Template;
pub use turning::Turns;
pub use watch::MOST_ZONES;

/// The gradient of u, by the stated axes. A formula that measures a solution has these as its last fields.
pub const GRADIENT_NAMES: [&str; 3] = ["u_x", "u_y", "u_z"];

/// The names that a formula may use.
#[derive(Clone, Copy, Debug)]
pub struct Scope<'a> {
    pub parameters: &'a [(String, f64)],
    pub fields: &'a [String],
    /// Names, each with the text that it stands for. They hide all other names.
    pub definitions: &'a [(String, String)],
    /// How many of x, y and z exist. With 0 there are no fields either.
    pub dimensions: usize,
    pub allows_u: bool,
    pub allows_time: bool,
    /// The names of the tables that are functions of time.
    pub histories: &'a [String],
}

impl<'a> Scope<'a> {
    /// For a formula that must come to a number.
    pub fn constants(parameters: &'a [(String, f64)]) -> Self {
        Self {
            parameters,
            fields: &[],
            definitions: &[],
            dimensions: 0,
            allows_u: false,
            allows_time: false,
            histories: &[],
        }
    }

    /// For a formula of u and of so many coordinates.
    pub fn of_u(dimensions: usize) -> Self {
        Self { dimensions, allows_u: true, ..Self::constants(&[]) }
    }
}

/// What a formula can be differentiated by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Variable {
    X,
    Y,
    Z,
    U,
    T,
}

impl Variable {
    fn name(self) -> &'static str {
        ["x", "y", "z", "u", "t"][self as usize]
    }

    fn is_coordinate(self) -> bool {
        matches!(self, Self::X | Self::Y | Self::Z)
    }
}

/// A function of x, y, z, t, u and data fields, with its parameters replaced by their values.
#[derive(Clone, Debug)]
pub struct Formula {
    /// Each node refers only to earlier ones, and the last is the formula's value.
    nodes: Vec<Node>,
    dependence: Dependence,
    canonical: String,
    parameters: Vec<String>,
    field_names: Vec<String>,
}

impl Formula {
    /// Reads `text`, which may use the names in `scope`, at the values that the scope's parameters have.
    pub fn parse(text: &str, scope: &Scope) -> Result<Self, ParseError> {
        Ok(Template::parse(text, scope)?.bind(scope.parameters))
    }

    /// The names in `text` other than functions, each once, as far as it can be read.
    pub fn names_in(text: &str) -> Vec<String> {
        parse::names_in(text)
    }

    /// The formula that is `value` everywhere.
    pub fn constant(value: f64) -> Self {
        Self::build(parse::spell_number(value), &[], |graph| graph.constant(value))
    }

    pub fn variable(variable: Variable) -> Self {
        Self::build(variable.name().into(), &[], |graph| graph.add(Node::Variable(variable)))
    }

    /// `then` where this formula is not zero, and `otherwise` where it is.
    pub fn select(&self, then: &Self, otherwise: &Self) -> Self {
        Self::build(format!("if({self}, {then}, {otherwise})"), &[self, then, otherwise], |graph| {
            let [condition, then, otherwise] = [self, then, otherwise].map(|formula| graph.import(formula));
            graph.select(condition, then, otherwise)
        })
    }

    /// 1 where it is above zero, and else 0.
    pub fn is_positive(&self) -> Self {
        Self::build(format!("({self} > 0)"), &[self], |graph| {
            let (zero, own) = (graph.constant(0.0), graph.import(self));
            graph.binary(Binary::Less, zero, own)
        })
    }

    /// Not zero where any of some conditions holds.
    pub fn any_of(conditions: &[&Self]) -> Self {
        Self::build("any of several conditions".into(), conditions, |graph| {
            conditions.iter().fold(graph.constant(0.0), |others, condition| {
                let own = graph.import(condition);
                graph.select(own, own, others)
            })
        })
    }

    /// The number that goes with the first of the conditions that holds, or else 0.
    pub fn first_of(cases: &[(&Self, f64)]) -> Self {
        let conditions = Vec::from_iter(cases.iter().map(|(condition, _)| *condition));
        Self::build("the first of several conditions".into(), &conditions, |graph| {
            cases.iter().rfold(graph.constant(0.0), |later, (condition, number)| {
                let (own, number) = (graph.import(condition), graph.constant(*number));
                graph.select(own, number, later)
            })
        })
    }

    /// For points that lie in no row: x, y and z become the three fields from index `first` on.
    pub fn scattered(&self, first: usize) -> Self {
        Self::build(self.canonical.clone(), &[self], |graph| {
            graph.import_replacing(self, |graph, node| match node {
                Node::Variable(axis) if axis.is_coordinate() => {
                    Some(graph.add(Node::Field(first + axis as usize)))
                }
                _ => None,
            })
        })
    }

    /// With the fields from index `first` on replaced: each by the one at the index that `new` gives for its place among them, or
    /// else by u.
    pub fn with_fields_from(&self, first: usize, new: impl Fn(usize) -> Option<usize>) -> Self {
        Self::build(self.canonical.clone(), &[self], |graph| {
            graph.import_replacing(self, |graph, node| match node {
                Node::Field(index) if index >= first => {
                    Some(graph.add(new(index - first).map_or(Node::Variable(Variable::U), Node::Field)))
                }
                _ => None,
            })
        })
    }

    /// With those of x, y and z fixed that have a value in the list.
    pub fn with_coordinates(&self, values: &[Option<f64>]) -> Self {
        Self::build(self.canonical.clone(), &[self], |graph| {
            graph.import_replacing(self, |graph, node| match node {
                Node::Variable(axis) if axis.is_coordinate() => {
                    Some(graph.constant((*values.get(axis as usize)?)?))
                }
                _ => None,
            })
        })
    }

    /// The value at one `point`, of a formula without fields. It is compiled anew for that.
    pub fn at(&self, point: &[f64], u: f64) -> f64 {
        if let Some(constant) = self.as_constant() {
            return constant;
        }
        let ([y, z], mut value) = ([1, 2].map(|axis| point.get(axis).copied().unwrap_or(0.0)), [0.0]);
        Evaluator::new(&[self], &point[..1]).evaluate(
            RowInput { y, z, fields: &[] },
            &[u],
            &mut [&mut value],
        );
        value[0]
    }

    /// With x, y and z moved to these places among the three. Its spelling stays the user's.
    pub fn with_axes_at(&self, places: [usize; 3]) -> Self {
        let moved = places.map(|place| [Variable::X, Variable::Y, Variable::Z][place]);
        Self::build(self.canonical.clone(), &[self], |graph| {
            graph.import_replacing(self, |graph, node| match node {
                Node::Variable(axis) if axis.is_coordinate() => {
                    Some(graph.add(Node::Variable(moved[axis as usize])))
                }
                _ => None,
            })
        })
    }

    /// The value, if it depends on nothing.
    pub fn as_constant(&self) -> Option<f64> {
        self.nodes.last()?.as_constant()
    }

    /// The factor and the field's index, if it is a constant times a field.
    pub fn as_multiple_of_field(&self) -> Option<(f64, usize)> {
        match self.nodes[..] {
            [Node::Field(index)] => Some((1.0, index)),
            [Node::Field(index), factor, Node::Binary(Binary::Mul, 0, 1)]
            | [factor, Node::Field(index), Node::Binary(Binary::Mul, 0, 1)] => {
                Some((factor.as_constant()?, index))
            }
            _ => None,
        }
    }

    /// Whether the value depends on u.
    pub fn uses_u(&self) -> bool {
        self.dependence.includes(Variable::U)
    }

    /// Whether the value depends on x, y, z or a field.
    pub fn uses_position(&self) -> bool {
        !self.dependence.is_within(&[Variable::U, Variable::T])
    }

    /// The fields that the value depends on, as ascending indices into the scope's.
    pub fn fields(&self) -> Vec<usize> {
        let used = |index: &usize| self.nodes.contains(&Node::Field(*index));
        (0..self.field_names.len()).filter(used).collect()
    }

    /// The parameters that the text names, sorted.
    pub fn parameters(&self) -> Vec<String> {
        self.parameters.clone()
    }

    /// A spelling free of the writer's spacing, spare parentheses and choice of synonyms.
    ///
    /// Checkpoint fingerprints hold it, so for a parsed text it must never change.
    pub fn canonical(&self) -> &str {
        &self.canonical
    }

    /// The partial derivative. It fails if a data field would have to be differentiated in space.
    pub fn derivative(&self, variable: Variable) -> Result<Self, String> {
        let mut graph = Graph::default();
        let root = graph.import(self);
        let slope = derivative::differentiate(&mut graph, root, variable).map_err(|field| {
            let name = &self.field_names[field];
            format!("the field `{name}` is data, so it has no derivative in {}", variable.name())
        })?;
        Ok(Self::extract(format!("d/d{}({self})", variable.name()), &[self], &graph, slope))
    }

    /// This formula with `u` in the place of u.
    pub fn with_u(&self, u: &Self) -> Self {
        Self::build(format!("({self}) at u = ({u})"), &[self, u], |graph| {
            let u = graph.import(u);
            graph.import_with_u(self, u)
        })
    }

    /// Whether u passes through something that is not analytic, such as `abs` or a branch.
    pub fn has_kink(&self) -> bool {
        let mut graph = Graph::default();
        graph.import(self);
        singularity::has_kink(&graph)
    }

    /// Whether the value may jump as u changes, which its derivative does not show.
    pub fn may_jump(&self) -> bool {
        let mut graph = Graph::default();
        graph.import(self);
        singularity::may_jump(&graph)
    }

    /// An expression free of u that is zero wherever this one is the same for all u.
    pub fn response(&self) -> Self {
        Self::build(format!("where ({self}) uses u"), &[self], |graph| {
            let root = graph.import(self);
            singularity::response(graph, root)
        })
    }

    /// An expression free of u whose value changes wherever a branch or a step switches in space; 0 if none does.
    pub fn switches(&self) -> Self {
        Self::build(format!("switches of ({self})"), &[self], |graph| {
            graph.import(self);
            singularity::switches(graph)
        })
    }

    /// An expression whose value changes wherever this one has a kink or a jump in u; 0 if it has none.
    pub fn branch(&self) -> Self {
        Self::build(format!("branch of ({self})"), &[self], |graph| {
            graph.import(self);
            singularity::branch(graph)
        })
    }

    /// As [`Self::branch`], but it also changes at the peaks and on the flanks of smooth features, however narrow they are.
    pub fn features(&self) -> Self {
        Self::build(format!("features of ({self})"), &[self], |graph| {
            graph.import(self);
            singularity::features(graph)
        })
    }

    /// Bounds on the values, wherever they are defined, over a domain and a range of u.
    pub fn bounds(&self, domain: &Domain, u: Interval) -> Interval {
        self.bounds_of_nodes(domain, u)[self.nodes.len() - 1]
    }

    fn bounds_of_nodes(&self, domain: &Domain, u: Interval) -> Vec<Interval> {
        let leaf = |node| match node {
            Node::Variable(Variable::U) => u,
            Node::Variable(Variable::T) => Interval::ANY,
            Node::Variable(axis) => domain.coordinates[axis as usize],
            Node::Field(index) => domain.fields[index],
            _ => unreachable!("only variables and fields are asked for"),
        };
        #[cfg(test)]
        crate::testing::count_work(self.nodes.len() * crate::testing::SCALAR_STEP);
        interval::enclose(&self.nodes, leaf)
    }

    /// Expressions that have strictly opposite signs at two values of u with a pole between them.
    ///
    /// A guard is zero where its pole is switched off, by a branch or by a factor free of u.
    pub fn pole_guards(&self) -> Vec<Self> {
        let mut graph = Graph::default();
        let root = graph.import(self);
        let guards = singularity::pole_guards(&mut graph, root);
        let extract =
            |(guard, number)| Self::extract(format!("denominator {number}"), &[self], &graph, guard);
        guards.into_iter().zip(1..).map(extract).collect()
    }

    fn build(canonical: String, sources: &[&Self], root: impl FnOnce(&mut Graph) -> Id) -> Self {
        let mut graph = Graph::default();
        let root = root(&mut graph);
        Self::extract(canonical, sources, &graph, root)
    }

    /// The part of `graph` under `root`, with the names of the formulas it was made from.
    fn extract(canonical: String, sources: &[&Self], graph: &Graph, root: Id) -> Self {
        let mut parameters: Vec<_> = sources.iter().flat_map(|source| source.parameters()).collect();
        parameters.sort();
        parameters.dedup();
        let field_names = sources.iter().map(|source| &source.field_names).max_by_key(|names| names.len());
        Self {
            nodes: graph.nodes_under(root),
            dependence: graph.dependence(root),
            canonical,
            parameters,
            field_names: field_names.cloned().unwrap_or_default(),
        }
    }

    fn combine(&self, operation: Binary, symbol: &str, other: &Self) -> Self {
        Self::build(format!("({self}){symbol}({other})"), &[self, other], |graph| {
            let (left, right) = (graph.import(self), graph.import(other));
            graph.binary(operation, left, right)
        })
    }
}

/// Equal formulas have the same value everywhere, bit for bit, however they were spelled.
impl PartialEq for Formula {
    fn eq(&self, other: &Self) -> bool {
        self.nodes == other.nodes
    }
}

impl fmt::Display for Formula {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.canonical)
    }
}

impl Add for &Formula {
    type Output = Formula;

    fn add(self, other: Self) -> Formula {
        self.combine(Binary::Add, " + ", other)
    }
}

impl Sub for &Formula {
    type Output = Formula;

    fn sub(self, other: Self) -> Formula {
        self.combine(Binary::Sub, " - ", other)
    }
}

impl Mul for &Formula {
    type Output = Formula;

    /// Zero times an infinity is zero, so that a conductivity with an infinite slope at a point
    /// does no harm where the solution is flat.
    fn mul(self, other: Self) -> Formula {
        self.combine(Binary::Product, "*", other)
    }
}

impl Div for &Formula {
    type Output = Formula;

    fn div(self, other: Self) -> Formula {
        self.combine(Binary::Div, "/", other)
    }
}

impl Neg for &Formula {
    type Output = Formula;

    fn neg(self) -> Formula {
        Formula::build(format!("-({self})"), &[self], |graph| {
            let value = graph.import(self);
            graph.unary(Unary::Neg, value)
        })
    }
}
