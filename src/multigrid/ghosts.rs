//! The copies that a coarse level keeps of its neighbours' nearest layers, and the messages that renew them.

use std::ops::Range;

use super::colouring;
use super::graph::Graph;
use super::indexed;
use super::messenger::{Messenger, in_a_row};
use crate::parallel::Parcel;
use crate::simd::Float;

/// Of one class.
pub struct Ghosts<T> {
    /// The slots of its nodes in the highest layer, and then in the lowest.
    rims: Vec<u32>,
    outbox: Vec<T>,
    /// Parts of the outbox.
    sends: Vec<Parcel>,
    /// The ghost slots of its nodes in the layers below and above.
    receives: Vec<Parcel>,
}

impl<T: Float> Ghosts<T> {
    /// Those of each class, in slots from `first` on, for nodes in these `slots`. Also gives the slots of the nodes
    /// below and above, and the span of them all. Only neighbours take part.
    pub fn new<const WAYS: usize>(
        graph: &Graph<T, WAYS>,
        (slots, first): (&[u32], usize),
        messenger: &mut Messenger,
    ) -> (Vec<Self>, [Vec<u32>; 2], Range<usize>) {
        let (neighbours, rims) =
            (graph.numbering.partition.neighbours(messenger.rank()), graph.numbering.rims());
        let own_classes = graph.numbering.rim_rows().map(|rows| {
            Vec::from_iter(rows.flat_map(|row| colouring::classes(graph, row)).map(|(_, class)| class))
        });
        let ghost_classes = messenger.swap(neighbours, [&own_classes[0], &own_classes[1]]);
        let mut ghost_slots = ghost_classes.each_ref().map(|classes| vec![0; classes.len()]);
        let (mut classes, mut end) = (Vec::new(), first);
        for class in 0..colouring::class_count(graph) as u8 {
            let (mut rim_slots, mut lengths, mut receives) = (Vec::new(), Vec::new(), Vec::new());
            for side in 0..2 {
                if let Some(peer) = neighbours[1 - side] {
                    let before = rim_slots.len();
                    let rim = slots[rims[1 - side].clone()].iter().zip(&own_classes[1 - side]);
                    rim_slots.extend(rim.filter(|(_, of)| **of == class).map(|(slot, _)| slot));
                    lengths.push((peer, rim_slots.len() - before));
                }
                if let Some(peer) = neighbours[side] {
                    let (before, layer) = (end, ghost_slots[side].iter_mut().zip(&ghost_classes[side]));
                    for (slot, _) in layer.filter(|(_, of)| **of == class) {
                        *slot = end as u32;
                        end += 1;
                    }
                    receives.push(Parcel { peer, part: before..end });
                }
            }
            let outbox = vec![T::ZERO; rim_slots.len()];
            classes.push(Self { rims: rim_slots, outbox, sends: in_a_row(lengths), receives });
        }
        (classes, ghost_slots, first..end)
    }

    /// Brings them up to date.
    pub fn renew(&mut self, values: &mut [T], messenger: &mut Messenger) {
        if !self.sends.is_empty() {
            indexed::gather(values, &self.rims, &mut self.outbox);
            messenger.exchange((&self.outbox, &self.sends), (values, &self.receives));
        }
    }
}
