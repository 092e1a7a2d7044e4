//! Runs a program along a row, in chunks whose registers stay in the first-level cache.

use std::ops::Range;

use super::RowInput;
use super::kernels::{self, Values};
use super::program::{Instruction, Place, Program};
use super::recurrence::{Block, LANES};
use crate::formula::Variable;
use crate::formula::graph::{Graph, Id, Node};
use crate::formula::operation::select;

/// The most values kept in tables of x. What does not fit is computed again on each row.
const TABLE_VALUES: usize = 1 << 20;
/// The values in all registers together, unless that would make a chunk shorter than a block.
const REGISTER_VALUES: usize = 3072;
const LONGEST_CHUNK: usize = 256;

pub struct Machine {
    program: Program,
    tables: Vec<Vec<f64>>,
    /// Held as blocks for their alignment.
    registers: Vec<Block>,
    chunk_length: usize,
}

impl Machine {
    /// Prepares to compute `roots` on rows with the coordinates `xs`.
    pub fn new(graph: &Graph, roots: &[Id], xs: &[f64]) -> Self {
        let is_of_x = |id: Id| graph.dependence(id).is_within(&[Variable::X]);
        let mut tabulated = graph.schedule(roots, is_of_x);
        tabulated
            .retain(|&id| is_of_x(id) && !matches!(graph.node(id), Node::Constant(_) | Node::Variable(_)));
        tabulated.truncate((TABLE_VALUES / xs.len().max(1)).max(8));

        let mut tables = vec![xs.to_vec()];
        for group in tabulated.chunks(64) {
            let mut values = vec![vec![0.0; xs.len()]; group.len()];
            let mut outputs: Vec<_> = values.iter_mut().map(Vec::as_mut_slice).collect();
            let mut machine = Self::load(Program::compile(graph, group, &[]), vec![xs.to_vec()]);
            machine.evaluate(RowInput { y: 0.0, z: 0.0, fields: &[] }, &[], &mut outputs);
            tables.append(&mut values);
        }
        Self::load(Program::compile(graph, roots, &tabulated), tables)
    }

    fn load(program: Program, tables: Vec<Vec<f64>>) -> Self {
        let blocks =
            (REGISTER_VALUES / program.register_count.max(1) / LANES).clamp(1, LONGEST_CHUNK / LANES);
        let registers = vec![Block::ZERO; blocks * program.register_count];
        Self { program, tables, registers, chunk_length: blocks * LANES }
    }

    /// Computes each root for a whole row.
    pub fn evaluate(&mut self, input: RowInput, u: &[f64], outputs: &mut [&mut [f64]]) {
        assert_eq!(outputs.len(), self.program.results.len(), "one output a formula");
        self.for_each_chunk(input, u, |chunk| {
            for (index, output) in outputs.iter_mut().enumerate() {
                chunk.result(index).copy_to(&mut output[chunk.points.clone()]);
            }
        });
    }

    /// Computes the roots on each chunk of a row in turn, and shows them to `visit`.
    pub fn for_each_chunk(&mut self, input: RowInput, u: &[f64], mut visit: impl FnMut(&Chunk)) {
        self.start_row(input);
        let (program, tables, stride) = (&self.program, &self.tables[..], self.chunk_length);
        let registers: &mut [f64] = bytemuck::cast_slice_mut(&mut self.registers);
        let length = tables[Program::X].len();
        #[cfg(test)]
        crate::testing::count_work(program.chunk_steps.len() * (length + crate::testing::SCALAR_STEP));
        for start in (0..length).step_by(stride) {
            let points = start..length.min(start + stride);
            let chunk = || {
                let points = points.clone();
                Chunk { program, tables, fields: input.fields, u, points, stride, below: &[], above: &[] }
            };
            for &(instruction, register) in &program.chunk_steps {
                let (below, rest) = registers.split_at_mut(register * stride);
                let (out, above) = rest.split_at_mut(stride);
                Chunk { below, above, ..chunk() }.execute(instruction, &mut out[..points.len()]);
            }
            visit(&Chunk { below: registers, ..chunk() });
        }
    }

    fn start_row(&mut self, input: RowInput) {
        let Program { scalars, row_steps, .. } = &mut self.program;
        scalars[Program::Y] = input.y;
        scalars[Program::Z] = input.z;
        for &(instruction, target) in row_steps.iter() {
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
            Place::Scalar(index) => return Values::Same(self.program.scalars[index]),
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
