//! Conductances that are listed edge by edge, and what flows through them.

use std::ops::Range;
use std::sync::Arc;

use super::carriage::{Carriage, Passage};
use super::ties::Tie;
use crate::grid::vector::{add_scaled, multiply, set_scaled};
use crate::grid::{Field, Location, Role, Row, Side, Slab};
use crate::operator::drift::Flows;
use crate::operator::volumes::Volumes;
use crate::simd::vectorized;
use crate::threads;

/// What does not change with the conductivity.
#[derive(Clone)]
pub struct Mesh {
    pub slab: Slab,
    pub volumes: Arc<Volumes>,
    /// By axis, of each node.
    pub couplings: Vec<Vec<f64>>,
    inverse_shares: Vec<f64>,
    /// In the order of their places.
    pub ties: Vec<Tie>,
    /// For each row of a field, and one more: the index of its first tie.
    first_ties: Vec<usize>,
}

/// Consecutive nodes of a row, each with its edge along `axis`, above or below.
pub struct Run {
    pub axis: usize,
    pub above: bool,
    /// Among the columns that were asked for.
    pub out: Range<usize>,
    /// The places of the first node and of its neighbour.
    pub own: usize,
    pub other: usize,
    /// Of whichever of those two is the lower.
    row: Row,
    column: usize,
}

impl Run {
    /// Its edges' values in a field for each axis.
    pub fn of<'f>(&self, fields: &'f [Field]) -> &'f [f64] {
        &fields[self.axis][self.row.start + self.column..][..self.out.len()]
    }
}

impl Mesh {
    pub fn new(slab: &Slab, volumes: &Arc<Volumes>, mut ties: Vec<Tie>) -> Self {
        let x = &slab.grid.axes[0];
        if !ties.is_sorted_by_key(Tie::order) {
            ties.sort_by_key(Tie::order);
        }
        Self {
            slab: slab.unmasked(),
            volumes: volumes.clone(),
            couplings: slab
                .grid
                .axes
                .iter()
                .map(|axis| (0..axis.nodes()).map(|node| axis.coupling(node)).collect())
                .collect(),
            inverse_shares: volumes.shares.iter().map(|share| 1.0 / share).collect(),
            first_ties: threads::collect(slab.field_length() / x.nodes() + 1, |row| {
                ties.partition_point(|tie| tie.place < row * x.nodes())
            }),
            ties,
        }
    }

    /// Every edge of some columns of a row that is no periodic repeat, always in one order.
    pub fn for_runs(&self, row: Row, columns: Range<usize>, mut visit: impl FnMut(Run)) {
        let (axes, x) = (&self.slab.grid.axes, &self.slab.grid.axes[0]);
        let mut clipped = |axis, above, nodes: Range<usize>, beside: Row, first_other: usize| {
            let (start, end) = (nodes.start.max(columns.start), nodes.end.min(columns.end));
            if start < end {
                let other = first_other + start - nodes.start;
                let (lower, column) = if above { (row, start) } else { (beside, other) };
                let out = start - columns.start..end - columns.start;
                visit(Run {
                    axis,
                    above,
                    out,
                    own: row.start + start,
                    other: beside.start + other,
                    row: lower,
                    column,
                });
            }
        };
        let last = x.nodes() - 1;
        clipped(0, true, 0..last, row, 1);
        clipped(0, false, 1..last + 1, row, 0);
        if x.is_periodic() {
            clipped(0, true, last..x.cells, row, 0);
            clipped(0, false, 0..1, row, x.cells - 1);
        }
        for (axis, above) in (1..axes.len()).flat_map(|axis| [(axis, true), (axis, false)]) {
            if let Some(beside) = self.slab.row_beside(row, axis, above) {
                clipped(axis, above, 0..last + 1, beside, 0);
            }
        }
    }

    /// A run's conductances where a is 1, as a factor and a list.
    pub fn unit(&self, run: &Run) -> (f64, &[f64]) {
        let across = self.volumes.row_share(run.row, Some(run.axis));
        let (factor, values) = match run.axis {
            0 => (across, &self.couplings[0]),
            axis => {
                (across * self.couplings[axis][self.slab.index_along(axis, run.row, 0)], &self.volumes.shares)
            }
        };
        (factor, &values[run.column..][..run.out.len()])
    }

