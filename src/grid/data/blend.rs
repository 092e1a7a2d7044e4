//! Where a point of the grid lies among the data, along one axis.

use std::sync::Arc;

use crate::grid::{Axis, Location};

/// A point of a stretched axis is placed to one part in this many of a data cell, far above its rounding.
const FINEST_STEPS: f64 = (1u64 << 36) as f64;
/// Two borders are the same if they differ by less than this share of a cell.
const SAME_BORDER: f64 = 1e-6;

/// How the data lie along one axis of the grid.
#[derive(Clone, Debug, PartialEq)]
pub struct DataAxis {
    pub count: usize,
    pub location: Location,
    /// Of their cells, as fractions of the length. Without them the data span it evenly, or with the count of a
    /// stretched axis follow its cells.
    pub borders: Option<Arc<[f64]>>,
    /// Whether nodal data stop one node short of the end of a periodic axis, where their first value repeats.
    pub omits_end: bool,
    /// Whether a rank keeps all values within its nodes' volumes, and not only those at the cells' borders and centres.
    pub is_integrated: bool,
    /// Whether they were restricted to a grid, and so follow its stretching whatever their count.
    pub is_restricted: bool,
    /// If they belong to the cells' upper or lower borders along this axis, and not to the whole cells.
    pub on_upper_border: Option<bool>,
}

/// The two data indices that make up the value at a point.
#[derive(Clone, Copy, Debug)]
pub(super) struct Blend {
    pub low: usize,
    pub high: usize,
    /// The share of `high`.
    pub weight: f64,
}

impl DataAxis {
    pub fn new(count: usize, location: Location) -> Self {
        Self {
            count,
            location,
            borders: None,
            omits_end: false,
            is_integrated: false,
            is_restricted: false,
            on_upper_border: None,
        }
    }

    /// For data whose cells lie between these rising coordinates, which are stretched onto `axis`.
    pub fn between(self, borders: &[f64], axis: &Axis) -> Self {
        let cells = self.intervals();
        let fractions: Arc<[f64]> =
            borders.iter().map(|at| (at - borders[0]) / (borders[cells] - borders[0])).collect();
        let assumed = match self.follows_cells(axis) {
            true => axis.with_cells(cells),
            false => Axis::uniform(cells, [axis.min, axis.max], axis.ends),
        };
        let is_assumed = (1..cells).all(|index| {
            let gap = axis.min + fractions[index] * axis.length() - assumed.border(index);
            gap.abs() <= SAME_BORDER * assumed.width(index - 1).min(assumed.width(index))
        });
        Self { borders: (!is_assumed).then_some(fractions), ..self }
    }

    /// For cell data: the coordinate on `axis` of each border.
    pub(super) fn borders_on<'a>(&'a self, axis: &'a Axis) -> impl Fn(usize) -> f64 + 'a {
        let own = match self.follows_cells(axis) {
            true if axis.cells == self.count => axis.clone(),
            true => axis.with_cells(self.count),
            false => Axis::uniform(self.count, [axis.min, axis.max], axis.ends),
        };
        move |index| match &self.borders {
            Some(fractions) => axis.min + fractions[index] * axis.length(),
            None => own.border(index),
        }
    }

    /// How many cells the data have, or lie at the corners of.
    pub(super) fn intervals(&self) -> usize {
        self.count - usize::from(self.location == Location::Nodes && !self.omits_end)
    }

    /// Whether they map one to one onto the cells of a stretched axis: those that the user gave it, or those of
    /// the grid that they were restricted to.
    pub fn follows_cells(&self, axis: &Axis) -> bool {
        let is_followed = |stated: usize| self.is_restricted || stated == self.intervals();
        self.borders.is_none() && axis.stated_cells().is_some_and(is_followed)
    }

    /// Whether the data's cells and those of `axis` are stretched alike, or not at all.
    pub fn is_aligned_with(&self, axis: &Axis) -> bool {
        !axis.is_extended() && (self.follows_cells(axis) || self.borders.is_none() && !axis.is_stretched())
    }

    /// For node or cell `index` of `axis`.
    pub(super) fn blend(&self, axis: &Axis, point: Location, index: usize) -> Blend {
        self.blend_at(axis, 2 * index + usize::from(point == Location::Cells || axis.is_centred))
    }

