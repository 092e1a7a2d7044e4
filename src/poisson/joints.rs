//! The small systems that couple the joints of consecutive segments, and that hold the conditions
//! at the two ends of the last axis.

use super::pivots::Wave;
use super::tridiagonal::flushed;
use crate::grid::{End, Ends};

/// Segments merged into one: what remains at its two joints once those between are eliminated.
/// Leaks are carried apart from the coupling, so that no sum cancels.
struct Merged {
    coupling: f64,
    leaks: [f64; 2],
    loads: [f64; 2],
}

impl Merged {
    /// Appends a segment. Returns c with `joint = c[0] + c[1] * first + c[2] * next` for the joint
    /// that this eliminates.
    fn append(&mut self, link: Wave, loads: [f64; 2]) -> [f64; 3] {
        let (leak, load) = (self.leaks[1] + link.leak, self.loads[1] + loads[0]);
        let inverse = 1.0 / (self.coupling + link.coupling + leak);
        let (back, ahead) = (self.coupling * inverse, link.coupling * inverse);
        self.leaks = [self.leaks[0] + back * leak, link.leak + ahead * leak];
        self.loads = [self.loads[0] + back * load, loads[1] + ahead * load];
        self.coupling = flushed(self.coupling * ahead);
        [load * inverse, back, ahead]
    }

    /// The values at the two ends of the axis. Where only their difference is determined, the first is 0.
    fn solve(&self, ends: Ends) -> [f64; 2] {
        let Self { coupling, leaks, loads } = *self;
        let (leak, load) = (leaks[0] + leaks[1], loads[0] + loads[1]);
        let alone = |end: usize| loads[end] / (coupling + leaks[end]);
        match ends {
            Ends::Periodic if leak == 0.0 => [0.0; 2],
            Ends::Periodic => [load / leak; 2],
            Ends::Sides([End::Value, End::Value]) => [0.0; 2],
            Ends::Sides([End::Inflow, End::Value]) => [alone(0), 0.0],
            Ends::Sides([End::Inflow, End::Inflow]) if leak != 0.0 => {
                let determinant = coupling * leak + leaks[0] * leaks[1];
                [0, 1].map(|end| (coupling * load + leaks[1 - end] * loads[end]) / determinant)
            }
            Ends::Sides([_, End::Inflow]) => [0.0, alone(1)],
        }
    }
}

/// Replaces the loads on the joints of a single segment by their values.
pub fn solve_ends(ends: Ends, links: &[Wave], lower: &mut [f64], upper: &mut [f64]) {
    for ((link, lower), upper) in links.iter().zip(lower).zip(upper) {
        let merged = Merged { coupling: link.coupling, leaks: [link.leak; 2], loads: [*lower, *upper] };
        [*lower, *upper] = merged.solve(ends).map(flushed);
    }
}

/// Replaces the loads in `joints`, an array `[segment][lower, upper][wave]`, by the joints' values.
/// `links` is `[segment][wave]`.
pub fn solve_chain(ends: Ends, links: &[&[Wave]], joints: &mut [f64]) {
    let width = links[0].len();
    let mut eliminated = Vec::with_capacity(links.len());
    for wave in 0..width {
        let place = |segment: usize, joint: usize| (2 * segment + joint) * width + wave;
        let loads = |segment: usize| [0, 1].map(|joint| joints[place(segment, joint)]);
        let first = links[0][wave];
        let mut merged = Merged { coupling: first.coupling, leaks: [first.leak; 2], loads: loads(0) };
        eliminated
            .extend((1..links.len()).map(|segment| merged.append(links[segment][wave], loads(segment))));
        let [start, mut upper] = merged.solve(ends);
        for segment in (0..links.len()).rev() {
            let lower = eliminated.pop().map_or(start, |c| flushed(c[0] + c[1] * start + c[2] * upper));
            (joints[place(segment, 0)], joints[place(segment, 1)]) = (lower, upper);
            upper = lower;
        }
    }
}
