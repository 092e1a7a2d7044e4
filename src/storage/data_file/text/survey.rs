//! One pass over a text file that finds its titles and its shape, and refuses what could be misread.

use serde::{Deserialize, Serialize};

use super::delimiter::Delimiter;
use super::frame::{self, Frame};
use super::labels::{Labels, REMOVE_LABELS};
use super::number::{self, Decimals};
use super::points::{self, Columns};
use super::rows::Rows;
use super::words::{Place, Token, Word};
use crate::grid::Grid;
use crate::model::FieldSource;
use crate::storage::data_file::Reading;
use crate::storage::data_file::contents::Contents;
use crate::storage::data_file::layout::{fits, matches_grid};
use crate::storage::data_file::missing::REMEDY;

/// A longer preamble is some other format's header, whose meaning would be lost.
pub const MOST_TITLES: usize = 4;

/// What a reader needs to know of a sound file.
#[derive(Debug, Serialize, Deserialize)]
pub struct Outline {
    pub delimiter: Delimiter,
    pub frame: Option<Frame>,
    /// Every word from this line on is a value.
    pub first_line: usize,
    pub extents: Vec<usize>,
}

/// Reads the whole file.
pub fn outline(
    contents: &Contents,
    delimiter: Delimiter,
    source: &FieldSource,
    grid: &Grid,
    warnings: &mut Vec<String>,
) -> Reading<Outline> {
    let accepts_missing = source.missing.is_some();
    let frame = if accepts_missing { Frame::find(contents, delimiter, source, grid)? } else { None };
    let mut survey = Survey {
        delimiter,
        accepts_missing,
        has_shape: source.shape.is_some(),
        titles: Vec::new(),
        line: Line::default(),
        rows: Rows::new(source),
        empty_row: None,
        empty_column: None,
        has_empty_end: false,
        values: Values::default(),
    };
    frame::each_token(contents, delimiter, frame.as_ref(), |token| match token {
        Token::Word(word) => survey.take_word(word),
        Token::EndOfLine { line, delimiters } => survey.end_line(line, delimiters),
    })?;
    survey.check_titles()?;
    warnings.extend(points::check(
        (contents, delimiter),
        (&survey.rows, &survey.values.columns),
        source,
        grid,
    )?);
    survey.finish(frame, source, grid, warnings)
}

struct Survey {
    delimiter: Delimiter,
    accepts_missing: bool,
    has_shape: bool,
    titles: Vec<Line>,
    line: Line,
    rows: Rows,
    /// A line of empty cells, which is a missing row if more rows follow.
    empty_row: Option<usize>,
    /// An empty cell before or after the first row's values.
    empty_column: Option<usize>,
    /// Whether some row ends in a delimiter.
    has_empty_end: bool,
    values: Values,
}

/// What is known of the values so far.
#[derive(Default)]
struct Values {
    labels: Labels,
    columns: Columns,
    decimals: Decimals,
    /// The empty cells before the first row's first value.
    indent: Option<usize>,
    /// The tabs between the first two values, and the place after the first.
    tabs: Option<(usize, Place)>,
    /// The last word, in a file with tabs.
    previous: String,
}

/// The line in hand, or a title.
#[derive(Default)]
struct Line {
    words: usize,

    /// The cells that are not empty, if there is a delimiter.
    cells: usize,
    /// How many cells there are with the empty ones.
    span: usize,
    /// The words that are values, or were probably meant to be.
    numeric: usize,
    starts_with_value: bool,
    /// Why it is no row of values.
    fault: Option<String>,
}

impl Line {
    fn is_mostly_text(&self) -> bool {
        2 * self.numeric < self.words
    }

    fn may_be_title(&self) -> bool {
        self.is_mostly_text() || !self.starts_with_value
    }
}

impl Survey {
    fn take_word(&mut self, word: Word) -> Reading<()> {
        let value =
            number::parse_or_missing(word.text).filter(|value| self.accepts_missing || !value.is_nan());
        let outcome = value.ok_or_else(|| number::fault(word)).and_then(|value| {
            self.values.labels.note(self.rows.lines, self.line.words, word.text, value);
            self.values.columns.note(self.rows.lines, self.line.words, value);
            if !value.is_nan() {
                self.values.decimals.note(word);
            }
            self.check_gap(word)
        });
        self.line.words += 1;
        if self.rows.lines > 0 {
            return outcome;
        }
        // Whether this line is a title is known only at its end.
        self.line.numeric += usize::from(value.is_some() || number::resembles_value(word.text));
        self.line.span = word.place.column;
        self.line.cells += usize::from(self.line.words == 1 || word.delimiters > 0);
        self.line.starts_with_value |= self.line.words == 1 && number::resembles_value(word.text);
        self.line.fault = self.line.fault.take().or(outcome.err());
        Ok(())
    }

