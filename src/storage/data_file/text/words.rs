//! Splitting text into words and lines, without comments and quotes.

use std::fmt;

use super::characters::Characters;
use super::delimiter::Delimiter;
use super::number::{is_spreadsheet_error, parse_or_missing, shown};
use crate::storage::data_file::Reading;
use crate::storage::data_file::contents::Contents;

pub const QUOTES: [char; 2] = ['"', '\''];

/// More bytes than any number takes.
const LONGEST: usize = 1000;

/// Where a word is. Both counts start at 1, and columns are a spreadsheet's.
#[derive(Clone, Copy, Debug, Default)]
pub struct Place {
    pub line: usize,
    pub column: usize,
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}, column {}", self.line, self.column)
    }
}

/// What stands between blanks or delimiters.
#[derive(Clone, Copy)]
pub struct Word<'a> {
    pub text: &'a str,
    pub place: Place,
    /// How many delimiters lie between it and the word before, or the start of the line.
    pub delimiters: usize,
}

#[derive(Clone, Copy)]
pub enum Token<'a> {
    Word(Word<'a>),
    /// Ends every line, the last included. It counts the delimiters after the line's last word.
    EndOfLine {
        line: usize,
        delimiters: usize,
    },
}

/// A stream of tokens.
pub struct Words {
    characters: Characters,
    mark: Option<char>,
    text: String,
    /// Of the last word; column 0 at the start of a line.
    place: Place,
    has_ended: bool,
}

impl Words {
    pub fn open(contents: &Contents, delimiter: Delimiter) -> Reading<Self> {
        let (characters, place) = (Characters::open(contents)?, Place { line: 1, column: 0 });
        Ok(Self { characters, mark: delimiter.mark(), text: String::new(), place, has_ended: false })
    }

    pub fn next(&mut self) -> Reading<Option<Token<'_>>> {
        let mut delimiters = 0;
        while !self.has_ended {
            match self.characters.peek()? {
                None | Some('\n') => {
                    self.has_ended = self.characters.next()?.is_none();
                    let line = self.place.line;
                    self.place = Place { line: line + 1, column: 0 };
                    return Ok(Some(Token::EndOfLine { line, delimiters }));
                }
                Some(c) if Some(c) == self.mark || is_blank(c) => {
                    delimiters += usize::from(Some(c) == self.mark);
                    self.characters.next()?;
                }
                Some(first) => {
                    if self.read_word(first)? {
                        self.place.column +=
                            if self.place.column == 0 { delimiters + 1 } else { delimiters.max(1) };
                        return Ok(Some(Token::Word(Word {
                            text: self.text.trim(),
                            place: self.place,
                            delimiters,
                        })));
                    }
                }
            }
        }
        Ok(None)
    }

    /// Reads into `text`, and says whether that is a word rather than a comment or an empty cell.
    fn read_word(&mut self, first: char) -> Reading<bool> {
        let Self { characters, text, mark, place, .. } = self;
        text.clear();
        let is_quoted = QUOTES.contains(&first);
        if is_quoted {
            characters.next()?;
            characters.take_until(|c| c == first || c == '\n', |piece| append_bounded(text, piece))?;
            if characters.peek()? == Some(first) {
                characters.next()?;
            } else {
                text.insert(0, first);
            }
        }
        let quoted = text.len();
        characters.take_until(
            |c| Some(c) == *mark || c == '\n' || is_blank(c),
            |piece| append_bounded(text, piece),
        )?;
        if is_quoted && text.len() > quoted {
            // Keeps "1"2 from passing for 12.
            text.insert(quoted, first);
        }
        // A mark inside a word starts no comment: 5% and 1.#INF must not pass for 5 and 1.
        if (matches!(first, '#' | '%' | '!') && !is_spreadsheet_error(text)) || text.starts_with("//") {
            let word_length = text.len();
            characters.take_until(|c| c == '\n', |piece| append_bounded(text, piece))?;
            let (word, rest) = text.split_at(word_length);
            if place.column == 0 && mark.is_some_and(|mark| may_be_row(word, rest, mark)) {
                return Err(format!(
                    "line {}: \"{}\" may be a spreadsheet's error or start a comment; \
                     write NaN if it is a missing value, or put a space after the #",
                    place.line,
                    shown(word)
                ));
            }
            return Ok(false);
        }
        Ok(!text.trim().is_empty() || (is_quoted && mark.is_none()))
    }
}

/// Whether a comment, which is a `word` and the `rest` of its line, looks like an unknown error and further cells.
fn may_be_row(word: &str, rest: &str, mark: char) -> bool {
    let Some((name, cells)) = word.strip_prefix('#').zip(rest.strip_prefix(mark)) else { return false };
    let is_shouted = name.ends_with(['!', '?']) || !name.contains(char::is_lowercase);
    // The last cell of a long line is cut short.
    let is_value =
        |cell: &str| parse_or_missing(cell.trim().trim_matches(QUOTES)).is_some() || cell.ends_with('…');
    name.len() > 1
        && is_shouted
        && parse_or_missing(name).is_none()
        && cells.contains(|c: char| c.is_ascii_digit())
        && cells.split(mark).all(is_value)
}

/// Also the end-of-file mark of DOS, and the byte-order marks of files joined end to end.
fn is_blank(c: char) -> bool {
    matches!(c, ' ' | '\t' | '\x0b' | '\x0c' | '\x1a' | '\u{feff}')
}

/// Appends as much as a number can need. What is cut short ends in a mark that no number has.
pub fn append_bounded(text: &mut String, piece: &str) {
    if text.len() + piece.len() <= LONGEST {
        text.push_str(piece);
    } else if text.len() <= LONGEST {
        text.extend(piece.chars().take(LONGEST).chain(['…']));
    }
}
