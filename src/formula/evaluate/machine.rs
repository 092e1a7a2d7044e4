//! Runs a program along a row, in chunks whose registers stay in the first-level cache.

use std::ops::Range;

use super::RowInput;
use super::kernels::{self, Values};
use super::program::{Instruction, Place, Program};
use super::recurrence::{Block, LANES, Table};
use crate::formula::graph::{Graph, Id, Node};
use crate::formula::operation::select;
use crate::formula::{Formula, Variable};

/// The most values kept in tables of x. What does not fit is computed again on each row.
const TABLE_VALUES: usize = 1 << 20;
/// The values in all registers together, unless that would make a chunk shorter than a block.
const REGISTER_VALUES: usize = 3072;
const LONGEST_CHUNK: usize = 256;

/// Evaluates several formulas together on rows that share their x coordinates.
///
/// A value's bits depend only on its own point, and not on the row or the other formulas.
pub struct Machine {
    program: Program,
    tables: Vec<Vec<f64>>,
    chunk_length: usize,
}

/// The scratch of an evaluation. It grows as needed and carries nothing over, so one serves any number of machines.
#[derive(Default)]
pub struct Registers {
    scalars: Vec<f64>,
    /// Held as blocks for their alignment.
    chunks: Vec<Block>,
    coefficients: Table,
}

impl Machine {
    /// Compiles `formulas` for rows with the coordinates `xs`, and computes what depends on x alone.
    pub fn new(formulas: &[&Formula], xs: &[f64]) -> Self {
        let mut graph = Graph::default();
        let roots: Vec<_> = formulas.iter().map(|formula| graph.import(formula)).collect();
        Self::of_nodes(&graph, &roots, xs)
    }

    /// As [`Self::new`], for the `roots` of a graph.
    pub(super) fn of_nodes(graph: &Graph, roots: &[Id], xs: &[f64]) -> Self {
        let is_of_x = |id: Id| graph.dependence(id).is_within(&[Variable::X]);
        let mut tabulated = graph.schedule(roots, is_of_x);
        tabulated
            .retain(|&id| is_of_x(id) && !matches!(graph.node(id), Node::Constant(_) | Node::Variable(_)));
        tabulated.truncate((TABLE_VALUES / xs.len().max(1)).max(8));

        let mut tables = vec![xs.to_vec()];
        for group in tabulated.chunks(64) {
            let mut values = vec![vec![0.0; xs.len()]; group.len()];
            let mut outputs: Vec<_> = values.iter_mut().map(Vec::as_mut_slice).collect();
            let machine = Self::load(Program::compile(graph, group, &[]), vec![xs.to_vec()]);
            machine.evaluate(
                &mut Registers::default(),
                RowInput { y: 0.0, z: 0.0, fields: &[] },
                &[],
                &mut outputs,
            );
            tables.append(&mut values);
        }
        Self::load(Program::compile(graph, roots, &tabulated), tables)
    }

    fn load(program: Program, tables: Vec<Vec<f64>>) -> Self {
        let blocks =
            (REGISTER_VALUES / program.register_count.max(1) / LANES).clamp(1, LONGEST_CHUNK / LANES);
        Self { program, tables, chunk_length: blocks * LANES }
    }

    /// Fills one output a formula, each as long as the row. `u` may be empty if no formula uses it.
    pub fn evaluate(
        &self,
        registers: &mut Registers,
        input: RowInput,
        u: &[f64],
        outputs: &mut [&mut [f64]],
    ) {
        assert_eq!(outputs.len(), self.program.results.len(), "one output a formula");
        self.for_each_chunk(registers, input, u, |chunk, _| {
            for (index, output) in outputs.iter_mut().enumerate() {
                chunk.result(index).copy_to(&mut output[chunk.points.clone()]);
            }
        });
    }

