//! Moving a field onto another grid over the same domain: interpolation, restriction, and extrapolation in the spacing.

mod taps;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::ops::Range;

use crate::clock::{self, Phase};
use crate::grid::{Axis, Field, Location, Row, Rows, Slab};
use crate::simd::copy_part;
use crate::threads::Merge;
pub use taps::Degree;
use taps::{MOST_TAPS, Taps, along_row};

/// A plane is interpolated so many lines at a time, which bounds the scratch of each thread.
const STRIP_LINES: usize = 32;

/// Brings this rank the source layers of other ranks that its target layers need. Returns their indices,
/// rising, and their values. Collective.
fn fetch(source: &Slab, field: &Field, target: &Slab, across: &[Taps]) -> (Vec<usize>, Vec<f64>) {
    let Some(world) = source.world.leading(source.busy_ranks().max(target.busy_ranks())) else {
        return Default::default();
    };
    let needed_by = |rank: usize| {
        let layers = target.node_layers_of(rank).flat_map(|layer| across[layer].nodes());
        let mut layers: Vec<_> =
            layers.filter(|layer| !source.node_layers_of(rank).contains(layer)).collect();
        layers.sort_unstable();
        layers.dedup();
        layers
    };
    let (needed, width) = (needed_by(world.rank()), source.grid.layer_nodes());
    let (mut send, mut to, mut from) = (Vec::new(), Vec::new(), Vec::new());
    for rank in 0..world.size() {
        let start = send.len();
        for layer in needed_by(rank).into_iter().filter(|layer| source.node_layers().contains(layer)) {
            send.extend_from_slice(&field[source.layer_start(layer)..][..width]);
        }
        to.push(start..send.len());
        let place = |layer: usize| needed.partition_point(|&other| other < layer) * width;
        from.push(place(source.node_layers_of(rank).start)..place(source.node_layers_of(rank).end));
    }
    let mut values = vec![0.0; needed.len() * width];
    let longest = world.max(send.len().max(values.len()) as f64) as usize;
    world.all_to_all((&send, &to), (&mut values, &from), longest);
    (needed, values)
}

/// How many times as coarse one grid is as another: the geometric mean over the axes on which they differ.
pub fn spacing_ratio(coarse: &[usize], fine: &[usize]) -> f64 {
    let ratios: Vec<_> =
        coarse.iter().zip(fine).filter(|(a, b)| a != b).map(|(&a, &b)| b as f64 / a as f64).collect();
    libm::pow(ratios.iter().product(), 1.0 / ratios.len() as f64)
}

/// Richardson's weight: the change of u from the middle of three grids to the finest, over that from the coarsest
/// to the middle, where errors go as the spacing squared. It is 0 unless both steps refine the same axes.
pub fn extrapolation_weight([coarsest, middle, finest]: [&[usize]; 3]) -> f64 {
    if (0..middle.len()).any(|axis| (coarsest[axis] == middle[axis]) != (middle[axis] == finest[axis])) {
        return 0.0;
    }
    (1.0 - spacing_ratio(middle, finest).powi(-2)) / (spacing_ratio(coarsest, middle).powi(2) - 1.0)
}

/// A `field` with halos on `source`, on `target` and without its halos. Collective.
pub fn interpolate(source: &Slab, field: &Field, target: &Slab, degree: Degree) -> Field {
    let mut out = Field::unset(target);
    interpolate_into((source, field), (target, &mut out), degree, |_, values, out| {
        copy_part(values, out, target.field_length())
    });
    out
}

/// Hands `take` each row of the interpolated field while it is in cache, with its place and that part of `out`. Merges what it
/// returns on this rank. Collective.
pub fn interpolate_into<R: Merge + Default>(
    source: (&Slab, &Field),
    target: (&Slab, &mut Field),
    degree: Degree,
    take: impl Fn(Range<usize>, &[f64], &mut [f64]) -> R + Sync,
) -> R {
    resample(source, target, (&|_, source, target, node| Taps::new(source, target, node, degree), true), take)
}

/// As [`interpolate`], by polynomials through so many `nodes` along each axis, which reach across none of that axis's `kinks`.
pub fn interpolate_piecewise(
    source: (&Slab, &Field),
    target: &Slab,
    nodes: usize,
    kinks: &[Vec<f64>],
) -> Field {
    let is_cubic = |axis: usize| nodes == Degree::Cubic as usize && kinks.get(axis).is_none_or(Vec::is_empty);
    let rule = |axis: usize, source: &Axis, target: &Axis, node: usize| match kinks
        .get(axis)
        .filter(|_| !is_cubic(axis))
    {
        Some(kinks) => Taps::piecewise(source, target.coordinate(Location::Nodes, node), nodes, kinks),
        None => Taps::new(source, target, node, Degree::Cubic),
    };
    resampled(source, target, (&rule, is_cubic(0)))
}

