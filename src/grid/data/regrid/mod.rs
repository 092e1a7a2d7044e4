//! A data field on another grid over the same domain.
//!
//! Each rank restricts the layers that it holds along the axes within a layer. The layers then travel to the ranks that
//! need them, which take the means across layers, always in rising order, so that the bits do not depend on the split.

#[cfg(test)]
mod tests;
mod weights;

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::Arc;

use super::values::Checksum;
use super::{DataField, Faces, layer_size};
use crate::grid::{Grid, Slab};
use crate::parallel::{Parcel, World};
use crate::threads::{self, Window};
use weights::{Term, Weights};

impl DataField {
    /// Whether `grid` has at least as many cells as the data along every axis, so that [`Self::on_slab`] loses nothing.
    pub fn fits(&self, grid: &Grid) -> bool {
        self.axes.iter().zip(&grid.axes).all(|(data, axis)| data.fits(axis))
    }

    /// This field, which was made for `from`, for the slab `to`. It keeps its edition, `min` and `max`. Collective.
    ///
    /// Along an axis where the data are finer than the new grid, cell data become their means over its cells, and nodal
    /// data their values at the corners of its cells. Layers that `from` never samples, and so no rank holds, are
    /// interpolated from their neighbours.
    pub fn on_slab(&self, from: &Slab, to: &Slab) -> Self {
        let fit = self.axes.iter().zip(&to.grid.axes).map(|(data, axis)| data.fits(axis));
        self.moved([from, to], &Vec::from_iter(fit))
    }

    /// [`Self::on_slab`], keeping every value along the axes where it `is_kept`. The faces of a nodal flux have one value more than
    /// fits, and so are kept wherever that flux is. Collective.
    fn moved(&self, [from, to]: [&Slab; 2], is_kept: &[bool]) -> Self {
        let along = self.axes.iter().zip(&to.grid.axes).zip(is_kept);
        let fitted = along
            .map(|((data, axis), &is_kept)| if is_kept { data.whole() } else { data.restricted_to(axis) });
        let (axes, weights): (Vec<_>, Vec<_>) = fitted.unzip();
        let (within, across) = weights.split_at(to.grid.layer_axes().len());
        let values =
            (within.iter().enumerate()).fold(Cow::from(&self.values[..]), |values, (axis, weights)| {
                let stride = axes[..axis].iter().map(|data| data.count).product();
                match weights.len() == self.counts[axis] {
                    true => values,
                    false => restricted(&values, self.counts[axis], stride, weights).into(),
                }
            });

        let held = Self::layers_by_rank(from, &self.axes);
        let anywhere = Vec::from_iter(BTreeSet::from_iter(held.iter().flatten().copied()));
        let terms: Vec<_> = match (across, self.axes.last()) {
            ([weights], Some(data)) => {
                weights.iter().map(|weights| Term::all_of(&data.bridge_gaps(weights, &anywhere))).collect()
            }
            _ => vec![Term::all_of(&[(0, 1.0)].into())],
        };
        // Either slab may have a world of only the leading ranks.
        let world = if from.world.size() >= to.world.size() { from.world } else { to.world };
        let layers = Layers { world, held, values: &values, size: layer_size(&axes) };
        let mut values = layers.means(&terms, &Self::layers_by_rank(to, &axes));

        let fits = !is_kept.contains(&false);
        if !fits {
            // Rounding may take a mean just past the values that it lies between.
            let (min, max) = (self.min, self.max);
            threads::in_parts(&mut values, |_, part| {
                part.iter_mut().for_each(|value| *value = value.clamp(min, max))
            });
        }
        let checksum = match self.values.checksum {
            Checksum::Known(checksum) if fits => Checksum::Known(checksum),
            _ => Checksum::deferred(to, &axes),
        };
        let needed = Self::needed_layers(to, &axes);
        let moved = |faces: &Arc<Faces>| {
            Faces {
                axis: faces.axis,
                fluxes: faces.fluxes.each_ref().map(|flux| flux.moved([from, to], is_kept)),
            }
            .into()
        };
        Self {
            edition: self.edition,
            faces: self.faces.as_ref().map(moved),
            ..Self::assemble(to, axes, (needed, values), [self.min, self.max], checksum)
        }
    }
}

