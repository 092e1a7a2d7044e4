//! Characters to tokens, with each synonym of a symbol reduced to one spelling.

use super::error::Fault;

/// Library names that people paste in front of functions and constants.
const PREFIXES: [&str; 11] =
    ["np.", "numpy.", "math.", "Math.", "ufl.", "sp.", "sympy.", "scipy.", "special.", "jnp.", "std::"];

/// Each way to write a symbol, and its one spelling. Longer ones come before their beginnings.
#[rustfmt::skip]
const SYMBOLS: [(&str, &str); 35] = [
    ("**", "^"), (".^", "^"), ("^", "^"),
    (".*", "*"), ("*", "*"), ("×", "*"), ("·", "*"), ("⋅", "*"),
    ("./", "/"), ("/", "/"), ("÷", "/"),
    ("+", "+"), ("-", "-"), ("−", "-"), ("–", "-"),
    ("<=", "<="), ("≤", "<="), ("<", "<"), (">=", ">="), ("≥", ">="), (">", ">"),
    ("==", "=="), ("!=", "!="), ("~=", "!="), ("≠", "!="), ("!", "!"),
    ("&&", "&&"), ("&", "&&"), ("||", "||"), ("|", "||"),
    ("(", "("), (")", ")"), (",", ","), ("?", "?"), (":", ":"),
];

#[derive(Clone, Debug, PartialEq)]
pub enum Kind {
    Number(f64),
    /// A name. After a library's prefix it is never one of the user's own.
    Name {
        name: String,
        is_prefixed: bool,
    },
    Symbol(&'static str),
    End,
}

/// A token and the characters that it spans.
#[derive(Clone, Debug)]
pub struct Token {
    pub kind: Kind,
    pub start: usize,
    pub end: usize,
}

pub fn is_blank(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}')
}

pub fn starts_name(c: char) -> bool {
    c.is_alphabetic() || c == '_'
}

pub fn continues_name(c: char) -> bool {
    starts_name(c) || matches!(c, '0'..='9' | '₀'..='₉')
}

/// The tokens of `text`, with `End` last.
pub fn tokens(text: &[char]) -> Result<Vec<Token>, Fault> {
    let mut lexer = Lexer { text, at: 0, tokens: Vec::new() };
    lexer.read_all()?;
    let end = lexer.tokens.last().map_or(0, |token| token.end);
    lexer.tokens.push(Token { kind: Kind::End, start: end, end });
    Ok(lexer.tokens)
}

/// The names in `text` that could be the user's own, each once, up to the first unreadable character.
pub fn names_in(text: &str) -> Vec<String> {
    let text: Vec<char> = text.chars().take(super::LONGEST).collect();
    let mut lexer = Lexer { text: &text, at: 0, tokens: Vec::new() };
    // Parsing the text reports the fault.
    lexer.read_all().ok();
    let mut names = Vec::new();
    for (index, token) in lexer.tokens.iter().enumerate() {
        let is_called = lexer.tokens.get(index + 1).is_some_and(|next| next.kind == Kind::Symbol("("));
        if let Kind::Name { name, is_prefixed: false } = &token.kind
            && !(is_called && super::names::is_function(name))
            && !names.contains(name)
        {
            names.push(name.clone());
        }
    }
    names
}

struct Lexer<'a> {
    text: &'a [char],
    at: usize,
    tokens: Vec<Token>,
}

