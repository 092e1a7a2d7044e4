//! Noticing a table of points, whose coordinates would pass for the first columns of a matrix.

use std::collections::VecDeque;

use super::characters::Characters;
use super::delimiter::Delimiter;
use super::number::parse;
use super::rows::Rows;
use super::survey::MOST_TITLES;
use super::words::{QUOTES, append_bounded};
use crate::grid::Grid;
use crate::model::FieldSource;
use crate::storage::data_file::Reading;
use crate::storage::data_file::contents::Contents;
use crate::storage::data_file::layout::matches_grid;

/// In lower case.
const COORDINATES: &str = "x y z i j r lon long lng longitude lat latitude east easting north northing \
    utmx utmy xcoord ycoord xc yc row col column depth rechtswert hochwert";
/// A wider table without named coordinates is more likely a matrix with named columns.
const WIDEST_TABLE: usize = 12;
const GRID_THEM: &str = "save the values alone, as a matrix or as a flat list with `shape`, after putting scattered \
    points on a grid (as with scipy.interpolate.griddata)";

/// How the first two columns change from row to row.
#[derive(Clone, Debug, Default)]
pub struct Columns {
    first_row: [f64; 2],
    last_row: [f64; 2],
    /// That of the row in hand.
    first_value: f64,
    /// Whether a value ever equals the one above it.
    has_repeat: bool,
    /// For either column as the slow coordinate of a lattice.
    lattices: [Lattice; 2],
}

/// A slow coordinate that steps each time that a fast one starts again.
#[derive(Clone, Copy, Debug, Default)]
struct Lattice {
    /// The rows in a run of the fast coordinate, and whether the slow one rises.
    period: Option<(usize, bool)>,
    is_broken: bool,
}

impl Columns {
    pub fn note(&mut self, row: usize, column: usize, value: f64) {
        if column == 0 {
            self.first_value = value;
        } else if column == 1 {
            let pair = [self.first_value, value];
            let above = std::mem::replace(&mut self.last_row, pair);
            if row == 0 {
                self.first_row = pair;
                return;
            }
            self.has_repeat |= pair[0] == above[0] || pair[1] == above[1];
            for (slow, lattice) in self.lattices.iter_mut().enumerate() {
                let (steps, rises, fast) = (pair[slow] != above[slow], pair[slow] > above[slow], 1 - slow);
                lattice.period = lattice.period.or(steps.then_some((row, rises)));
                let is_due = lattice.period.is_some_and(|(period, _)| row.is_multiple_of(period));
                lattice.is_broken |= steps != is_due
                    || is_due != (pair[fast] == self.first_row[fast])
                    || pair[fast] == above[fast]
                    || (steps && lattice.period.is_some_and(|(_, rose)| rose != rises));
            }
        }
    }

    fn form_lattice(&self, rows: usize) -> bool {
        let is_whole =
            |lattice: &Lattice| lattice.period.is_some_and(|(period, _)| rows.is_multiple_of(period));
        rows >= 6 && self.lattices.iter().any(|lattice| !lattice.is_broken && is_whole(lattice))
    }
}

/// Refuses a table of points, and gives a warning if the `rows` may be one.
pub fn check(
    (contents, delimiter): (&Contents, Delimiter),
    (rows, columns): (&Rows, &Columns),
    source: &FieldSource,
    grid: &Grid,
) -> Reading<Option<String>> {
    let Rows { width, lines, first_line, total, .. } = *rows;
    let is_shape = |shape: &Vec<usize>| shape.contains(&width) && shape.iter().product::<usize>() == total;
    if width < 2 || total != width * lines || source.shape.as_ref().is_some_and(is_shape) {
        return Ok(None);
    }
    let is_expected = matches_grid([width, lines], grid)
        || source.shape.as_ref().is_some_and(|shape| shape.iter().product::<usize>() == total);
    let may_be_table = !is_expected && width <= WIDEST_TABLE && lines > 1;
    let confirm = "confirm a matrix with `shape`";
    let table = |sign: &str| Err(format!("it is a table of points, with {sign}; {GRID_THEM}, or {confirm}"));
    let is_scattered = lines > width && !columns.has_repeat;
    let mut may_have_names = false;
    for line in lines_before(contents, first_line)? {
        let Some((names, are_cells)) = column_names(&line, delimiter, width) else { continue };
        let pair = names.windows(2).position(|pair| pair.iter().all(|name| is_coordinate(name)));
        let names_columns = may_be_table && !count_up(&names);
        // Words between blanks may be a sentence, so there the rows must look like points too.
        if pair.is_some_and(|first| first == 0 || !is_expected)
            || (names_columns && (are_cells || is_scattered))
        {
            return table(&format!("the columns {:.80}", names.join(", ")));
        }
        may_have_names |= names_columns && lines > width;
    }
    if may_be_table && width > 2 && columns.form_lattice(lines) {
        return table("their coordinates in columns 1 and 2");
    }
    Ok((may_have_names || (may_be_table && is_scattered && (3..=5).contains(&width))).then(|| {
        format!(
            "its {lines} lines of {width} values are read as a matrix; if they are a table of points, {GRID_THEM}; \
             else {confirm}"
        )
    }))
}

/// The last few titles and comments before `first_line`.
fn lines_before(contents: &Contents, first_line: usize) -> Reading<VecDeque<String>> {
    let (mut characters, mut lines) = (Characters::open(contents)?, VecDeque::new());
    for _ in 1..first_line {
        let mut line = String::new();
        characters.take_until(|c| c == '\n', |piece| append_bounded(&mut line, piece))?;
        characters.next()?;
        if line.contains(char::is_alphabetic) {
            lines.push_front(line);
            lines.truncate(MOST_TITLES);
        }
    }
    Ok(lines)
}

/// If a line names just `width` columns: the names without units, and whether separators set them apart.
fn column_names(line: &str, delimiter: Delimiter, width: usize) -> Option<(Vec<String>, bool)> {
    let outside_brackets: String = line.split(['(', ')', '[', ']']).step_by(2).collect();
    let line = outside_brackets.trim_start_matches(['#', '%', '!', '/', ' ', '\u{feff}']).replace(QUOTES, "");
    // A label such as "columns:" may come first.
    let after_label = line.split_once([':', '=']).map_or("", |(_, names)| names);
    let names = |line: &str, marks: &[char]| {
        let cells = line.split(marks).map(str::trim).filter(|cell| !cell.is_empty());
        let names: Vec<String> = cells.map(str::to_lowercase).collect();
        (names.len() == width && names.iter().all(|name| parse(name).is_none())).then_some(names)
    };
    [&line[..], after_label].into_iter().find_map(|line| {
        let cells = delimiter.mark().and_then(|mark| names(line, &[mark])).map(|names| (names, true));
        cells.or_else(|| Some((names(line, &[' ', '\t', ',', ';', '|'])?, false)))
    })
}

/// Also as a part, as in `x_m` and `POINT_X`.
fn is_coordinate(name: &str) -> bool {
    !name.contains(|c: char| c.is_numeric() || c == ':' || c == '=')
        && name
            .split(|c: char| !c.is_alphabetic())
            .any(|part| COORDINATES.split(' ').any(|known| known == part))
}

/// Whether the names only number the columns, as `V1, V2, V3` and `a, b, c` do.
fn count_up(names: &[String]) -> bool {
    let stem = |name: &str| name.replace(char::is_numeric, "");
    names.iter().all(|name| stem(name) == stem(&names[0]))
        || names.iter().zip('a'..).all(|(name, letter)| name.chars().eq([letter]))
}
