//! ESRI ASCII grids: a header of keys and values, then the rows from the top, wrapped anywhere.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::delimiter::Delimiter;
use super::number::{self, Decimals};
use super::survey::MOST_TITLES;
use super::words::{Place, Token, Words};
use super::{Batcher, frame};
use crate::storage::data_file::contents::Contents;
use crate::storage::data_file::missing::{REMEDY, is_marker};
use crate::storage::data_file::raster::{Annotations, Transform};
use crate::storage::data_file::stored::Stored;
use crate::storage::data_file::{Array, Reading, Sink};

/// The keys that give the count, the corner, the first centre and the cell size along x and y.
const AXIS_KEYS: [[&str; 4]; 2] =
    [["ncols", "xllcorner", "xllcenter", "dx"], ["nrows", "yllcorner", "yllcenter", "dy"]];
const CELL_SIZE: &str = "cellsize";
const NO_DATA: &str = "nodata_value";
/// What the format takes it to be if the header is silent.
const DEFAULT_NO_DATA: f64 = -9999.0;
/// Bounds the search for a header in a file of words.
const MOST_HEADER_WORDS: usize = 1000;

#[derive(Serialize, Deserialize)]
pub struct Header {
    /// How many words come before the values.
    words: usize,
    /// x first.
    counts: [usize; 2],
    pub annotations: Annotations,
    /// The bits of the value that means "no data", which may be NaN.
    no_data: u64,
}

/// The words that open a file, up to its first value.
#[derive(Default)]
struct Preamble {
    words: usize,
    /// Each key in lower case, with the word after it and the place of that.
    entries: Vec<(String, String, Place)>,
    /// Why a word after the first key has no place in a header.
    stray: Option<String>,
}

impl Preamble {
    fn read(contents: &Contents, delimiter: Delimiter) -> Reading<Self> {
        let (mut words, mut preamble) = (Words::open(contents, delimiter)?, Self::default());
        let (mut key, mut title_line) = (None, 0);
        while let Some(token) = words.next()?.filter(|_| preamble.words < MOST_HEADER_WORDS) {
            let Token::Word(word) = token else { continue };
            let name = word.text.to_lowercase().replace("centre", "center");
            if let Some(key) = key.take() {
                preamble.entries.push((key, word.text.into(), word.place));
            } else if is_key(&name) {
                key = Some(name);
            } else if word.place.line != title_line {
                if number::parse_or_missing(word.text).is_some()
                    || (preamble.is_header() && number::resembles_value(word.text))
                {
                    break;
                }
                title_line = word.place.line;
                if !preamble.entries.is_empty() {
                    preamble.stray.get_or_insert_with(|| number::fault(word));
                }
            }
            preamble.words += 1;
        }
        Ok(preamble)
    }

    fn has(&self, key: &str) -> bool {
        self.entries.iter().any(|(other, ..)| other == key)
    }

    fn has_position(&self) -> bool {
        self.entries.iter().any(|(key, ..)| key[1..].starts_with("ll"))
    }

    fn has_counts(&self) -> bool {
        AXIS_KEYS.iter().all(|[count, ..]| self.has(count))
    }

    /// The counts alone, or a few other keys, are titles, as above any matrix.
    fn is_header(&self) -> bool {
        self.has_position() || self.entries.len() > if self.has_counts() { 2 } else { MOST_TITLES }
    }

    /// The first of these `keys` that is there, and its value, which `parse` must find to be `what`.
    fn value<T>(
        &self,
        keys: &[&str],
        what: &str,
        parse: impl Fn(&str) -> Option<T>,
    ) -> Reading<Option<(&str, T)>> {
        let entry = keys.iter().find_map(|wanted| self.entries.iter().find(|(key, ..)| key == wanted));
        let Some((key, text, place)) = entry else { return Ok(None) };
        if self.entries.iter().filter(|(other, ..)| other == key).count() > 1 {
            return Err(format!("its ESRI header gives {key} twice; keep one"));
        }
        let value = parse(text)
            .ok_or_else(|| format!("{place}: {key} is \"{}\"; give {what}", number::shown(text)))?;
        Ok(Some((key, value)))
    }

    fn required(&self, keys: &[&str], what: &str, is_valid: fn(f64) -> bool) -> Reading<(&str, f64)> {
        self.value(keys, what, |text| number::parse(text).filter(|&value| is_valid(value)))?
            .ok_or_else(|| format!("its ESRI header has no {}; add that line", keys.join(" or ")))
    }

