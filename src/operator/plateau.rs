//! Roots in the parts of the domain that no given value reaches.
//!
//! Where the reaction is flat, as `max(u, 0)` is below zero, such a part has a whole range of roots. The flow stops at the
//! near edge of that plateau, and a step of Newton's may land anywhere on it.

use super::equation::Equation;
use super::reaction::ReactionRows;
use crate::grid::{Field, Role, Row, vector};
use crate::threads::{self, Window};

/// Enough to find an edge to rounding.
const BISECTIONS: usize = 60;

impl Equation {
    pub fn may_have_plateau(&self) -> bool {
        self.reaction.kinked().is_some()
            && self.keeps_constants()
            && (self.closed_parts.is_some() || self.is_closed())
    }

    fn is_closed_off(&self, place: usize) -> bool {
        match &self.closed_parts {
            Some(parts) => parts.contains(place),
            None => self.is_closed() && self.slab.role(place) == Role::Ordinary,
        }
    }

    /// How far each closed-off node of a row can move from `u` towards `start` before its reaction changes: less than
    /// `margin` counts as 0, and the whole way as infinity. The first of the `reaches` takes rises, and the second falls.
    fn find_edges(
        &self,
        (rows, row): (&mut ReactionRows, Row),
        [u, start]: [&Field; 2],
        margin: f64,
        reaches: &mut [Window; 2],
    ) {
        let x = &self.slab.grid.axes[0];
        let mut open: Vec<_> = x.unknowns().filter(|k| self.is_closed_off(row.start + k)).collect();
        if open.is_empty() {
            return;
        }
        let [u, start] = [u, start].map(|field| &field[row.start..][..x.nodes()]);
        let mut near: Vec<_> =
            u.iter().zip(start).map(|(u, start)| u + (start - u).clamp(-margin, margin)).collect();
        let [own, nearby, at_start] = [u, &near, start].map(|to| rows.lumped_row(row, u, to).to_vec());
        for &k in open.iter().filter(|&&k| nearby[k] != own[k]) {
            reaches.iter_mut().for_each(|reach| reach[row.start + k] = 0.0);
        }
        open.retain(|&k| nearby[k] == own[k] && at_start[k] != own[k]);
        let (mut far, mut middle) = (start.to_vec(), u.to_vec());
        for _ in 0..if open.is_empty() { 0 } else { BISECTIONS } {
            open.iter().for_each(|&k| middle[k] = near[k].midpoint(far[k]));
            let there = rows.lumped_row(row, u, &middle);
            open.iter().for_each(|&k| (if there[k] == own[k] { &mut near } else { &mut far })[k] = middle[k]);
        }
        open.iter()
            .for_each(|&k| reaches[usize::from(start[k] < u[k])][row.start + k] = (near[k] - u[k]).abs());
    }

    /// The root `u` with each part that is more than `margin` into a plateau shifted back to its edge on the side of
    /// `start`; `None` if there is no such part. Collective.
    pub fn back_from_plateau(&self, u: &Field, start: &Field, margin: f64) -> Option<Field> {
        let slab = &self.slab;
        let mut reaches = [(); 2].map(|()| Field::from_places(slab, |_| f64::INFINITY));
        slab.unknown_rows().in_blocks(reaches.each_mut().map(Field::window), |block, mut reaches| {
            let mut rows = self.reaction.rows();
            block.for_each(|row| self.find_edges((&mut rows, row), [u, start], margin, &mut reaches));
        });
        for reach in &mut reaches {
            match &self.closed_parts {
                Some(parts) => parts.spread_least(slab, reach),
                None => {
                    let [least, _] = vector::range_over_unknowns(slab, reach);
                    threads::fill(reach, least);
                }
            }
        }
        let ([rises, falls], mut shifted) = (reaches, u.duplicate());
        let has_moved = threads::in_spans(slab.owned_span(), shifted.window(), |span, mut shifted| {
            let mut has_moved = false;
            for place in span.filter(|&place| rises[place].is_finite() != falls[place].is_finite()) {
                shifted[place] += if rises[place].is_finite() { rises[place] } else { -falls[place] };
                has_moved = true;
            }
            has_moved
        });
        slab.world.any(has_moved).then(|| self.complete(&mut shifted)).map(|()| shifted)
    }

    /// `u` with zero in the parts that holes close off, if that solves them all. Collective.
    pub fn with_closed_parts_at_zero(&self, u: &Field) -> Option<Field> {
        let (slab, load, mut zeroed) = (&self.slab, self.load.field(), u.duplicate());
        zeroed.change(|place, value| if self.is_closed_off(place) { 0.0 } else { value });
        self.complete(&mut zeroed);
        let misses = slab.unknown_rows().in_blocks((), |mut block, ()| {
            let mut rows = self.reaction.rows();
            block.any(|row| {
                let u = &zeroed[row.start..][..slab.grid.axes[0].nodes()];
                let reaction = rows.lumped_row(row, u, u);
                let is_off = |place: usize| reaction[place - row.start] != load[place];
                slab.unknowns(row).any(|place| self.is_closed_off(place) && is_off(place))
            })
        });
        (!slab.world.any(misses)).then_some(zeroed)
    }
}
