//! The residual of a solution, and what flows in through each side.

use super::conduction::{Edges, Owner, Tie};
use super::differences::Differences;
use super::equation::Equation;
use super::extent::Extent;
use super::load::injection;
use super::patch::{Patch, is_on, side_formulas};
use super::reaction::Exchange;
use super::reaction::Part;
use super::regions::Bridge;
use super::residual::ResidualOutline;
use super::seam::through_seam;
use crate::error::{Error, Result};
use crate::grid::cuts::Facet;
use crate::grid::vector::{add_scaled, largest};
use crate::grid::{Axis, End, Field, Location, Role, Side};
use crate::parallel::ExactSum;
use crate::threads;
use std::ops::Range;

/// What enters at one of this rank's nodes on a side, or beside it.
pub struct Entry {
    pub place: usize,
    pub inflow: f64,
    /// In finite volumes, u on the face less u in the cell.
    pub rise: f64,
}

pub struct Totals {
    /// The largest residual at an unknown, over the largest of the equation's terms at any node, or over
    /// the least that diffusion could be for so large a u.
    pub residual: f64,
    pub u: Extent,
    /// The integral of a du/dn - (v . n) u over each side, in the stated order.
    pub inflow: Vec<(Side, f64)>,
    /// With `equation.injected`: what the fluid that appears brings, and minus what the fluid that vanishes takes.
    pub exchanged: Option<[f64; 2]>,
    /// The most that crosses one side, in and out together.
    pub gross_inflow: f64,
    /// What holds on each of this rank's facets.
    pub(super) on_walls: Vec<Exchange>,
    /// This rank's bridges, each with what flows from its first end to its second.
    pub(super) bridges: Vec<(Bridge, f64)>,
    /// The central differences of u, if the pass for the residual has gathered them.
    pub(super) differences: Option<Differences>,
    /// What makes that up on the sides that are not periodic, in the order of the places. Faces to which a region gives
    /// a value have only a rise.
    entries: Vec<(Side, Vec<Entry>)>,
}

impl Totals {
    pub fn entry(&self, side: Side, place: usize) -> Option<&Entry> {
        let entries = self.entries(side);
        entries.binary_search_by_key(&place, |entry| entry.place).ok().map(|index| &entries[index])
    }

    pub fn entries(&self, side: Side) -> &[Entry] {
        self.entries.iter().find(|(other, _)| *other == side).map_or(&[], |(_, entries)| entries)
    }
}

