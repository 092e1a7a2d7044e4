//! A graph compiled to instructions on a few reused registers.

use crate::formula::Variable;
use crate::formula::graph::{Graph, Id, Node};
use crate::formula::operation::{Binary, Unary};

/// Where a value is found.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Place {
    /// One number for the whole row.
    Scalar(usize),
    /// A function of x, computed beforehand for the whole row.
    Table(usize),
    Field(usize),
    U,
    Register(usize),
}

/// An operation on the places of its arguments.
#[derive(Clone, Copy)]
pub enum Instruction {
    Unary(Unary, Place),
    Binary(Binary, Place, Place),
    Select(Place, Place, Place),
}

#[derive(Default)]
pub struct Program {
    /// The start of each row's scalars: constants have their values, the rest are computed.
    pub scalars: Vec<f64>,
    /// Run once a row, each with the scalar that it sets.
    pub row_steps: Vec<(Instruction, usize)>,
    /// Run on each chunk of a row, each with the register that it sets.
    pub chunk_steps: Vec<(Instruction, usize)>,
    pub register_count: usize,
    pub results: Vec<Place>,
}

impl Program {
    pub const Y: usize = 0;
    pub const Z: usize = 1;
    /// The table that holds x itself.
    pub const X: usize = 0;

    /// Computes `roots`, given table `X` and, in the tables after it, the nodes `tabulated`.
    pub fn compile(graph: &Graph, roots: &[Id], tabulated: &[Id]) -> Self {
        let mut program = Self { scalars: vec![0.0; 2], ..Self::default() };
        let mut tables = vec![None; graph.nodes().len()];
        tabulated.iter().enumerate().for_each(|(index, &id)| tables[id] = Some(Self::X + 1 + index));
        let order = graph.schedule(roots, |id| tables[id].is_some());

        let mut uses = vec![0_usize; tables.len()];
        let computed = order.iter().filter(|&&id| tables[id].is_none());
        let arguments = computed.flat_map(|&id| graph.node(id).arguments());
        arguments.chain(roots.iter().copied()).for_each(|id| uses[id] += 1);

        let mut places = vec![Place::U; tables.len()];
        let mut free = Vec::new();
        for id in order {
            let node = graph.node(id);
            let instruction = match (tables[id], node) {
                (None, Node::Unary(operation, a)) => Instruction::Unary(operation, places[a]),
                (None, Node::Binary(operation, a, b)) => Instruction::Binary(operation, places[a], places[b]),
                (None, Node::Select(condition, a, b)) => {
                    Instruction::Select(places[condition], places[a], places[b])
                }
                (table, _) => {
                    places[id] = table.map_or_else(|| program.place_of_leaf(node), Place::Table);
                    continue;
                }
            };
            if graph.dependence(id).is_within(&[Variable::Y, Variable::Z]) {
                program.row_steps.push((instruction, program.scalars.len()));
                places[id] = program.add_scalar(0.0);
                continue;
            }
            // The arguments are freed afterwards, so no step writes what it reads.
            let register = free.pop().unwrap_or(program.register_count);
            program.register_count = program.register_count.max(register + 1);
            program.chunk_steps.push((instruction, register));
            places[id] = Place::Register(register);
            for argument in node.arguments() {
                uses[argument] -= 1;
                if let (0, Place::Register(register)) = (uses[argument], places[argument]) {
                    free.push(register);
                }
            }
        }
        program.results = roots.iter().map(|&root| places[root]).collect();
        program
    }

    fn place_of_leaf(&mut self, leaf: Node) -> Place {
        match leaf {
            Node::Variable(Variable::X) => Place::Table(Self::X),
            Node::Variable(Variable::Y) => Place::Scalar(Self::Y),
            Node::Variable(Variable::Z) => Place::Scalar(Self::Z),
            Node::Variable(Variable::U) => Place::U,
            Node::Field(index) => Place::Field(index),
            _ => self.add_scalar(leaf.as_constant().expect("every other leaf is a constant")),
        }
    }

    fn add_scalar(&mut self, value: f64) -> Place {
        self.scalars.push(value);
        Place::Scalar(self.scalars.len() - 1)
    }
}
