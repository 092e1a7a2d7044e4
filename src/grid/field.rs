//! One rank's part of an array over the grid.

use std::cell::RefCell;
use std::ops::{Deref, DerefMut, Range};

use super::{Buffer, Location, Slab, vector};
use crate::threads::{self, Window};

thread_local! {
    /// The memory of dropped fields, since first touches of fresh memory cost as much as a sweep or two.
    /// It grows only when none fits, so it never holds more than was once in use together.
    static SPARES: RefCell<Vec<Buffer>> = const { RefCell::new(Vec::new()) };
}

/// The latest spare of this length. If there is none, those of coarser grids make room.
fn take_spare(length: usize) -> Option<Buffer> {
    SPARES.with_borrow_mut(|spares| {
        let found = spares.iter().rposition(|spare| spare.len() == length).map(|index| spares.remove(index));
        spares.retain(|spare| found.is_some() || spare.len() > length);
        found
    })
}

/// A value for every node of a slab, x fastest, with a halo layer on either side.
///
/// A field of cell values keeps each at the cell's lowest node. [`Slab`] gives all positions.
pub struct Field(Option<Buffer>);

impl Field {
    /// Spare memory once `clear` has been over it, or else fresh zeros.
    fn with_length(length: usize, clear: impl FnOnce(&mut [f64])) -> Self {
        let mut spare = take_spare(length);
        spare.as_deref_mut().map(clear);
        Self(spare.or_else(|| Some(Buffer::zeroed(length))))
    }

    pub fn zeros(slab: &Slab) -> Self {
        Self::with_length(slab.field_length(), |values| threads::fill(values, 0.0))
    }

    /// Zero on the value sides, as a correction to u is. The caller sets the unknowns.
    pub fn unset(slab: &Slab) -> Self {
        Self::with_length(slab.field_length(), |values| {
            slab.rows(Location::Nodes).write(Window::of(values), |row, values| {
                slab.given_spans(row).into_iter().for_each(|span| values[span].fill(0.0));
            })
        })
    }

    pub fn duplicate(&self) -> Self {
        let mut copy = Self::with_length(self.len(), |_| {});
        threads::copy(self, &mut copy);
        copy
    }

