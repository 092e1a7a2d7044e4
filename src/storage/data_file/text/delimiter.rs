//! Finding what separates the values of a text file.

use serde::{Deserialize, Serialize};

use super::characters::Characters;
use super::number::{could_be_thousands, is_missing, is_spreadsheet_error, parse};
use super::words::{QUOTES, append_bounded};
use crate::storage::data_file::Reading;
use crate::storage::data_file::contents::Contents;

/// How many lines of numbers are looked at. The survey then holds every line to the result.
const SAMPLE_LINES: usize = 200;

/// What separates values. Any other comma is a decimal comma.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Delimiter {
    Bar,
    Comma,
    Semicolon,
    Tab,
    /// Any run of spaces and tabs.
    Blanks,
}

impl Delimiter {
    const ALL: [Self; 5] = [Self::Bar, Self::Comma, Self::Semicolon, Self::Tab, Self::Blanks];

    /// The character that ends a cell, even an empty one.
    pub fn mark(self) -> Option<char> {
        match self {
            Self::Bar => Some('|'),
            Self::Comma => Some(','),
            Self::Semicolon => Some(';'),
            Self::Tab => Some('\t'),
            Self::Blanks => None,
        }
    }

    /// What Excel's `sep=` line declares, or else what most of the first lines of numbers use.
    pub fn of_file(contents: &Contents) -> Reading<Self> {
        let mut characters = Characters::open(contents)?;
        let mut votes = [0; Self::ALL.len()];
        let (mut line, mut sampled) = (String::new(), 0);
        while sampled < SAMPLE_LINES && characters.peek()?.is_some() {
            line.clear();
            characters.take_until(|c| c == '\n', |piece| append_bounded(&mut line, piece))?;
            characters.next()?;
            if let Some(declared) = line.trim_start_matches(QUOTES).to_ascii_lowercase().strip_prefix("sep=")
                && let Some(found) =
                    Self::ALL.into_iter().find(|it| declared.starts_with(it.mark().unwrap_or(' ')))
            {
                return Ok(found);
            }
            let content = without_comment(&line);
            if is_numbers(content) {
                sampled += 1;
                if let Some(found) = Self::of_line(content) {
                    votes[found as usize] += content.len();
                }
            }
        }
        Ok(Self::ALL.into_iter().max_by_key(|&it| votes[it as usize]).unwrap_or(Self::Blanks))
    }

    fn of_line(line: &str) -> Option<Self> {
        let unquoted: Vec<&str> = line.split(QUOTES).step_by(2).collect();
        let line = unquoted.join("0");
        let words: Vec<&str> = line.split_ascii_whitespace().collect();
        let has_bare_gap = words.windows(2).any(|pair| !pair[0].ends_with(',') && !pair[1].starts_with(','));
        let is_one_value = |cell: &str| {
            let parts = cell.split_ascii_whitespace();
            parts.clone().zip(parts.skip(1)).all(|(before, after)| could_be_thousands(before, after))
        };
        match () {
            () if line.contains(';') => Some(Self::Semicolon),
            () if line.contains('|') => Some(Self::Bar),
            () if has_bare_gap && line.trim().contains('\t') && line.split('\t').all(is_one_value) => {
                Some(Self::Tab)
            }
            () if has_bare_gap => Some(Self::Blanks),
            () => line.contains(',').then_some(Self::Comma),
        }
    }
}

fn is_separator(c: char) -> bool {
    c.is_whitespace() || ",;|".contains(c) || QUOTES.contains(&c)
}

fn without_comment(line: &str) -> &str {
    let mut end = 0;
    for cell in line.split_inclusive(is_separator) {
        let comment = cell.find(['#', '%', '!']).into_iter().chain(cell.find("//")).min();
        if let Some(start) = comment.filter(|_| !is_spreadsheet_error(cell.trim_end_matches(is_separator))) {
            return &line[..end + start];
        }
        end += cell.len();
    }
    line
}

/// Whether a line starts with a digit, or with nothing but marks of missing values before any number.
fn is_numbers(line: &str) -> bool {
    let Some(first) = line.chars().find(|c| c.is_alphanumeric()) else { return false };
    let mut cells = line.split(is_separator);
    // The last cell of a long line is cut short.
    first.is_ascii_digit()
        || cells
            .find(|cell| !is_missing(cell))
            .is_none_or(|cell| parse(cell).is_some() || cell.ends_with('…'))
}