/// What enters at the nodes of `sides`, the value sides, and the largest of the equation's terms there. That is what their
/// equations lack, so all inflows together balance the integral of r - f. Collective.
fn through_value_sides(
    equation: &Equation,
    (u, edges): (&Field, &Edges),
    outline: &ResidualOutline,
    sides: &[Side],
) -> (f64, Vec<Vec<Entry>>) {
    let (Equation { slab, volumes, reaction, load, .. }, x) = (equation, &equation.slab.grid.axes[0]);
    if sides.is_empty() {
        return (0.0, Vec::new());
    }
    let mut prepared = reaction.rows();
    prepared.prepare(u);
    let at_end = |column: usize| {
        let is_there = |side: &Side| side.axis == 0 && x.end_node(side.high) == column;
        (column == 0 || column == x.cells).then(|| sides.iter().position(is_there)).flatten()
    };
    let (largest_term, entries) = slab.rows(Location::Nodes).in_blocks((), |block, ()| {
        let (mut residual, mut largest_term) = (vec![0.0; x.nodes()], 0.0);
        let (mut entries, mut of_row) = (<[Vec<_>; 6]>::default(), Vec::new());
        let (mut reaction, mut load) = (prepared.fork(), load.reader());
        for row in block.filter(|&row| !slab.is_repeat(row, 0)) {
            of_row.clear();
            of_row.extend((0..sides.len()).filter(|&k| sides[k].axis > 0 && is_on(slab, sides[k], row, 0)));
            let known = of_row.is_empty().then(|| outline.ends_of(slab, row));
            if let Some(ends) = known.filter(|ends| ends.iter().all(|end| end.is_finite())) {
                [residual[0], residual[x.cells]] = ends;
            } else {
                edges.outflow(u, row, 0..x.nodes(), &mut residual);
                let load = load.row(row);
                largest_term =
                    largest(largest(largest_term, &residual[..x.unknowns().end.max(x.cells)]), load);
                add_scaled(&mut residual, -1.0, load);
                // The scheme has no use for the reaction on a value side, so it may be infinite there.
                for (sum, term) in residual.iter_mut().zip(reaction.row(u, row)) {
                    *sum += if term.is_finite() { *term } else { 0.0 };
                }
            }
            let volume_of = volumes.measures(row);
            for column in (0..x.nodes()).step_by(if of_row.is_empty() { x.cells } else { 1 }) {
                let (end, place, volume) = (at_end(column), row.start + column, volume_of(column));
                let (meeting, count) =
                    (|| end.iter().chain(&of_row), of_row.len() + usize::from(end.is_some()));
                let mut enter = |k: usize, inflow: f64| {
                    entries[k].extend((volume > 0.0).then_some(Entry {
                        place,
                        inflow: volume * inflow,
                        rise: 0.0,
                    }));
                };
                if count < 2 {
                    end.or(of_row.first().copied()).into_iter().for_each(|k| enter(k, residual[column]));
                    continue;
                }
                // Where value sides meet, each takes the flux across it, and they share the rest.
                let across = |&k: &usize| {
                    let mut flux = [0.0];
                    edges.along_edges(Some(sides[k].axis), u, row, column..column + 1, &mut flux);
                    flux[0]
                };
                let shared = (residual[column] - meeting().map(across).sum::<f64>()) / count as f64;
                meeting().for_each(|k| enter(*k, across(k) + shared));
            }
        }
        (largest_term, entries)
    });
    (slab.world.max(largest_term), entries.into())
}

/// In finite volumes: what enters through the ties across each side, by [`Side::index`].
fn through_ties(equation: &Equation, (u, edges): (&Field, &Edges)) -> [Vec<Entry>; 6] {
    let (slab, cell_volume) = (&equation.slab, equation.slab.grid.cell_volume());
    edges.gather_ties(|entries: &mut [Vec<Entry>; 6], tie: &Tie, passage| {
        let (side, rise) = (Side { axis: tie.axis, high: tie.above }, tie.value - u[tie.place]);
        let is_on_side = |(row, column)| is_on(slab, side, row, column);
        let counts = tie.owner == Owner::Side(side);
        if counts || is_on_side(slab.node_at(tie.place)) {
            let inflow = f64::from(counts) * cell_volume * passage.inflow(tie, u);
            entries[side.index()].push(Entry { place: tie.place, inflow, rise });
        }
    })
}

/// What the formula of an inflow side lets in. Fails if no value on one of its faces lets that through.
fn through_inflow(equation: &Equation, part: &Part, u: &Field) -> Result<Vec<Entry>> {
    let (slab, patch) = (&equation.slab, part.patch());
    patch.rows(slab).in_blocks((), |block, ()| { let mut loss = part.rows(&equation.sources.on_faces);
    let (mut losses, mut entries) = (vec![0.0; patch.columns.len()], Vec::new());
    for row in block.filter(|_| patch.density(slab) > 0.0) {
        loss.evaluate(row, &u[patch.span(row)], &mut losses);
        for (index, place) in
            patch.span(row).enumerate().filter(|&(_, place)| slab.role(place) == Role::Ordinary)
        {
            if loss.faces().is_some() && losses[index].is_nan() {
                return Err(Error::not_converged(format!(
                    "no solution was found: at {}, equation.conductivity cannot carry {} across the last half cell, whatever u \
                     is on the side. The cells there may be too coarse: raise grid.cells, or grade the axis towards that side. If \
                     that does not help, lessen the flow",
                    patch.describe(slab, row, index),
                    part.key
                )));
            }
            let area =
                slab.coverage(place) * patch.density(slab) * equation.volumes.measure(row, place - row.start);
            let rise = loss.faces().map_or(0.0, |faces| faces.values[index] - u[place]);
            // It may be infinite where it meets a value side.
            entries.push(Entry {
                place,
                inflow: if losses[index].is_finite() { -area * losses[index] } else { 0.0 },
                rise,
            });
        }
    }
    Ok(entries) })
}