    /// Refuses an empty cell before `word`, and a separator that is out of place.
    fn check_gap(&mut self, word: Word) -> Reading<()> {
        let Word { text, place, delimiters } = word;
        let missing = |place: Place| Err(format!("{place}: the cell is empty; {REMEDY}"));
        let gap = Place { column: (place.column + 1).saturating_sub(delimiters), ..place };
        let has_tabs = self.delimiter == Delimiter::Tab;
        let splits_thousands =
            has_tabs && delimiters == 0 && number::could_be_thousands(&self.values.previous, text);
        if has_tabs {
            text.clone_into(&mut self.values.previous);
        }
        if self.line.words == 0 {
            let (indent, line) = (*self.values.indent.get_or_insert(delimiters), self.rows.first_line);
            return match () {
                () if delimiters > indent => missing(Place { column: indent + 1, ..place }),
                () if delimiters == indent => Ok(()),
                () if self.values.labels.first_row_counts() => {
                    Err(format!("line {line} numbers the columns, and column 1 the rows; {REMOVE_LABELS}"))
                }
                () => missing(Place { line, column: delimiters + 1 }),
            };
        }
        if splits_thousands || (delimiters == 0 && !has_tabs && self.delimiter != Delimiter::Blanks) {
            return Err(format!(
                "{place}: only a space separates \"{text}\" from the value before; \
                 use one kind of separator, and none for thousands"
            ));
        }
        // Several tabs may align the columns, but then they do so throughout.
        let delimiters = delimiters.max(1);
        let (usual, first) =
            if has_tabs { *self.values.tabs.get_or_insert((delimiters, gap)) } else { (1, gap) };
        if delimiters == usual { Ok(()) } else { missing(if delimiters > usual { gap } else { first }) }
    }

    fn end_line(&mut self, number: usize, delimiters: usize) -> Reading<()> {
        let line = std::mem::take(&mut self.line);
        if line.words == 0 {
            if self.rows.lines > 0 && delimiters + 1 >= self.rows.width.max(2) && !self.has_shape {
                self.empty_row.get_or_insert(number);
            }
        } else if let Some(fault) = &line.fault {
            if !line.may_be_title() {
                return Err(fault.clone());
            }
            self.titles.push(Line { span: line.span + delimiters, ..line });
            self.values = Values::default();
            if self.titles.len() > MOST_TITLES {
                return Err(self.titles.swap_remove(0).fault.unwrap_or_default());
            }
        } else if let Some(empty) = self.empty_row {
            return Err(format!("line {empty} is a row of empty cells; remove it, {REMEDY}"));
        } else {
            if self.rows.lines == 0 {
                let indent = self.values.indent.unwrap_or(0);
                self.empty_column =
                    (indent > 0).then_some(indent).or((delimiters > 0).then_some(line.words + 1));
            }
            self.has_empty_end |= delimiters > 0;
            self.rows.push(number, line.words);
        }
        Ok(())
    }

    /// Refuses a title that is more likely a row with a slip.
    fn check_titles(&self) -> Reading<()> {
        let Rows { width, lines, .. } = self.rows;
        for title in &self.titles {
            let is_as_wide = title.words == width
                || title.numeric == width
                || (self.accepts_missing && title.span == width);
            let is_like_rows = lines == 0 || (width > 1 && is_as_wide);
            if is_like_rows && !title.is_mostly_text() {
                return Err(title.fault.clone().unwrap_or_default());
            }
        }
        Ok(())
    }

    /// Refuses a stray delimiter on every row if the header or the grid expects a column there.
    /// It gets a warning if only that column would make the data fit the grid.
    fn check_edges(&self, grid: &Grid) -> Reading<Option<String>> {
        let Rows { width, lines, .. } = self.rows;
        let is_named = self.titles.last().is_some_and(|header| header.cells == width + 1);
        let is_expected =
            is_named || (matches_grid([width + 1, lines], grid) && !matches_grid([width, lines], grid));
        let Some(column) = self.empty_column.filter(|_| !self.has_shape) else { return Ok(None) };
        let would_fit =
            grid.dimensions() == 2 && fits(&[width + 1, lines], grid) && !fits(&[width, lines], grid);
        let doubt = format!("column {column} is empty; confirm the rest with `shape`, {REMEDY}");
        if is_expected { Err(doubt) } else { Ok(would_fit.then_some(doubt)) }
    }

    fn finish(
        self,
        frame: Option<Frame>,
        source: &FieldSource,
        grid: &Grid,
        warnings: &mut Vec<String>,
    ) -> Reading<Outline> {
        warnings.extend(self.check_edges(grid)?);
        let Self {
            delimiter, has_shape, has_empty_end, rows, values: Values { labels, decimals, .. }, ..
        } = self;
        if rows.lines == 0 {
            return Err("it has no line of numbers; save the values as a matrix, one row a line".into());
        }
        decimals.check(delimiter, has_shape)?;
        let doubt = (rows.width <= 2 && decimals.may_hide_commas(delimiter))
            .then_some("if its commas are decimal commas, add a first line `sep=;`");
        let hint = (has_empty_end && rows.total != rows.width * rows.lines)
            .then_some("if rows end in empty cells, set `missing` to the number that those stand for");
        let extents = rows.extents(source, grid.dimensions(), warnings).map_err(|reason| {
            doubt.into_iter().chain(hint).fold(reason, |reason, advice| format!("{reason}; {advice}"))
        })?;
        if !has_shape {
            labels.check(rows.width, rows.lines, rows.first_line, grid)?;
            warnings
                .extend(doubt.map(|doubt| format!("it is read as two columns of whole numbers; {doubt}")));
        }
        Ok(Outline { delimiter, frame, first_line: rows.first_line, extents })
    }
}
