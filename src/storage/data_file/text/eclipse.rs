//! Eclipse keyword files: each array is a keyword, its values with x fastest, and a slash.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::characters::Characters;
use super::words::{Place, QUOTES, Word, append_bounded};
use super::{Batcher, CHANGED, number};
use crate::model::FieldSource;
use crate::storage::data_file::contents::Contents;
use crate::storage::data_file::missing::REMEDY;
use crate::storage::data_file::stored::Stored;
use crate::storage::data_file::{Array, Notes, Reading, Sink, listed};

/// Keywords whose numbers describe the grid, and are no value for each cell.
const GEOMETRY: [&str; 9] =
    ["SPECGRID", "DIMENS", "COORD", "ZCORN", "COORDSYS", "MAPAXES", "BOX", "PINCH", "MINPV"];
/// Keywords whose records each change an array. That is named first, or in a copy second.
const EDITS: [&str; 12] = [
    "EQUALS", "ADD", "MULTIPLY", "COPY", "COPYBOX", "OPERATE", "MINVALUE", "MAXVALUE", "EQUALREG", "ADDREG",
    "MULTIREG", "COPYREG",
];
/// Keywords that bear on every array, and what becomes of them here.
const UNAPPLIED: [(&str, &str); 3] = [
    ("ACTNUM", "inactive cells keep their values; read it as a field of its own"),
    ("ZCORN", "the cells are those of [grid]; give that their widths"),
    ("INCLUDE", "other files are not read; check that none changes this array"),
];

enum Item<'a> {
    Word(Word<'a>),
    /// Ends a record.
    Slash,
}

/// Hands `take` a file's words and slashes. `--` starts a comment, and so does a slash.
fn each_item(contents: &Contents, mut take: impl FnMut(Item) -> Reading<()>) -> Reading<()> {
    let is_gap = |c: char| c.is_whitespace() || matches!(c, ',' | '\x1a' | '\u{feff}');
    let (mut characters, mut text) = (Characters::open(contents)?, String::new());
    let mut place = Place { line: 1, column: 0 };
    while let Some(first) = characters.next()? {
        if first == '\n' {
            place = Place { line: place.line + 1, column: 0 };
        } else if !is_gap(first) {
            text.clear();
            text.push(first);
            let is_quoted = QUOTES.contains(&first);
            let stops = |c| if is_quoted { c == first || c == '\n' } else { is_gap(c) };
            characters.take_until(stops, |piece| append_bounded(&mut text, piece))?;
            if is_quoted && characters.peek()? == Some(first) {
                characters.next()?;
            }
            let content = match first {
                '#' => "",
                '/' => "/",
                _ if is_quoted => &text[1..],
                _ => text.split("--").next().unwrap_or_default(),
            };
            let word = content.strip_suffix('/').filter(|_| !is_quoted);
            if let Some(text) = Some(word.unwrap_or(content)).filter(|text| !text.is_empty()) {
                place.column += 1;
                take(Item::Word(Word { text, place, delimiters: 0 }))?;
            }
            if word.is_some() {
                take(Item::Slash)?;
            }
            if word.is_some() || (!is_quoted && content.len() < text.len()) {
                characters.take_until(|c| c == '\n', |_| ())?;
            }
        }
    }
    Ok(())
}

/// The count and the value of `0.5`, `3*0.5` or `3*`, which leaves three values missing.
fn repeated(text: &str) -> Option<(usize, f64)> {
    let Some((count, value)) = text.split_once('*') else {
        return Some((1, number::parse_or_missing(text)?));
    };
    Some((count.parse().ok().filter(|&count| count > 0)?, number::parse_or_missing(value)?))
}

/// A keyword, and the record after it.
#[derive(Default)]
struct Record {
    keyword: String,
    line: usize,
    count: usize,
    /// Its first three values.
    opening: Vec<f64>,
    has_slash: bool,
    /// Why it is no array.
    fault: Option<String>,
    first_missing: Option<Place>,
}

