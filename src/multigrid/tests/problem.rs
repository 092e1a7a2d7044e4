//! Networks that are defined on the whole grid, and reference solvers for them.

use crate::grid::{Axis, End, Ends, Grid, Row, Slab};
use crate::multigrid::{Multigrid, Network};
use crate::parallel::World;
use crate::testing::noise;

pub const OPEN: Ends = Ends::Sides([End::Value; 2]);
pub const CLOSED: Ends = Ends::Sides([End::Inflow; 2]);

pub fn grid(axes: &[(usize, Ends)]) -> Grid {
    Grid::new(axes.iter().map(|&(cells, ends)| Axis::uniform(cells, [0.0, 1.0], ends)).collect())
}

pub fn max_norm(values: &[f64]) -> f64 {
    assert!(values.iter().all(|value| value.is_finite()));
    values.iter().fold(0.0, |largest, value| value.abs().max(largest))
}

pub fn dot(one: &[f64], other: &[f64]) -> f64 {
    one.iter().zip(other).map(|(a, b)| a * b).sum()
}

/// Vectors hold all unknowns, x fastest.
#[derive(Clone)]
pub struct Problem {
    pub grid: Grid,
    /// By axis and unknown.
    pub conductances: Vec<Vec<f64>>,
    /// In a directed network the rates back, and then `conductances` are those forwards.
    pub backward: Option<Vec<Vec<f64>>>,
    pub leaks: Vec<f64>,
}

impl Problem {
    /// An edge conducts as the poorer of its ends, times its axis's weight. Value sides leak.
    pub fn new(grid: Grid, conductivity: &[f64], weights: [f64; 3]) -> Self {
        let (size, axes) = (grid.unknowns(), grid.axes.clone());
        let mut problem = Self {
            conductances: vec![vec![0.0; size]; axes.len()],
            backward: None,
            leaks: vec![0.0; size],
            grid,
        };
        for (node, &own) in conductivity.iter().enumerate() {
            for (axis, along) in axes.iter().enumerate() {
                if let Some(next) = problem.next(node, axis) {
                    problem.conductances[axis][node] = weights[axis] * own.min(conductivity[next]);
                }
                for (high, index) in [(false, 0), (true, along.unknowns().len() - 1)] {
                    if along.end(high) == Some(End::Value) && problem.index(node, axis) == index {
                        problem.leaks[node] += weights[axis] * own;
                    }
                }
            }
        }
        problem
    }

    /// Its conductivity is `10^(decades * noise)`.
    pub fn rough(grid: Grid, seed: u64, decades: f64) -> Self {
        let conductivity: Vec<_> =
            noise(seed, grid.unknowns()).iter().map(|x| 10f64.powf(decades * x)).collect();
        Self::new(grid, &conductivity, [1.0; 3])
    }

    /// About `share` of it conducts by 1, in grains a few nodes wide, and the rest by `poor`.
    pub fn grains(grid: Grid, seed: u64, share: f64, poor: f64) -> Self {
        let uniform = Self::rough(grid.clone(), 0, 0.0);
        let mut field = noise(seed, grid.unknowns());
        for axis in (0..2 * grid.dimensions()).map(|pass| pass / 2) {
            field =
                (0..field.len()).map(|at| field[at] + field[uniform.next(at, axis).unwrap_or(at)]).collect();
        }
        let mut sorted = field.clone();
        sorted.sort_by(f64::total_cmp);
        let level = sorted[(share * field.len() as f64) as usize];
        let conductivity: Vec<_> =
            field.iter().map(|&value| if value < level { 1.0 } else { poor }).collect();
        Self::new(grid, &conductivity, [1.0; 3])
    }

    /// With a flow of this `strength` in a random direction, which varies at random from edge to edge.
    pub fn with_flow(mut self, seed: u64, strength: f64) -> Self {
        let mut backward = self.conductances.clone();
        for (axis, (forward, backward)) in self.conductances.iter_mut().zip(&mut backward).enumerate() {
            let (mean, gusts) = (noise(seed, 3)[axis], noise(seed ^ 1, forward.len()));
            for ((forward, backward), gust) in forward.iter_mut().zip(backward).zip(gusts) {
                let flow = strength * *forward * mean * (1.0 + 0.2 * gust);
                (*forward, *backward) = (*forward + flow.max(0.0), *backward - flow.min(0.0));
            }
        }
        self.leaks.iter_mut().for_each(|leak| *leak *= 1.0 + strength);
        Self { backward: Some(backward), ..self }
    }

    fn backward(&self) -> &[Vec<f64>] {
        self.backward.as_ref().unwrap_or(&self.conductances)
    }

    pub fn len(&self) -> usize {
        self.leaks.len()
    }

    fn stride(&self, axis: usize) -> usize {
        self.grid.axes[..axis].iter().map(|axis| axis.unknowns().len()).product()
    }

    fn index(&self, node: usize, axis: usize) -> usize {
        node / self.stride(axis) % self.grid.axes[axis].unknowns().len()
    }

    fn next(&self, node: usize, axis: usize) -> Option<usize> {
        let (along, index) = (&self.grid.axes[axis], self.index(node, axis));
        if index + 1 < along.unknowns().len() {
            Some(node + self.stride(axis))
        } else {
            along.is_periodic().then(|| node - index * self.stride(axis))
        }
    }

