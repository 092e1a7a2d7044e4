//! The values of a matrix or a flat list that has passed its survey.

use std::ops::Range;

use super::survey::Outline;
use super::words::Token;
use super::{Batcher, CHANGED, frame, number};
use crate::storage::data_file::contents::Contents;
use crate::storage::data_file::stored::Stored;
use crate::storage::data_file::{Array, Reading, Sink};

pub struct Matrix {
    pub contents: Contents,
    pub outline: Outline,
}

impl Array for Matrix {
    fn stored(&self) -> Stored {
        Stored { extents: self.outline.extents.clone(), ..Stored::default() }
    }

    /// Where a value lies in the file is known only once all before it are read.
    fn pieces(&self) -> usize {
        1
    }

    fn read(&self, _: Range<usize>, sink: &mut Sink) -> Reading<()> {
        let Outline { delimiter, frame, first_line, extents, .. } = &self.outline;
        let mut values = Batcher::new(sink, extents.iter().product());
        frame::each_token(&self.contents, *delimiter, frame.as_ref(), |token| {
            if let Token::Word(word) = token
                && word.place.line >= *first_line
            {
                values.push(number::parse_or_missing(word.text).ok_or(CHANGED)?);
            }
            Ok(())
        })?;
        if values.count == values.total { Ok(()) } else { Err(CHANGED.into()) }
    }
}
