//! Numbers as programs and spreadsheets spell them.

use super::delimiter::Delimiter;
use super::words::{Place, Word};
use crate::storage::data_file::Reading;
use crate::storage::data_file::missing::REMEDY;

/// The finite value of `text`, which may have a decimal comma or one of Fortran's exponents.
pub fn parse(text: &str) -> Option<f64> {
    text.parse().ok().or_else(|| respelled(text).parse().ok()).filter(|value: &f64| value.is_finite())
}

/// The same, or NaN for a mark of a missing value.
pub fn parse_or_missing(text: &str) -> Option<f64> {
    parse(text).or_else(|| is_missing(text).then_some(f64::NAN))
}

fn respelled(text: &str) -> String {
    let plain = |c| match c {
        ',' => '.',
        'D' | 'd' | 'Q' | 'q' => 'e',
        '\u{2212}' => '-',
        other => other,
    };
    let mut text: String = text.chars().map(plain).collect();
    // Fortran drops the letter of an exponent with three digits: 0.15-100.
    if let [.., b'0'..=b'9', b'+' | b'-', b'1'..=b'3', b'0'..=b'9', b'0'..=b'9'] = text.as_bytes()
        && text.contains('.')
    {
        text.insert(text.len() - 4, 'e');
    }
    text
}

/// Such as `#N/A`, `#¡VALOR!` or `#Н/Д`, which is a missing value and not a comment.
pub fn is_spreadsheet_error(text: &str) -> bool {
    /// The ways to say "not available" that have no mark of their own.
    const BARE: [&str; 7] = ["NV", "NA", "YOK", "HIÁNYZIK", "NENÍ_K_DISPOZICI", "NEDOSTUPNÝ", "GETTING_DATA"];
    let Some(name) = text.strip_prefix('#') else { return false };
    // A letter of a legacy code page arrives as U+FFFD.
    let is_capital = |c: char| (c.is_alphabetic() && !c.is_lowercase()) || c == char::REPLACEMENT_CHARACTER;
    let is_shouted =
        |name: &str| name.len() > 1 && name.chars().all(|c| is_capital(c) || "/0_.¡¿".contains(c));
    let is_initials =
        |(first, second): (&str, &str)| [first, second].iter().all(|part| part.chars().count() == 1);
    let spells = |word: &str| {
        word.chars().count() == name.chars().count()
            && word
                .chars()
                .zip(name.chars())
                .all(|(one, other)| one == other || other == char::REPLACEMENT_CHARACTER && !one.is_ascii())
    };
    BARE.into_iter().any(spells)
        || name.strip_suffix(['!', '?', '！', '？']).is_some_and(is_shouted)
        || (is_shouted(name) && name.split_once('/').is_some_and(is_initials))
}

/// Such as LibreOffice's `Err:502`, whose word is translated.
fn is_error_code(text: &str) -> bool {
    text.split_once(':').is_some_and(|(word, code)| {
        word.len() > 2 && word.chars().all(char::is_alphabetic) && matches!(code.parse(), Ok(500..600))
    })
}

pub fn is_missing(text: &str) -> bool {
    const MARKS: [&str; 12] =
        ["", "-", "--", "nan", "na", "n/a", "<na>", "null", "none", "missing", "?", "."];
    let name = text.to_lowercase();
    let unsigned = name.trim_start_matches(['+', '-']);
    MARKS.contains(&name.as_str())
        || unsigned == "nan"
        || unsigned.starts_with("nan(")
        || is_spreadsheet_error(text)
        || is_error_code(text)
}

/// Whether a word that is no finite number was more likely meant as a value than as part of a title.
pub fn resembles_value(text: &str) -> bool {
    let digits = text.chars().filter(|c| c.is_numeric()).count();
    let is_mostly_digits = 2 * digits > text.chars().filter(|c| c.is_alphanumeric()).count();
    // Fortran prints stars for a number that is too wide.
    let is_placeholder =
        is_missing(text) || text.starts_with("**") || text.trim_start_matches(['+', '-']).is_empty();
    // A lone dash is punctuation in a title.
    is_mostly_digits || text.parse::<f64>().is_ok() || (is_placeholder && text != "-")
}