    /// For a pass to split among the threads.
    pub fn window(&mut self) -> Window<'_> {
        Window::of(self)
    }

    /// With the `value` of each place, halos included.
    pub fn from_places(slab: &Slab, value: impl Fn(usize) -> f64 + Sync) -> Self {
        let mut field = Self::with_length(slab.field_length(), |_| {});
        field.change(|place, _| value(place));
        field
    }

    /// Replaces each value by what `new` gives for its place and for it, on the threads.
    pub fn change(&mut self, new: impl Fn(usize, f64) -> f64 + Sync) {
        threads::in_parts(self, |span, part| {
            span.zip(part).for_each(|(place, value)| *value = new(place, *value))
        });
    }

    /// Multiplies every value, on the threads.
    pub fn scale(&mut self, factor: f64) {
        threads::in_parts(self, |_, part| vector::scale(part, factor));
    }

    /// Sets every place to `factor` times itself plus another field, on the threads.
    pub fn scale_and_add(&mut self, factor: f64, other: &[f64]) {
        threads::in_parts(self, |span, part| vector::scale_and_add(part, factor, &other[span]));
    }

    /// Returns the memory of dropped fields to the system.
    pub fn release_spares() {
        // A solver that a thread holds to its end may outlast the pool.
        let _ = SPARES.try_with(RefCell::take);
    }

    /// Brings the halos up to date: the layers on either side of the slab, and the last node of each
    /// periodic axis. Collective.
    pub fn exchange_halos(&mut self, slab: &Slab) {
        if self.is_empty() {
            return;
        }
        self.repeat_periodic_nodes(slab);
        if slab.grid.dimensions() == 1 {
            return;
        }
        let [below, above] = [false, true].map(|above| slab.rank_beside(above));
        let layer = slab.grid.layer_nodes();
        let (lower_halo, rest) = self.split_at_mut(layer);
        let (own, upper_halo) = rest.split_at_mut(rest.len() - layer);
        slab.world.shift(below.zip(Some(&own[..layer])), above.zip(Some(upper_halo)));
        slab.world.shift(above.zip(Some(&own[own.len() - layer..])), below.zip(Some(lower_halo)));
    }

    /// Hands `change` the unknowns of each row that lies next to this rank's in another layer, with where they lie and
    /// whether that is above. It spares an exchange where a rank can work out its neighbours' values.
    pub fn update_halos(&mut self, slab: &Slab, change: impl Fn(bool, Range<usize>, &mut [f64]) + Sync) {
        let (own, lines) = (slab.unknown_layers(), slab.unknown_lines());
        for (layer, above) in [(own.start, false), (own.end.saturating_sub(1), true)] {
            let stack = slab.grid.stack();
            if own.is_empty()
                || !stack.neighbour(layer, above).is_some_and(|next| stack.unknowns().contains(&next))
            {
                continue;
            }
            let span = |index: usize| {
                let row =
                    slab.row_beside(slab.row(layer, lines.start + index), slab.grid.dimensions() - 1, above);
                slab.unknowns(row.expect("the layer has this neighbour"))
            };
            let shares = threads::shares(lines.len(), slab.grid.axes[0].nodes());
            threads::in_shares(shares, (self.window(), |index| span(index).start), |share, mut values| {
                share.map(span).for_each(|span| change(above, span.clone(), &mut values[span]));
            });
        }
    }

    /// Copies the first node of each periodic axis within a layer to the last, in the halos too.
    pub fn repeat_periodic_nodes(&mut self, slab: &Slab) {
        let (x, width) = (&slab.grid.axes[0], slab.grid.axes[0].nodes());
        if x.has_repeat() {
            let shares = threads::shares(self.len() / width, width);
            threads::in_shares(shares, (self.window(), |row| row * width), |rows, mut values| {
                rows.for_each(|row| values[row * width + x.cells] = values[row * width]);
            });
        }
        if let Some(y) = slab.grid.line_axis().filter(|y| y.has_repeat()) {
            self.chunks_exact_mut(slab.grid.layer_nodes())
                .for_each(|layer| layer.copy_within(..width, width * y.cells));
        }
    }
}

impl Slab {
    /// A periodic `u` with halos, in which the last nodes of each axis have gained its one of the `jumps`. `None` if that changes nothing.
    pub fn unwrapped(&self, u: &Field, jumps: &[f64]) -> Option<Field> {
        let jumps = || {
            jumps.iter().enumerate().filter(|&(axis, jump)| *jump != 0.0 && self.grid.axes[axis].has_repeat())
        };
        jumps().next()?;
        let (mut unwrapped, width) = (u.duplicate(), self.grid.axes[0].nodes());
        // The cells of this rank reach into the layer above it.
        for start in (self.owned_span().start..u.len()).step_by(width) {
            let row = self.node_at(start).0;
            for (axis, jump) in jumps() {
                let is_last = self.index_along(axis, row, width - 1) == self.grid.axes[axis].cells;
                let places = start + if axis == 0 { width - 1 } else { 0 }..start + width;
                places
                    .filter(|&place| is_last && self.role(place) != super::Role::Hole)
                    .for_each(|place| unwrapped[place] += jump);
            }
        }
        Some(unwrapped)
    }
}

impl Deref for Field {
    type Target = [f64];

    #[inline]
    fn deref(&self) -> &[f64] {
        self.0.as_deref().unwrap_or_default()
    }
}

impl DerefMut for Field {
    #[inline]
    fn deref_mut(&mut self) -> &mut [f64] {
        self.0.as_deref_mut().unwrap_or_default()
    }
}

impl Drop for Field {
    fn drop(&mut self) {
        // While the thread ends there is no pool, and the memory is simply freed.
        let _ = SPARES.try_with(|spares| spares.borrow_mut().extend(self.0.take()));
    }
}
