//! A file's characters, decoded a block at a time.

use std::io::Read;

use encoding_rs::{Decoder, UTF_8};

use crate::storage::data_file::contents::Contents;
use crate::storage::data_file::{Reading, format, unreadable};
use crate::text::unmarked_utf16;

const BLOCK_BYTES: u64 = 1 << 16;

/// A stream of characters in which `\n` ends every line.
///
/// Bytes of a legacy code page become U+FFFD, which is harmless in a title and no part of a number.
pub struct Characters {
    bytes: Box<dyn Read>,
    /// Chosen once the first block is seen.
    decoder: Option<Decoder>,
    block: String,
    /// How much of `block` has been handed out.
    used: usize,
    after_return: bool,
    is_last_block: bool,
}

impl Characters {
    pub fn open(contents: &Contents) -> Reading<Self> {
        Ok(Self {
            bytes: contents.stream(0)?,
            decoder: None,
            block: String::new(),
            used: 0,
            after_return: false,
            is_last_block: false,
        })
    }

    #[inline]
    pub fn peek(&mut self) -> Reading<Option<char>> {
        while self.used == self.block.len() && !self.is_last_block {
            self.refill()?;
        }
        Ok(self.block[self.used..].chars().next())
    }

    #[inline]
    pub fn next(&mut self) -> Reading<Option<char>> {
        let next = self.peek()?;
        self.used += next.map_or(0, char::len_utf8);
        Ok(next)
    }

    /// Passes the characters before the first for which `stops` holds, and hands them to `take` in pieces.
    #[inline]
    pub fn take_until(&mut self, stops: impl Fn(char) -> bool, mut take: impl FnMut(&str)) -> Reading<()> {
        while self.peek()?.is_some() {
            let rest = &self.block[self.used..];
            let stop = rest.find(&stops);
            let length = stop.unwrap_or(rest.len());
            take(&rest[..length]);
            self.used += length;
            if stop.is_some() {
                break;
            }
        }
        Ok(())
    }

    fn refill(&mut self) -> Reading<()> {
        let mut bytes = Vec::with_capacity(BLOCK_BYTES as usize);
        (&mut self.bytes).take(BLOCK_BYTES).read_to_end(&mut bytes).map_err(unreadable)?;
        self.is_last_block = bytes.is_empty();
        // A byte-order mark overrules the encoding given here.
        let decoder =
            self.decoder.get_or_insert_with(|| unmarked_utf16(&bytes).unwrap_or(UTF_8).new_decoder());
        self.block.clear();
        self.block.reserve(decoder.max_utf8_buffer_length(bytes.len()).expect("a block is small"));
        let _ = decoder.decode_to_string(&bytes, &mut self.block, self.is_last_block);
        if self.block.contains('\0') {
            return Err(format::UNKNOWN.into());
        }
        self.used = usize::from(self.after_return && self.block.starts_with('\n'));
        self.after_return = self.block.ends_with('\r');
        if self.block.contains('\r') {
            self.block = self.block.replace("\r\n", "\n").replace('\r', "\n");
        }
        Ok(())
    }
}
