//! Text to the template of a formula.

mod error;
mod lexer;
mod names;
mod parser;
mod spelling;

pub use error::ParseError;
pub use lexer::names_in;
pub use names::{check_name, is_function};
pub use parser::template;
pub use spelling::spell_number;

/// The most characters that a formula may have.
const LONGEST: usize = 200_000;
/// How many parentheses, calls, signs, powers and branches may be open at once.
const DEEPEST: usize = 256;
