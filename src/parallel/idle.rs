//! Work that the root does alone, while the other ranks sleep and pass on any request to stop.

use std::thread::sleep;
use std::time::Duration;

use mpi::point_to_point::send_receive_into_with_tags;
use mpi::traits::{Communicator, Destination, Source};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::World;

/// Between an idle rank's looks at its requests and at the root.
const NAP: Duration = Duration::from_millis(5);
/// The tag of a message that holds no request. A request is added to it, so that a probe reads it.
const NO_REQUEST: i32 = 100;
const EMPTY: [u8; 0] = [];

impl World {
    /// Gives `task` a world of the root alone, and every rank its result. Meanwhile the other ranks call `request`
    /// from time to time, and the root can hear of the first answer but 0 that each gets. Collective.
    pub fn on_root_alone<T: Serialize + DeserializeOwned>(
        self,
        task: impl FnOnce(Self) -> T,
        request: impl Fn() -> u8,
    ) -> T {
        let outcome = self.leading(1).map(task);
        if self.size > 1 {
            // Each idle rank gets one message and sends one, so that none is left over.
            let job = self.communicator();
            if self.is_root() {
                let others = || (1..job.size()).map(|rank| job.process_at_rank(rank));
                others().for_each(|rank| rank.send_with_tag(&EMPTY[..], NO_REQUEST));
                others().for_each(|rank| drop(rank.receive_vec::<u8>()));
            } else {
                let root = job.process_at_rank(0);
                while request() == 0 && root.immediate_probe_with_tag(NO_REQUEST).is_none() {
                    sleep(NAP);
                }
                let (tag, mut end) = (NO_REQUEST + i32::from(request()), EMPTY);
                send_receive_into_with_tags(&EMPTY[..], &root, tag, &mut end[..], &root, NO_REQUEST);
            }
        }
        self.broadcast(0, outcome)
    }

    /// In the world that [`Self::on_root_alone`] gives, the request of an idle rank. Otherwise 0. Not collective.
    pub fn request_of_idle_rank(self) -> u8 {
        if self.size > 1 || self.job_size == 1 {
            return 0;
        }
        let message = self.whole_group().any_process().immediate_probe();
        message.and_then(|message| u8::try_from(message.tag() - NO_REQUEST).ok()).unwrap_or(0)
    }
}
