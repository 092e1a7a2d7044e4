//! Gauss-Seidel sweeps over a coarse level, with the messages between them.

use std::ops::Range;

use super::colouring::Colouring;
use super::graph::Graph;
use super::messenger::{Messenger, in_a_row};
use super::sparse::{self, Sparse};
use crate::parallel::Parcel;
use crate::simd::{Float, PACK};

/// Nodes that all ranks can relax without a message.
struct Class {
    /// The packs of each colour.
    colours: Vec<Range<usize>>,
    /// The slots of its nodes in the highest layer, and then in the lowest.
    rims: Vec<u32>,
    /// Parts of `rims`.
    sends: Vec<Parcel>,
    /// The ghost slots of its nodes in the layers below and above.
    receives: Vec<Parcel>,
}

/// It works on arrays of this rank's slots followed by the ghosts'.
pub struct Smoother<T> {
    matrix: Sparse<T>,
    classes: Vec<Class>,
    outbox: Vec<T>,
    packs: usize,
    /// With the ghosts.
    slots: usize,
}

impl<T: Float> Smoother<T> {
    /// Also gives each node's slot. Only neighbours take part.
    pub fn new(graph: &Graph<T>, messenger: &mut Messenger) -> (Self, Vec<u32>) {
        let Colouring { classes: class_of, colours, slots, packs } = Colouring::new(graph, messenger.rank());
        let (neighbours, rims) = (graph.partition.neighbours(messenger.rank()), graph.rims());
        let ghost_classes = messenger.swap(neighbours, rims.clone().map(|rim| &class_of[rim]));
        let mut ghosts = ghost_classes.each_ref().map(|classes| vec![0; classes.len()]);
        let (mut classes, mut end) = (Vec::new(), packs * PACK);
        for (class, colours) in (0..).zip(colours) {
            let (mut rim_slots, mut lengths, mut receives) = (Vec::new(), Vec::new(), Vec::new());
            for side in 0..2 {
                if let Some(peer) = neighbours[1 - side] {
                    let before = rim_slots.len();
                    let members = rims[1 - side].clone().filter(|&node| class_of[node] == class);
                    rim_slots.extend(members.map(|node| slots[node]));
                    lengths.push((peer, rim_slots.len() - before));
                }
                if let Some(peer) = neighbours[side] {
                    let before = end;
                    for (slot, _) in
                        ghosts[side].iter_mut().zip(&ghost_classes[side]).filter(|(_, of)| **of == class)
                    {
                        *slot = end as u32;
                        end += 1;
                    }
                    receives.push(Parcel { peer, part: before..end });
                }
            }
            classes.push(Class { colours, rims: rim_slots, sends: in_a_row(lengths), receives });
        }
        let matrix = Sparse::new(graph, [&ghosts[0], &slots, &ghosts[1]], packs);
        (Self { matrix, classes, outbox: Vec::new(), packs, slots: end }, slots)
    }

    pub fn slots(&self) -> usize {
        self.slots
    }

    /// The packs before the last colour. Those after have no residual once a forward sweep ends, and
    /// need no correction before a backward sweep begins.
    fn leading_packs(&self) -> usize {
        self.classes.last().and_then(|class| class.colours.last()).map_or(0, |last| last.start)
    }

    pub fn packs(&self) -> usize {
        self.packs
    }

    /// Sweeps forwards, from zero or from where a backward sweep ended, and adds the residuals to the `coarse`
    /// loads of the `parents`.
    pub fn descend(
        &mut self,
        is_from_zero: bool,
        (load, values): (&[T], &mut [T]),
        (parents, coarse): (&[u32], &mut [T]),
        messenger: &mut Messenger,
    ) {
        let (first, leading) = (self.classes[0].colours[0].clone(), self.leading_packs());
        if is_from_zero {
            values[first.end * PACK..self.slots].fill(T::ZERO);
            self.matrix.relax_from_zero(first, load, values);
        }
        for class in 0..self.classes.len() {
            for colour in self.classes[class].colours.iter().skip(usize::from(class == 0)).cloned() {
                if is_from_zero || colour.start < leading {
                    sparse::relax(&self.matrix, colour, load, values);
                } else {
                    // The values are large by now. The last colour's neighbours feel their rounding, and
                    // would leave an island a false load if its opposite were dropped.
                    sparse::restrict::<T, true>(&self.matrix, colour, (load, values), (parents, coarse));
                }
            }
            self.share(class, values, messenger);
        }
        sparse::restrict::<T, false>(&self.matrix, 0..leading, (load, values), (parents, coarse));
    }

    /// Adds the `coarse` values of the `parents`, and sweeps backwards. It leaves the first class's ghosts stale.
    pub fn ascend(
        &mut self,
        (load, values): (&[T], &mut [T]),
        (parents, coarse): (&[u32], &[T]),
        messenger: &mut Messenger,
    ) {
        sparse::add_gathered(&mut values[..self.leading_packs() * PACK], parents, coarse);
        (0..self.classes.len() - 1).for_each(|class| self.share(class, values, messenger));
        for class in (0..self.classes.len()).rev() {
            for colour in self.classes[class].colours.iter().rev() {
                sparse::relax(&self.matrix, colour.clone(), load, values);
            }
            if class > 0 {
                self.share(class, values, messenger);
            }
        }
    }

    /// Brings the ghosts of a class up to date.
    fn share(&mut self, class: usize, values: &mut [T], messenger: &mut Messenger) {
        let Class { rims, sends, receives, .. } = &self.classes[class];
        self.outbox.clear();
        self.outbox.extend(rims.iter().map(|&slot| values[slot as usize]));
        messenger.exchange((&self.outbox, sends), (values, receives));
    }
}
