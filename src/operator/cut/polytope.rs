//! The part of a unit cube on one side of a surface, from the points at which that crosses its edges.
//!
//! It is the union of pyramids over its faces, with their apex on the surface. That is exact for a plane, and so of second order.

use crate::grid::cuts::Point;

/// Bit `axis` of a corner's index is set at its upper end.
pub struct Cube {
    /// A bit for each axis that the cube has.
    pub axes: usize,
    pub is_inside: [bool; 8],
    /// Where the surface crosses the edge from each corner upwards along each axis, if it does.
    pub crossings: [[f64; 3]; 8],
}

/// What lies inside, of the cube or of one of its faces.
#[derive(Clone, Copy, Default)]
pub struct Part {
    pub share: f64,
    pub centroid: Point,
    /// The middle of the surface, if it passes through.
    pub apex: Point,
}

fn bits(mask: usize) -> impl Iterator<Item = usize> {
    (0..3).filter(move |axis| mask >> axis & 1 == 1)
}

fn position(corner: usize) -> Point {
    [0, 1, 2].map(|axis| (corner >> axis & 1) as f64)
}

impl Cube {
    pub fn whole(&self) -> Part {
        self.part(0, self.axes)
    }

    pub fn face(&self, axis: usize, is_upper: bool) -> Part {
        self.part(usize::from(is_upper) << axis, self.axes & !(1 << axis))
    }

    /// Of the face that extends from a corner along the `free` axes.
    fn part(&self, first: usize, free: usize) -> Part {
        let corners = || (0..8).filter(move |corner| corner & !free == first);
        let (mut apex, mut count) = ([0.0; 3], 0.0);
        for corner in corners() {
            for axis in bits(free & !corner)
                .filter(|axis| self.is_inside[corner] != self.is_inside[corner | 1 << axis])
            {
                apex.iter_mut().zip(position(corner)).for_each(|(sum, at)| *sum += at);
                (apex[axis], count) = (apex[axis] + self.crossings[corner][axis], count + 1.0);
            }
        }
        if count == 0.0 {
            let centroid = [0, 1, 2].map(|axis| position(first)[axis] + 0.5 * position(free)[axis]);
            return Part { share: self.is_inside[first].into(), centroid, apex: centroid };
        }
        let (apex, rank) = (apex.map(|sum| sum / count), f64::from(free.count_ones()));
        let (mut share, mut moment) = (0.0, [0.0; 3]);
        for (axis, end) in bits(free).flat_map(|axis| [(axis, 0), (axis, 1)]) {
            let base = self.part(first | end << axis, free & !(1 << axis));
            let pyramid = base.share * (end as f64 - apex[axis]).abs() / rank;
            share += pyramid;
            (0..3).for_each(|k| moment[k] += pyramid * (base.centroid[k] - apex[k]));
        }
        let towards_base = if share > 0.0 { rank / (rank + 1.0) / share } else { 0.0 };
        Part { share, centroid: [0, 1, 2].map(|k| apex[k] + towards_base * moment[k]), apex }
    }

    /// The surface's area times its outward normal, for a cube that is stretched to these `widths`. With the faces it encloses the inside.
    pub fn area_vector(&self, widths: Point) -> Point {
        let across = |axis: usize| bits(self.axes & !(1 << axis)).map(|other| widths[other]).product::<f64>();
        let along = |axis: usize| (self.face(axis, false).share - self.face(axis, true).share) * across(axis);
        [0, 1, 2].map(|axis| if self.axes >> axis & 1 == 1 { along(axis) } else { 0.0 })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// The part below a plane.
    fn below(normal: Point, level: f64) -> Cube {
        let height =
            |corner: usize| (0..3).map(|axis| normal[axis] * position(corner)[axis]).sum::<f64>() - level;
        let crossings = std::array::from_fn(|corner| normal.map(|slope| -height(corner) / slope));
        Cube { axes: 0b111, is_inside: std::array::from_fn(|corner| height(corner) < 0.0), crossings }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(200))]

        #[test]
        fn a_plane_is_exact(normal in prop::array::uniform3(0.1f64..1.0), share in 0.01f64..0.99) {
            let level = share * normal.iter().sum::<f64>();
            // By inclusion and exclusion of the simplices at the corners.
            let simplices = |power: i32| (0..8usize).map(|corner| {
                let height = level - (0..3).map(|axis| normal[axis] * position(corner)[axis]).sum::<f64>();
                (-1f64).powi(corner.count_ones() as i32) * height.max(0.0).powi(power)
            }).sum::<f64>() / normal.iter().product::<f64>();
            let cube = below(normal, level);
            prop_assert!((cube.whole().share - simplices(3) / 6.0).abs() < 1e-12);
            let area = cube.area_vector([1.0; 3]);
            prop_assert!((0..3).all(|axis| (area[axis] - normal[axis] * simplices(2) / 2.0).abs() < 1e-12));
            let (own, rest) = (cube.whole(), below(normal.map(|slope| -slope), -level).whole());
            prop_assert!((0..3).all(|axis| (own.share * own.centroid[axis] + rest.share * rest.centroid[axis] - 0.5).abs() < 1e-12));
        }
    }
}
