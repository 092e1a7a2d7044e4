//! Tokens to the steps of a template and its canonical spelling, by precedence climbing.

use std::collections::BTreeSet;

use super::error::{Fault, ParseError};
use super::lexer::{self, Kind, Token};
use super::names::{self, Function};
use super::spelling::{Precedence, Spelling, spell_number};
use super::{DEEPEST, LONGEST};
use crate::formula::graph::{Id, Node};
use crate::formula::operation::{Binary, Unary};
use crate::formula::template::{Step, Template};
use crate::formula::{Scope, Variable};

/// A message names at most so many of the definitions that lead to a fault.
const LONGEST_CHAIN: usize = 8;
const DECIMAL_COMMA: &str = "write decimals with a point, as in 1.5";

pub fn template(text: &str, scope: &Scope) -> Result<Template, ParseError> {
    let text: Vec<char> = text.chars().collect();
    read(&text, scope).map_err(|fault| ParseError::new(&text, fault))
}

fn read(text: &[char], scope: &Scope) -> Result<Template, Fault> {
    if text.len() > LONGEST {
        let reason =
            format!("a formula may have at most {LONGEST} characters; give this one as data under [fields]");
        return Err(Fault::new(LONGEST, reason));
    }
    let mut draft = Draft { length: text.len(), ..Draft::default() };
    let term = whole(text, scope, &mut draft)?;
    Ok(Template {
        steps: draft.steps,
        canonical: term.spelling.text,
        parameters: draft.parameters.into_iter().collect(),
        field_names: scope.fields.to_vec(),
    })
}

/// All of a formula, or of a definition that it uses.
fn whole(text: &[char], scope: &Scope, draft: &mut Draft) -> Result<Term, Fault> {
    let tokens = lexer::tokens(text)?;
    let mut parser = Parser { text, tokens: &tokens, next: 0, scope, draft };
    let term = parser.branches()?;
    if parser.peek().kind == Kind::End { Ok(term) } else { Err(parser.unexpected_after_operand()) }
}

/// What a formula shares with the definitions that it uses.
#[derive(Default)]
struct Draft {
    steps: Vec<Step>,
    parameters: BTreeSet<String>,
    depth: usize,
    /// In characters, with every use of a definition written out.
    length: usize,
    /// The definitions that are being read, the outermost first. A fault leaves them listed.
    open: Vec<String>,
}

/// A subexpression: the step that gives its value, and its spelling.
struct Term {
    id: Id,
    spelling: Spelling,
}

struct Parser<'a> {
    text: &'a [char],
    tokens: &'a [Token],
    next: usize,
    scope: &'a Scope<'a>,
    draft: &'a mut Draft,
}

fn precedence_of(symbol: &str) -> Option<Precedence> {
    Some(match symbol {
        "||" => Precedence::Or,
        "&&" => Precedence::And,
        "<" | "<=" | ">" | ">=" | "==" | "!=" => Precedence::Comparison,
        "+" | "-" => Precedence::Sum,
        "*" | "/" => Precedence::Product,
        "^" => Precedence::Power,
        _ => return None,
    })
}

impl<'a> Parser<'a> {
    /// A whole expression, with `c ? a : b` as its loosest operator.
    fn branches(&mut self) -> Result<Term, Fault> {
        let condition = self.operators(None)?;
        let question = self.peek().start;
        if !self.take("?") {
            return Ok(condition);
        }
        let then = self.nested(Self::branches)?;
        if !self.take(":") {
            return Err(match self.peek().kind {
                Kind::End | Kind::Symbol(")" | ",") => {
                    Fault::new(question, "this `?` has no `:`; write c ? a : b")
                }
                _ => self.unexpected_after_operand(),
            });
        }
        let otherwise = self.nested(Self::branches)?;
        Ok(self.select([condition, then, otherwise]))
    }