impl Lexer<'_> {
    fn read_all(&mut self) -> Result<(), Fault> {
        loop {
            self.skip(is_blank);
            if self.take("\\\n") || self.take("\\\r\n") {
                continue;
            }
            let start = self.at;
            let Some(first) = self.peek(0) else { return Ok(()) };
            let kind = if self.is_digit(0) || (first == '.' && self.is_digit(1)) {
                self.number()?
            } else if starts_name(first) {
                self.name()?
            } else if self.take("//") {
                return Err(Fault::new(start, "`//` is not an operator; write floor(a/b)"));
            } else if let Some(&(_, symbol)) = SYMBOLS.iter().find(|(written, _)| self.take(written)) {
                Kind::Symbol(symbol)
            } else {
                return Err(Fault::new(start, stray(first)));
            };
            self.tokens.push(Token { kind, start, end: self.at });
        }
    }

    fn number(&mut self) -> Result<Kind, Fault> {
        let start = self.at;
        self.skip(|c| c.is_ascii_digit());
        self.take(".");
        self.skip(|c| c.is_ascii_digit());
        let sign = usize::from(matches!(self.peek(1), Some('+' | '-' | '−' | '–')));
        if matches!(self.peek(0), Some('e' | 'E' | 'd' | 'D')) && self.is_digit(1 + sign) {
            self.at += 1 + sign;
            self.skip(|c| c.is_ascii_digit());
        }
        let plain = self.since(start).replace(['d', 'D'], "e").replace(['−', '–'], "-");
        match plain.parse::<f64>() {
            Ok(value) if value.is_finite() => Ok(Kind::Number(value)),
            _ => Err(Fault::new(start, "this number is too large; the largest is about 1.8e308")),
        }
    }

    fn name(&mut self) -> Result<Kind, Fault> {
        let mut is_prefixed = false;
        while PREFIXES.iter().any(|prefix| self.take(prefix)) {
            is_prefixed = true;
        }
        let start = self.at;
        if !self.peek(0).is_some_and(starts_name) {
            return Err(Fault::new(start, "a name must follow the library's prefix, as in np.sin(x)"));
        }
        self.skip(continues_name);
        let mut name = self.since(start);
        if self.peek(0) == Some('.') && self.peek(1).is_some_and(starts_name) {
            return Err(Fault::new(start, format!("`{name}.` is not a known prefix; leave it out")));
        }
        if name == "x" && self.peek(0) == Some('[') {
            name = self.coordinate()?.to_owned();
        }
        // Only between two operands are `and` and `or` operators, so a parameter may be called `or`.
        let follows_operand = self.tokens.last().is_some_and(|token| match token.kind {
            Kind::Symbol(symbol) => symbol == ")",
            _ => true,
        });
        Ok(match name.as_str() {
            "and" if follows_operand => Kind::Symbol("&&"),
            "or" if follows_operand => Kind::Symbol("||"),
            "not" => Kind::Symbol("not"),
            _ => Kind::Name { name, is_prefixed },
        })
    }

    /// Reads the `[1]` of `x[1]`.
    fn coordinate(&mut self) -> Result<&'static str, Fault> {
        let start = self.at;
        self.take("[");
        self.skip(is_blank);
        let axis = [("0", "x"), ("1", "y"), ("2", "z")].into_iter().find(|(index, _)| self.take(index));
        self.skip(is_blank);
        match axis {
            Some((_, name)) if self.take("]") => Ok(name),
            _ => Err(Fault::new(start, "the coordinates are x[0], x[1] and x[2], or x, y and z")),
        }
    }

    fn peek(&self, ahead: usize) -> Option<char> {
        self.text.get(self.at + ahead).copied()
    }

    fn is_digit(&self, ahead: usize) -> bool {
        self.peek(ahead).is_some_and(|c| c.is_ascii_digit())
    }

    fn since(&self, start: usize) -> String {
        self.text[start..self.at].iter().collect()
    }

    fn skip(&mut self, wanted: impl Fn(char) -> bool) {
        while self.peek(0).is_some_and(&wanted) {
            self.at += 1;
        }
    }

    /// Steps over `expected` if it comes next.
    fn take(&mut self, expected: &str) -> bool {
        let found = expected.chars().enumerate().all(|(ahead, c)| self.peek(ahead) == Some(c));
        if found {
            self.at += expected.chars().count();
        }
        found
    }
}

fn stray(c: char) -> String {
    let remedy = match c {
        '=' => "write only the right-hand side of an equation, or == to compare",
        '[' | ']' | '{' | '}' => "group with ( and )",
        '%' => "for a remainder write a - b*floor(a/b)",
        '⁰' | '¹' | '²' | '³' | '⁴'..='⁹' | '⁻' => "write a power as x^2",
        '√' => "write sqrt(x)",
        '~' => "for the opposite of a condition write !(x > 0)",
        '\\' => "write LaTeX out, as in sin(pi*x)/2",
        ';' => "a formula is one expression, and commas separate arguments",
        '#' => "put comments outside the quotes",
        '.' => "a decimal point needs a digit beside it",
        _ if c.is_ascii_graphic() => "remove it",
        _ => return format!("the character U+{:04X} cannot be part of a formula; remove it", u32::from(c)),
    };
    format!("`{c}` cannot stand here; {remedy}")
}
