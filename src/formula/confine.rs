//! Formulas beyond the open sides of a box. They are made of minima and maxima, and so gain no outline.

use super::graph::Node;
use super::operation::Binary;
use super::{Formula, Variable};

const AXES: [Variable; 3] = [Variable::X, Variable::Y, Variable::Z];

/// The limits of each axis that are open, the lower first.
pub type Limits = [[Option<f64>; 2]; 3];

impl Formula {
    /// Beyond the `limits` it keeps the value that it has on them. Its spelling stays the user's.
    pub fn clamped(&self, limits: &Limits) -> Self {
        Self::build(self.canonical.clone(), &[self], |graph| {
            graph.import_replacing(self, |graph, node| match node {
                Node::Variable(axis) if axis.is_coordinate() => {
                    let bounds = limits[axis as usize].into_iter().zip([Binary::Max, Binary::Min]);
                    Some(bounds.fold(graph.add(node), |inner, (limit, operation)| {
                        limit.map_or(inner, |limit| graph.constant_with(limit, operation, inner))
                    }))
                }
                _ => None,
            })
        })
    }

    /// 1 within the `limits` and 0 beyond them, changing over a `width` along each axis. On a limit it is 1/2, which is the share
    /// of a node's volume that lies within.
    pub fn within(limits: &Limits, widths: [f64; 3]) -> Self {
        Self::build("within the box".into(), &[], |graph| {
            let mut product = graph.constant(1.0);
            for (axis, end) in (0..3).flat_map(|axis| [(axis, 0), (axis, 1)]) {
                let Some(limit) = limits[axis][end] else { continue };
                let coordinate = graph.add(Node::Variable(AXES[axis]));
                let steps = [
                    (limit, Binary::Sub),
                    ([-1.0, 1.0][end] / widths[axis], Binary::Mul),
                    (0.5, Binary::Add),
                    (0.0, Binary::Max),
                    (1.0, Binary::Min),
                ];
                let ramp = steps.into_iter().fold(coordinate, |inner, (constant, operation)| {
                    graph.constant_with(constant, operation, inner)
                });
                product = graph.binary(Binary::Mul, product, ramp);
            }
            product
        })
    }

    /// Itself where it is below zero, and else zero.
    pub fn negative_part(&self) -> Self {
        Self::constant(0.0).combine(Binary::Min, " or, if that is less, ", self)
    }
}