    /// An operand with the operators after it that bind tighter than `floor`.
    fn operators(&mut self, floor: Option<Precedence>) -> Result<Term, Fault> {
        let mut left = self.operand()?;
        let mut has_compared = false;
        while let Kind::Symbol(symbol) = self.peek().kind
            && let Some(precedence) = precedence_of(symbol)
            && Some(precedence) > floor
        {
            if precedence == Precedence::Comparison && std::mem::replace(&mut has_compared, true) {
                let reason = "comparisons cannot be chained; write 1 < x < 4 as 1 < x && x < 4";
                return Err(Fault::new(self.peek().start, reason));
            }
            self.next += 1;
            let right = match precedence {
                Precedence::Power => self.nested(|parser| parser.operators(Some(Precedence::Sign)))?,
                _ => self.operators(Some(precedence))?,
            };
            left = self.infix(left, symbol, precedence, right);
        }
        Ok(left)
    }

    fn operand(&mut self) -> Result<Term, Fault> {
        let token = self.peek();
        self.next += 1;
        match &token.kind {
            &Kind::Number(value) => {
                let id = self.push_node(Node::Constant(value.to_bits()));
                Ok(Term { id, spelling: Spelling::atom(spell_number(value)) })
            }
            Kind::Name { name, is_prefixed: false } if names::history(name, self.scope).is_some() => {
                self.history(name, token.start)
            }
            Kind::Name { name, .. } if self.peek().kind == Kind::Symbol("(") => self.call(name, token.start),
            Kind::Name { name, is_prefixed } => self.name(name, *is_prefixed, token.start),
            Kind::Symbol("(") => {
                let inner = self.nested(Self::branches)?;
                self.close(token.start)?;
                Ok(inner)
            }
            &Kind::Symbol(symbol @ ("+" | "-" | "!" | "not")) => {
                let floor = if symbol == "not" { Precedence::Not } else { Precedence::Sign };
                let operand = self.nested(|parser| parser.operators(Some(floor)))?;
                Ok(self.prefix(symbol, operand))
            }
            _ => Err(self.missing_operand(token)),
        }
    }

    fn name(&mut self, name: &'a str, is_prefixed: bool, at: usize) -> Result<Term, Fault> {
        if let Some((_, text)) =
            self.scope.definitions.iter().find(|(known, _)| known == name && !is_prefixed)
        {
            return self.nested(|parser| parser.definition(name, text, at));
        }
        let meaning =
            names::meaning(name, is_prefixed, self.scope).map_err(|reason| Fault::new(at, reason))?;
        if let Step::Parameter(_) = meaning.step {
            self.draft.parameters.insert(name.into());
        }
        Ok(Term { id: self.push(meaning.step), spelling: Spelling::atom(meaning.spelling) })
    }

    /// Reads the `text` of a definition in the place of its name. The spelling is that of the text, so a checkpoint's
    /// fingerprint follows what a name stands for.
    fn definition(&mut self, name: &str, text: &str, at: usize) -> Result<Term, Fault> {
        let (text, is_outermost) = (Vec::from_iter(text.chars()), self.draft.open.is_empty());
        self.draft.length += text.len();
        let is_circular = self.draft.open.iter().any(|open| open == name);
        self.draft.open.push(name.into());
        let term = if is_circular {
            Err(Fault::new(at, "it depends on itself; write one definition of this cycle out"))
        } else if self.draft.length > LONGEST {
            Err(Fault::new(
                at,
                format!("written out, the formula has over {LONGEST} characters; simplify it"),
            ))
        } else {
            whole(&text, self.scope, self.draft)
        };
        match term {
            Ok(term) => {
                self.draft.open.pop();
                Ok(term)
            }
            Err(Fault { reason, .. }) if is_outermost => {
                let chain = self.draft.open[..self.draft.open.len().min(LONGEST_CHAIN)].join(" -> ");
                Err(Fault::new(at, format!("in definitions.{chain}: {reason}")))
            }
            Err(fault) => Err(fault),
        }
    }

