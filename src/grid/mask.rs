//! The nodes inside the domain at which nothing is solved for.

use std::ops::Range;
use std::sync::Arc;

use super::{Field, Slab};
use crate::simd::vectorized;
use crate::threads;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Role {
    /// An unknown, or a node of a value side.
    Ordinary,
    /// A region gives its value.
    Given,
    /// Nothing conducts there, or nothing fixes u. It holds zero, and NaN in a solution's file.
    Hole,
}

impl Role {
    /// In the order of their codes.
    pub const ALL: [Self; 3] = [Self::Ordinary, Self::Given, Self::Hole];
}

/// A role for each place in a [`Field`], halos included. Nodes that are left out keep their places among the
/// unknowns, where every residual and correction is zero.
#[derive(Debug)]
pub struct Mask {
    pub roles: Vec<Role>,
    /// Whether any node is a hole, on any rank.
    has_hole_nodes: bool,
    /// The volume of the unknowns that are not left out, in mean cells. Of a node that a wall cuts, only its coverage counts.
    pub share: f64,
    cover: Option<Arc<Cover>>,
}

/// With walls, and in finite elements, whose nodes may lie on the wall of a hole: by place, whether a cell conducts, and which
/// fraction of a node's volume does.
#[derive(Debug)]
pub struct Cover {
    pub cells: Vec<bool>,
    pub nodes: Vec<f64>,
}

vectorized! {
    fn overwrite(values: &mut [f64], roles: &[Role], from: Role, filler: f64) {
        // By bits, since a choice would become a masked store, which some processors make slowly.
        for (value, &role) in values.iter_mut().zip(roles) {
            let kept = ((role as i64 - from as i64) >> 63) as u64;
            *value = f64::from_bits(value.to_bits() & kept | filler.to_bits() & !kept);
        }
    }
}

impl Slab {
    /// The same slab with the roles that `role_at` gives for the places of its own nodes. Collective.
    pub fn masked(&self, role_at: impl Fn(usize) -> Role + Sync, cover: Option<Arc<Cover>>) -> Self {
        let (whole, owned) = (self.unmasked(), self.owned_span());
        let code = |place| if owned.contains(&place) { f64::from(role_at(place) as u8) } else { 0.0 };
        let mut codes = Field::from_places(self, code);
        codes.exchange_halos(self);
        let roles = threads::collect(codes.len(), |place| Role::ALL[codes[place] as usize]);
        let has = |role: Role| {
            self.world.any(threads::in_spans(owned.clone(), (), |span, ()| roles[span].contains(&role)))
        };
        let has_hole_nodes = has(Role::Hole);
        if !has_hole_nodes && !has(Role::Given) && cover.is_none() {
            return whole;
        }
        let weights = cover.as_ref().filter(|_| self.walls().is_some());
        codes.change(|place, code| f64::from(code == 0.0) * weights.map_or(1.0, |cover| cover.nodes[place]));
        let share = super::vector::total(self, &codes);
        Self { mask: Some(Mask { roles, has_hole_nodes, share, cover }.into()), ..whole }
    }

    /// `earlier` if its mask is equal to this slab's, so that whatever was made for that mask can be kept. Collective.
    pub fn or_equal(self, earlier: Option<&Self>) -> Self {
        let is_equal = |earlier: &&Self| {
            self.mask.as_ref().zip(earlier.mask.as_ref()).is_some_and(|(own, other)| {
                let [own_cells, other_cells] =
                    [own, other].map(|mask| mask.cover.as_ref().map(|cover| &cover.cells));
                !self.world.any(own.roles != other.roles || own_cells != other_cells)
            })
        };
        earlier.filter(is_equal).cloned().unwrap_or(self)
    }

    /// Whether both hold the very same mask, or neither has one.
    pub fn shares_mask_with(&self, other: &Self) -> bool {
        self.mask.as_ref().map(Arc::as_ptr) == other.mask.as_ref().map(Arc::as_ptr)
    }

    pub fn unmasked(&self) -> Self {
        Self { mask: None, ..self.clone() }
    }

    #[inline]
    pub fn role(&self, place: usize) -> Role {
        self.mask.as_ref().map_or(Role::Ordinary, |mask| mask.roles[place])
    }

    /// Whether any part of the domain is a hole: a node, or in finite elements only a cell.
    pub fn has_holes(&self) -> bool {
        self.mask.as_ref().is_some_and(|mask| mask.has_hole_nodes || mask.cover.is_some())
    }

    pub fn cover(&self) -> Option<&Arc<Cover>> {
        self.mask.as_ref()?.cover.as_ref()
    }

    /// The fraction of a node's volume that is not in a hole's cells.
    pub fn coverage(&self, place: usize) -> f64 {
        self.cover().map_or(1.0, |cover| cover.nodes[place])
    }

    /// Keeps of a source at consecutive nodes, the first at `start` in a field, what lies in the domain.
    #[inline]
    pub fn keep_to_domain(&self, start: usize, values: &mut [f64]) {
        if let Some(cover) = self.cover() {
            super::vector::multiply(values, &cover.nodes[start..]);
        }
        self.fill_left_out(start, values, 0.0);
    }

    /// Sets those `values` to `filler` whose nodes are left out. The first lies at `start` in a field.
    #[inline]
    pub fn fill_left_out(&self, start: usize, values: &mut [f64], filler: f64) {
        if let Some(mask) = &self.mask {
            overwrite(values, &mask.roles[start..], Role::Given, filler);
        }
    }

    /// As [`Self::fill_left_out`], but it spares the nodes of given value.
    pub fn fill_holes_from(&self, start: usize, values: &mut [f64], filler: f64) {
        if let Some(mask) = self.mask.as_ref().filter(|mask| mask.has_hole_nodes) {
            overwrite(values, &mask.roles[start..], Role::Hole, filler);
        }
    }

    pub fn fill_holes(&self, field: &mut Field, filler: f64) {
        if self.mask.as_ref().is_some_and(|mask| mask.has_hole_nodes) {
            threads::in_parts(field, |span, part| self.fill_holes_from(span.start, part, filler));
        }
    }

    /// [`Self::fill_left_out`] for a whole field.
    pub fn fill_all_left_out(&self, field: &mut Field, filler: f64) {
        if self.mask.is_some() {
            threads::in_parts(field, |span, part| self.fill_left_out(span.start, part, filler));
        }
    }

    /// The runs of ordinary nodes within a span of a field.
    pub fn ordinary_runs(&self, span: Range<usize>) -> Vec<Range<usize>> {
        let Some(mask) = &self.mask else { return vec![span] };
        let mut end = span.start;
        let runs = mask.roles[span].chunk_by(|a, b| a == b).filter_map(|run| {
            end += run.len();
            (run[0] == Role::Ordinary).then_some(end - run.len()..end)
        });
        runs.collect()
    }
}
