//! Lines of text that only grow, so that a checkpoint need not repeat what earlier ones have saved.
//!
//! A checkpoint holds a [`Mark`], and whatever follows that in a file does not count. There are two copies, so that
//! damage to one loses nothing.

use std::fs;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::atomic;
use crate::error::Result;
use crate::parallel::World;

/// The state of a journal at some time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Mark {
    lines: usize,
    /// Each line is hashed with the checksum of those before it as the seed.
    checksum: u64,
}

impl Mark {
    fn after(self, line: &str) -> Self {
        Self { lines: self.lines + 1, checksum: xxh3_64_with_seed(line.as_bytes(), self.checksum) }
    }
}

/// Every method that touches a file is collective.
pub struct Journal {
    copies: [PathBuf; 2],
    world: World,
    mark: Mark,
    /// The text up to the mark, until the files are known to hold just that.
    unwritten: Option<String>,
}

impl Journal {
    /// An empty one. Its first line replaces whatever the files hold.
    pub fn new(copies: [PathBuf; 2], world: World) -> Self {
        Self { copies, world, mark: Mark::default(), unwritten: Some(String::new()) }
    }

    /// Goes back to `mark`, and gives the lines up to there; `None` if neither copy has them whole.
    pub fn rewind(&mut self, mark: Mark) -> Option<Vec<String>> {
        let read = |path: &PathBuf| {
            let bytes = fs::read(path).ok()?;
            let lines: Vec<_> =
                String::from_utf8_lossy(&bytes).lines().take(mark.lines).map(String::from).collect();
            (lines.iter().fold(Mark::default(), |mark, line| mark.after(line)) == mark).then_some(lines)
        };
        let lines = self.world.on_root(|| self.copies.iter().find_map(read))?;
        (self.mark, self.unwritten) = (mark, Some(lines.iter().flat_map(|line| [line, "\n"]).collect()));
        Some(lines)
    }

    /// Adds a line, and returns once it is on disk.
    pub fn append(&mut self, line: &str) -> Result<Mark> {
        let save = if self.unwritten.is_some() { atomic::write } else { atomic::append };
        let text = self.unwritten.take().unwrap_or_default() + line + "\n";
        self.world.on_root(|| self.copies.iter().try_for_each(|path| save(path, text.as_bytes())))?;
        self.mark = self.mark.after(line);
        Ok(self.mark)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_damage_to_one_copy_loses_nothing_and_what_follows_the_mark_is_dropped() {
        let folder = tempfile::tempdir().unwrap();
        let copies = ["a", "b"].map(|name| folder.path().join(name));
        let open = || Journal::new(copies.clone(), World::single());
        let mut journal = open();
        let [_, mark, _] = ["one", "tw\u{f6}", "three"].map(|line| journal.append(line).unwrap());
        let whole = fs::read(&copies[0]).unwrap();
        for place in 0.."one\ntw\u{f6}".len() {
            let mut flipped = whole.clone();
            flipped[place] ^= 1;
            for damaged in [&flipped[..], &whole[..place]] {
                fs::write(&copies[0], damaged).unwrap();
                fs::write(&copies[1], damaged).unwrap();
                assert_eq!(open().rewind(mark), None);
                fs::write(&copies[place % 2], &whole).unwrap();
                assert_eq!(open().rewind(mark).unwrap(), ["one", "tw\u{f6}"]);
            }
        }
        journal.rewind(mark).unwrap();
        journal.append("four").unwrap();
        assert!(copies.iter().all(|path| fs::read_to_string(path).unwrap() == "one\ntw\u{f6}\nfour\n"));
    }
}
