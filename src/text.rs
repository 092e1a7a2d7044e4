//! Bytes to text, in the encodings that editors and spreadsheets save.

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// The end-of-file mark of DOS.
const CTRL_Z: u8 = 0x1a;

/// The text in `bytes`, with `\n` ending its lines, or the reason why it is not text.
///
/// The reason reads well after the file's name and a colon.
pub fn decode(bytes: &[u8]) -> Result<String, String> {
    let text = match bytes {
        [0xff, 0xfe, 0, 0, rest @ ..] => utf32(rest, u32::from_le_bytes)?,
        [0, 0, 0xfe, 0xff, rest @ ..] => utf32(rest, u32::from_be_bytes)?,
        [0xff, 0xfe, rest @ ..] => utf16(rest, UTF_16LE)?,
        [0xfe, 0xff, rest @ ..] => utf16(rest, UTF_16BE)?,
        _ => match unmarked_utf16(bytes) {
            Some(encoding) => utf16(bytes, encoding)?,
            None => utf8_or_legacy(bytes),
        },
    };
    let text = text.trim_end_matches(char::from(CTRL_Z)).replace("\r\n", "\n").replace('\r', "\n");
    // Files joined end to end have a byte-order mark where each began.
    let text = text.trim_start_matches('\u{feff}').replace("\n\u{feff}", "\n");
    match text.bytes().position(|byte| byte.is_ascii_control() && !byte.is_ascii_whitespace()) {
        None => Ok(text),
        Some(at) => Err(format!(
            "it is not plain text: line {} has the control character {:#04x}",
            text[..at].matches('\n').count() + 1,
            text.as_bytes()[at]
        )),
    }
}

/// Mostly ASCII text in UTF-16 has a zero in every other byte.
pub fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let pairs = || bytes.as_chunks::<2>().0.iter().take(4096);
    let zeros = |place: usize| pairs().filter(|pair| pair[place] == 0).count();
    let is_high_byte =
        |place: usize| 4 * zeros(place) > pairs().count() && zeros(place) > 8 * zeros(1 - place);
    [UTF_16BE, UTF_16LE].into_iter().enumerate().find(|&(place, _)| is_high_byte(place)).map(|found| found.1)
}

fn utf16(bytes: &[u8], encoding: &'static Encoding) -> Result<String, String> {
    let bytes = if bytes.len() % 2 == 1 { bytes.strip_suffix(&[CTRL_Z]).unwrap_or(bytes) } else { bytes };
    let text = encoding.decode_without_bom_handling_and_without_replacement(bytes);
    text.map(String::from).ok_or_else(|| damaged("UTF-16"))
}

fn utf32(bytes: &[u8], code: fn([u8; 4]) -> u32) -> Result<String, String> {
    let (units, rest) = bytes.as_chunks::<4>();
    let text: Option<String> = units.iter().map(|&unit| char::from_u32(code(unit))).collect();
    text.filter(|_| rest.is_empty()).ok_or_else(|| damaged("UTF-32"))
}

fn damaged(encoding: &str) -> String {
    format!("it starts as {encoding} text but is cut short or damaged; save it again as UTF-8")
}

/// Names and numbers are ASCII in every code page, so a wrong guess at the rest changes no result.
fn utf8_or_legacy(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text += chunk.valid();
        text += &WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0;
    }
    text
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    fn encodings(text: &str) -> [Vec<u8>; 3] {
        [
            text.into(),
            text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        ]
    }

    #[test]
    fn legacy_bytes_and_dos_endings_are_text() {
        assert_eq!(decode(b"# 20 \xb0C\r\na = 1\rb = 2\r\n\x1a").unwrap(), "# 20 °C\na = 1\nb = 2\n");
        assert_eq!(decode(b"\xff\xfe1\0\x1a").unwrap(), "1");
        assert_eq!(decode("\u{feff}1\n\u{feff}2".as_bytes()).unwrap(), "1\n2");
        assert_eq!(decode(b"").unwrap(), "");
    }

    #[test]
    fn binary_and_damaged_files_get_a_reason() {
        assert!(decode(b"\x89HDF\r\n\x1a\n\0\0\0\0").unwrap_err().contains("line 2"));
        assert!(decode(&[0; 64]).unwrap_err().contains("not plain text"));
        assert!(decode(b"\xff\xfe1\x002").unwrap_err().contains("UTF-16"));
        assert!(decode(b"\xff\xfe\0\x001\0\0").unwrap_err().contains("UTF-32"));
    }

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn every_encoding_gives_the_text_back(text in "[ -~\n\t]{20,40}[é°λ𝑢]{0,3}") {
            let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
            let utf32 = [u32::to_le_bytes, u32::to_be_bytes]
                .map(|bytes| marked.chars().flat_map(|c| bytes(c.into())).collect());
            for bytes in encodings(&text).into_iter().chain(encodings(&marked)).chain(utf32) {
                prop_assert_eq!(decode(&bytes), Ok(text.clone()));
            }
        }

        #[test]
        fn no_bytes_give_a_carriage_return_or_a_zero(bytes: Vec<u8>) {
            prop_assert!(!decode(&bytes).unwrap_or_default().contains(['\r', '\0']));
        }
    }
}
