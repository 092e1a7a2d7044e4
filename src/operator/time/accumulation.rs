//! The term c du/dt of an implicit stage. The equation takes it as part of its reaction.

use std::sync::Arc;

use super::capacity::{Capacity, CapacityRows};
use crate::grid::vector::add_scaled;
use crate::grid::{Field, Row};
use crate::operator::equation::Equation;
use crate::simd::vectorized;

/// `weight * (the content at u, less that at start) + known`.
///
/// Where the capacity depends on u, the content is the integral of c du. Otherwise it is u, and the sum is multiplied by c.
#[derive(Clone)]
pub struct Accumulation {
    pub weight: f64,
    pub start: Arc<Field>,
    pub known: Arc<Field>,
}

pub struct AccumulationRows<'a> {
    term: &'a Accumulation,
    capacity: &'a Capacity,
    rows: CapacityRows<'a>,
    sum: Vec<f64>,
}

vectorized! {
    fn set_change(out: &mut [f64], weight: f64, ends: [&[f64]; 2], known: &[f64]) {
        for (out, ((from, to), known)) in out.iter_mut().zip(ends[0].iter().zip(ends[1]).zip(known)) {
            *out = weight * (to - from) + known;
        }
    }
}

impl Accumulation {
    pub fn rows<'a>(&'a self, capacity: &'a Capacity) -> AccumulationRows<'a> {
        AccumulationRows { term: self, capacity, rows: capacity.rows(), sum: Vec::new() }
    }
}

impl AccumulationRows<'_> {
    /// The term plus an `other`, for `u` at all nodes of a row. It adds its slope to a `slope`, unless that is empty.
    pub fn added_to(&mut self, other: &[f64], (row, u): (Row, &[f64]), slope: &mut [f64]) -> &[f64] {
        let (Accumulation { weight, start, known }, span) = (self.term, self.capacity.slab.nodes(row));
        let (ends, known) = ([&start[span.clone()], u], &known[span]);
        self.sum.resize(u.len(), 0.0);
        if self.capacity.uses_u() {
            self.rows.integral(row, ends, &mut self.sum);
            self.sum.iter_mut().zip(known).for_each(|(sum, known)| *sum = weight * *sum + known);
            add_scaled(slope, *weight, &self.rows.at_ends[1]);
        } else {
            if !slope.is_empty() {
                self.sum.fill(*weight);
                self.capacity.weigh(row, &mut self.sum);
                add_scaled(slope, 1.0, &self.sum);
            }
            set_change(&mut self.sum, *weight, ends, known);
            self.capacity.weigh(row, &mut self.sum);
        }
        add_scaled(&mut self.sum, 1.0, other);
        &self.sum
    }
}

impl Equation {
    /// Of an equation in time.
    pub fn capacity(&self) -> &Capacity {
        self.reaction.capacity.as_deref().expect("an equation in time has a capacity")
    }

    pub fn is_in_time(&self) -> bool {
        self.reaction.capacity.is_some()
    }

    /// The factor of the content in a stage's equation, and else 0.
    pub fn accumulation_weight(&self) -> f64 {
        self.reaction.accumulation.as_ref().map_or(0.0, |term| term.weight)
    }

    /// With this term for c du/dt, in place of any other.
    pub fn with_accumulation(&self, accumulation: Option<Accumulation>) -> Self {
        let mut equation = self.clone();
        equation.reaction.accumulation = accumulation;
        equation
    }
}