/// The slope of a smooth field with halos along an `axis`, from polynomials through so many `nodes`. It has its halos. Collective.
pub fn differentiate(slab: &Slab, field: &Field, axis: usize, nodes: usize) -> Field {
    let rule = |own: usize, along: &Axis, _: &Axis, node| {
        if own == axis { Taps::of_slope(along, node, nodes) } else { Taps::only(node) }
    };
    let mut slopes = resampled((slab, field), slab, (&rule, false));
    slopes.exchange_halos(slab);
    slopes
}

/// As [`interpolate`], but by weighted means, so that a defect's short waves do not pass for long ones. The axes must be even,
/// and `target` half as fine at least.
pub fn restrict(source: &Slab, field: &Field, target: &Slab) -> Field {
    resampled(
        (source, field),
        target,
        (&|_, source, target, node| Taps::under_hat(source, target, node), true),
    )
}

/// Gives the taps to a node of the target, from the index of an axis and that axis in the source and in the target. The flag
/// says whether, on even axes, the taps along x are those of a cubic or a line and the same all along.
type Rule<'r> = (&'r dyn Fn(usize, &Axis, &Axis, usize) -> Taps, bool);

/// Collective.
fn resampled(source: (&Slab, &Field), target: &Slab, rule: Rule) -> Field {
    let mut out = Field::unset(target);
    resample(source, (target, &mut out), rule, |_, values, out| out.copy_from_slice(values));
    out
}

/// Collective.
fn resample<R: Merge + Default>(
    (source, field): (&Slab, &Field),
    (target, out): (&Slab, &mut Field),
    (rule, repeats): Rule,
    take: impl Fn(Range<usize>, &[f64], &mut [f64]) -> R + Sync,
) -> R {
    let _span = clock::enter(Phase::Operator);
    let taps = |axis: usize| {
        let [from, to] = [source, target].map(|slab| &slab.grid.axes[axis]);
        Vec::from_iter((0..to.nodes()).map(|node| rule(axis, from, to, node)))
    };
    let across =
        if target.grid.dimensions() > 1 { taps(target.grid.dimensions() - 1) } else { vec![Taps::only(0)] };
    let (needed, fetched) = fetch(source, field, target, &across);
    let lines = target.grid.line_axis().map(|_| taps(1));
    let repeats = repeats && !source.grid.axes[0].is_stretched() && !target.grid.axes[0].is_stretched();
    let interpolation =
        Interpolation { source, field, needed, fetched, along_x: taps(0), repeats, lines, across };
    target.rows(Location::Nodes).in_blocks(out.window(), |block, mut out| {
        let mut result = R::default();
        let mut take_row = |row: Row, values: &[f64]| {
            result = std::mem::take(&mut result).merge(take(
                target.nodes(row),
                values,
                &mut out[target.nodes(row)],
            ));
        };
        match target.grid.stack().cells < source.grid.stack().cells {
            true => interpolation.coarser_rows(block, &mut take_row),
            false => interpolation.finer_rows(target, block, &mut take_row),
        }
        result
    })
}

/// A field with halos, and the taps that lead from its grid to another.
struct Interpolation<'i> {
    source: &'i Slab,
    field: &'i Field,
    /// As [`fetch`] gives them.
    needed: Vec<usize>,
    fetched: Vec<f64>,
    along_x: Vec<Taps>,
    /// As [`along_row`] takes it.
    repeats: bool,
    /// Along y in 3D.
    lines: Option<Vec<Taps>>,
    across: Vec<Taps>,
}