    /// A history at the time in parentheses, or without any at t.
    fn history(&mut self, name: &str, at: usize) -> Result<Term, Fault> {
        let Some(index) = names::history(name, self.scope).filter(|_| self.scope.allows_time) else {
            return Err(Fault::new(at, format!("`{name}` is a history; {}", names::TIME_RULE)));
        };
        let (first, opening) = (self.draft.steps.len(), self.peek().start);
        let (time, spelling) = if self.take("(") {
            let time = self.nested(Self::branches)?;
            self.close(opening)?;
            (time.id, Spelling::call(name, [time.spelling]))
        } else {
            (self.push_node(Node::Variable(Variable::T)), Spelling::call(name, [Spelling::atom("t")]))
        };
        let varies = |step: &Step| matches!(step, Step::Node(leaf @ (Node::Field(_) | Node::Variable(_))) if *leaf != Node::Variable(Variable::T));
        if self.draft.steps[first..].iter().any(varies) {
            return Err(Fault::new(
                at,
                format!("`{name}` is a history, so its argument may use only t and parameters"),
            ));
        }
        Ok(Term { id: self.push_node(Node::Unary(Unary::History(index), time)), spelling })
    }

    fn call(&mut self, name: &str, at: usize) -> Result<Term, Fault> {
        let (function, canonical) =
            names::function(name).ok_or_else(|| Fault::new(at, names::unknown_function(name, self.scope)))?;
        let opening = self.peek().start;
        self.next += 1;
        let mut arguments = Vec::new();
        if self.peek().kind != Kind::Symbol(")") {
            arguments.push(self.nested(Self::branches)?);
            while self.take(",") {
                arguments.push(self.nested(Self::branches)?);
            }
        }
        self.close(opening)?;
        let count = arguments.len();
        self.apply(function, canonical, arguments)
            .ok_or_else(|| Fault::new(at, wrong_count(name, function, count)))
    }

    /// The call, if the function takes that many arguments.
    fn apply(&mut self, function: Function, name: &str, arguments: Vec<Term>) -> Option<Term> {
        let ids: Vec<Id> = arguments.iter().map(|argument| argument.id).collect();
        let id = match (function, &ids[..]) {
            (Function::If, _) => return Some(self.select(arguments.try_into().ok()?)),
            (Function::Binary(Binary::Pow), _) => {
                let [base, exponent] = arguments.try_into().ok()?;
                return Some(self.infix(base, "^", Precedence::Power, exponent));
            }
            (Function::Unary(operation), &[a]) => self.push_node(Node::Unary(operation, a)),
            (Function::Binary(operation), &[a, b]) => self.push_node(Node::Binary(operation, a, b)),
            (Function::Binary(operation @ (Binary::Min | Binary::Max)), &[first, _, _, ..]) => {
                ids[1..].iter().fold(first, |best, &next| self.push_node(Node::Binary(operation, best, next)))
            }
            _ => return None,
        };
        Some(Term { id, spelling: Spelling::call(name, arguments.into_iter().map(|term| term.spelling)) })
    }

    fn select(&mut self, terms: [Term; 3]) -> Term {
        let id = self.push_node(Node::Select(terms[0].id, terms[1].id, terms[2].id));
        Term { id, spelling: Spelling::call("if", terms.map(|term| term.spelling)) }
    }

    fn prefix(&mut self, symbol: &str, operand: Term) -> Term {
        let (id, symbol) = match symbol {
            "+" => return operand,
            "-" => (self.push_node(Node::Unary(Unary::Neg, operand.id)), "-"),
            _ => (self.push(Step::Not(operand.id)), "!"),
        };
        Term { id, spelling: Spelling::prefix(symbol, operand.spelling) }
    }

    fn infix(&mut self, left: Term, symbol: &str, precedence: Precedence, right: Term) -> Term {
        let (a, b) = (left.id, right.id);
        let binary = |operation, a, b| Step::Node(Node::Binary(operation, a, b));
        let step = match symbol {
            "||" => Step::Or(a, b),
            "&&" => Step::And(a, b),
            "<" => binary(Binary::Less, a, b),
            "<=" => binary(Binary::LessEqual, a, b),
            ">" => binary(Binary::Less, b, a),
            ">=" => binary(Binary::LessEqual, b, a),
            "==" => binary(Binary::Equal, a, b),
            "!=" => binary(Binary::NotEqual, a, b),
            "+" => binary(Binary::Add, a, b),
            "-" => binary(Binary::Sub, a, b),
            "*" => Step::MaskedProduct(a, b),
            "/" => binary(Binary::Div, a, b),
            _ => binary(Binary::Pow, a, b),
        };
        Term {
            id: self.push(step),
            spelling: Spelling::infix(left.spelling, symbol, precedence, right.spelling),
        }
    }

