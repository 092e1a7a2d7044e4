//! A fault in a formula, shown in its place.

use std::fmt;

/// How many characters are shown on either side of the place.
const CONTEXT: usize = 50;

/// What is wrong and how to write it, and at which character.
pub struct Fault {
    pub at: usize,
    pub reason: String,
}

impl Fault {
    pub fn new(at: usize, reason: impl Into<String>) -> Self {
        Self { at, reason: reason.into() }
    }
}

/// Why a text is not a formula. It prints as the reason, then the text with a caret under the place.
#[derive(Clone, Debug, PartialEq)]
pub struct ParseError {
    reason: String,
    excerpt: String,
    column: usize,
}

impl ParseError {
    pub(super) fn new(text: &[char], Fault { at, mut reason }: Fault) -> Self {
        let line_start = text[..at].iter().rposition(|&c| c == '\n').map_or(0, |newline| newline + 1);
        let line_end = text[at..].iter().position(|&c| c == '\n').map_or(text.len(), |length| at + length);
        let (start, end) = (line_start.max(at.saturating_sub(CONTEXT)), line_end.min(at + CONTEXT));
        if start > 0 || end < text.len() {
            let line = 1 + text[..at].iter().filter(|&&c| c == '\n').count();
            reason += &format!(" (line {line} of the formula, character {})", 1 + at - line_start);
        }
        let opening = if start > line_start { "..." } else { "" };
        let closing = if end < line_end { "..." } else { "" };
        // Tabs and control characters would move the caret.
        let printable = |&c: &char| if c.is_control() || super::lexer::is_blank(c) { ' ' } else { c };
        let shown: String = text[start..end].iter().map(printable).collect();
        let excerpt = format!("{opening}{shown}{closing}").trim_end().to_owned();
        Self { reason, excerpt, column: opening.len() + at - start }
    }
}

impl fmt::Display for ParseError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\n    {}\n    {}^", self.reason, self.excerpt, " ".repeat(self.column))
    }
}

impl std::error::Error for ParseError {}