    pub fn edges(&self) -> Vec<(usize, usize, [f64; 2])> {
        let edge = |node, axis: usize| {
            Some((node, self.next(node, axis)?, [self.conductances[axis][node], self.backward()[axis][node]]))
        };
        (0..self.len())
            .flat_map(|node| (0..self.grid.dimensions()).filter_map(move |axis| edge(node, axis)))
            .collect()
    }

    /// Where a row lies in a vector.
    pub fn part(&self, row: Row) -> std::ops::Range<usize> {
        let line = row.line - self.grid.line_axis().map_or(0, |axis| axis.unknowns().start);
        let layer = row.layer - self.grid.stack().unknowns().start;
        let start = layer * self.stride(self.grid.dimensions() - 1) + line * self.stride(1);
        start..start + self.stride(1)
    }

    pub fn multigrid(&self, world: World) -> Multigrid {
        Multigrid::new(&Slab::new(self.grid.clone(), world), self)
    }

    /// Rows of other ranks are 0.
    pub fn cycle(&self, multigrid: &mut Multigrid, load: &[f64]) -> Vec<f64> {
        let mut result = vec![0.0; self.len()];
        let (slab, fill) =
            (multigrid.slab().clone(), |row, out: &mut [f64]| out.copy_from_slice(&load[self.part(row)]));
        let field = crate::testing::solved(&slab, fill, |load, store| multigrid.cycle(load, store));
        slab.unknown_rows()
            .for_each(|row| result[self.part(row)].copy_from_slice(&field[slab.unknowns(row)]));
        result
    }

    /// The matrix as a function.
    pub fn operator(&self) -> impl Fn(&[f64]) -> Vec<f64> {
        let edges = self.edges();
        move |u| {
            let mut image: Vec<_> = self.leaks.iter().zip(u).map(|(leak, u)| leak * u).collect();
            for &(from, to, [forward, backward]) in &edges {
                let flow = backward * (u[from] - u[to]) + (forward - backward) * u[from];
                image[from] += flow;
                image[to] -= flow;
            }
            image
        }
    }

    /// Runs conjugate gradients to the solver's test. `watch` gets each iterate and its preconditioned
    /// residual. Gives the solution and the number of cycles.
    pub fn iterate(&self, load: &[f64], mut watch: impl FnMut(&[f64], &[f64])) -> (Vec<f64>, usize) {
        let (mut multigrid, operator, scale) =
            (self.multigrid(World::single()), self.operator(), max_norm(load));
        let mut residual: Vec<_> = load.iter().map(|value| value / scale).collect();
        let (mut u, mut direction, mut previous) = (vec![0.0; self.len()], vec![0.0; self.len()], 1.0);
        for cycles in 1..200 {
            let preconditioned = self.cycle(&mut multigrid, &residual);
            let scaled: Vec<_> = preconditioned.iter().map(|value| scale * value).collect();
            watch(&u, &scaled);
            if 10.0 * max_norm(&scaled) <= 1e-8 * max_norm(&u) {
                return (u, cycles);
            }
            let product = dot(&residual, &preconditioned);
            assert!(product > 0.0, "the cycle is not positive definite");
            direction.iter_mut().zip(&preconditioned).for_each(|(p, z)| *p = z + product / previous * *p);
            let image = operator(&direction);
            let step = product / dot(&direction, &image);
            u.iter_mut().zip(&direction).for_each(|(u, p)| *u += scale * step * p);
            residual.iter_mut().zip(&image).for_each(|(r, q)| *r -= step * q);
            previous = product;
        }
        panic!("no convergence");
    }

    /// For a symmetric network. It eliminates without subtracting, so that a positive load's solution has all its digits at any contrast.
    pub fn solve_directly(&self, load: &[f64]) -> Vec<f64> {
        let (mut load, mut leaks) = (load.to_vec(), self.leaks.clone());
        let mut rows = vec![vec![0.0; self.len()]; self.len()];
        self.edges().into_iter().for_each(|(from, to, [edge, _])| rows[from.min(to)][from.max(to)] += edge);
        let mut pivots = Vec::new();
        for node in 0..self.len() {
            let edges: Vec<_> =
                rows[node].iter().copied().enumerate().filter(|(_, edge)| *edge > 0.0).collect();
            pivots.push(leaks[node] + edges.iter().map(|(_, edge)| edge).sum::<f64>());
            for (index, &(other, edge)) in edges.iter().enumerate() {
                let share = edge / pivots[node];
                leaks[other] += share * leaks[node];
                load[other] += share * load[node];
                edges[index + 1..].iter().for_each(|&(third, edge)| rows[other][third] += share * edge);
            }
        }
        let mut u = vec![0.0; self.len()];
        for node in (0..self.len()).rev().filter(|&node| pivots[node] > 0.0) {
            u[node] = (load[node] + dot(&rows[node], &u)) / pivots[node];
        }
        u
    }
}

impl Network for Problem {
    fn is_directed(&self) -> bool {
        self.backward.is_some()
    }

    fn rates(&self, row: Row, axis: usize, is_backward: bool, out: &mut [f64]) {
        out.copy_from_slice(
            &if is_backward { self.backward() } else { &self.conductances }[axis][self.part(row)],
        );
    }

    fn leaks(&self, row: Row, out: &mut [f64]) {
        out.copy_from_slice(&self.leaks[self.part(row)]);
    }
}
