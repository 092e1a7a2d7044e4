//! The file of a history: text with a time and a value on each line.

use std::fs;
use std::io::ErrorKind;
use std::path::Path;

use super::data_file::parse_number;
use crate::error::{Error, Result};
use crate::formula::History;
use crate::model::{HistoryRows, HistorySource};
use crate::parallel::World;

/// Every rank holds all of a history.
const LARGEST_FILE_MIB: u64 = 256;

/// These are damaged cells, and no comments.
const SPREADSHEET_ERRORS: [&str; 7] = ["#N/A", "#VALUE!", "#REF!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!"];

/// Each with its name. Collective.
pub fn load_all(sources: &[HistorySource], world: World) -> Result<Vec<(String, History)>> {
    sources.iter().map(|source| Ok((source.name.clone(), load(source, world)?))).collect()
}

/// Collective.
fn load(HistorySource { name, rows, between }: &HistorySource, world: World) -> Result<History> {
    match rows {
        HistoryRows::Listed(rows) => Ok(History::new(rows, *between)),
        HistoryRows::File(path) => match world.on_root(|| read(path)) {
            Ok(rows) => Ok(History::new(&rows, *between)),
            Err(reason) => Err(Error::bad_input(format!("histories.{name}: {}: {reason}", path.display()))),
        },
    }
}

fn read(path: &Path) -> std::result::Result<Vec<[f64; 2]>, String> {
    match fs::metadata(path) {
        Err(cause) if cause.kind() == ErrorKind::NotFound => {
            Err("there is no such file; a path starts at the configuration's folder".into())
        }
        Ok(file) if !file.is_file() || file.len() > LARGEST_FILE_MIB << 20 => {
            Err(format!("it is no file of up to {LARGEST_FILE_MIB} MiB; name a text file with two columns"))
        }
        _ => parse(&crate::text::decode(
            &fs::read(path).map_err(|cause| format!("{cause}; check its permissions"))?,
        )?),
    }
}

/// A comma parts the columns only where nothing else does, and is otherwise a decimal point.
fn cells(line: &str) -> Vec<&str> {
    let is_spaced = !line.contains(", ") && !line.contains(" ,") && line.contains(char::is_whitespace);
    let cells: Vec<_> = match [';', '\t'].into_iter().find(|&mark| line.contains(mark)) {
        Some(mark) => line.split(mark).collect(),
        None if is_spaced => line.split_whitespace().collect(),
        None => line.split(',').collect(),
    };
    cells
        .into_iter()
        .map(|cell| cell.trim().trim_matches('"').trim())
        .filter(|cell| !cell.is_empty())
        .collect()
}

/// Lines of words before the first row are its heading, and `#` begins a comment.
fn parse(text: &str) -> std::result::Result<Vec<[f64; 2]>, String> {
    let mut rows: Vec<[f64; 2]> = Vec::new();
    let text = text.replace("\r\n", "\n");
    for (line, number) in text.split(['\n', '\r']).zip(1..) {
        let is_error_cell = |at: usize| SPREADSHEET_ERRORS.iter().any(|error| line[at..].starts_with(error));
        let line = line[..line.find('#').filter(|&at| !is_error_cell(at)).unwrap_or(line.len())].trim();
        let cells = cells(line);
        let numbers = Vec::from_iter(cells.iter().map(|cell| parse_number(cell)));
        let ends_in_value =
            line.rsplit_once([',', ';', '\t']).is_some_and(|(_, last)| parse_number(last.trim()).is_some());
        let is_heading = rows.is_empty()
            && !ends_in_value
            && !cells.first().is_some_and(|cell| cell.starts_with(|c: char| c.is_ascii_digit()));
        match numbers[..] {
            [] => {}
            [Some(time), Some(_)] if rows.last().is_some_and(|last| time < last[0]) => {
                return Err(format!("the time falls on line {number}; sort the rows by time"));
            }
            [Some(time), Some(value)] => rows.push([time, value]),
            [None, ..] if is_heading && numbers.last() == Some(&None) => {}
            _ => {
                let shown = String::from_iter(line.chars().take(60));
                return Err(format!(
                    "line {number} is {shown:?}; each row needs two numbers, the time in the run's own unit and the value"
                ));
            }
        }
    }
    if rows.is_empty() {
        Err("it has no row; write a time and a value on each line".into())
    } else {
        Ok(rows)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(200))]
        #[test]
        fn any_usual_spelling_gives_the_rows(
            values in prop::collection::vec(-1e9..1e9f64, 1..6),
            mark in prop::sample::select(&[",", ", ", ";", "\t", " ", "   "][..]),
            ending in prop::sample::select(&["\n", "\r\n", "\r", " # note\n\n"][..]),
            heading in prop::sample::select(&["", "t (s),rate (m3/s)\n", "# made by hand\n", "\"day\";\"Q\"\n"][..]),
            has_decimal_commas: bool,
        ) {
            let rows = Vec::from_iter(values.iter().zip(0..).map(|(&value, time)| [0.5 * f64::from(time), value]));
            let point = if has_decimal_commas && !mark.contains(',') { "," } else { "." };
            let line = |[time, value]: &[f64; 2]| format!("{time}{mark}{value:e}").replace('.', point) + ending;
            prop_assert_eq!(parse(&(heading.to_owned() + &String::from_iter(rows.iter().map(line)))), Ok(rows));
        }

        #[test]
        fn whatever_is_accepted_is_in_order(text in "[0-9e,; \t\"#\n\ra-\u{2212}.-]{0,40}") {
            prop_assert!(parse(&text).unwrap_or_default().is_sorted_by_key(|row| row[0]));
        }
    }

    #[test]
    fn a_row_that_is_not_two_numbers_is_refused_by_its_line() {
        for text in [
            "0,1\n2\n",
            "0,1\n1,2,3\n",
            "t,q\n2024-01-05,3\n",
            "0,1\n1,nan\n",
            "1,1\n0,2\n",
            "t,q\nJan,3\n",
            "0,1\n#REF!,3\n",
            "t,q\nca. 0,3\n",
        ] {
            assert!(parse(text).unwrap_err().contains("line 2"), "{text}");
        }
    }
}