/// For each inflow side, what its formula lets in. Collective.
fn through_inflows(equation: &Equation, u: &Field) -> Result<Vec<(Side, Vec<Entry>)>> {
    let Equation { problem, slab, data, .. } = equation;
    let of_side = |(side, inflow)| {
        let loss = Part::on_side(problem, slab, (side, &inflow), data);
        Ok((side, slab.world.agree(through_inflow(equation, &loss, u))?))
    };
    side_formulas(problem, End::Inflow).map(of_side).collect()
}

/// As [`Totals::on_walls`]. Fails if no value on a facet lets its inflow through. Collective.
fn on_walls(Equation { problem, slab, data, .. }: &Equation, u: &Field) -> Result<Vec<Exchange>> {
    let Some(cuts) = slab.cuts.as_ref().filter(|_| slab.walls().is_some()) else { return Ok(Vec::new()) };
    let mut all = Vec::with_capacity(cuts.facets.len());
    for wall in problem.walls() {
        let part = Part::on_wall(problem, slab, wall, data);
        let wall = part.wall.as_ref().expect("it lies on one");
        let Range { start, end } = wall.facets_in(0..u.len());
        all.extend(threads::in_runs(end - start, |run| {
            wall.solve(&part.cubature, start + run.start..start + run.end, |place| u[place])
        }));
    }
    let counts = |facet: &Facet| slab.role(facet.place) == Role::Ordinary && facet.area > 0.0;
    let failed =
        cuts.facets.iter().zip(&all).find(|(facet, exchange)| counts(facet) && exchange.loss.is_nan());
    slab.world.agree(failed.map_or(Ok(()), |(facet, _)| {
        Err(Error::not_converged(format!(
            "no solution was found: near {}, equation.conductivity cannot carry regions.{}.inflow to the wall, whatever u is there. \
             Raise grid.cells, or lessen the flow",
            Patch::describe_node(slab, facet.place),
            problem.regions[facet.region].name
        )))
    }))?;
    Ok(all)
}

/// As [`Totals::exchanged`]. Collective.
fn exchanged(
    Equation { problem, slab, data, edges, volumes, .. }: &Equation,
    u: &Field,
) -> Result<Option<[f64; 2]>> {
    let divergence = edges.flows().and_then(|flows| flows.divergence.as_ref());
    let Some((injection, divergence)) = injection(problem, edges, data)?.zip(divergence) else {
        return Ok(None);
    };
    let rows = slab.rows(Location::Nodes);
    let injected = rows.exact_sum(|row| volumes.integral(row, &injection[slab.nodes(row)]));
    let withdrawn = rows.exact_sum(|row| {
        slab.grid.cell_volume()
            * slab.nodes(row).map(|place| divergence[place].min(0.0) * u[place]).sum::<f64>()
    });
    Ok(Some(slab.world.sum_each([injected, withdrawn])))
}

/// Fails if a `u` with halos is no solution, because no value on a wall or on a face of a finite volume lets its inflow through. Collective.
pub fn check_faces(equation: &Equation, u: &Field) -> Result<()> {
    on_walls(equation, u)?;
    if equation.slab.grid.is_centred() { through_inflows(equation, u).map(drop) } else { Ok(()) }
}