    /// A tie's conductance where a is 1.
    pub fn unit_of_tie(&self, tie: &Tie) -> f64 {
        self.unit_of_tie_in(self.slab.node_at(tie.place).0, tie)
    }

    /// [`Self::unit_of_tie`], where its row is known.
    fn unit_of_tie_in(&self, row: Row, tie: &Tie) -> f64 {
        let along_x = if tie.axis == 0 { 1.0 } else { self.volumes.shares[tie.place - row.start] };
        tie.coupling * along_x * self.volumes.row_share(row, Some(tie.axis))
    }

    /// The indices of the ties of some columns of a row.
    pub fn ties_in(&self, row: Row, columns: &Range<usize>) -> Range<usize> {
        let index = row.start / self.couplings[0].len();
        let (first, end) = (self.first_ties[index], self.first_ties[index + 1]);
        if columns.len() == self.couplings[0].len() {
            return first..end;
        }
        let first_at = |column: usize| {
            first + self.ties[first..end].partition_point(|tie| tie.place < row.start + column)
        };
        first_at(columns.start)..first_at(columns.end)
    }

    /// The tie from the node at a place towards a side.
    pub fn tie_across(&self, place: usize, Side { axis, high }: Side) -> Option<&Tie> {
        let found = self.ties.binary_search_by_key(&(place, axis, high), Tie::order);
        found.ok().map(|index| &self.ties[index])
    }

    /// Turns what flows out of some columns of a row into a rate for each unit of volume.
    pub fn divide_by_volumes(&self, row: Row, columns: Range<usize>, values: &mut [f64]) {
        let (x, factor) = (&self.slab.grid.axes[0], 1.0 / self.volumes.row_share(row, None));
        if factor != 1.0 || !(x.is_uniform() && x.is_centred) {
            scale_by(values, factor, &self.inverse_shares[columns]);
        }
    }
}

/// The values of consecutive nodes, and their roles if those matter.
type Nodes<'n> = (&'n [f64], &'n [Role]);
/// A factor, conductances, and the nodes at their other ends.
type Term<'t> = (f64, &'t [f64], Nodes<'t>);

vectorized! {
    fn scale_by(values: &mut [f64], factor: f64, factors: &[f64]) {
        values.iter_mut().zip(factors).for_each(|(value, own)| *value *= factor * own);
    }

    fn divide_by(values: &mut [f64], factor: f64, divisors: &[f64]) {
        values.iter_mut().zip(divisors).for_each(|(value, own)| *value /= factor * own);
    }

    /// Differences come first, so that a large constant in u costs no digits.
    fn add_flows(out: &mut [f64], factor: f64, conductances: &[f64], own: &[f64], other: &[f64]) {
        let [conductances, own, other] = [conductances, own, other].map(|values| &values[..out.len()]);
        (0..out.len()).for_each(|k| out[k] += factor * conductances[k] * (own[k] - other[k]));
    }

    /// The sum of several, with the bits of [`add_flows`]. If `MASKED`, only between ordinary nodes.
    fn set_flows<const N: usize, const MASKED: bool>(out: &mut [f64], own: Nodes<'_>, terms: [Term<'_>; N]) {
        let length = out.len();
        let roles = if MASKED { length } else { 0 };
        let own = (&own.0[..length], &own.1[..roles]);
        let terms = terms.map(|(factor, edges, other)| (factor, &edges[..length], &other.0[..length], &other.1[..roles]));
        let kept = |roles: &[Role], k: usize, flow: f64| if !MASKED || roles[k] == Role::Ordinary { flow } else { 0.0 };
        for (k, out) in out.iter_mut().enumerate() {
            let add = |sum: f64, &(factor, edges, other, roles): &(f64, &[f64], &[f64], &[Role])| sum + kept(roles, k, factor * edges[k] * (own.0[k] - other[k]));
            *out = kept(own.1, k, terms.iter().fold(0.0, add));
        }
    }

    fn add_skew_flows(out: &mut [f64], [own_slopes, own]: [&[f64]; 2], [other_slopes, other]: [&[f64]; 2]) {
        let [a, own, b, other] = [own_slopes, own, other_slopes, other].map(|values| &values[..out.len()]);
        (0..out.len()).for_each(|k| out[k] += a[k] * own[k] - b[k] * other[k]);
    }
}