    fn push(&mut self, step: Step) -> Id {
        self.draft.steps.push(step);
        self.draft.steps.len() - 1
    }

    fn push_node(&mut self, node: Node) -> Id {
        self.push(Step::Node(node))
    }

    /// Every unbounded recursion goes through here, so the stack cannot overflow.
    fn nested(&mut self, read: impl FnOnce(&mut Self) -> Result<Term, Fault>) -> Result<Term, Fault> {
        if self.draft.depth == DEEPEST {
            let reason =
                format!("a formula may be nested at most {DEEPEST} deep; multiply it out or use a sum");
            return Err(Fault::new(self.tokens[self.next - 1].start, reason));
        }
        self.draft.depth += 1;
        let term = read(self);
        self.draft.depth -= 1;
        term
    }

    fn close(&mut self, opening: usize) -> Result<(), Fault> {
        if self.take(")") {
            Ok(())
        } else if self.peek().kind == Kind::End {
            Err(Fault::new(opening, "this `(` is never closed; add a `)`"))
        } else {
            Err(self.unexpected_after_operand())
        }
    }

    fn peek(&self) -> &'a Token {
        &self.tokens[self.next]
    }

    fn take(&mut self, symbol: &'static str) -> bool {
        let found = self.peek().kind == Kind::Symbol(symbol);
        self.next += usize::from(found);
        found
    }

    fn written(&self, token: &Token) -> String {
        self.text[token.start..token.end].iter().collect()
    }

    fn missing_operand(&self, token: &Token) -> Fault {
        let written = self.written(token);
        let reason = match token.kind {
            Kind::End if self.tokens.len() == 1 => {
                "the formula is empty; write 0 if you mean zero".to_owned()
            }
            Kind::End => "the formula ends too early; a number, a name or `(` must follow".to_owned(),
            _ if written == "|" => "bars do not enclose; write an absolute value as abs(x)".to_owned(),
            _ => format!("a number, a name or `(` is missing before `{written}`"),
        };
        Fault::new(token.start, reason)
    }

    fn unexpected_after_operand(&self) -> Fault {
        let token = self.peek();
        let (before, written) = (self.written(&self.tokens[self.next - 1]), self.written(token));
        let reason = match token.kind {
            Kind::Symbol(")") => "this `)` has no `(`; remove it or add one".to_owned(),
            Kind::Symbol(",") => format!("a comma only separates a function's arguments; {DECIMAL_COMMA}"),
            Kind::Symbol(":") => "this `:` has no `?`; write c ? a : b, and divide with /".to_owned(),
            Kind::Symbol("!" | "not") => format!("`{written}` goes before a condition; for unequal write !="),
            Kind::Name { .. } if matches!(written.as_str(), "if" | "else") => {
                "write a branch as if(condition, a, b) or condition ? a : b".to_owned()
            }
            _ if written.starts_with('.') && before.contains('.') => {
                "a number has one decimal point".to_owned()
            }
            _ => format!("an operator is missing before `{written}`; to multiply, write {before}*{written}"),
        };
        Fault::new(token.start, reason)
    }
}

fn wrong_count(name: &str, function: Function, count: usize) -> String {
    let (wanted, remedy) = match (function, count) {
        (Function::Unary(Unary::Log), 2) => ("one argument", "for base b write log(a)/log(b)".to_owned()),
        (Function::Unary(Unary::Atan), 2) => {
            ("one argument", "for a point's angle write atan2(y, x)".to_owned())
        }
        (Function::Unary(_), 2..) => ("one argument", DECIMAL_COMMA.to_owned()),
        (Function::Unary(_), _) => ("one argument", format!("write {name}(a)")),
        (Function::Binary(Binary::Min | Binary::Max), _) => {
            ("two or more arguments", format!("write {name}(a, b)"))
        }
        (Function::Binary(_), _) => ("two arguments", format!("write {name}(a, b)")),
        (Function::If, _) => ("three arguments", format!("write {name}(condition, a, b)")),
    };
    format!("`{name}` takes {wanted}, not {count}; {remedy}")
}
