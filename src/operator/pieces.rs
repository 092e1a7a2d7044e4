//! The parts into which holes cut the domain.
//!
//! Each rank joins its own runs of nodes into pieces. The pieces that touch across ranks then agree on a label, the
//! least index of any of their nodes in the whole grid, by passing it through the halos until none changes.

use std::collections::BTreeMap;
use std::ops::Range;

use super::conduction::Conductances;
use super::patch::Patch;
use super::reaction::Reaction;
use crate::grid::{Field, Location, Role, Row, Slab};
use crate::threads::{self, Window};

/// The label of every piece that is joined to something which fixes u.
pub const ANCHORED: f64 = -1.0;
const NO_PIECE: u32 = u32::MAX;

/// Three sums over the nodes of a part.
pub type Sums = [f64; 3];

/// This rank's pieces.
pub struct Pieces {
    /// By place in a field.
    of_node: Vec<u32>,
    /// By piece: the index in the whole grid of its first node, and its part's label.
    pub firsts: Vec<f64>,
    pub labels: Vec<f64>,
    /// A piece, its node, and the node in a halo that an edge joins that to.
    links: Vec<(u32, usize, usize)>,
}

/// Runs of nodes, joined into trees whose roots are their first runs.
struct Forest {
    /// The number of the first run.
    first: u32,
    parents: Vec<u32>,
}

impl Forest {
    fn holds(&self, run: u32) -> bool {
        (self.first..self.first + self.parents.len() as u32).contains(&run)
    }

    fn parent(&mut self, run: u32) -> &mut u32 {
        &mut self.parents[(run - self.first) as usize]
    }

    fn root(&mut self, mut run: u32) -> u32 {
        while *self.parent(run) != run {
            let parent = *self.parent(run);
            let grandparent = *self.parent(parent);
            (*self.parent(run), run) = (grandparent, grandparent);
        }
        run
    }

    fn join(&mut self, (a, b): (u32, u32)) {
        let (a, b) = (self.root(a), self.root(b));
        *self.parent(a.max(b)) = a.min(b);
    }
}

/// The places at which runs of joined nodes along x begin, and by place the number of its run.
fn number_runs(slab: &Slab, conductances: &Conductances, columns: Range<usize>) -> (Vec<usize>, Vec<u32>) {
    let ordinary = |row: Row| {
        let places = row.start..row.start + if slab.is_repeat(row, 0) { 0 } else { columns.end };
        places.filter(|&place| slab.role(place) == Role::Ordinary)
    };
    let firsts = slab.rows(Location::Nodes).in_blocks((), |block, ()| {
        let (mut firsts, mut edges) = (Vec::new(), vec![0.0; columns.len()]);
        for row in block.filter(|&row| !slab.is_repeat(row, 0)) {
            conductances.towards((0, false), None, row, columns.clone(), &mut edges);
            firsts
                .extend(ordinary(row).filter(|&place| place == row.start || edges[place - row.start] == 0.0));
        }
        firsts
    });
    let mut of_node = threads::collect(slab.field_length(), |_| NO_PIECE);
    slab.rows(Location::Nodes).write(Window::of(&mut of_node), |row, of_node| {
        let mut next = firsts.partition_point(|&first| first < row.start);
        for place in ordinary(row) {
            next += usize::from(firsts.get(next) == Some(&place));
            of_node[place] = next as u32 - 1;
        }
    });
    (firsts, of_node)
}

/// Of the node at one of this rank's places, with the axes in the user's order, whichever is cut.
fn index_in_grid(slab: &Slab, place: usize) -> f64 {
    let ((row, column), grid) = (slab.node_at(place), &slab.grid);
    let axes = (0..grid.dimensions()).rev().map(|stated| grid.own_axis(stated));
    axes.fold(0, |index, axis| index * grid.axes[axis].nodes() + slab.index_along(axis, row, column)) as f64
}