    fn count(&self, axis: usize) -> Reading<usize> {
        let is_count = |count: f64| count.fract() == 0.0 && (1.0..1e15).contains(&count);
        Ok(self.required(&[AXIS_KEYS[axis][0]], "a whole number above 0", is_count)?.1 as usize)
    }

    /// Where a map of so many `rows` lies, as far as the header says.
    fn annotations(&self, rows: usize) -> Reading<Annotations> {
        if !self.has_position() && ![CELL_SIZE, "dx", "dy"].into_iter().any(|key| self.has(key)) {
            return Ok(Annotations::default());
        }
        let size = |axis: usize| {
            self.required(&[AXIS_KEYS[axis][3], CELL_SIZE], "a number above 0", |size| size > 0.0)
        };
        let sizes = [size(0)?.1, size(1)?.1];
        if !self.has_position() {
            return Ok(Annotations { cell_size: Some(sizes), ..Annotations::default() });
        }
        let edge = |axis: usize| {
            let [_, corner, centre, _] = AXIS_KEYS[axis];
            let found = self.required(&[corner, centre], "a number", |_| true);
            found.map(|(key, origin)| if key == centre { origin - sizes[axis] / 2.0 } else { origin })
        };
        let top_left = [edge(0)?, edge(1)? + rows as f64 * sizes[1]];
        let transform = Transform::new(top_left, [[sizes[0], 0.0], [0.0, -sizes[1]]])
            .ok_or("its ESRI header gives no finite extent; correct the cell size")?;
        Ok(Annotations { transform: Some(transform), ..Annotations::default() })
    }
}

fn is_key(name: &str) -> bool {
    AXIS_KEYS.as_flattened().contains(&name) || [CELL_SIZE, NO_DATA].contains(&name)
}

impl Header {
    /// If the file is an ESRI grid.
    pub fn find(
        contents: &Contents,
        delimiter: Delimiter,
        warnings: &mut Vec<String>,
    ) -> Reading<Option<Self>> {
        let preamble = Preamble::read(contents, delimiter)?;
        if !preamble.is_header() {
            warnings.extend(preamble.has_counts().then(|| {
                "ncols and nrows alone make no ESRI header, so its first row is put at y_min; \
                 add a line `cellsize` if it is a map with the top first, or else remove those lines"
                    .into()
            }));
            return Ok(None);
        }
        if let Some(stray) = preamble.stray {
            return Err(stray);
        }
        let (width, height) = (preamble.count(0)?, preamble.count(1)?);
        let marker = |text: &str| number::parse_or_missing(text).or_else(|| text.parse().ok());
        let no_data =
            preamble.value(&[NO_DATA], "a number", marker)?.map_or(DEFAULT_NO_DATA, |(_, value)| value);
        Ok(Some(Self {
            words: preamble.words,
            counts: [width, height],
            annotations: preamble.annotations(height)?,
            no_data: no_data.to_bits(),
        }))
    }
}

pub struct EsriGrid {
    pub contents: Contents,
    pub delimiter: Delimiter,
    pub header: Header,
    /// If not, a missing value is refused here, where its line is known.
    pub accepts_missing: bool,
}

impl Array for EsriGrid {
    fn stored(&self) -> Stored {
        let [width, height] = self.header.counts;
        Stored { extents: vec![height, width], ..Stored::default() }
    }

    fn pieces(&self) -> usize {
        1
    }

    fn read(&self, _: Range<usize>, sink: &mut Sink) -> Reading<()> {
        let Header { words: mut to_skip, counts: [width, height], .. } = self.header;
        let no_data = f64::from_bits(self.header.no_data);
        let (mut values, mut decimals) = (Batcher::new(sink, width * height), Decimals::default());
        frame::each_token(&self.contents, self.delimiter, None, |token| {
            let Token::Word(word) = token else { return Ok(()) };
            if to_skip > 0 {
                to_skip -= 1;
                return Ok(());
            }
            let value = number::parse_or_missing(word.text)
                .or_else(|| word.text.parse().ok().filter(|&infinite| infinite == no_data))
                .ok_or_else(|| number::fault(word))?;
            if !value.is_nan() && !is_marker(value, no_data) {
                decimals.note(word);
                values.push(value);
            } else if self.accepts_missing {
                values.push(f64::NAN);
            } else {
                let shown = number::shown(word.text);
                return Err(format!("{}: \"{shown}\" is NODATA, a missing value; {REMEDY}", word.place));
            }
            Ok(())
        })?;
        if values.count != values.total {
            return Err(format!(
                "it has {} values, but ncols {width} and nrows {height} need {}; \
                 copy it again if it is cut short, or correct its header",
                values.count, values.total
            ));
        }
        decimals.check(self.delimiter, true)
    }
}
