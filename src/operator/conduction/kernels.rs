//! The stencils at one node, and the loops that apply them along a row.
//!
//! Stiffness is applied to differences of u, so that a large constant in u costs no digits.

use crate::simd::{Real, Vector, prefetch, prefetch_near, vectorized, with_widest};

/// A linear form in `U` values of u around a node, with `C` coefficients around it.
pub trait Kernel<const C: usize, const U: usize>: Copy {
    fn at<T: Real>(self, a: [T; C], u: [T; U]) -> T;
}

/// Lumped stiffness; holds 1 / h^2 for each axis.
///
/// Cells are in the order of storage. Nodes are the centre, then the lower and upper neighbour
/// along each axis. An edge conducts by the mean of the cells around it.
#[derive(Clone, Copy)]
pub struct Lumped(pub [f64; 3]);

impl Kernel<4, 5> for Lumped {
    #[inline(always)]
    fn at<T: Real>(self, a: [T; 4], u: [T; 5]) -> T {
        let x = (a[0] + a[2]) * (u[0] - u[1]) + (a[1] + a[3]) * (u[0] - u[2]);
        let y = (a[0] + a[1]) * (u[0] - u[3]) + (a[2] + a[3]) * (u[0] - u[4]);
        T::splat(0.5 * self.0[0]) * x + T::splat(0.5 * self.0[1]) * y
    }
}

impl Kernel<8, 7> for Lumped {
    #[inline(always)]
    fn at<T: Real>(self, a: [T; 8], u: [T; 7]) -> T {
        let column = [a[0] + a[4], a[1] + a[5], a[2] + a[6], a[3] + a[7]];
        let (below, above) = ((a[0] + a[1]) + (a[2] + a[3]), (a[4] + a[5]) + (a[6] + a[7]));
        let x = (column[0] + column[2]) * (u[0] - u[1]) + (column[1] + column[3]) * (u[0] - u[2]);
        let y = (column[0] + column[1]) * (u[0] - u[3]) + (column[2] + column[3]) * (u[0] - u[4]);
        let z = below * (u[0] - u[5]) + above * (u[0] - u[6]);
        T::splat(0.25 * self.0[0]) * x + T::splat(0.25 * self.0[1]) * y + T::splat(0.25 * self.0[2]) * z
    }
}

/// The mean of the cells around a node.
#[derive(Clone, Copy)]
pub struct CellMean;

impl<const C: usize> Kernel<C, 0> for CellMean {
    #[inline(always)]
    fn at<T: Real>(self, a: [T; C], _: [T; 0]) -> T {
        a.into_iter().fold(T::splat(0.0), |sum, cell| sum + cell) * T::splat(1.0 / C as f64)
    }
}

/// Exactly integrated stiffness for a bilinear conductivity; holds 1 / h^2 for each axis.
///
/// Here and in the mass kernels, both arrays hold the 3 x 3 nodes in the order of storage.
#[derive(Clone, Copy)]
pub struct Consistent(pub [f64; 3]);

impl Kernel<9, 9> for Consistent {
    #[inline(always)]
    fn at<T: Real>(self, a: [T; 9], u: [T; 9]) -> T {
        // The two cells beside the edge to neighbour `to`; `aside` steps to the edges parallel to it.
        #[inline(always)]
        fn towards<T: Real>(a: &[T; 9], u: &[T; 9], to: usize, aside: usize) -> T {
            let (own, drop) = (a[4] + a[to], u[4] - u[to]);
            let (low, low_drop) = (a[4 - aside] + a[to - aside], u[4 - aside] - u[to - aside]);
            let (high, high_drop) = (a[4 + aside] + a[to + aside], u[4 + aside] - u[to + aside]);
            (T::splat(6.0) * own + (low + high)) * drop + ((own + low) * low_drop + (own + high) * high_drop)
        }
        let x = towards(&a, &u, 3, 3) + towards(&a, &u, 5, 3);
        let y = towards(&a, &u, 1, 1) + towards(&a, &u, 7, 1);
        T::splat(self.0[0] / 24.0) * x + T::splat(self.0[1] / 24.0) * y
    }
}

#[inline(always)]
fn smoothed<T: Real>(v: [T; 9]) -> T {
    (T::splat(16.0) * v[4]
        + T::splat(4.0) * ((v[1] + v[7]) + (v[3] + v[5]))
        + ((v[0] + v[2]) + (v[6] + v[8])))
        * T::splat(1.0 / 36.0)
}

/// The consistent mass matrix applied to a u.
#[derive(Clone, Copy)]
pub struct MassOfProduct;