impl Interpolation<'_> {
    /// A layer of the source.
    fn layer(&self, layer: usize) -> &[f64] {
        let size = self.source.grid.layer_nodes();
        match self.needed.binary_search(&layer) {
            Ok(index) => &self.fetched[index * size..][..size],
            Err(_) => &self.field[self.source.layer_start(layer)..][..size],
        }
    }

    /// Gives `rows` of a coarser target. They are few, so the source's rows are blended first, and only the blend is resampled.
    fn coarser_rows(&self, rows: Rows, take: &mut dyn FnMut(Row, &[f64])) {
        let (x, only_line) = (&self.source.grid.axes[0], Taps::only(0));
        let (mut blends, mut blend) = ([(); MOST_TAPS].map(|()| Vec::new()), vec![0.0; x.nodes()]);
        // The layer and the line that each blend is of. Neighbouring rows share half of them.
        let (mut held, mut out) = ([None; MOST_TAPS], vec![0.0; self.along_x.len()]);
        let ring = self.lines.iter().flatten().map(|taps| taps.count).max().unwrap_or(1);
        blends[..ring].fill(blend.clone());
        for (_, row) in rows.in_strips() {
            let lines = self.lines.as_ref().map_or(&only_line, |lines| &lines[row.line]);
            for line in lines.nodes() {
                if held[line % ring].replace((row.layer, line)) != Some((row.layer, line)) {
                    self.across[row.layer]
                        .blend(|layer| &self.layer(layer)[line * x.nodes()..], &mut blends[line % ring]);
                }
            }
            lines.blend(|line| &blends[line % ring], &mut blend);
            along_row((x, self.repeats), &self.along_x, &blend, &mut out);
            take(row, &out);
        }
    }

    /// Interpolates within a layer of the source, to a `strip` of the target's lines. `rows` is scratch.
    fn within_layer(&self, layer: usize, strip: &Range<usize>, rows: &mut Vec<f64>, out: &mut Vec<f64>) {
        let (x, values, width) = (&self.source.grid.axes[0], self.layer(layer), self.along_x.len());
        out.resize(strip.len() * width, 0.0);
        let Some(lines) = &self.lines else {
            return along_row((x, self.repeats), &self.along_x, values, out);
        };
        let taps = &lines[strip.clone()];
        let [first, end] = taps
            .iter()
            .fold([usize::MAX, 0], |[first, end], taps| [first.min(taps.first), end.max(taps.nodes().end)]);
        rows.resize((end - first) * width, 0.0);
        for (from, to) in values.chunks_exact(x.nodes()).skip(first).zip(rows.chunks_exact_mut(width)) {
            along_row((x, self.repeats), &self.along_x, from, to);
        }
        for (to, taps) in out.chunks_exact_mut(width).zip(taps) {
            taps.blend(|line| &rows[(line - first) * width..], to);
        }
    }

    /// Gives `rows` of a `target` with as many layers as the source, or more.
    fn finer_rows(&self, target: &Slab, rows: Rows, take: &mut dyn FnMut(Row, &[f64])) {
        let layers = rows.by_layer();
        let [first, end] = layers
            .iter()
            .fold([usize::MAX, 0], |[first, end], (_, lines)| [first.min(lines.start), end.max(lines.end)]);
        for start in (first..end).step_by(STRIP_LINES) {
            self.strip(target, &layers, start..end.min(start + STRIP_LINES), take);
        }
    }

    /// Gives those lines of the target's `layers` that lie in a `strip`.
    fn strip(
        &self,
        target: &Slab,
        layers: &[(usize, Range<usize>)],
        strip: Range<usize>,
        take: &mut dyn FnMut(Row, &[f64]),
    ) {
        let (mut recent, mut rows) = (VecDeque::<(usize, Vec<f64>)>::new(), Vec::new());
        let (width, mut out) = (self.along_x.len(), vec![0.0; self.along_x.len()]);
        for (layer, lines) in layers {
            let (taps, lines) =
                (&self.across[*layer], lines.start.max(strip.start)..lines.end.min(strip.end));
            if lines.is_empty() {
                continue;
            }
            for wanted in taps.nodes() {
                if recent.iter().all(|(held, _)| *held != wanted) {
                    let stale = recent.iter().position(|(held, _)| !taps.nodes().contains(held));
                    let reused = stale
                        .filter(|_| recent.len() > taps.count.max(4))
                        .and_then(|stale| recent.remove(stale));
                    let mut values = reused.map(|(_, values)| values).unwrap_or_default();
                    self.within_layer(wanted, &strip, &mut rows, &mut values);
                    recent.push_back((wanted, values));
                }
            }
            let held = |wanted| &recent.iter().find(|(held, _)| *held == wanted).expect("it was just made").1;
            let planes: [_; MOST_TAPS] = std::array::from_fn(|k| held(taps.first + k.min(taps.count - 1)));
            for line in lines {
                let row_of =
                    |node: usize| &planes[node - taps.first][(line - strip.start) * width..][..width];
                if taps.count > 1 {
                    taps.blend(row_of, &mut out);
                }
                take(target.row(*layer, line), if taps.count > 1 { &out } else { row_of(taps.first) });
            }
        }
    }
}
