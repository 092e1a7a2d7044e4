//! A function of time that is given by a table.

use std::sync::Arc;

use super::Interval;

/// What a history is between two rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Between {
    Lines,
    /// Each value holds until the next row's time.
    Steps,
}

/// Before its first row and after its last, it keeps their values.
#[derive(Clone, Debug)]
pub struct History {
    /// Times and values. No time falls, and two rows with one time are a jump.
    rows: Arc<[[f64; 2]]>,
    between: Between,
}

impl History {
    /// There must be a row, and no time may fall.
    pub fn new(all: &[[f64; 2]], between: Between) -> Self {
        // Every row that is kept costs a step, so those within a constant stretch go.
        let is_idle = |index: usize| {
            (1..all.len() - 1).contains(&index)
                && all[index][1] == all[index - 1][1]
                && (between == Between::Steps || all[index][1] == all[index + 1][1])
        };
        let rows = (0..all.len()).filter(|&index| !is_idle(index)).map(|index| all[index]).collect();
        Self { rows, between }
    }

    /// How many rows lie at or before a time.
    pub(super) fn piece(&self, time: f64) -> usize {
        self.rows.partition_point(|row| row[0] <= time)
    }

    /// Whether it jumps on the way between two pieces that are next to each other in time.
    pub(super) fn jumps_between(&self, pieces: [usize; 2]) -> bool {
        self.between == Between::Steps || pieces[0].abs_diff(pieces[1]) > 1
    }

    pub fn at(&self, time: f64) -> f64 {
        let piece = self.piece(time);
        let [start, value] = self.rows[piece.max(1) - 1];
        match self.rows.get(piece).filter(|_| piece > 0 && self.between == Between::Lines) {
            Some([end, next]) => value + (next - value) * ((time - start) / (end - start)),
            None => value,
        }
    }

    pub(super) fn bounds(&self, times: Interval) -> Interval {
        let inner = self.rows[self.piece(times.low)..self.piece(times.high)].iter().map(|row| row[1]);
        let values = inner.chain([self.at(times.high)]).map(Interval::point);
        values.fold(Interval::point(self.at(times.low)), Interval::hull)
    }

    /// The times of which the table tells. Steps tell of all after the last.
    pub fn span(&self) -> Interval {
        let last =
            if self.between == Between::Steps { f64::INFINITY } else { self.rows[self.rows.len() - 1][0] };
        Interval::new(self.rows[0][0], last)
    }

    /// Rows that give this history up to a `time`, and that no later row has a bearing on.
    pub fn rows_until(&self, time: f64) -> Vec<[f64; 2]> {
        let mut rows = self.rows[..self.rows.partition_point(|row| row[0] < time)].to_vec();
        rows.push([time, self.at(time.next_down())]);
        Self::new(&rows, self.between).rows.to_vec()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    #[test]
    fn lines_join_the_rows_and_steps_hold_them() {
        let rows = [[0.0, 1.0], [2.0, 3.0], [2.0, 7.0], [3.0, 7.0], [4.0, 7.0], [6.0, 5.0]];
        let values =
            |between| [-1.0, 1.0, 2.0, 3.5, 5.0, 9.0].map(|time| History::new(&rows, between).at(time));
        assert_eq!(values(Between::Lines), [1.0, 2.0, 7.0, 7.0, 6.0, 5.0]);
        assert_eq!(values(Between::Steps), [1.0, 1.0, 7.0, 7.0, 7.0, 5.0]);
    }

    proptest! {
        #![proptest_config(seeded(200))]
        #[test]
        fn the_bounds_hold_every_value(
            values in prop::collection::vec(-2..3i32, 1..12),
            ends in [-1.0..13.0f64, -1.0..13.0],
            share in 0.0..1.0f64,
            between in prop::sample::select(&[Between::Lines, Between::Steps][..]),
        ) {
            let rows = Vec::from_iter(values.iter().zip(0..).map(|(&value, time)| [f64::from(time), value.into()]));
            let (history, [low, high]) = (History::new(&rows, between), [ends[0].min(ends[1]), ends[0].max(ends[1])]);
            let (bounds, value) = (history.bounds(Interval::new(low, high)), history.at(low + share * (high - low)));
            prop_assert!(bounds.low - 1e-12 <= value && value <= bounds.high + 1e-12);
        }
    }
}