/// All keywords of a file.
#[derive(Default)]
pub struct Deck {
    records: Vec<Record>,
    /// The arrays that are changed, each with the keyword and the line that do so.
    edits: Vec<(String, String, usize)>,
    /// Whether the last record takes further words.
    is_open: bool,
    /// The words so far in a record of an edit.
    edit_words: usize,
}

impl Deck {
    /// Whether the file starts as a deck does, which saves reading any other to its end.
    pub fn may_be_in(contents: &Contents) -> bool {
        let mut starts_with_keyword = false;
        let _ = each_item(contents, |item| {
            starts_with_keyword = matches!(item, Item::Word(word) if is_keyword(word));
            Err(String::new())
        });
        starts_with_keyword
    }

    /// Reads the whole file.
    pub fn scan(contents: &Contents) -> Reading<Self> {
        let mut deck = Self::default();
        each_item(contents, |item| {
            deck.take(item);
            Ok(())
        })?;
        Ok(deck)
    }

    /// Whether a slash ends some keyword's values.
    pub fn has_array(&self) -> bool {
        self.records.iter().any(|record| record.has_slash && record.count > 0)
    }

    fn take(&mut self, item: Item) {
        let open = self.records.last_mut().filter(|_| self.is_open);
        match (item, open) {
            (Item::Slash, Some(edit)) if EDITS.contains(&&*edit.keyword) => {
                self.is_open = std::mem::take(&mut self.edit_words) > 0;
            }
            (Item::Word(word), Some(edit)) if EDITS.contains(&&*edit.keyword) => {
                if self.edit_words == usize::from(matches!(&*edit.keyword, "COPY" | "COPYREG")) {
                    self.edits.push((word.text.to_uppercase(), edit.keyword.clone(), word.place.line));
                }
                self.edit_words += 1;
            }
            (Item::Slash, Some(record)) => (record.has_slash, self.is_open) = (true, false),
            (Item::Word(word), open) if is_keyword(word) => {
                if let Some(record) = open.filter(|record| record.count > 0) {
                    record.fault.get_or_insert_with(|| {
                        format!(
                            "no slash ends {} before {} at {}; add it",
                            record.keyword,
                            number::shown(word.text),
                            word.place
                        )
                    });
                }
                self.records.push(Record {
                    keyword: word.text.to_uppercase(),
                    line: word.place.line,
                    ..Record::default()
                });
                self.is_open = true;
            }
            (Item::Word(word), Some(record)) => match repeated(word.text) {
                Some((count, value)) => {
                    record.count = record.count.saturating_add(count);
                    record.opening.extend(std::iter::repeat_n(value, count.min(3 - record.opening.len())));
                    record.first_missing = record.first_missing.or(value.is_nan().then_some(word.place));
                }
                None if record.fault.is_some() => {}
                None => {
                    record.fault = Some(format!(
                        "{}: \"{}\" is no finite number; correct it",
                        word.place,
                        number::shown(word.text)
                    ))
                }
            },
            (_, None) => {}
        }
    }

    pub fn has(&self, keyword: &str) -> bool {
        self.find(&keyword.to_uppercase()).is_some()
    }

    fn find(&self, keyword: &str) -> Option<&Record> {
        self.records.iter().find(|record| record.keyword == keyword)
    }