    /// Computes the roots on each chunk of a row in turn, and shows them to `visit`, with room for Taylor coefficients.
    pub(super) fn for_each_chunk(
        &self,
        Registers { scalars, chunks, coefficients }: &mut Registers,
        input: RowInput,
        u: &[f64],
        mut visit: impl FnMut(&Chunk, &mut Table),
    ) {
        self.start_row(input, scalars);
        let (program, tables, stride) = (&self.program, &self.tables[..], self.chunk_length);
        let blocks = program.register_count * stride / LANES;
        if chunks.len() < blocks {
            chunks.resize(blocks, Block::ZERO);
        }
        let (scalars, registers): (_, &mut [f64]) =
            (&scalars[..], bytemuck::cast_slice_mut(&mut chunks[..blocks]));
        let length = tables[Program::X].len();
        #[cfg(test)]
        crate::testing::count_work(program.chunk_steps.len() * (length + crate::testing::SCALAR_STEP));
        for start in (0..length).step_by(stride) {
            let points = start..length.min(start + stride);
            let chunk = || {
                let points = points.clone();
                Chunk {
                    program,
                    scalars,
                    tables,
                    fields: input.fields,
                    u,
                    points,
                    stride,
                    below: &[],
                    above: &[],
                }
            };
            for &(instruction, register) in &program.chunk_steps {
                let (below, rest) = registers.split_at_mut(register * stride);
                let (out, above) = rest.split_at_mut(stride);
                Chunk { below, above, ..chunk() }.execute(instruction, &mut out[..points.len()]);
            }
            visit(&Chunk { below: registers, ..chunk() }, coefficients);
        }
    }

    /// Computes what is constant along a row.
    fn start_row(&self, input: RowInput, scalars: &mut Vec<f64>) {
        scalars.clone_from(&self.program.scalars);
        scalars[Program::Y] = input.y;
        scalars[Program::Z] = input.z;
        for &(instruction, target) in &self.program.row_steps {
            let read = |place| match place {
                Place::Scalar(index) => scalars[index],
                _ => unreachable!("what is constant along a row is made of scalars"),
            };
            scalars[target] = match instruction {
                Instruction::Unary(operation, a) => operation.apply(read(a)),
                Instruction::Binary(operation, a, b) => operation.apply(read(a), read(b)),
                Instruction::Select(condition, a, b) => select(read(condition), read(a), read(b)),
            };
        }
    }
}

/// Everything that can be read on a run of points.
pub struct Chunk<'a> {
    pub points: Range<usize>,
    program: &'a Program,
    scalars: &'a [f64],
    tables: &'a [Vec<f64>],
    fields: &'a [Vec<f64>],
    u: &'a [f64],
    stride: usize,
    /// The registers before and after the one being written.
    below: &'a [f64],
    above: &'a [f64],
}

impl Chunk<'_> {
    /// The values of root number `index`.
    pub fn result(&self, index: usize) -> Values<'_> {
        self.read(self.program.results[index])
    }

    #[inline(always)]
    fn read(&self, place: Place) -> Values<'_> {
        let points = self.points.clone();
        Values::Each(match place {
            Place::Scalar(index) => return Values::Same(self.scalars[index]),
            Place::Table(index) => &self.tables[index][points],
            Place::Field(index) => &self.fields[index][points],
            Place::U => &self.u[points],
            Place::Register(index) => match (index * self.stride).checked_sub(self.below.len() + self.stride)
            {
                Some(start) => &self.above[start..][..points.len()],
                None => &self.below[index * self.stride..][..points.len()],
            },
        })
    }

    #[inline(always)]
    fn execute(&self, instruction: Instruction, out: &mut [f64]) {
        match instruction {
            Instruction::Unary(operation, a) => kernels::unary(operation, self.read(a), out),
            Instruction::Binary(operation, a, b) => {
                kernels::binary(operation, self.read(a), self.read(b), out)
            }
            Instruction::Select(condition, a, b) => {
                kernels::select(self.read(condition), self.read(a), self.read(b), out);
            }
        }
    }
}