    /// How many data cells lie below a `fraction` of the length.
    fn steps_to(&self, fraction: f64) -> f64 {
        let Some(borders) = &self.borders else { return fraction * self.intervals() as f64 };
        let cell = borders[1..self.intervals()].partition_point(|&border| border <= fraction);
        cell as f64 + ((fraction - borders[cell]) / (borders[cell + 1] - borders[cell])).min(1.0)
    }

    /// For the point at a `fraction` of a cell's width. It reads no data but those between these `halves` of that cell, and
    /// beyond them the nearest cell of data.
    pub(super) fn blend_within(&self, axis: &Axis, halves: [usize; 2], fraction: f64) -> Blend {
        if axis.is_extended() {
            let below = 2 * axis.cells_below();
            return match (below..below + 2 * axis.inside().cells).contains(&halves[0]) {
                true => self.blend_within(axis.inside(), halves.map(|halves| halves - below), fraction),
                false => self.blend_at(axis, halves[0]),
            };
        }
        let (cell, [first, last]) = (halves[0] / 2, halves.map(|halves| self.blend_at(axis, halves)));
        let [low, high] = halves.map(|halves| 0.5 * halves as f64 - cell as f64);
        let steps = match self.is_aligned_with(axis) {
            true => (cell as f64 + fraction) * self.intervals() as f64 / axis.cells as f64,
            false => {
                self.steps_to((axis.border(cell) + fraction * axis.width(cell) - axis.min) / axis.length())
            }
        };
        match self.location {
            Location::Cells if fraction < low => Blend::only(first.low),
            Location::Cells if fraction > high => Blend::only(last.high),
            Location::Cells => Blend::only((steps as usize).min(last.low).max(first.high)),
            Location::Nodes if fraction < low + SAME_BORDER => first,
            Location::Nodes if fraction > high - SAME_BORDER => last,
            Location::Nodes => {
                Blend { low: steps as usize, high: (steps as usize + 1) % self.count, weight: steps.fract() }
            }
        }
    }

    /// For the point that lies so many half cells along the axis.
    pub(super) fn blend_at(&self, axis: &Axis, halves: usize) -> Blend {
        // Beyond an open side, data go on as they are on it.
        let (axis, halves) =
            (axis.inside(), halves.saturating_sub(2 * axis.cells_below()).min(2 * axis.inside().cells));
        // Whole numbers, so that rounding never moves a point across a border.
        let (scaled, length) = if self.is_aligned_with(axis) {
            (halves as u128 * self.intervals() as u128, 2 * axis.cells as u128)
        } else {
            let coordinate = axis.border(halves / 2).midpoint(axis.border(halves.div_ceil(2)));
            let steps = self.steps_to((coordinate - axis.min) / axis.length());
            ((steps * FINEST_STEPS).round() as u128, FINEST_STEPS as u128)
        };
        let (interval, rest, count) = ((scaled / length) as usize, scaled % length, self.count);
        let mean = |low, high| Blend { low, high, weight: 0.5 };
        match self.location {
            Location::Nodes if rest == 0 => Blend::only(interval % count),
            Location::Nodes => {
                Blend { low: interval, high: (interval + 1) % count, weight: rest as f64 / length as f64 }
            }
            Location::Cells if rest != 0 => Blend::only(interval),
            Location::Cells if 0 < interval && interval < count => mean(interval - 1, interval),
            Location::Cells if axis.is_periodic() => mean(count - 1, 0),
            Location::Cells => Blend::only(interval.min(count - 1)),
        }
    }
}

impl Blend {
    pub fn only(index: usize) -> Self {
        Self { low: index, high: index, weight: 0.0 }
    }

    pub fn is_single(self) -> bool {
        self.low == self.high
    }

    #[inline(always)]
    pub fn of(self, value: impl Fn(usize) -> f64) -> f64 {
        self.between(value(self.low), value(self.high))
    }

    /// Equal values pass through with their bits.
    #[inline(always)]
    pub fn between(self, low: f64, high: f64) -> f64 {
        if low == high { low } else { (1.0 - self.weight) * low + self.weight * high }
    }
}
