//! The integral of a du at one point in space, however steep a is, and across its kinks and jumps in u.
//!
//! Clenshaw-Curtis rules of two orders are compared on each interval, which is halved until they agree. Their points
//! include the ends, where a steep a has most of its integral.

use std::f64::consts::PI;

use crate::formula::{Formula, Machine, Registers, RowInput};

/// Of the finer rule; the coarser one takes every other point.
const INTERVALS: usize = 16;
/// The rules must agree to this share of the integral. The finer one is then right to rounding where a is smooth.
const AGREEMENT: f64 = 1e-10;
/// Of those that leave more than a share of the error, as noise in a makes them do.
const MOST_IDLE_HALVINGS: (usize, f64) = (32, 0.75);
/// An end outweighs the points between the ends if a is this many times their sum there.
const DOMINANCE: f64 = 10.0;
/// The last piece takes whatever is left.
const MOST_PIECES: usize = 32;
/// A kink at an end, as that of max(u, 0), is looked for down to this share of the interval.
const SHORTEST_PIECE: f64 = 1e-40;

type Points = [f64; INTERVALS + 1];

/// The weights on [0, 1] of the rule with an even `count` of intervals.
fn weights(count: usize) -> Vec<f64> {
    let halved_at_ends = |index: usize, last: usize| if index.is_multiple_of(last) { 0.5 } else { 1.0 };
    let weight = |point: usize| {
        let term = |wave: usize| {
            let moment = 1.0 / (1.0 - (4 * wave * wave) as f64);
            halved_at_ends(wave, count / 2)
                * moment
                * libm::cos((2 * wave * point) as f64 * PI / count as f64)
        };
        halved_at_ends(point, count) * 2.0 / count as f64 * (0..=count / 2).map(term).sum::<f64>()
    };
    (0..=count).map(weight).collect()
}

/// Each point is measured from the nearer end, which keeps its digits if the ends are decades apart.
fn spread([low, high]: [f64; 2], fractions: &Points) -> Points {
    std::array::from_fn(|k| match 2 * k <= INTERVALS {
        true => low + (high - low) * fractions[k],
        false => high - (high - low) * fractions[INTERVALS - k],
    })
}

struct Estimate {
    ends: [f64; 2],
    integral: f64,
    /// Beyond what the rounding of u explains.
    error: f64,
    /// Where to halve it: in the middle, or next to an end at which a outweighs all other points.
    cut: f64,
}

pub struct Quadrature {
    conductivity: Machine,
    /// A number that tells which branches a value of u takes; `None` if the formula is smooth in u.
    branch: Option<Machine>,
    fields: usize,
    fractions: Points,
    rules: [Vec<f64>; 2],
}

/// The scratch for a quadrature at one point in space after another.
pub struct Integrator<'q> {
    quadrature: &'q Quadrature,
    registers: Registers,
    /// At every point of the rule: the data fields, and then x, y and z.
    inputs: Vec<Vec<f64>>,
    pending: Vec<Estimate>,
}

impl Quadrature {
    /// For a problem with so many data `fields`.
    pub fn new([formula, branch]: [&Formula; 2], fields: usize) -> Self {
        let at_points =
            |formula: &Formula| Machine::new(&[&formula.scattered(fields)], &[0.0; INTERVALS + 1]);
        Self {
            conductivity: at_points(formula),
            branch: branch.uses_u().then(|| at_points(branch)),
            fields,
            fractions: std::array::from_fn(|k| libm::sin(0.5 * PI * k as f64 / INTERVALS as f64).powi(2)),
            rules: [INTERVALS, INTERVALS / 2].map(weights),
        }
    }

    pub fn integrator(&self) -> Integrator<'_> {
        let inputs = vec![vec![0.0; INTERVALS + 1]; self.fields + 3];
        Integrator { quadrature: self, registers: Registers::default(), inputs, pending: Vec::new() }
    }
}