#[derive(Clone)]
pub(super) enum Values {
    /// Each axis has one conductivity, so a conductance is a product of three factors, and is not stored. The slab's
    /// mask tells which edges are cut.
    Constant([f64; 3], Slab),
    /// By axis, with halos: each node's edge to the one above.
    Stored(Arc<[Field]>),
}

/// Where a depends on u, the derivatives of what flows along each edge and tie.
pub(super) struct Slopes {
    /// By the value at the lower node, and negated by that at the upper one.
    pub forward: Vec<Field>,
    pub backward: Vec<Field>,
    /// By u at the node, and negated by the value.
    pub ties: Vec<f64>,
    pub far_ties: Vec<f64>,
}

/// How fast what leaves a node along an edge grows with its u.
#[derive(Clone, Copy)]
pub struct Rate {
    /// The conductance changes with u too.
    pub is_tangent: bool,
    /// The node is the edge's upper one.
    pub from_upper: bool,
}

/// In units of the mean cell's volume. A node that is left out has no edge.
pub struct Conductances {
    pub mesh: Arc<Mesh>,
    pub(super) values: Values,
    /// Of the mesh's ties.
    pub ties: Vec<f64>,
    pub(super) slopes: Option<Slopes>,
    pub(super) carriage: Option<Carriage>,
}

impl Conductances {
    /// For one conductivity along each axis, between the ordinary nodes of `slab`.
    pub fn constant(slab: &Slab, mesh: Arc<Mesh>, conductivities: [f64; 3]) -> Self {
        let ties = mesh.slab.rows(Location::Nodes).in_blocks((), |block, ()| {
            let (mut ties, columns) = (Vec::new(), 0..mesh.couplings[0].len());
            for row in block {
                let of_tie = |tie: &Tie| conductivities[tie.axis] * mesh.unit_of_tie_in(row, tie);
                ties.extend(mesh.ties[mesh.ties_in(row, &columns)].iter().map(of_tie));
            }
            ties
        });
        Self {
            mesh,
            values: Values::Constant(conductivities, slab.clone()),
            ties,
            slopes: None,
            carriage: None,
        }
    }

    /// These conductances, without slopes, on a mesh whose ties differ only in their values.
    pub(super) fn on_mesh(&self, mesh: &Arc<Mesh>) -> Self {
        Self {
            mesh: mesh.clone(),
            values: self.values.clone(),
            ties: self.ties.clone(),
            slopes: None,
            carriage: self.carriage.clone(),
        }
    }

    /// Those of the Laplacian on a slab, without ties.
    pub fn laplacian(slab: &Slab) -> Self {
        Self::constant(
            &slab.unmasked(),
            Mesh::new(slab, &Volumes::new(slab).into(), Vec::new()).into(),
            [1.0; 3],
        )
    }

    /// A run's conductances, as a factor and a list, but for those that a mask cuts.
    pub(super) fn of(&self, run: &Run) -> (f64, &[f64]) {
        match &self.values {
            Values::Stored(fields) => (1.0, run.of(fields)),
            Values::Constant(conductivities, _) => {
                let (factor, values) = self.mesh.unit(run);
                (conductivities[run.axis] * factor, values)
            }
        }
    }

    /// The slab whose mask cuts edges that [`Self::of`] lists.
    fn cutting(&self) -> Option<&Slab> {
        if let Values::Constant(_, slab @ Slab { mask: Some(_), .. }) = &self.values {
            Some(slab)
        } else {
            None
        }
    }

