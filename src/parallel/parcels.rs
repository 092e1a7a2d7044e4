//! Exchanging parts of arrays with a few other ranks.

use std::ops::Range;

use bytemuck::Pod;
use mpi::traits::{Communicator, Destination, Source};

use super::World;

/// A part of an array, and the rank that it goes to or comes from.
#[derive(Clone, Debug)]
pub struct Parcel {
    pub peer: usize,
    pub part: Range<usize>,
}

impl World {
    /// Sends parts of one array and receives parts of another. Only the ranks concerned take part.
    ///
    /// Parcels between two ranks, or from a rank to itself, pair off in their order. Empty ones are not sent.
    pub fn exchange<T: Pod>(
        self,
        (outbox, sends): (&[T], &[Parcel]),
        (inbox, receives): (&mut [T], &[Parcel]),
    ) {
        let is_own = |parcel: &&Parcel| parcel.peer == self.rank;
        for (from, to) in sends.iter().filter(is_own).zip(receives.iter().filter(is_own)) {
            inbox[to.part.clone()].copy_from_slice(&outbox[from.part.clone()]);
        }
        let travels = |parcel: &&Parcel| !is_own(parcel) && !parcel.part.is_empty();
        if !sends.iter().chain(receives).any(|parcel| travels(&parcel)) {
            return;
        }
        let world = self.whole_group();
        let most_bytes = self.message_limit * size_of::<f64>();
        mpi::request::scope(|scope| {
            let mut sending = Vec::new();
            for Parcel { peer, part } in sends.iter().filter(travels) {
                let bytes: &[u8] = bytemuck::cast_slice(&outbox[part.clone()]);
                let target = world.process_at_rank(*peer as i32);
                sending.extend(bytes.chunks(most_bytes).map(|piece| target.immediate_send(scope, piece)));
            }
            for Parcel { peer, part } in receives.iter().filter(travels) {
                let bytes: &mut [u8] = bytemuck::cast_slice_mut(&mut inbox[part.clone()]);
                for piece in bytes.chunks_mut(most_bytes) {
                    world.process_at_rank(*peer as i32).receive_into(piece);
                }
            }
            sending.into_iter().for_each(|request| request.wait_without_status());
        });
    }
}
