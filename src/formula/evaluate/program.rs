//! A graph compiled to steps on an accumulator, which holds the latest value, and a few reused registers.

use crate::formula::Variable;
use crate::formula::graph::{Graph, Id, Node};
use crate::formula::operation::{Binary, Unary};

/// The most points that a step works on, and so the length of a register.
pub const LONGEST_STRIP: usize = 128;

/// Where values are found: in which of an evaluation's arrays, and from where in it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Place {
    pub array: usize,
    pub offset: usize,
}

impl Place {
    /// Numbers that hold for a whole row.
    pub const SCALARS: usize = 0;
    /// These serve each strip in turn. All later arrays hold whole rows.
    pub const REGISTERS: usize = 1;
    /// x, and then functions of x that are computed beforehand.
    pub const TABLES: usize = 2;
    /// From here on come the outputs, and then the program's inputs.
    pub const OUTPUTS: usize = 3;

    pub fn is_scalar(self) -> bool {
        self.array == Self::SCALARS
    }
}

/// A row that the caller gives.
#[derive(Clone, Copy)]
pub enum Input {
    U,
    Field(usize),
}

/// An operation on the places of its arguments.
#[derive(Clone, Copy)]
pub enum Instruction {
    Unary(Unary, Place),
    Binary(Binary, Place, Place),
    Select(Place, Place, Place),
}

/// What a step does with the accumulator and its place. One flat list makes the choice a single jump.
#[derive(Clone, Copy, PartialEq)]
pub enum Action {
    Load,
    LoadScalar,
    Store,
    Negate,
    Square,
    Add,
    AddScalar,
    Subtract,
    SubtractScalar,
    SubtractFrom,
    SubtractFromScalar,
    Multiply,
    MultiplyScalar,
    Product,
    ProductScalar,
    Divide,
    DivideScalar,
    DivideInto,
    DivideIntoScalar,
    /// Sets the place by the call of this number, and loses the accumulator.
    Call(u32),
}

impl Action {
    /// For arithmetic whose left or right argument is in the accumulator, and the `other` in memory.
    fn of(operation: Binary, holds_left: bool, other: Place) -> Self {
        let actions = match (operation, holds_left) {
            (Binary::Add, _) => [Self::Add, Self::AddScalar],
            (Binary::Sub, true) => [Self::Subtract, Self::SubtractScalar],
            (Binary::Sub, false) => [Self::SubtractFrom, Self::SubtractFromScalar],
            (Binary::Mul, _) => [Self::Multiply, Self::MultiplyScalar],
            (Binary::Product, _) => [Self::Product, Self::ProductScalar],
            (Binary::Div, true) => [Self::Divide, Self::DivideScalar],
            (Binary::Div, false) => [Self::DivideInto, Self::DivideIntoScalar],
            _ => unreachable!("only arithmetic is done in the accumulator"),
        };
        actions[usize::from(other.is_scalar())]
    }
}

#[derive(Default)]
pub struct Program {
    /// The start of each row's scalars: constants have their values, the rest are computed.
    pub scalars: Vec<f64>,
    /// Run once a row, each with the scalar that it sets.
    pub row_steps: Vec<(Instruction, usize)>,
    /// Run on each strip of a row. They read no output, and no register before they have set it.
    pub steps: Vec<(Action, Place)>,
    /// None of them reads the place that it sets.
    pub calls: Vec<Instruction>,
    pub register_count: usize,
    /// The nodes that the steps compute.
    #[cfg(test)]
    pub operation_count: usize,
    pub output_count: usize,
    pub inputs: Vec<Input>,
}

impl Program {
    pub const Y: usize = 0;
    pub const Z: usize = 1;

    /// Computes `roots`, given tables of this `length` for x and then for the nodes `tabulated`.
    pub fn compile(graph: &Graph, roots: &[Id], tabulated: &[Id], length: usize) -> Self {
        let mut places = vec![None; graph.nodes().len()];
        for (&id, table) in tabulated.iter().zip(1..) {
            places[id] = Some(Place { array: Place::TABLES, offset: table * length });
        }
        let mut order = graph.schedule(roots, |id| places[id].is_some());
        order.retain(|&id| places[id].is_none());

        let mut uses = vec![0; places.len()];
        order.iter().flat_map(|&id| graph.node(id).arguments()).for_each(|id| uses[id] += 1);
        let mut outputs = vec![Vec::new(); places.len()];
        for (&root, array) in roots.iter().zip(Place::OUTPUTS..) {
            outputs[root].push(Place { array, offset: 0 });
        }

        let program = Self { scalars: vec![0.0; 2], output_count: roots.len(), ..Self::default() };
        let mut compiler = Compiler { program, places, uses, outputs, free: Vec::new(), held: None };
        for id in order {
            match graph.node(id) {
                leaf @ (Node::Constant(_) | Node::Variable(_) | Node::Field(_)) => compiler.leaf(id, leaf),
                node if graph.dependence(id).is_within(&[Variable::Y, Variable::Z]) => {
                    compiler.once_a_row(id, node)
                }
                node => compiler.on_each_strip(id, node),
            }
        }
        roots.iter().for_each(|&root| compiler.write_outputs(root));
        compiler.program
    }

    fn add_scalar(&mut self, value: f64) -> Place {
        self.scalars.push(value);
        Place { array: Place::SCALARS, offset: self.scalars.len() - 1 }
    }

    fn add_input(&mut self, input: Input) -> Place {
        self.inputs.push(input);
        Place { array: Place::OUTPUTS + self.output_count + self.inputs.len() - 1, offset: 0 }
    }
}

