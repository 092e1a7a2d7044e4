//! How long a write takes: rehearsed before a run with a time limit, timed in every real one, and remembered.

use std::fs;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use crate::error::Result;
use crate::grid::{Field, Slab};
use crate::storage::archive::{self, Header};
use crate::storage::folder::{Folder, Kind};

/// A rank's part of the first rehearsal, which any file system takes in a moment.
const FIRST_BYTES_A_RANK: f64 = (1 << 20) as f64;
/// Each rehearsal is this many times the one before, so the last is most of their cost.
const GROWTH: f64 = 4.0;
/// A forecast below this share of the time left is not worth refining.
const NEGLIGIBLE_SHARE: f64 = 0.002;
/// No rehearsal follows one that took this share of the time left, which bounds their cost.
const LONGEST_SHARE: f64 = 0.01;
/// Nor one that took this long, in which the bytes outweigh the opening and closing.
const LONGEST_SECONDS: f64 = 2.0;
/// Below this a rehearsal shows little but the opening and closing, however short the job is.
const SHORTEST_SECONDS: f64 = 0.2;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Timing {
    ranks: usize,
    bytes: f64,
    seconds: f64,
}

impl Timing {
    /// Errs on the long side: the fixed cost of a file is scaled up with the rest, and never down.
    fn forecast(self, bytes: f64) -> f64 {
        self.seconds * (bytes / self.bytes).max(1.0)
    }

    /// Whether a larger rehearsal would be wasted, for fields of `field_bytes`.
    fn suffices(self, field_bytes: f64, seconds_left: f64) -> bool {
        self.bytes >= field_bytes
            || self.forecast(field_bytes) < NEGLIGIBLE_SHARE * seconds_left
            || self.seconds > (LONGEST_SHARE * seconds_left).clamp(SHORTEST_SECONDS, LONGEST_SECONDS)
    }
}

/// The same on all ranks.
pub struct WriteTime {
    /// Of one field on the full grid.
    field_bytes: f64,
    timing: Option<Timing>,
    /// Where timings are kept for the next job, once there is a time limit.
    note: Option<PathBuf>,
}

impl WriteTime {
    pub fn new(full: &Slab) -> Self {
        Self { field_bytes: full.grid.array_bytes(), timing: None, note: None }
    }

    /// The seconds that writing should take; 0 until a write has been timed.
    pub fn forecast(&self, bytes: f64) -> f64 {
        self.timing.map_or(0.0, |timing| timing.forecast(bytes))
    }

    /// Takes an earlier job's timing, and rehearses ever larger writes until it knows enough. Collective.
    pub fn learn(&mut self, folder: &Folder, full: &Slab, seconds_left: f64) {
        let note = self.note.insert(folder.write_time());
        let noted = full.world.on_root(|| serde_json::from_slice::<Timing>(&fs::read(note).ok()?).ok());
        self.timing = noted.filter(|timing| {
            timing.ranks == full.world.size() && timing.bytes >= 1.0 && timing.seconds >= 0.0
        });
        let first = FIRST_BYTES_A_RANK * full.busy_ranks() as f64;
        let mut bytes = self.timing.map_or(first, |timing| first.max(GROWTH * timing.bytes));
        // The first file also pays for loading MPI-IO, so a rehearsal of the least size goes untimed.
        let mut is_warm = false;
        while seconds_left > 0.0
            && !self.timing.is_some_and(|timing| timing.suffices(self.field_bytes, seconds_left))
        {
            let slab = narrowed(full, if is_warm { bytes } else { 0.0 });
            match rehearse(folder, &slab) {
                Ok(duration) if is_warm => self.record(&slab, 1, duration),
                Ok(_) => {}
                // The first real write will report it.
                Err(error) => return detail!("writes cannot be timed: {error}"),
            }
            // A rehearsal is at most the box, and open sides make a field larger than that.
            if is_warm && bytes >= full.grid.inside().array_bytes() {
                break;
            }
            bytes *= if std::mem::replace(&mut is_warm, true) { GROWTH } else { 1.0 };
        }
    }

    /// Whether a stop depends on the forecast.
    pub fn is_for_time_limit(&self) -> bool {
        self.note.is_some()
    }

    /// Takes in a write of so many fields, which held this rank up for this `duration`. Collective.
    pub fn record(&mut self, slab: &Slab, fields: usize, duration: Duration) {
        let (world, bytes) = (slab.world, fields as f64 * slab.grid.array_bytes());
        // A coarse grid's small file tells less than what is known.
        if self.timing.is_some_and(|known| bytes < known.bytes.min(self.field_bytes)) {
            return;
        }
        let timing = Timing { ranks: world.size(), bytes, seconds: world.max(duration.as_secs_f64()) };
        detail!("the run waited {:.3} s for a write of {bytes} bytes", timing.seconds);
        self.timing = Some(timing);
        if let Some(note) = self.note.as_ref().filter(|_| world.is_root()) {
            // A note that is lost or torn costs only a rehearsal.
            let _ = fs::write(note, serde_json::json!(timing).to_string());
        }
    }
}

/// The grid with shorter rows, so that a field has about these bytes and the same ranks write it.
fn narrowed(full: &Slab, bytes: f64) -> Slab {
    let mut cells = full.grid.cells();
    cells[0] =
        ((cells[0] as f64 * bytes / full.grid.inside().array_bytes()).ceil() as usize).clamp(1, cells[0]);
    Slab::new(full.grid.inside().with_cells(&cells), full.world)
}

/// Writes a field among the checkpoints and discards it. Returns how long the write took. Collective.
fn rehearse(folder: &Folder, slab: &Slab) -> Result<Duration> {
    let mut field = Field::zeros(slab);
    // Some file systems compress, and would take zeros in no time.
    for (value, index) in field.iter_mut().zip(slab.node_layers().start * slab.grid.layer_nodes()..) {
        *value = xxh3_64(&index.to_le_bytes()) as f64;
    }
    let header =
        Header { configuration: String::new(), fingerprint: Vec::new(), record: serde_json::Value::Null };
    slab.world.barrier();
    let start = Instant::now();
    archive::rehearse(&folder.checkpoint(Kind::Partial, 0), slab, &header, &[("u", &field)])?;
    Ok(start.elapsed())
}

#[cfg(test)]
mod tests {
    use super::*;

    const GIB: f64 = (1u64 << 30) as f64;

    #[test]
    fn a_forecast_grows_with_the_bytes_and_never_shrinks() {
        let timing = Timing { ranks: 1, bytes: GIB, seconds: 2.0 };
        assert_eq!([1.0, GIB, 8.0 * GIB].map(|bytes| timing.forecast(bytes)), [2.0, 2.0, 16.0]);
    }

    #[test]
    fn rehearsals_end_once_they_are_whole_or_long_or_do_not_matter() {
        let suffices = |bytes, seconds, left| Timing { ranks: 1, bytes, seconds }.suffices(64.0 * GIB, left);
        assert!(!suffices(GIB, 0.5, 3600.0));
        assert!(suffices(64.0 * GIB, 0.5, 100.0));
        assert!(suffices(GIB, 2.5, 3600.0) && suffices(GIB, 0.5, 30.0));
        assert!(suffices(GIB, 0.5, 86400.0));
    }
}