    /// The array that `source` names, or the only one.
    pub fn choose(&self, source: &FieldSource, dimensions: usize) -> Reading<(Keyword, Notes)> {
        let arrays =
            || self.records.iter().filter(|record| record.count > 0 && !GEOMETRY.contains(&&*record.keyword));
        let list =
            || listed(arrays().map(|record| format!("\"{}\" ({} values)", record.keyword, record.count)));
        let wanted = source.dataset.as_ref().map(|name| name.trim().to_uppercase());
        let chosen: Vec<&Record> =
            arrays().filter(|record| wanted.as_ref().is_none_or(|it| *it == record.keyword)).collect();
        let record = match (&chosen[..], wanted) {
            (&[only], _) => only,
            ([first, second, ..], Some(name)) => {
                return Err(format!(
                    "it gives {name} on lines {} and {}; keep one whole array",
                    first.line, second.line
                ));
            }
            (_, Some(name)) => {
                return Err(format!("it has no array {name}; set `dataset` to one that it has: {}", list()));
            }
            (_, None) => {
                return Err(format!("it is an Eclipse file; choose one array with `dataset`: {}", list()));
            }
        };
        self.check(record, source)?;
        let Record { keyword, count, line, .. } = record;
        let mut notes = Notes::default();
        let layers =
            if dimensions == 3 { ", with its first layer, the top in Eclipse, at z_min" } else { "" };
        notes.remarks.push(format!("keyword {keyword}{layers}"));
        for (other, outcome) in UNAPPLIED.into_iter().filter(|(other, _)| other != keyword && self.has(other))
        {
            notes.warnings.push(format!("its {other} is not applied, so {outcome}"));
        }
        let counts = self.find("SPECGRID").or(self.find("DIMENS")).map(|grid| &grid.opening[..]);
        let extents = match counts {
            Some(&[nx, ny, nz]) if nx * ny * nz == *count as f64 => {
                [nz, ny, nx].map(|count| count as usize).to_vec()
            }
            Some(&[nx, ny, nz]) if source.shape.is_none() => {
                return Err(format!(
                    "{keyword} has {count} values for a grid of {nx} x {ny} x {nz}; correct it, or add `shape`"
                ));
            }
            _ => vec![*count],
        };
        Ok((Keyword { line: *line, count: *count, extents }, notes))
    }

    /// Refuses a `record` that does not hold all the values of its array.
    fn check(&self, record: &Record, source: &FieldSource) -> Reading<()> {
        let keyword = &record.keyword;
        let edit = self.edits.iter().find(|(array, _, line)| array == keyword && *line > record.line);
        match (&record.fault, edit, record.first_missing) {
            (Some(fault), ..) => Err(fault.clone()),
            _ if !record.has_slash => {
                Err(format!("no slash ends {keyword}; copy it again if it is cut short, or add one"))
            }
            (_, Some((_, edit, line)), _) => Err(format!(
                "{edit} changes {keyword} on line {line}, which is not done here; remove that record, \
                 and make the change in a formula"
            )),
            (.., Some(place)) if source.missing.is_none() => {
                Err(format!("{place}: a value is missing; {REMEDY}"))
            }
            _ => Ok(()),
        }
    }
}

/// A keyword starts its line.
fn is_keyword(word: Word) -> bool {
    word.place.column == 1
        && word.text.starts_with(|c: char| c.is_ascii_alphabetic())
        && word.text.chars().all(|c| c.is_ascii_alphanumeric() || "_-+".contains(c))
        && !number::resembles_value(word.text.trim_end_matches(char::is_numeric))
}

/// Where a sound array is.
#[derive(Serialize, Deserialize)]
pub struct Keyword {
    line: usize,
    count: usize,
    extents: Vec<usize>,
}

pub struct EclipseArray {
    pub contents: Contents,
    pub keyword: Keyword,
}

impl Array for EclipseArray {
    fn stored(&self) -> Stored {
        Stored { extents: self.keyword.extents.clone(), ..Stored::default() }
    }

    fn pieces(&self) -> usize {
        1
    }

    fn read(&self, _: Range<usize>, sink: &mut Sink) -> Reading<()> {
        let mut values = Batcher::new(sink, self.keyword.count);
        each_item(&self.contents, |item| {
            if let Item::Word(Word { text, place, .. }) = item
                && (place.line, place.column) > (self.keyword.line, 1)
                && values.count < values.total
            {
                let (count, value) = repeated(text).ok_or(CHANGED)?;
                (0..count.min(values.total)).for_each(|_| values.push(value));
            }
            Ok(())
        })?;
        if values.count == values.total { Ok(()) } else { Err(CHANGED.into()) }
    }
}
