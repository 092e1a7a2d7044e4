//! Which empty cells of a delimited file are missing values, and which are only stray delimiters around them.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::delimiter::Delimiter;
use super::number;
use super::words::{Place, Token, Word, Words};
use crate::grid::Grid;
use crate::model::FieldSource;
use crate::storage::data_file::Reading;
use crate::storage::data_file::contents::Contents;
use crate::storage::data_file::layout::{fits, matches_grid, shape_key, size};

/// The block of cells that are all values, empty or not. Both ranges count from 1.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Frame {
    lines: Range<usize>,
    columns: Range<usize>,
    /// How many of its lines are rows.
    height: usize,
    /// If not, lines of empty cells only set slices apart.
    has_empty_rows: bool,
}

impl Frame {
    /// Reads the whole file. There is no frame if delimiters mark no cells.
    pub fn find(
        contents: &Contents,
        delimiter: Delimiter,
        source: &FieldSource,
        grid: &Grid,
    ) -> Reading<Option<Self>> {
        if delimiter == Delimiter::Blanks {
            return Ok(None);
        }
        let sheet = Sheet::scan(contents, delimiter)?;
        let Some(filled) = &sheet.filled else { return Ok(None) };
        let frames = sheet.frames(filled);
        let counts = |frame: &Self| {
            let [width, height] = [frame.columns.len(), frame.height];
            if source.is_transposed() { [height, width] } else { [width, height] }
        };
        let chosen = match &source.shape {
            Some(shape) => frames.iter().find(|frame| size(&counts(frame)) == size(shape)),
            None => {
                frames.iter().find(|frame| matches_grid(counts(frame), grid) && fits(&counts(frame), grid))
            }
        };
        // Several tabs between all values more likely align them.
        let is_aligned = delimiter == Delimiter::Tab
            && sheet.narrowest_gap > Some(1)
            && sheet.narrowest_gap == sheet.widest_gap;
        let open: Vec<&Self> = frames.iter().filter(|frame| frame.has_empty_rows).collect();
        let fitting: Vec<&Self> = open.iter().copied().filter(|frame| fits(&counts(frame), grid)).collect();
        match (chosen, &open[..], &fitting[..]) {
            (Some(frame), ..) => Ok(Some(frame.clone())),
            _ if is_aligned => Ok(None),
            _ if source.shape.is_some() => Ok(Some(filled.clone())),
            (_, &[only], _) | (_, _, &[only]) => Ok(Some(only.clone())),
            _ => Err(format!(
                "the empty cells around its {} x {} values may be missing values or stray separators; add {}",
                filled.columns.len(),
                filled.height,
                shape_key(grid.dimensions())
            )),
        }
    }
}

/// Lines of empty cells that follow one another.
#[derive(Clone, Default)]
struct EmptyRows {
    lines: Range<usize>,
    count: usize,
}

/// Where a file's values and empty cells are.
#[derive(Default)]
struct Sheet {
    /// The smallest frame around the cells that are not empty.
    filled: Option<Frame>,
    filled_rows: usize,
    above: EmptyRows,
    /// Those since the last row with a value.
    below: EmptyRows,
    /// Of any row with a value.
    fewest_cells: Option<usize>,
    /// The delimiters between neighbouring values.
    narrowest_gap: Option<usize>,
    widest_gap: Option<usize>,
}

impl Sheet {
    fn scan(contents: &Contents, delimiter: Delimiter) -> Reading<Self> {
        let mut sheet = Self::default();
        let (mut columns, mut has_text) = (None::<Range<usize>>, false);
        each_token(contents, delimiter, None, |token| {
            match token {
                Token::Word(Word { text, place, delimiters }) => {
                    has_text =
                        has_text || (sheet.filled.is_none() && number::parse_or_missing(text).is_none());
                    if columns.is_some() {
                        sheet.narrowest_gap = Some(delimiters.min(sheet.narrowest_gap.unwrap_or(usize::MAX)));
                        sheet.widest_gap = sheet.widest_gap.max(Some(delimiters));
                    }
                    columns.get_or_insert(place.column..0).end = place.column + 1;
                }
                Token::EndOfLine { line, delimiters } => {
                    match (columns.take(), std::mem::take(&mut has_text)) {
                        (_, true) => sheet = Self::default(),
                        (Some(columns), _) => sheet.add_row(line, columns, delimiters),
                        (None, _) if delimiters > 0 => {
                            let start = if sheet.below.count == 0 { line } else { sheet.below.lines.start };
                            sheet.below = EmptyRows { lines: start..line + 1, count: sheet.below.count + 1 };
                        }
                        _ => {}
                    }
                }
            }
            Ok(())
        })?;
        Ok(sheet)
    }