impl Pieces {
    /// `anchors` and the nodes at which a `reaction` responds to u are the places at which something fixes u. Collective.
    pub fn new(
        slab: &Slab,
        conductances: &Conductances,
        anchors: impl Iterator<Item = usize>,
        reaction: Option<&Reaction>,
    ) -> Self {
        let mut pieces = Self::within_rank(slab, conductances);
        let pieces_at = |places: &mut dyn Iterator<Item = usize>| {
            let mut last = NO_PIECE;
            let of_places = places.map(|place| pieces.of_node[place]).filter(|&piece| piece != NO_PIECE);
            Vec::from_iter(of_places.filter(|&piece| std::mem::replace(&mut last, piece) != piece))
        };
        let responding =
            reaction.and_then(|reaction| reaction.at_responding_nodes(pieces_at)).unwrap_or_default();
        let mut labels = pieces.firsts.clone();
        pieces_at(&mut { anchors })
            .into_iter()
            .chain(responding)
            .for_each(|piece| labels[piece as usize] = ANCHORED);
        pieces.agree(slab, &mut labels);
        pieces.labels = labels;
        pieces
    }

    fn within_rank(slab: &Slab, conductances: &Conductances) -> Self {
        let x = &slab.grid.axes[0];
        let columns = 0..x.nodes() - usize::from(x.has_repeat());
        let (firsts, mut of_node) = number_runs(slab, conductances, columns.clone());
        // Each thread joins the runs of its own block, and leaves the edges between blocks for afterwards.
        let (parents, bridges, mut links) = slab.rows(Location::Nodes).in_blocks((), |block, ()| {
            let run_at = |place: usize| firsts.partition_point(|&first| first < place) as u32;
            let first = block.clone().next().map_or(0, |row| run_at(row.start));
            let end = block.clone().last().map_or(0, |row| run_at(slab.nodes(row).end));
            let mut forest = Forest { first, parents: (first..end).collect() };
            let (mut bridges, mut links, mut edges) = (Vec::new(), Vec::new(), vec![0.0; columns.len()]);
            for row in block.filter(|&row| !slab.is_repeat(row, 0)) {
                conductances.mesh.for_runs(row, columns.clone(), |run| {
                    // Each edge between two of this rank's nodes is seen from its upper end too.
                    let is_own = slab.owned_span().contains(&run.other)
                        && !slab.is_repeat(slab.node_at(run.other).0, 0);
                    if is_own && (run.above || run.axis == 0 && run.other < run.own) {
                        return;
                    }
                    let mut last = (NO_PIECE, NO_PIECE);
                    conductances.write_links(&run, &mut edges[run.out.clone()]);
                    for (k, _) in edges[run.out].iter().enumerate().filter(|(_, edge)| **edge > 0.0) {
                        let pair = (of_node[run.own + k], of_node[run.other + k]);
                        if !is_own {
                            links.push((pair.0, run.own + k, run.other + k));
                        } else if std::mem::replace(&mut last, pair) != pair {
                            if forest.holds(pair.1) { forest.join(pair) } else { bridges.push(pair) }
                        }
                    }
                });
            }
            (forest.parents, bridges, links)
        });
        let mut forest = Forest { first: 0, parents };
        bridges.into_iter().for_each(|pair| forest.join(pair));
        let mut parents = forest.parents;
        // A parent comes before its children, so one pass numbers the pieces.
        let (indices, mut starts) =
            (threads::collect(firsts.len(), |run| index_in_grid(slab, firsts[run])), Vec::new());
        for run in 0..parents.len() {
            parents[run] = if parents[run] as usize == run {
                starts.push(indices[run]);
                starts.len() as u32 - 1
            } else {
                parents[parents[run] as usize]
            };
            let start = &mut starts[parents[run] as usize];
            *start = f64::min(*start, indices[run]);
        }
        threads::in_parts(&mut of_node, |_, runs| {
            runs.iter_mut().filter(|run| **run != NO_PIECE).for_each(|run| *run = parents[*run as usize])
        });
        links.iter_mut().for_each(|(run, ..)| *run = parents[*run as usize]);
        Self { of_node, labels: Vec::new(), firsts: starts, links }
    }