impl Kernel<9, 9> for MassOfProduct {
    #[inline(always)]
    fn at<T: Real>(self, a: [T; 9], mut u: [T; 9]) -> T {
        for k in 0..9 {
            u[k] = u[k] * a[k];
        }
        smoothed(u)
    }
}

/// The adjoint of [`MassOfProduct`].
#[derive(Clone, Copy)]
pub struct ProductOfMass;

impl Kernel<9, 9> for ProductOfMass {
    #[inline(always)]
    fn at<T: Real>(self, a: [T; 9], u: [T; 9]) -> T {
        a[4] * smoothed(u)
    }
}

/// What a kernel is applied to. Slices are whole fields.
#[derive(Clone, Copy)]
pub enum Operands<'a> {
    /// The same coefficient everywhere, and u.
    Uniform(f64, &'a [f64]),
    /// The coefficients, and u.
    Varying(&'a [f64], &'a [f64]),
    /// Y, and a weight and a field for each power j from 1 on, for `sum_j weight K[Y^j] field`.
    Series(&'a [f64], &'a [(f64, &'a [f64])]),
}

/// How many values ahead of their use operands are asked into the first and the second level of cache.
const NEAR: usize = 48;
const FAR: usize = 384;

#[inline(always)]
fn load<T: Vector, const N: usize>(field: &[f64], starts: [usize; N], node: usize) -> [T; N] {
    // One check of the furthest place spares the compiler one for each.
    let furthest = starts.into_iter().max().unwrap_or(0);
    assert!(N == 0 || furthest + node + T::WIDTH <= field.len());
    // Loads that straddle two lines are slow unless both are near. These starts lie in different rows.
    if N > 0 && T::WIDTH > 1 {
        for start in [starts[0], starts[N.saturating_sub(2).min(4)], furthest] {
            prefetch_near(field.as_ptr(), (start + node + NEAR) as isize);
        }
        prefetch(field.as_ptr(), (starts[N - 1] + node + FAR) as isize);
    }
    let mut values = [T::splat(0.0); N];
    for (value, start) in values.iter_mut().zip(starts) {
        // SAFETY: no start lies beyond the furthest.
        *value = unsafe { T::read(field.as_ptr().add(start + node)) };
    }
    values
}

/// The kernel at one node, or at a vector of nodes, of a run.
#[inline(always)]
fn at_node<T: Vector, const C: usize, const U: usize>(
    kernel: impl Kernel<C, U>,
    operands: Operands,
    (a_starts, u_starts): ([usize; C], [usize; U]),
    node: usize,
) -> T {
    match operands {
        Operands::Uniform(a, u) => T::splat(a) * kernel.at([T::splat(1.0); C], load(u, u_starts, node)),
        Operands::Varying(a, u) => kernel.at(load(a, a_starts, node), load(u, u_starts, node)),
        Operands::Series(y, terms) => {
            let y: [T; C] = load(y, a_starts, node);
            let (mut powers, mut total) = (y, T::splat(0.0));
            for &(weight, term) in terms {
                T::keep_loop();

                total = total + T::splat(weight) * kernel.at(powers, load(term, u_starts, node));
                for k in 0..C {
                    powers[k] = powers[k] * y[k];
                }
            }
            total
        }
    }
}

#[inline(always)]
fn in_vectors<T: Vector, const C: usize, const U: usize>(
    kernel: impl Kernel<C, U>,
    operands: Operands,
    starts: ([usize; C], [usize; U]),
    out: &mut [f64],
) {
    let Some(last) = out.len().checked_sub(T::WIDTH) else {
        for (node, out) in out.iter_mut().enumerate() {
            T::keep_loop();
            *out = at_node(kernel, operands, starts, node);
        }
        return;
    };
    // The last vector overlaps the one before, in place of a remainder.
    for block in 0..out.len().div_ceil(T::WIDTH) {
        let node = last.min(block * T::WIDTH);
        // SAFETY: a whole vector fits from `last` on.
        unsafe { at_node::<T, C, U>(kernel, operands, starts, node).write(out.as_mut_ptr().add(node)) };
    }
}

vectorized! {
    /// Fills `out` for consecutive nodes; the first one's coefficients and values of u are at `starts`.
    pub fn along_run<K: Kernel<C, U>, const C: usize, const U: usize>(
        kernel: K,
        operands: Operands<'_>,
        starts: ([usize; C], [usize; U]),
        out: &mut [f64],
    ) {
        with_widest!(in_vectors::<_, C, U>(kernel, operands, starts, out));
    }
}