    /// Sets `out`, which is as long as a run, to its conductances.
    pub fn write(&self, run: &Run, out: &mut [f64]) {
        let (factor, values) = self.of(run);
        set_scaled(out, factor, values);
        if let Some(slab) = self.cutting() {
            [run.own, run.other].into_iter().for_each(|start| slab.fill_left_out(start, out, 0.0));
        }
    }

    /// As [`Self::write`], for a `rate`.
    fn write_rates(&self, run: &Run, Rate { is_tangent, from_upper }: Rate, out: &mut [f64]) {
        match (self.slopes.as_ref().filter(|_| is_tangent), &self.carriage) {
            (Some(slopes), _) => {
                out.copy_from_slice(run.of(if from_upper { &slopes.backward } else { &slopes.forward }))
            }
            (None, Some(carriage)) => carriage.rates(run, from_upper, out),
            (None, None) => self.write(run, out),
        }
    }

    /// As [`Self::write`], but zero only where neither conduction nor a flow joins the nodes.
    pub fn write_links(&self, run: &Run, out: &mut [f64]) {
        self.write(run, out);
        if let Some(flows) = self.flows() {
            out.iter_mut().zip(run.of(&flows.edges)).for_each(|(link, flow)| *link += flow.abs());
        }
    }

    pub fn flows(&self) -> Option<&Flows> {
        self.carriage.as_ref().map(|carriage| &*carriage.flows)
    }

    /// Of the tie with this index.
    #[inline]
    pub fn passage(&self, tie: usize) -> Passage {
        self.carriage
            .as_ref()
            .map_or(Passage { conductance: self.ties[tie], outflow: 0.0 }, |carriage| carriage.passage(tie))
    }

    /// How fast what leaves through a tie grows with its node's u, and how fast what enters grows with its value.
    #[inline]
    pub fn rates_of_tie(&self, is_tangent: bool, tie: usize) -> [f64; 2] {
        match self.slopes.as_ref().filter(|_| is_tangent) {
            Some(slopes) => [slopes.ties[tie], slopes.far_ties[tie]],
            None => [self.passage(tie).rate(), self.passage(tie).rate() - self.passage(tie).outflow],
        }
    }

    /// Sets `out` to what leaves each node through those of its edges whose runs `count`. `u` has halos.
    pub fn along_edges(
        &self,
        u: &[f64],
        row: Row,
        columns: Range<usize>,
        counts: impl Fn(&Run) -> bool,
        out: &mut [f64],
    ) {
        if let Some(carriage) = &self.carriage {
            out.fill(0.0);
            return self.mesh.for_runs(row, columns, |run| {
                if counts(&run) {
                    carriage.add_outflows(&run, u, out);
                }
            });
        }
        // All edges are taken in one pass, but for the first and the last node, whose edges along x differ.
        let inner = columns.start + 1..columns.end.max(columns.start + 2) - 1;
        let roles = self.cutting().and_then(|slab| slab.mask.as_ref()).map(|mask| &mask.roles[..]);
        let nodes = |start: usize| (&u[start..], roles.map_or(&[][..], |roles| &roles[start..]));
        let (mut terms, mut count) = ([(0.0, &[][..], nodes(0)); 6], 0);
        // For the first and the last node: each edge's conductance, and the place of its other end.
        let (mut of_ends, mut end_counts) = ([[(0.0, 0); 6]; 2], [0; 2]);
        self.mesh.for_runs(row, columns.clone(), |run| {
            if !counts(&run) {
                return;
            }
            let (factor, conductances) = self.of(&run);
            for (end, column) in [(0, 0), (1, columns.len() - 1)] {
                if run.out.contains(&column) {
                    let k = column - run.out.start;
                    of_ends[end][end_counts[end]] = (factor * conductances[k], run.other + k);
                    end_counts[end] += 1;
                }
            }
            if !inner.is_empty() && run.out.contains(&1) {
                let k = 1 - run.out.start;
                (terms[count], count) = ((factor, &conductances[k..], nodes(run.other + k)), count + 1);
            }
        });
        // Some edges are taken twice with no weight, so that few kernels serve.
        let (own, middle, first) = (nodes(row.start + inner.start), &mut out[1..][..inner.len()], terms[0]);
        terms[count..].fill((0.0, first.1, first.2));
        let [a, b, c, d, ..] = terms;
        match (count, roles) {
            (0, _) => middle.fill(0.0),
            (..=4, None) => set_flows::<4, false>(middle, own, [a, b, c, d]),
            (..=4, Some(_)) => set_flows::<4, true>(middle, own, [a, b, c, d]),
            (_, None) => set_flows::<6, false>(middle, own, terms),
            (_, Some(_)) => set_flows::<6, true>(middle, own, terms),
        }
        // The ends come last, when their neighbours are in cache.
        let is_kept = |place: usize| roles.is_none_or(|roles| roles[place] == Role::Ordinary);
        for (end, column) in [(0, 0), (1, columns.len() - 1)] {
            let own = row.start + columns.start + column;
            let edges =
                of_ends[end][..end_counts[end]].iter().filter(|(_, other)| is_kept(own) && is_kept(*other));
            out[column] =
                edges.fold(0.0, |sum, &(conductance, other)| sum + conductance * (u[own] - u[other]));
        }
    }