    /// Gives each piece the least of the `values` of those in its part. Collective.
    fn agree(&self, slab: &Slab, values: &mut [f64]) {
        let mut field = Field::unset(slab);
        loop {
            self.links.iter().for_each(|&(piece, own, _)| field[own] = values[piece as usize]);
            field.exchange_halos(slab);
            let mut has_changed = false;
            for &(piece, _, other) in &self.links {
                let value = &mut values[piece as usize];
                has_changed |= field[other] < *value;
                *value = value.min(field[other]);
            }
            if !slab.world.any(has_changed) {
                return;
            }
        }
    }

    /// Gives each node of a piece the least value that `field` has in its part. Collective.
    pub fn spread_least(&self, slab: &Slab, field: &mut Field) {
        let nodes = self.of_node.iter().enumerate().filter(|(_, piece)| **piece != NO_PIECE);
        let mut least = vec![f64::INFINITY; self.labels.len()];
        nodes.for_each(|(place, &piece)| least[piece as usize] = least[piece as usize].min(field[place]));
        self.agree(slab, &mut least);
        field.change(|place, own| least.get(self.of_node[place] as usize).copied().unwrap_or(own));
    }

    pub fn label(&self, place: usize) -> Option<f64> {
        self.labels.get(self.of_node[place] as usize).copied()
    }

    /// The sums of what `terms` gives for each place of an unanchored part, by label. Of the parts that lie wholly on
    /// one rank, only those are kept whose indices it `picks` from a list of their sums. Collective.
    pub fn tally(
        &self,
        slab: &Slab,
        terms: impl Fn(usize) -> Sums + Sync,
        picks: impl Fn(&[Sums]) -> Vec<usize>,
    ) -> BTreeMap<u64, Sums> {
        let mut sums = vec![[0.0; 3]; self.labels.len()];
        let add = |sums: Sums, terms: Sums| std::array::from_fn(|k| sums[k] + terms[k]);
        let of_runs = slab.rows(Location::Nodes).in_blocks((), |block, ()| {
            let mut of_runs: Vec<(u32, Sums)> = Vec::new();
            for row in block {
                let first = of_runs.len();
                for place in
                    slab.nodes(row).filter(|&place| self.label(place).is_some_and(|label| label != ANCHORED))
                {
                    match of_runs[first..].last_mut().filter(|(piece, _)| *piece == self.of_node[place]) {
                        Some((_, sums)) => *sums = add(*sums, terms(place)),
                        None => of_runs.push((self.of_node[place], terms(place))),
                    }
                }
            }
            of_runs
        });
        of_runs.into_iter().for_each(|(piece, own)| sums[piece as usize] = add(sums[piece as usize], own));
        let mut is_sent = vec![false; sums.len()];
        self.links.iter().for_each(|&(piece, ..)| is_sent[piece as usize] = true);
        let mut whole: Vec<_> =
            (0..sums.len()).filter(|&piece| !is_sent[piece] && self.labels[piece] != ANCHORED).collect();
        whole.sort_by(|&a, &b| self.labels[a].total_cmp(&self.labels[b]));
        let picked = picks(&whole.iter().map(|&piece| sums[piece]).collect::<Vec<_>>());
        picked.into_iter().for_each(|index| is_sent[whole[index]] = true);
        let sent = (0..sums.len()).filter(|&piece| is_sent[piece] && self.labels[piece] != ANCHORED);
        let records: Vec<f64> =
            sent.flat_map(|piece| [self.labels[piece]].into_iter().chain(sums[piece])).collect();
        let mut parts = BTreeMap::new();
        for [label, own @ ..] in slab.world.gather_all(&records).as_chunks::<4>().0 {
            let sums: &mut [f64; 3] = parts.entry(*label as u64).or_default();
            sums.iter_mut().zip(own).for_each(|(sum, own)| *sum += own);
        }
        parts
    }

    /// Names the first node of the part with this label. Collective.
    pub fn describe(slab: &Slab, label: u64) -> String {
        let place = slab.owned_span().find(|&place| index_in_grid(slab, place) == label as f64);
        slab.world.first(place.map(|place| Patch::describe_node(slab, place))).unwrap_or_default()
    }
}