/// The means with these `weights` along an axis of `count` values, which lie `stride` apart.
fn restricted(values: &[f64], count: usize, stride: usize, weights: &[Weights]) -> Vec<f64> {
    let terms = Vec::from_iter(weights.iter().map(Term::all_of));
    let mut means = vec![0.0; values.len() / count * terms.len()];
    // An item is the `stride` means of one index along the axis.
    let shares = threads::shares(means.len() / stride, stride);
    threads::in_shares(shares, (Window::of(&mut means), |item| item * stride), |items, mut means| {
        for item in items {
            let (terms, values) =
                (&terms[item % terms.len()], &values[item / terms.len() * count * stride..]);
            if stride == 1 {
                means[item] = terms.iter().fold(0.0, |mean, term| term.mix(mean, values[term.index]));
            } else {
                let means = &mut means[item * stride..(item + 1) * stride];
                terms.iter().for_each(|term| term.mix_all(means, &values[term.index * stride..]));
            }
        }
    });
    means
}

/// Layers of data that are spread over the ranks.
struct Layers<'v> {
    world: World,
    /// By rank, rising. Later ranks hold none.
    held: Vec<Vec<usize>>,
    /// This rank's layers, one after another.
    values: &'v [f64],
    size: usize,
}

impl Layers<'_> {
    /// Where `layer` lies among the layers of `rank`.
    fn place(&self, rank: usize, layer: usize) -> Option<usize> {
        self.held.get(rank)?.binary_search(&layer).ok()
    }

    /// This rank's new layers. `wanted` has those of each rank, and `terms` what each new layer is made of. Collective.
    fn means(&self, terms: &[Vec<Term>], wanted: &[Vec<usize>]) -> Vec<f64> {
        let (rank, size) = (self.world.rank(), self.size);
        let ingredients = |layers: &Vec<usize>| {
            let indices = layers.iter().flat_map(|&layer| &terms[layer]).map(|term| term.index);
            Vec::from_iter(BTreeSet::from_iter(indices))
        };
        let ingredients = Vec::from_iter(wanted.iter().map(ingredients));
        let mut supplier = vec![0; self.held.iter().flatten().max().map_or(0, |last| last + 1)];
        for (holder, layers) in self.held.iter().enumerate() {
            layers.iter().for_each(|&layer| supplier[layer] = holder);
        }
        let own = wanted.get(rank).map_or(&[][..], Vec::as_slice);
        let steps = own
            .iter()
            .enumerate()
            .flat_map(|(slot, &layer)| terms[layer].iter().map(move |&term| (slot, term)));
        let mut steps = Vec::from_iter(steps);
        steps.sort_by_key(|(_, term)| term.index);

        // A layer of a very coarse grid is made of much of the array, so a round brings only as much as a rank holds.
        let batch = self.held.iter().map(Vec::len).max().unwrap_or(1);
        let rounds = ingredients.iter().map(|layers| layers.len().div_ceil(batch)).max().unwrap_or(0);
        let (mut means, mut inbox, mut steps) = (vec![0.0; own.len() * size], Vec::new(), &steps[..]);
        for round in 0..rounds {
            let due = |peer: usize| {
                ingredients.get(peer).and_then(|all| all.chunks(batch).nth(round)).unwrap_or(&[])
            };
            let lacking = |peer: usize| {
                Vec::from_iter(due(peer).iter().copied().filter(|&layer| self.place(peer, layer).is_none()))
            };
            let is_run =
                |&layer: &usize, &next: &usize| layer + 1 == next && supplier[layer] == supplier[next];
            let parcel = |peer, place: usize, run: &[usize]| Parcel {
                peer,
                part: place * size..(place + run.len()) * size,
            };
            let mut sends = Vec::new();
            for peer in 0..wanted.len() {
                for run in lacking(peer).chunk_by(is_run).filter(|run| supplier[run[0]] == rank) {
                    sends.extend(self.place(rank, run[0]).map(|place| parcel(peer, place, run)));
                }
            }
            let arriving = lacking(rank);
            let arrival = |layer: usize| arriving.partition_point(|&other| other < layer);
            let receives =
                arriving.chunk_by(is_run).map(|run| parcel(supplier[run[0]], arrival(run[0]), run));
            inbox.resize(arriving.len() * size, 0.0);
            self.world.exchange((self.values, &sends), (&mut inbox, &Vec::from_iter(receives)));

            let ready;
            (ready, steps) =
                steps.split_at(steps.partition_point(|(_, term)| Some(&term.index) <= due(rank).last()));
            threads::in_parts(&mut means, |span, means| {
                for &(slot, term) in
                    ready.iter().filter(|(slot, _)| slot * size < span.end && span.start < (slot + 1) * size)
                {
                    let values = match self.place(rank, term.index) {
                        Some(place) => &self.values[place * size..],
                        None => &inbox[arrival(term.index) * size..],
                    };
                    let (start, end) = (span.start.max(slot * size), span.end.min((slot + 1) * size));
                    term.mix_all(
                        &mut means[start - span.start..end - span.start],
                        &values[start - slot * size..],
                    );
                }
            });
        }
        means
    }
}