    /// Adds what `through` gives for each tie of some columns, by its index, and divides by the volumes.
    pub(super) fn finish(
        &self,
        row: Row,
        columns: Range<usize>,
        out: &mut [f64],
        through: impl Fn(usize, &Tie) -> f64,
    ) {
        for index in self.mesh.ties_in(row, &columns) {
            let tie = &self.mesh.ties[index];
            out[tie.place - row.start - columns.start] += through(index, tie);
        }
        self.mesh.divide_by_volumes(row, columns, out);
    }

    /// What leaves each node, over its volume. Ties lead to `lift` times their values: 1 for u, 0 for a change of it.
    pub fn outflow(&self, u: &[f64], lift: f64, row: Row, columns: Range<usize>, out: &mut [f64]) {
        self.along_edges(u, row, columns.clone(), |_| true, out);
        self.carriage
            .iter()
            .for_each(|carriage| carriage.add_drains(row, columns.clone(), out, |place| u[place]));
        self.finish(row, columns, out, |index, tie| {
            self.passage(index).between(u[tie.place], lift * tie.value)
        });
    }

    /// [`Self::outflow`] where u is zero at every node.
    pub fn outflow_at_zero(&self, row: Row, columns: Range<usize>, out: &mut [f64]) {
        out.fill(0.0);
        self.finish(row, columns, out, |index, tie| self.passage(index).between(0.0, tie.value));
    }

    /// The derivative of the outflow, applied to a `v` with halos.
    pub fn tangent(&self, v: &[f64], row: Row, columns: Range<usize>, out: &mut [f64]) {
        let Some(Slopes { forward, backward, ties, .. }) = &self.slopes else {
            return self.outflow(v, 0.0, row, columns, out);
        };
        out.fill(0.0);
        self.mesh.for_runs(row, columns.clone(), |run| {
            let [own, other] = if run.above { [forward, backward] } else { [backward, forward] }
                .map(|slopes| run.of(slopes));
            add_skew_flows(&mut out[run.out], [own, &v[run.own..]], [other, &v[run.other..]]);
        });
        self.carriage
            .iter()
            .for_each(|carriage| carriage.add_drains(row, columns.clone(), out, |place| v[place]));
        self.finish(row, columns, out, |index, tie| ties[index] * v[tie.place]);
    }

    /// The adjoint of the stiffness, or if `is_tangent` of the tangent, applied to a `v` with halos.
    pub fn adjoint(&self, v: &[f64], is_tangent: bool, row: Row, columns: Range<usize>, out: &mut [f64]) {
        let mut rates = vec![0.0; out.len()];
        out.fill(0.0);
        self.add_leaks(is_tangent, row, columns.clone(), out);
        multiply(out, &v[row.start + columns.start..]);
        self.mesh.for_runs(row, columns.clone(), |run| {
            self.write_rates(&run, Rate { is_tangent, from_upper: !run.above }, &mut rates[run.out.clone()]);
            add_flows(&mut out[run.out.clone()], 1.0, &rates[run.out], &v[run.own..], &v[run.other..]);
        });
        self.mesh.divide_by_volumes(row, columns, out);
    }