/// Measures a `u` with halos and its `edges`. The `outline` of its residual spares a pass. Collective.
pub fn totals(
    equation: &Equation,
    (u, edges): (&Field, &Edges),
    outline: Option<ResidualOutline>,
) -> Result<Totals> {
    let Equation { problem, slab, .. } = equation;
    let outline = outline.unwrap_or_else(|| ResidualOutline::new(equation, u, edges));
    let value_sides: Vec<_> = side_formulas(problem, End::Value).map(|(side, _)| side).collect();
    let with_nodes = if problem.grid.is_centred() { &[] } else { &value_sides[..] };
    let (on_sides, mut on_nodes) = through_value_sides(equation, (u, edges), &outline, with_nodes);
    let unwrapped = equation.unwrapped(slab, u).map(|u| Extent::of(slab, &u));
    let extent = unwrapped.or(outline.extent).unwrap_or_else(|| Extent::of(slab, u));
    let bridges = equation.through_bridges(edges);
    let longest = slab.grid.axes.iter().map(Axis::length).fold(0.0, f64::max);
    let term =
        outline.sizes.terms.max(on_sides).max(edges.conductivity.min * extent.size() / longest.powi(2));
    let residual = if term == 0.0 { 0.0 } else { outline.sizes.residual / term };
    on_nodes.resize_with(value_sides.len(), Vec::new);
    let mut entries = Vec::from_iter(value_sides.into_iter().zip(on_nodes));
    entries.extend(through_inflows(equation, u)?);
    for (side, entries) in &mut entries {
        let Some(flows) = edges.flows() else { break };
        for Entry { place, inflow, .. } in entries {
            let open = flows
                .crossings_in(*place..*place + 1)
                .iter()
                .filter(|crossing| crossing.is_open && crossing.side == *side);
            open.for_each(|crossing| *inflow -= slab.grid.cell_volume() * crossing.outflow * u[*place]);
        }
    }
    let mut by_ties = slab.grid.is_centred().then(|| through_ties(equation, (u, edges)));
    for (side, entries) in &mut entries {
        let Some(by_ties) = &mut by_ties else { break };
        let mut tied = std::mem::take(&mut by_ties[side.index()]);
        if !entries.is_empty() {
            tied.append(entries);
            tied.sort_by_key(|entry| entry.place);
            tied.dedup_by_key(|entry| entry.place);
        }
        for &(_, place, amount) in
            equation.sources.diverted.iter().filter(|(owner, ..)| *owner == Owner::Side(*side))
        {
            let index =
                tied.binary_search_by_key(&place, |entry| Some(entry.place)).expect("its tie has an entry");
            tied[index].inflow -= amount;
        }
        let to_side = bridges.iter().filter(|(bridge, _)| bridge.owners[1] == Owner::Side(*side));
        tied.extend(to_side.map(|(bridge, flow)| Entry { place: bridge.place, inflow: -flow, rise: 0.0 }));
        tied.sort_by_key(|entry| entry.place);
        *entries = tied;
    }
    let mut gross_inflow = 0f64;
    let mut total = |entries: &[Entry]| {
        let [inwards, outwards] = slab.world.sum_each(threads::in_runs(entries.len(), |run| {
            let mut sums = <[ExactSum; 2]>::default();
            entries[run].iter().for_each(|entry| sums[usize::from(entry.inflow < 0.0)].add(entry.inflow));
            sums
        }));
        gross_inflow = gross_inflow.max(inwards - outwards);
        inwards + outwards
    };
    let mut inflow: Vec<_> = entries.iter().map(|(side, entries)| (*side, total(entries))).collect();
    for axis in (0..slab.grid.dimensions()).filter(|&axis| slab.grid.axes[axis].is_periodic()) {
        let total = through_seam(slab, edges, u, (axis, problem.jumps[axis]));
        inflow.extend([(Side { axis, high: false }, total), (Side { axis, high: true }, -total)]);
    }
    inflow.sort_by_key(|(side, _)| (slab.grid.stated_axis(side.axis), side.high));
    let exchanged = exchanged(equation, u)?;
    let gross_inflow = largest(gross_inflow, exchanged.as_ref().map_or(&[], |both| both));
    Ok(Totals {
        residual,
        u: extent,
        inflow,
        exchanged,
        gross_inflow,
        on_walls: on_walls(equation, u)?,
        bridges,
        differences: outline.differences,
        entries,
    })
}
