//! Moving blocks of doubles between ranks, in messages whose counts fit 32 bits.

use std::ops::Range;

use mpi::datatype::{Partition, PartitionMut};
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Source};

use super::World;

impl World {
    /// Sends to one rank while receiving from another; either may be absent, or this rank.
    /// Only the ranks concerned take part.
    pub fn shift(self, send: Option<(usize, &[f64])>, receive: Option<(usize, &mut [f64])>) {
        let (target, outgoing) = send.unwrap_or((self.rank, &[]));
        let (source, incoming) = receive.unwrap_or((self.rank, &mut []));
        if target == self.rank && source == self.rank {
            incoming.copy_from_slice(outgoing);
            return;
        }
        let world = self.whole_group();
        let mut outgoing = outgoing.chunks(self.message_limit);
        let mut incoming = incoming.chunks_mut(self.message_limit);
        while outgoing.len() + incoming.len() > 0 {
            mpi::request::scope(|scope| {
                let sending = outgoing
                    .next()
                    .map(|part| world.process_at_rank(target as i32).immediate_send(scope, part));
                if let Some(part) = incoming.next() {
                    world.process_at_rank(source as i32).receive_into(part);
                }
                if let Some(sending) = sending {
                    sending.wait_without_status();
                }
            });
        }
    }

    /// Every rank's few `values`, one after another. Collective.
    pub fn gather_all(self, values: &[f64]) -> Vec<f64> {
        if self.size == 1 {
            return values.to_vec();
        }
        let (mut counts, mut end) = (vec![0i32; self.size], 0);
        self.communicator().all_gather_into(&(values.len() as i32), &mut counts[..]);
        let starts: Vec<_> = counts
            .iter()
            .map(|count| {
                end += count;
                end - count
            })
            .collect();
        let mut all = vec![0.0; end as usize];
        self.communicator()
            .all_gather_varcount_into(values, &mut PartitionMut::new(&mut all[..], counts, starts));
        all
    }

    /// Sends `send[to[r]]` to each rank r, and receives `receive[from[r]]` from it. Collective.
    ///
    /// `longest` bounds the length of both buffers on every rank, so that all take the same path:
    /// one `MPI_Alltoallv` where its counts and displacements fit, else pairwise messages in parts.
    pub fn all_to_all(
        self,
        (send, to): (&[f64], &[Range<usize>]),
        (receive, from): (&mut [f64], &[Range<usize>]),
        longest: usize,
    ) {
        if self.size == 1 || longest > self.message_limit {
            for distance in 0..self.size {
                let target = (self.rank + distance) % self.size;
                let source = (self.rank + self.size - distance) % self.size;
                self.shift(
                    Some((target, &send[to[target].clone()])),
                    Some((source, &mut receive[from[source].clone()])),
                );
            }
            return;
        }
        let narrow = |value: usize| i32::try_from(value).expect("`longest` bounds every block");
        let describe = |blocks: &[Range<usize>]| -> (Vec<i32>, Vec<i32>) {
            blocks.iter().map(|block| (narrow(block.len()), narrow(block.start))).unzip()
        };
        let (send_counts, send_starts) = describe(to);
        let (receive_counts, receive_starts) = describe(from);
        self.communicator().all_to_all_varcount_into(
            &Partition::new(send, send_counts, send_starts),
            &mut PartitionMut::new(receive, receive_counts, receive_starts),
        );
    }
}