    /// The diagonal of the stiffness, or if `is_tangent` of the tangent.
    pub fn diagonal(&self, is_tangent: bool, row: Row, columns: Range<usize>, out: &mut [f64]) {
        let mut rates = vec![0.0; out.len()];
        out.fill(0.0);
        self.mesh.for_runs(row, columns.clone(), |run| {
            self.write_rates(&run, Rate { is_tangent, from_upper: !run.above }, &mut rates[run.out.clone()]);
            add_scaled(&mut out[run.out.clone()], 1.0, &rates[run.out]);
        });
        self.add_leaks(is_tangent, row, columns.clone(), out);
        self.mesh.divide_by_volumes(row, columns, out);
    }

    /// A `rate` of each node's edge along an axis, above or below, or without one its link; 0 where it has no such edge.
    pub fn towards(
        &self,
        direction: (usize, bool),
        rate: Option<Rate>,
        row: Row,
        columns: Range<usize>,
        out: &mut [f64],
    ) {
        out.fill(0.0);
        self.mesh.for_runs(row, columns, |run| match rate {
            _ if (run.axis, run.above) != direction => {}
            Some(rate) => self.write_rates(&run, rate, &mut out[run.out.clone()]),
            None => self.write_links(&run, &mut out[run.out.clone()]),
        });
    }

    /// The conductance of each node's edge in a direction, over what it would be for an a of 1; 0 where it has none.
    pub fn conductivities(&self, direction: (usize, bool), row: Row, columns: Range<usize>, out: &mut [f64]) {
        out.fill(0.0);
        self.mesh.for_runs(row, columns, |run| {
            if (run.axis, run.above) == direction {
                let ((factor, units), out) = (self.mesh.unit(&run), &mut out[run.out.clone()]);
                self.write(&run, out);
                divide_by(out, factor, units);
            }
        });
    }

    /// Adds the rates of each node's ties and drains, in the stiffness or if `is_tangent` in the tangent.
    pub fn add_leaks(&self, is_tangent: bool, row: Row, columns: Range<usize>, out: &mut [f64]) {
        self.add_some_leaks((is_tangent, |_| true), row, columns, out);
    }

    /// [`Self::add_leaks`], with only the ties whose indices `count`.
    pub fn add_some_leaks(
        &self,
        (is_tangent, counts): (bool, impl Fn(usize) -> bool),
        row: Row,
        columns: Range<usize>,
        out: &mut [f64],
    ) {
        for index in self.mesh.ties_in(row, &columns).filter(|&index| counts(index)) {
            out[self.mesh.ties[index].place - row.start - columns.start] +=
                self.rates_of_tie(is_tangent, index)[0];
        }
        self.carriage.iter().for_each(|carriage| carriage.add_drains(row, columns.clone(), out, |_| 1.0));
    }

    /// The places of this rank's nodes from which something can leave through a tie or a drain.
    pub fn leaking_places(&self) -> Vec<usize> {
        let passes = |&index: &usize| self.ties[index] > 0.0 || self.passage(index).outflow != 0.0;
        let mut places =
            Vec::from_iter((0..self.ties.len()).filter(passes).map(|index| self.mesh.ties[index].place));
        self.flows()
            .iter()
            .for_each(|flows| flows.for_drains(self.mesh.slab.owned_span(), |place, _| places.push(place)));
        places
    }

    /// Takes away the edges of what have become holes, which must touch no other node.
    pub fn cut_holes(&mut self, slab: &Slab) {
        match &mut self.values {
            Values::Stored(fields) => Arc::get_mut(fields)
                .expect("new conductances are not shared")
                .iter_mut()
                .for_each(|field| slab.fill_holes(field, 0.0)),
            Values::Constant(_, own) => *own = slab.clone(),
        }
    }
}
