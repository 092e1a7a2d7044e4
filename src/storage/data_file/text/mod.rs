//! Matrices and flat lists as text.
//!
//! The root surveys the whole file for its shape and its faults. Then it streams through it
//! once more, for all ranks. Neither pass holds a whole line.

mod characters;
mod delimiter;
mod labels;
mod number;
mod rows;
mod survey;
mod words;

use std::ops::Range;
use std::path::PathBuf;

use super::layout::Stored;
use super::{Array, BATCH, Reading, Sink};
use crate::config::FieldSource;
use crate::grid::Slab;
use survey::Outline;
use words::{Token, Words};

/// A text file that has passed its survey.
pub struct TextArray {
    path: PathBuf,
    outline: Outline,
}

impl TextArray {
    /// Collective.
    pub fn open(source: &FieldSource, slab: &Slab, warnings: &mut Vec<String>) -> Reading<Self> {
        let mut outline = slab.world.on_root(|| survey::outline(source, &slab.grid))?;
        warnings.append(&mut outline.warnings);
        Ok(Self { path: source.file.clone(), outline })
    }
}

impl Array for TextArray {
    fn stored(&self) -> Stored {
        Stored { extents: self.outline.extents.clone(), ..Stored::default() }
    }

    /// Where a value lies in the file is known only once all before it are read.
    fn pieces(&self) -> usize {
        1
    }

    fn read(&self, _: Range<usize>, sink: &mut Sink) -> Reading<()> {
        let changed = || "it changed while it was read; run again once it is complete".to_owned();
        let total: usize = self.outline.extents.iter().product();
        let mut words = Words::open(&self.path, self.outline.delimiter)?;
        let (mut start, mut batch) = (0, Vec::new());
        while let Some(token) = words.next()? {
            if let Token::Word(word) = token
                && word.place.line >= self.outline.first_line
            {
                batch.push(number::parse(word.text).filter(|_| start < total).ok_or_else(changed)?);
                if batch.len() == BATCH.min(total - start) {
                    sink(start, &batch);
                    start += batch.len();
                    batch.clear();
                }
            }
        }
        if start == total { Ok(()) } else { Err(changed()) }
    }
}