/// As much of a word as a message should quote.
pub fn shown(text: &str) -> String {
    text.chars().take(40).flat_map(char::escape_debug).collect()
}

/// Why `word` is refused, given that it is no finite number.
pub fn fault(word: Word) -> String {
    let Word { text, place, .. } = word;
    let shown = shown(text);
    if is_missing(text) {
        format!("{place}: \"{shown}\" is a missing value; {REMEDY}")
    } else if respelled(text).parse::<f64>().is_ok() || text.parse::<f64>().is_ok() {
        format!("{place}: \"{shown}\" is infinite; give every point a finite value")
    } else if text.contains([',', ';']) && resembles_value(text) {
        format!("{place}: \"{shown}\" is not a number; use one kind of separator, and none for thousands")
    } else {
        format!(
            "{place}: \"{shown}\" is not a number; correct it, or start the line with # if it is a comment"
        )
    }
}

/// Whether `text` has digits alone, after any sign.
pub fn is_whole(text: &str) -> bool {
    text.trim_start_matches(['+', '-']).bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether `before` and `after` could be the halves of a number that a separator of thousands splits.
pub fn could_be_thousands(before: &str, after: &str) -> bool {
    let before = before.trim_start_matches(['+', '-']);
    let group = after.split(['.', ',']).next().unwrap_or(after);
    is_whole(before)
        && (1..=3).contains(&before.len())
        && !before.starts_with('0')
        && group.len() == 3
        && group.bytes().all(|byte| byte.is_ascii_digit())
}

/// What the numbers of a file show about the meaning of its points and commas.
#[derive(Clone, Debug, Default)]
pub struct Decimals {
    first_point: Option<(Place, String)>,
    first_comma: Option<(Place, String)>,
    /// Whether some point or comma cannot separate thousands.
    has_sure_mark: bool,
    has_whole: bool,
    /// The first whole number like `05`, which may be the digits after a decimal comma.
    first_padded: Option<(Place, String)>,
}

impl Decimals {
    pub fn note(&mut self, word: Word) {
        let Word { text, place, .. } = word;
        let first = if let Some(mark) = text.bytes().position(|byte| byte == b'.' || byte == b',') {
            self.has_sure_mark = self.has_sure_mark || !could_be_thousands(&text[..mark], &text[mark + 1..]);
            if text.as_bytes()[mark] == b'.' { &mut self.first_point } else { &mut self.first_comma }
        } else {
            self.has_whole = true;
            if place.column == 1 || !matches!(text.as_bytes(), [b'0', b'0'..=b'9', ..]) {
                return;
            }
            &mut self.first_padded
        };
        first.get_or_insert_with(|| (place, text.into()));
    }

    /// Whether the delimiters could all be decimal commas.
    pub fn may_hide_commas(&self, delimiter: Delimiter) -> bool {
        delimiter == Delimiter::Comma && self.first_point.is_none() && self.first_comma.is_none()
    }

    /// Refuses marks that can be read in two ways. A `shape` settles how many values there are.
    pub fn check(&self, delimiter: Delimiter, has_shape: bool) -> Reading<()> {
        let has_semicolons = delimiter == Delimiter::Semicolon;
        match (&self.first_comma, &self.first_point, &self.first_padded) {
            (Some((place, text)), Some((point, _)), _) => Err(format!(
                "{place}: \"{text}\" has a comma, but {point} has a point; \
                 use one decimal mark, and no separator for thousands"
            )),
            (Some((place, text)), ..) if !self.has_sure_mark && !has_semicolons => Err(format!(
                "{place}: the comma in \"{text}\" may mark decimals or thousands; \
                 write decimal points, and no separator for thousands"
            )),
            (_, Some((place, text)), _) if !self.has_sure_mark && has_semicolons && self.has_whole => {
                Err(format!(
                    "{place}: the point in \"{text}\" may mark decimals or thousands; \
                 write decimal commas between semicolons, and no separator for thousands"
                ))
            }
            (.., Some((place, text))) if self.may_hide_commas(delimiter) && !has_shape => Err(format!(
                "{place}: the comma before \"{text}\" may be part of a number; \
                 write decimal points, or confirm the columns with `shape`"
            )),
            _ => Ok(()),
        }
    }
}
