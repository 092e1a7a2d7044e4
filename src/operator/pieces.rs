//! The parts into which holes cut the domain.
//!
//! Each rank joins its own runs of nodes into pieces. The pieces that touch across ranks then agree on a label, the
//! least index of any of their nodes in the whole grid, by passing it through the halos until none changes.

use std::collections::BTreeMap;

use super::conduction::Conductances;
use super::patch::Patch;
use crate::grid::{Field, Location, Role, Row, Slab};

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

fn root(parents: &mut [u32], mut run: u32) -> u32 {
    while parents[run as usize] != run {
        parents[run as usize] = parents[parents[run as usize] as usize];
        run = parents[run as usize];
    }
    run
}

fn own_rows(slab: &Slab) -> impl Iterator<Item = Row> {
    slab.rows(Location::Nodes).filter(|&row| !slab.is_repeat(row, 0))
}

/// Of the node at one of this rank's places.
fn index_in_grid(slab: &Slab, place: usize) -> f64 {
    (place - slab.owned_span().start + slab.node_layers().start * slab.grid.layer_nodes()) as f64
}

impl Pieces {
    /// `anchors` are the places at which something fixes u. Collective.
    pub fn new(slab: &Slab, conductances: &Conductances, anchors: impl Iterator<Item = usize>) -> Self {
        let mut pieces = Self::within_rank(slab, conductances);
        let mut labels = pieces.firsts.clone();
        for place in anchors {
            if let Some(label) = labels.get_mut(pieces.of_node[place] as usize) {
                *label = ANCHORED;
            }
        }
        pieces.agree(slab, &mut labels);
        pieces.labels = labels;
        pieces
    }

    fn within_rank(slab: &Slab, conductances: &Conductances) -> Self {
        let x = &slab.grid.axes[0];
        let columns = 0..x.nodes() - usize::from(x.has_repeat());
        let (mut of_node, mut firsts, mut edges) =
            (vec![NO_PIECE; slab.field_length()], Vec::new(), vec![0.0; columns.len()]);
        for row in own_rows(slab) {
            conductances.towards((0, false), None, row, columns.clone(), &mut edges);
            for column in columns.clone().filter(|column| slab.role(row.start + column) == Role::Ordinary) {
                if column == 0 || edges[column] == 0.0 {
                    firsts.push(row.start + column);
                }
                of_node[row.start + column] = firsts.len() as u32 - 1;
            }
        }
        let (mut parents, mut links): (Vec<u32>, _) = ((0..firsts.len() as u32).collect(), Vec::new());
        for row in own_rows(slab) {
            conductances.mesh.for_runs(row, columns.clone(), |run| {
                // Each edge between two of this rank's nodes is seen from its upper end too.
                let is_own =
                    slab.owned_span().contains(&run.other) && !slab.is_repeat(slab.node_at(run.other).0, 0);
                if is_own && (run.above || run.axis == 0 && run.other < run.own) {
                    return;
                }
                let mut last = (NO_PIECE, NO_PIECE);
                conductances.write(&run, &mut edges[run.out.clone()]);
                for (k, _) in edges[run.out].iter().enumerate().filter(|(_, edge)| **edge > 0.0) {
                    let pair = (of_node[run.own + k], of_node[run.other + k]);
                    if !is_own {
                        links.push((pair.0, run.own + k, run.other + k));
                    } else if std::mem::replace(&mut last, pair) != pair {
                        let (a, b) = (root(&mut parents, pair.0), root(&mut parents, pair.1));
                        parents[a.max(b) as usize] = a.min(b);
                    }
                }
            });
        }
        // A parent comes before its children, so one pass numbers the pieces.
        let mut starts = Vec::new();
        for run in 0..parents.len() {
            parents[run] = if parents[run] as usize == run {
                starts.push(index_in_grid(slab, firsts[run]));
                starts.len() as u32 - 1
            } else {
                parents[parents[run] as usize]
            };
        }
        of_node.iter_mut().filter(|run| **run != NO_PIECE).for_each(|run| *run = parents[*run as usize]);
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
        let nodes = || self.of_node.iter().enumerate().filter(|(_, piece)| **piece != NO_PIECE);
        let mut least = vec![f64::INFINITY; self.labels.len()];
        nodes().for_each(|(place, &piece)| least[piece as usize] = least[piece as usize].min(field[place]));
        self.agree(slab, &mut least);
        nodes().for_each(|(place, &piece)| field[place] = least[piece as usize]);
    }

    pub fn label(&self, place: usize) -> Option<f64> {
        self.labels.get(self.of_node[place] as usize).copied()
    }

    /// The sums of what `terms` gives for each place of an unanchored part, by label. Of the parts that lie wholly on
    /// one rank, only those are kept whose indices it `picks` from a list of their sums. Collective.
    pub fn tally(
        &self,
        slab: &Slab,
        mut terms: impl FnMut(usize) -> Sums,
        picks: impl Fn(&[Sums]) -> Vec<usize>,
    ) -> BTreeMap<u64, Sums> {
        let mut sums = vec![[0.0; 3]; self.labels.len()];
        for place in
            slab.owned_span().filter(|&place| self.label(place).is_some_and(|label| label != ANCHORED))
        {
            sums[self.of_node[place] as usize]
                .iter_mut()
                .zip(terms(place))
                .for_each(|(sum, term)| *sum += term);
        }
        let mut is_sent = vec![false; sums.len()];
        self.links.iter().for_each(|&(piece, ..)| is_sent[piece as usize] = true);
        let whole: Vec<_> =
            (0..sums.len()).filter(|&piece| !is_sent[piece] && self.labels[piece] != ANCHORED).collect();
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
