//! The stencils at one node, and the loops that apply them along a row.
//!
//! Stiffness is applied to differences of u, so that a large constant in u costs no digits.

/// A linear form in `U` values of u around a node, with `C` coefficients around it.
pub trait Kernel<const C: usize, const U: usize>: Copy {
    fn at(self, a: [f64; C], u: [f64; U]) -> f64;
}

/// Lumped stiffness; holds 1 / h^2 for each axis.
///
/// Cells are in the order of storage. Nodes are the centre, then the lower and upper neighbour
/// along each axis. An edge conducts by the mean of the cells around it.
#[derive(Clone, Copy)]
pub struct Lumped(pub [f64; 3]);

impl Kernel<4, 5> for Lumped {
    #[inline(always)]
    fn at(self, a: [f64; 4], u: [f64; 5]) -> f64 {
        let x = (a[0] + a[2]) * (u[0] - u[1]) + (a[1] + a[3]) * (u[0] - u[2]);
        let y = (a[0] + a[1]) * (u[0] - u[3]) + (a[2] + a[3]) * (u[0] - u[4]);
        0.5 * self.0[0] * x + 0.5 * self.0[1] * y
    }
}

impl Kernel<8, 7> for Lumped {
    #[inline(always)]
    fn at(self, a: [f64; 8], u: [f64; 7]) -> f64 {
        let column = [a[0] + a[4], a[1] + a[5], a[2] + a[6], a[3] + a[7]];
        let (below, above) = ((a[0] + a[1]) + (a[2] + a[3]), (a[4] + a[5]) + (a[6] + a[7]));
        let x = (column[0] + column[2]) * (u[0] - u[1]) + (column[1] + column[3]) * (u[0] - u[2]);
        let y = (column[0] + column[1]) * (u[0] - u[3]) + (column[2] + column[3]) * (u[0] - u[4]);
        let z = below * (u[0] - u[5]) + above * (u[0] - u[6]);
        0.25 * self.0[0] * x + 0.25 * self.0[1] * y + 0.25 * self.0[2] * z
    }
}

/// The mean of the cells around a node.
#[derive(Clone, Copy)]
pub struct CellMean;

impl<const C: usize> Kernel<C, 0> for CellMean {
    #[inline(always)]
    fn at(self, a: [f64; C], _: [f64; 0]) -> f64 {
        a.iter().sum::<f64>() / C as f64
    }
}

/// Exactly integrated stiffness for a bilinear conductivity; holds 1 / h^2 for each axis.
///
/// Here and in the mass kernels, both arrays hold the 3 x 3 nodes in the order of storage.
#[derive(Clone, Copy)]
pub struct Consistent(pub [f64; 3]);

impl Kernel<9, 9> for Consistent {
    #[inline(always)]
    fn at(self, a: [f64; 9], u: [f64; 9]) -> f64 {
        // The two cells beside the edge to neighbour `to`; `aside` steps to the edges parallel to it.
        #[inline(always)]
        fn towards(a: &[f64; 9], u: &[f64; 9], to: usize, aside: usize) -> f64 {
            let (own, drop) = (a[4] + a[to], u[4] - u[to]);
            let (low, low_drop) = (a[4 - aside] + a[to - aside], u[4 - aside] - u[to - aside]);
            let (high, high_drop) = (a[4 + aside] + a[to + aside], u[4 + aside] - u[to + aside]);
            (6.0 * own + (low + high)) * drop + ((own + low) * low_drop + (own + high) * high_drop)
        }
        let x = towards(&a, &u, 3, 3) + towards(&a, &u, 5, 3);
        let y = towards(&a, &u, 1, 1) + towards(&a, &u, 7, 1);
        self.0[0] / 24.0 * x + self.0[1] / 24.0 * y
    }
}

#[inline(always)]
fn smoothed(v: [f64; 9]) -> f64 {
    (16.0 * v[4] + 4.0 * ((v[1] + v[7]) + (v[3] + v[5])) + ((v[0] + v[2]) + (v[6] + v[8]))) * (1.0 / 36.0)
}

/// The consistent mass matrix applied to a u.
#[derive(Clone, Copy)]
pub struct MassOfProduct;

impl Kernel<9, 9> for MassOfProduct {
    #[inline(always)]
    fn at(self, a: [f64; 9], mut u: [f64; 9]) -> f64 {
        for k in 0..9 {
            u[k] *= a[k];
        }
        smoothed(u)
    }
}

/// The adjoint of [`MassOfProduct`].
#[derive(Clone, Copy)]
pub struct ProductOfMass;

impl Kernel<9, 9> for ProductOfMass {
    #[inline(always)]
    fn at(self, a: [f64; 9], u: [f64; 9]) -> f64 {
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
    /// Y and the terms u[0..n], for the load `-sum_j K[Y^j / j!] u[n - j]` of the next term.
    Series(&'a [f64], &'a [&'a [f64]]),
}

/// Nodes for which the series' powers of Y are held at once; they stay in the first-level cache.
const CHUNK: usize = 128;

#[inline(always)]
fn windows<const N: usize>(field: &[f64], starts: [usize; N], offset: usize, length: usize) -> [&[f64]; N] {
    let mut windows = [&field[..0]; N];
    for k in 0..N {
        windows[k] = &field[starts[k] + offset..][..length];
    }
    windows
}

#[inline(always)]
fn gather<const N: usize>(windows: &[&[f64]; N], index: usize) -> [f64; N] {
    let mut values = [0.0; N];
    for k in 0..N {
        values[k] = windows[k][index];
    }
    values
}

crate::simd::vectorized! {
    /// Fills `out` for consecutive nodes; the first one's operands are at `a_starts` and `u_starts`.
    pub fn along_run<K: Kernel<C, U>, const C: usize, const U: usize>(
        kernel: K,
        operands: Operands<'_>,
        a_starts: [usize; C],
        u_starts: [usize; U],
        out: &mut [f64],
    ) {
        let length = out.len();
        match operands {
            Operands::Uniform(a, u) => {
                let u = windows(u, u_starts, 0, length);
                for i in 0..length {
                    out[i] = a * kernel.at([1.0; C], gather(&u, i));
                }
            }
            Operands::Varying(a, u) => {
                let (a, u) = (windows(a, a_starts, 0, length), windows(u, u_starts, 0, length));
                for i in 0..length {
                    out[i] = kernel.at(gather(&a, i), gather(&u, i));
                }
            }
            Operands::Series(y, terms) => {
                let mut powers = [[0.0; CHUNK]; C];
                for (index, out) in out.chunks_mut(CHUNK).enumerate() {
                    let (offset, length) = (index * CHUNK, out.len().min(CHUNK));
                    let y = windows(y, a_starts, offset, length);
                    powers.iter_mut().for_each(|power| power[..length].fill(1.0));
                    out.fill(0.0);
                    let mut weight = 1.0;
                    for (earlier, term) in terms.iter().rev().enumerate() {
                        weight /= (earlier + 1) as f64;
                        let u = windows(term, u_starts, offset, length);
                        for i in 0..length {
                            let mut power = gather(&y, i);
                            for k in 0..C {
                                power[k] *= powers[k][i];
                                powers[k][i] = power[k];
                            }
                            out[i] -= weight * kernel.at(power, gather(&u, i));
                        }
                    }
                }
            }
        }
    }
}