impl Integrator<'_> {
    /// Moves to the point in a `column` of a row.
    pub fn move_to(&mut self, row: RowInput, column: usize, x: f64) {
        let value = |index: usize| row.fields.get(index).and_then(|field| field.get(column).copied());
        let fields = (0..self.quadrature.fields).map(|index| value(index).unwrap_or(0.0));
        self.inputs
            .iter_mut()
            .zip(fields.chain([x, row.y, row.z]))
            .for_each(|(input, value)| input.fill(value));
    }

    /// Between two values of u that differ. A negative a makes it NaN.
    pub fn mean(&mut self, near: f64, far: f64) -> f64 {
        let (low, high) = (near.min(far), near.max(far));
        let (mut start, mut integral) = (low, 0.0);
        for piece in 1..=MOST_PIECES {
            let [inside, beyond] =
                if piece < MOST_PIECES { self.end_of_piece([start, high]) } else { [high; 2] };
            integral += match inside > start {
                true => self.integral([start, inside]) * ((beyond - start) / (inside - start)),
                false => (beyond - start) * self.at([start; INTERVALS + 1])[0],
            };
            if beyond == high {
                break;
            }
            start = beyond;
        }
        integral / (high - low)
    }

    fn at(&mut self, u: Points) -> Points {
        let mut values = [0.0; INTERVALS + 1];
        self.quadrature.conductivity.evaluate(
            &mut self.registers,
            RowInput { y: 0.0, z: 0.0, fields: &self.inputs },
            &u,
            &mut [&mut values],
        );
        values.map(|a| if a < 0.0 { f64::NAN } else { a })
    }

    /// The last u that takes the branches of the lower end, and the first that does not; or the upper end twice.
    fn end_of_piece(&mut self, ends: [f64; 2]) -> [f64; 2] {
        let Some(branch) = &self.quadrature.branch else { return [ends[1]; 2] };
        let (mut bracket, mut branches) = (ends, [0.0; INTERVALS + 1]);
        loop {
            let u = spread(bracket, &self.quadrature.fractions);
            branch.evaluate(
                &mut self.registers,
                RowInput { y: 0.0, z: 0.0, fields: &self.inputs },
                &u,
                &mut [&mut branches],
            );
            let Some(beyond) = branches.iter().position(|own| (own - branches[0]).abs() > 0.0) else {
                return [ends[1]; 2];
            };
            let narrower = [u[beyond - 1], u[beyond]];
            let shorter =
                (narrower[0] - ends[0]).min(ends[1] - narrower[1]).max(SHORTEST_PIECE * (ends[1] - ends[0]));
            if narrower == bracket || narrower[1] - narrower[0] <= f64::EPSILON * shorter {
                return narrower;
            }
            bracket = narrower;
        }
    }

    fn estimate(&mut self, ends @ [low, high]: [f64; 2]) -> Estimate {
        let u = spread(ends, &self.quadrature.fractions);
        let values = self.at(u);
        let inner = DOMINANCE * values[1..INTERVALS].iter().sum::<f64>();
        let cut = match [values[0], values[INTERVALS]].map(|end| end > inner) {
            [true, _] => u[1],
            [_, true] => u[INTERVALS - 1],
            _ => u[INTERVALS / 2],
        };
        let [fine, coarse] = [0, 1].map(|rule| {
            let terms = values.iter().step_by(1 + rule).zip(&self.quadrature.rules[rule]);
            (high - low) * terms.map(|(a, weight)| a * weight).sum::<f64>()
        });
        let variation: f64 = values.windows(2).map(|pair| (pair[1] - pair[0]).abs()).sum();
        let rounding = f64::EPSILON * low.abs().max(high.abs()) * variation;
        Estimate { ends, integral: fine, error: (fine - coarse).abs() - rounding, cut }
    }

    /// Of a smooth piece. The larger half comes first, so that the other is judged against most of the integral.
    fn integral(&mut self, ends: [f64; 2]) -> f64 {
        let (first, mut total, mut idle) = (self.estimate(ends), 0.0, 0);
        self.pending.push(first);
        while let Some(Estimate { ends: [low, high], integral, error, cut: middle }) = self.pending.pop() {
            if error > AGREEMENT * (total + integral)
                && idle < MOST_IDLE_HALVINGS.0
                && low < middle
                && middle < high
            {
                let mut halves = [[low, middle], [middle, high]].map(|ends| self.estimate(ends));
                halves.sort_by(|a, b| a.integral.total_cmp(&b.integral));
                idle += usize::from(halves[0].error + halves[1].error > MOST_IDLE_HALVINGS.1 * error);
                self.pending.extend(halves);
            } else {
                total += integral;
            }
        }
        total
    }
}