struct Compiler {
    program: Program,
    /// By node, where it is in memory.
    places: Vec<Option<Place>>,
    /// By node, how often it is still to be read as an argument.
    uses: Vec<usize>,
    /// By node, the outputs that still wait for it.
    outputs: Vec<Vec<Place>>,
    free: Vec<Place>,
    /// The node in the accumulator.
    held: Option<Id>,
}

impl Compiler {
    fn leaf(&mut self, id: Id, leaf: Node) {
        self.places[id] = Some(match leaf {
            Node::Variable(Variable::X) => Place { array: Place::TABLES, offset: 0 },
            Node::Variable(Variable::Y) => Place { array: Place::SCALARS, offset: Program::Y },
            Node::Variable(Variable::Z) => Place { array: Place::SCALARS, offset: Program::Z },
            Node::Variable(Variable::U) => self.program.add_input(Input::U),
            Node::Variable(Variable::T) => unreachable!("a formula is evaluated at one time"),
            Node::Field(index) => self.program.add_input(Input::Field(index)),
            _ => self.program.add_scalar(leaf.as_constant().expect("every other leaf is a constant")),
        });
    }

    fn once_a_row(&mut self, id: Id, node: Node) {
        let (instruction, place) = (self.instruction(node), self.program.add_scalar(0.0));
        self.program.row_steps.push((instruction, place.offset));
        self.places[id] = Some(place);
    }

    fn on_each_strip(&mut self, id: Id, node: Node) {
        use Binary::{Add, Div, Mul, Product, Sub};
        #[cfg(test)]
        {
            self.program.operation_count += 1;
        }
        match node {
            Node::Unary(Unary::Neg, a) => self.in_accumulator(id, a, 1, Action::Negate, None),
            Node::Binary(Mul, a, b) if a == b => self.in_accumulator(id, a, 2, Action::Square, None),
            Node::Binary(operation @ (Add | Sub | Mul | Product | Div), a, b) => {
                let holds_left = self.held == Some(a) || (self.held != Some(b) && !self.place(a).is_scalar());
                let (own, other) = if holds_left { (a, b) } else { (b, a) };
                let place = self.place(other);
                let action = Action::of(operation, holds_left, place);
                self.in_accumulator(id, own, 1, action, Some(place));
            }
            _ => self.call(id, node),
        }
        // The arguments are freed afterwards, so no call writes what it reads.
        for argument in node.arguments() {
            self.uses[argument] -= 1;
            self.free_if_unused(argument);
        }
        self.write_outputs(id);
        self.free_if_unused(id);
    }

    /// Turns `argument`, of whose uses this takes so many `reads`, into the node `id`.
    fn in_accumulator(&mut self, id: Id, argument: Id, reads: usize, action: Action, other: Option<Place>) {
        self.hold(argument);
        if self.uses[argument] > reads {
            self.place(argument);
        }
        self.program.steps.push((action, other.unwrap_or(Place { array: Place::SCALARS, offset: 0 })));
        self.held = Some(id);
    }

    fn call(&mut self, id: Id, node: Node) {
        self.vacate();
        let instruction = self.instruction(node);
        let target = match self.outputs[id][..] {
            [_] if self.uses[id] == 0 => self.outputs[id].remove(0),
            _ => self.register_for(id),
        };
        self.program.steps.push((Action::Call(self.program.calls.len() as u32), target));
        self.program.calls.push(instruction);
    }

    fn write_outputs(&mut self, id: Id) {
        for output in std::mem::take(&mut self.outputs[id]) {
            self.hold(id);
            self.program.steps.push((Action::Store, output));
        }
    }

    fn instruction(&mut self, node: Node) -> Instruction {
        match node {
            Node::Unary(operation, a) => Instruction::Unary(operation, self.place(a)),
            Node::Binary(operation, a, b) => Instruction::Binary(operation, self.place(a), self.place(b)),
            Node::Select(condition, a, b) => {
                Instruction::Select(self.place(condition), self.place(a), self.place(b))
            }
            _ => unreachable!("a leaf is no operation"),
        }
    }

    /// Brings a node into the accumulator.
    fn hold(&mut self, id: Id) {
        if self.held != Some(id) {
            self.vacate();
            let place = self.place(id);
            self.program
                .steps
                .push((if place.is_scalar() { Action::LoadScalar } else { Action::Load }, place));
            self.held = Some(id);
        }
    }

    /// Saves the accumulator's node if it is still needed.
    fn vacate(&mut self) {
        if let Some(held) = self.held.filter(|&held| self.uses[held] > 0) {
            self.place(held);
        }
        self.held = None;
    }

    /// Where a node is in memory. One that is only in the accumulator is stored first.
    fn place(&mut self, id: Id) -> Place {
        self.places[id].unwrap_or_else(|| {
            assert_eq!(self.held, Some(id), "a value that is still needed is kept");
            let register = self.register_for(id);
            self.program.steps.push((Action::Store, register));
            register
        })
    }

    fn register_for(&mut self, id: Id) -> Place {
        let register = self.free.pop().unwrap_or_else(|| {
            self.program.register_count += 1;
            Place { array: Place::REGISTERS, offset: (self.program.register_count - 1) * LONGEST_STRIP }
        });
        *self.places[id].insert(register)
    }

    fn free_if_unused(&mut self, id: Id) {
        let is_unused = self.uses[id] == 0;
        self.free.extend(self.places[id].take_if(|place| is_unused && place.array == Place::REGISTERS));
    }
}
