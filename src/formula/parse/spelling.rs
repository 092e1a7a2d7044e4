//! The canonical spelling of a formula. Checkpoints hold it, so it must never change.

/// How tightly an operator binds, loosest first.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Precedence {
    Or,
    And,
    /// Python's `not`, which covers a whole comparison. C's `!` binds like a sign.
    Not,
    Comparison,
    Sum,
    Product,
    Sign,
    Power,
    Atom,
}

/// The text of a subexpression, and how tightly its outermost operator binds.
pub struct Spelling {
    pub text: String,
    precedence: Precedence,
}

impl Spelling {
    pub fn atom(text: impl Into<String>) -> Self {
        Self { text: text.into(), precedence: Precedence::Atom }
    }

    pub fn call(name: &str, arguments: impl IntoIterator<Item = Self>) -> Self {
        let arguments: Vec<_> = arguments.into_iter().map(|argument| argument.text).collect();
        Self::atom(format!("{name}({})", arguments.join(", ")))
    }

    pub fn prefix(symbol: &str, operand: Self) -> Self {
        let is_loose = operand.precedence <= Precedence::Sign;
        Self { text: symbol.to_owned() + &operand.enclosed_if(is_loose), precedence: Precedence::Sign }
    }

    pub fn infix(left: Self, symbol: &str, precedence: Precedence, right: Self) -> Self {
        let groups_left = !matches!(precedence, Precedence::Power | Precedence::Comparison);
        let groups_right = precedence == Precedence::Power;
        let operand = |side: Self, groups: bool| {
            let is_loose = side.precedence < precedence || (side.precedence == precedence && !groups);
            side.enclosed_if(is_loose)
        };
        let space = if precedence < Precedence::Product { " " } else { "" };
        // Appending in place keeps a long sum linear in time.
        let mut text = operand(left, groups_left);
        text.extend([space, symbol, space, &operand(right, groups_right)]);
        Self { text, precedence }
    }

    fn enclosed_if(self, is_loose: bool) -> String {
        if is_loose { format!("({})", self.text) } else { self.text }
    }
}

/// The shortest digits that read back as `value`.
pub fn spell_number(value: f64) -> String {
    if value == 0.0 || (1e-4..1e9).contains(&value.abs()) { format!("{value}") } else { format!("{value:e}") }
}
