//! The mean of an a(u) with kinks or jumps, over the edges along which u passes one.
//!
//! Simpson's rule is applied between them. Across a jump it would make the flux jump too, and then the discrete
//! problem may have no solution.

use super::law::simpson;
use crate::formula::{Evaluator, Formula, RowInput};

/// So many edges are taken at once. Few in a row pass a kink.
const BATCH: usize = 16;
const BISECTIONS: usize = 52;
/// The last piece takes whatever is left of the edge.
const MOST_PIECES: usize = 32;

type Lanes = [f64; BATCH];

pub struct Pieces {
    /// On a row of cells: a number that tells which branches a value of u takes.
    branch_in_row: Evaluator,
    branches: [Vec<f64>; 2],
    /// At a batch of cells: that number, and a.
    branch: Evaluator,
    conductivity: Evaluator,
    /// The data fields, and then x, y and z.
    inputs: Vec<Vec<f64>>,
    xs: Vec<f64>,
}

impl Pieces {
    /// For rows of cells at `xs`, with so many data `fields`. `None` if the formula is smooth in u.
    pub fn new(formula: &Formula, xs: &[f64], fields: usize) -> Option<Self> {
        let (branch, in_batch) = (formula.branch(), |formula: &Formula| {
            Evaluator::new(&[&formula.scattered(fields)], &[0.0; BATCH])
        });
        branch.uses_u().then(|| Self {
            branch_in_row: Evaluator::new(&[&branch], xs),
            branches: [xs.to_vec(), xs.to_vec()],
            branch: in_batch(&branch),
            conductivity: in_batch(formula),
            inputs: vec![vec![0.0; BATCH]; fields + 3],
            xs: xs.to_vec(),
        })
    }

    /// Replaces the means in `out[0]`, and any slopes after them, where u takes other branches at the two `ends`. There a
    /// has the values `at_ends`.
    pub fn correct(&mut self, row: RowInput, ends: [&[f64]; 2], at_ends: [&[f64]; 2], out: &mut [Vec<f64>]) {
        for (branches, u) in self.branches.iter_mut().zip(ends) {
            self.branch_in_row.evaluate(row, &u[..self.xs.len()], &mut [branches]);
        }
        let passes = |&cell: &usize| (self.branches[0][cell] - self.branches[1][cell]).abs() > 0.0;
        for cells in (0..self.xs.len()).filter(passes).collect::<Vec<_>>().chunks(BATCH) {
            let gather =
                |values: &[f64]| -> Lanes { std::array::from_fn(|lane| values[cells[lane % cells.len()]]) };
            let fields =
                row.fields.iter().map(|field| if field.is_empty() { [0.0; BATCH] } else { gather(field) });
            let all: Vec<_> = fields.chain([gather(&self.xs), [row.y; BATCH], [row.z; BATCH]]).collect();
            self.inputs.iter_mut().zip(all).for_each(|(input, values)| input.copy_from_slice(&values));
            for (&cell, mean) in cells.iter().zip(self.means(ends.map(gather))) {
                out[0][cell] = mean;
                if let [_, by_near, by_far] = out {
                    let drop = ends[0][cell] - ends[1][cell];
                    (by_near[cell], by_far[cell]) =
                        ((at_ends[0][cell] - mean) / drop, (mean - at_ends[1][cell]) / drop);
                }
            }
        }
    }

    fn means(&mut self, [near, far]: [Lanes; 2]) -> Lanes {
        let input = RowInput { y: 0.0, z: 0.0, fields: &self.inputs };
        // At these fractions of the edges.
        let at = |evaluator: &mut Evaluator, fractions: Lanes| {
            let u: Lanes = std::array::from_fn(|k| (1.0 - fractions[k]) * near[k] + fractions[k] * far[k]);
            let mut values = [0.0; BATCH];
            evaluator.evaluate(input, &u, &mut [&mut values]);
            values
        };
        let middle = |a: Lanes, b: Lanes| -> Lanes { std::array::from_fn(|k| a[k].midpoint(b[k])) };
        let (last, mut starts, mut means) = (at(&mut self.branch, [1.0; BATCH]), [0.0; BATCH], [0.0; BATCH]);
        for piece in 1..=MOST_PIECES {
            let own = at(&mut self.branch, starts);
            let mut inside: Lanes =
                std::array::from_fn(
                    |k| if own[k] == last[k] || piece == MOST_PIECES { 1.0 } else { starts[k] },
                );
            let mut beyond = [1.0; BATCH];
            for _ in 0..if inside == beyond { 0 } else { BISECTIONS } {
                let middles = middle(inside, beyond);
                for (k, branch) in at(&mut self.branch, middles).into_iter().enumerate() {
                    (if branch == own[k] { &mut inside } else { &mut beyond })[k] = middles[k];
                }
            }
            let [first, mid, end] =
                [starts, middle(starts, inside), inside].map(|points| at(&mut self.conductivity, points));
            for k in 0..BATCH {
                means[k] += (beyond[k] - starts[k]) * simpson([first[k], mid[k], end[k]]);
            }
            starts = beyond;
            if starts == [1.0; BATCH] {
                break;
            }
        }
        means
    }
}