    /// A line with values in these `columns`, and so many `delimiters` after them.
    fn add_row(&mut self, line: usize, columns: Range<usize>, delimiters: usize) {
        let cells = columns.end - 1 + delimiters;
        self.fewest_cells = Some(cells.min(self.fewest_cells.unwrap_or(usize::MAX)));
        self.filled_rows += 1;
        let passed = std::mem::take(&mut self.below);
        if let Some(filled) = &mut self.filled {
            filled.lines.end = line + 1;
            filled.columns = filled.columns.start.min(columns.start)..filled.columns.end.max(columns.end);
            filled.height += passed.count + 1;
        } else {
            self.above = passed;
            self.filled = Some(Frame { lines: line..line + 1, columns, height: 1, has_empty_rows: true });
        }
    }

    /// The ways to read it, the most literal first.
    fn frames(&self, filled: &Frame) -> Vec<Frame> {
        let Range { start, end } = filled.columns;
        let line_end = end.max(self.fewest_cells.unwrap_or(0) + 1);
        // A delimiter may end every line, and start it too.
        let but_last = end.max(line_end - 1);
        let widths = [1..line_end, 1..but_last, start.min(2)..but_last, start..end];
        let top = if self.above.count == 0 { filled.lines.start } else { self.above.lines.start };
        let (bottom, upper) = (filled.lines.end.max(self.below.lines.end), self.above.count + filled.height);
        let heights = [
            (top..bottom, upper + self.below.count, true),
            (top..filled.lines.end, upper, true),
            (filled.lines.clone(), filled.height, true),
            (filled.lines.clone(), self.filled_rows, false),
        ];
        let mut frames = Vec::new();
        for (lines, height, has_empty_rows) in heights {
            for columns in widths.clone() {
                let frame = Frame { lines: lines.clone(), columns, height, has_empty_rows };
                if !frames.contains(&frame) {
                    frames.push(frame);
                }
            }
        }
        frames
    }
}

/// Hands `take` a file's tokens. Each empty cell in the `frame` becomes an empty word.
pub fn each_token(
    contents: &Contents,
    delimiter: Delimiter,
    frame: Option<&Frame>,
    mut take: impl FnMut(Token) -> Reading<()>,
) -> Reading<()> {
    let mut words = Words::open(contents, delimiter)?;
    // That of the line's last word.
    let mut column = 0;
    while let Some(token) = words.next()? {
        let line = match token {
            Token::Word(word) => word.place.line,
            Token::EndOfLine { line, .. } => line,
        };
        let Some(Frame { columns, has_empty_rows, .. }) = frame.filter(|frame| frame.lines.contains(&line))
        else {
            take(token)?;
            continue;
        };
        let framed = |word: Word<'_>| usize::from(word.place.column > columns.start).min(word.delimiters);
        let (end, token) = match token {
            Token::Word(word) => (word.place.column, Token::Word(Word { delimiters: framed(word), ..word })),
            Token::EndOfLine { delimiters, .. } => {
                let has_cells = column > 0 || (*has_empty_rows && delimiters > 0);
                (
                    if has_cells { column.max(1) + delimiters + 1 } else { 0 },
                    Token::EndOfLine { line, delimiters: 0 },
                )
            }
        };
        for column in columns.start.max(column + 1)..columns.end.min(end) {
            let empty = Word { text: "", place: Place { line, column }, delimiters: 1 };
            take(Token::Word(Word { delimiters: framed(empty), ..empty }))?;
        }
        column = if matches!(token, Token::Word(_)) { end } else { 0 };
        take(token)?;
    }
    Ok(())
}
