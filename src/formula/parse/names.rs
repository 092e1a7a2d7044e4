//! What each name means, and what to tell someone who uses a wrong one.

use std::f64::consts::{E, PI};

use super::lexer::{continues_name, starts_name};
use crate::formula::graph::Node;
use crate::formula::operation::{Binary, Unary};
use crate::formula::template::Step;
use crate::formula::{GRADIENT_NAMES, Scope, Variable};

#[derive(Clone, Copy, PartialEq)]
pub enum Function {
    Unary(Unary),
    Binary(Binary),
    If,
}

/// Each function with its names, the canonical one first.
const FUNCTIONS: [(Function, &[&str]); 25] = [
    (Function::Unary(Unary::Exp), &["exp"]),
    (Function::Unary(Unary::Log), &["log", "ln"]),
    (Function::Unary(Unary::Log10), &["log10"]),
    (Function::Unary(Unary::Sqrt), &["sqrt"]),
    (Function::Binary(Binary::Pow), &["pow", "power"]),
    (Function::Unary(Unary::Abs), &["abs", "fabs", "Abs", "absolute"]),
    (Function::Unary(Unary::Sign), &["sign", "sgn"]),
    (Function::Binary(Binary::Min), &["min", "minimum", "fmin", "Min", "min_value"]),
    (Function::Binary(Binary::Max), &["max", "maximum", "fmax", "Max", "max_value"]),
    (Function::Unary(Unary::Floor), &["floor"]),
    (Function::Unary(Unary::Sin), &["sin"]),
    (Function::Unary(Unary::Cos), &["cos"]),
    (Function::Unary(Unary::Tan), &["tan"]),
    (Function::Unary(Unary::Asin), &["asin", "arcsin"]),
    (Function::Unary(Unary::Acos), &["acos", "arccos"]),
    (Function::Unary(Unary::Atan), &["atan", "arctan"]),
    (Function::Binary(Binary::Atan2), &["atan2", "arctan2"]),
    (Function::Unary(Unary::Sinh), &["sinh"]),
    (Function::Unary(Unary::Cosh), &["cosh"]),
    (Function::Unary(Unary::Tanh), &["tanh"]),
    (Function::Unary(Unary::Asinh), &["asinh", "arcsinh"]),
    (Function::Unary(Unary::Acosh), &["acosh", "arccosh"]),
    (Function::Unary(Unary::Atanh), &["atanh", "arctanh"]),
    (Function::Unary(Unary::Erf), &["erf"]),
    (Function::If, &["if", "where", "conditional", "ifelse"]),
];

/// The second serves where a user's own name hides the first.
const TIME_NAMES: [&str; 2] = ["t", "time"];
pub const TIME_RULE: &str = "only with [time] can a formula use the time, and then the grid, the capacity and the place of a \
    region cannot: no shape may move";

/// Functions of other languages, and how to write them in this one.
const REWRITES: [(&[&str], &str); 17] = [
    (&["ceil", "ceiling"], "-floor(-a)"),
    (&["round"], "floor(a + 0.5)"),
    (&["mod", "fmod"], "a - b*floor(a/b)"),
    (&["log2"], "log(a)/log(2)"),
    (&["log1p"], "log(1 + a)"),
    (&["expm1"], "exp(a) - 1"),
    (&["erfc"], "1 - erf(a)"),
    (&["cbrt"], "sign(a)*abs(a)^(1/3)"),
    (&["square", "sqr"], "a^2"),
    (&["hypot"], "sqrt(a^2 + b^2)"),
    (&["cot"], "1/tan(a)"),
    (&["sec", "csc"], "1/cos(a) or 1/sin(a)"),
    (&["coth"], "1/tanh(a)"),
    (&["sech", "csch"], "1/cosh(a) or 1/sinh(a)"),
    (&["clip", "clamp"], "min(max(a, low), high)"),
    (&["heaviside", "step", "piecewise"], "if(condition, a, b)"),
    (&["lt", "le", "gt", "ge", "eq", "ne"], "a comparison such as a < b"),
];

/// Whether a parameter, a field or a definition may be called `name`, and if not, why.
pub fn check_name(name: &str) -> Result<(), String> {
    if !name.starts_with(starts_name) || !name.chars().all(continues_name) {
        Err(format!("a formula could not use the name `{name}`; use letters, digits and _, a letter first"))
    } else if variable(name).is_some() {
        Err(format!("`{name}` is a variable in formulas; choose another name"))
    } else if matches!(name, "pi" | "π" | "not") {
        Err(format!("`{name}` already has a meaning in formulas; choose another name"))
    } else {
        Ok(())
    }
}

fn variable(name: &str) -> Option<Variable> {
    match name {
        "x" => Some(Variable::X),
        "y" => Some(Variable::Y),
        "z" => Some(Variable::Z),
        "u" | "psi" => Some(Variable::U),
        _ => None,
    }
}

/// The function called `name`, with its canonical name.
pub fn function(name: &str) -> Option<(Function, &'static str)> {
    FUNCTIONS.iter().find(|(_, names)| names.contains(&name)).map(|&(function, names)| (function, names[0]))
}

pub fn is_function(name: &str) -> bool {
    function(name).is_some()
}

/// The index of the history called `name`.
pub fn history(name: &str, scope: &Scope) -> Option<u16> {
    scope.histories.iter().position(|known| known == name)?.try_into().ok()
}

/// What a name without arguments stands for.
pub struct Meaning<'a> {
    pub step: Step,
    pub spelling: &'a str,
}

/// Looks up a name that has no arguments. The user's own names hide the built-in constants.
pub fn meaning<'a>(name: &'a str, is_prefixed: bool, scope: &Scope) -> Result<Meaning<'a>, String> {
    let other = |node, spelling| Ok(Meaning { step: Step::Node(node), spelling });
    let constant = |value: f64| Node::Constant(value.to_bits());
    let parameter = |name: &str| scope.parameters.iter().position(|(known, _)| known == name);
    let field = |name: &str| scope.fields.iter().position(|known| known == name);
    if !is_prefixed {
        if let Some(variable) = variable(name) {
            check_variable(name, variable, scope)?;
            return other(Node::Variable(variable), variable.name());
        } else if let Some(index) = parameter(name) {
            return Ok(Meaning { step: Step::Parameter(index), spelling: name });
        } else if let Some(index) = field(name) {
            if scope.dimensions == 0 {
                return Err(format!("this must be a constant, so it cannot use the field `{name}`"));
            }
            return other(Node::Field(index), name);
        } else if TIME_NAMES.contains(&name) && scope.allows_time {
            // Fingerprints must tell it from a parameter, a field or a history that is called t.
            let is_hidden = parameter("t").is_some() || field("t").is_some() || history("t", scope).is_some();
            return other(Node::Variable(Variable::T), TIME_NAMES[usize::from(is_hidden)]);
        } else if TIME_NAMES.contains(&name) {
            return Err(format!(
                "`{name}` cannot stand here: {TIME_RULE}. For a constant of that name, define it under [parameters]"
            ));
        }
    }
    match (name, is_prefixed) {
        ("pi" | "π" | "M_PI", _) | ("PI", true) => other(constant(PI), "pi"),
        ("e" | "M_E", _) | ("E", true) => {
            let is_hidden = parameter("e").is_some() || field("e").is_some();
            other(constant(E), if is_hidden { "math.e" } else { "e" })
        }
        _ if function(name).is_some() => {
            Err(format!("`{name}` is a function; put its argument in parentheses, as in {name}(x)"))
        }
        (_, true) => Err(format!("`{name}` is not a known library constant; only pi and e are")),
        (_, false) => match GRADIENT_NAMES.iter().position(|known| *known == name) {
            Some(axis) if (1..=axis).contains(&scope.dimensions) => {
                Err(format!("there is no `{name}` on a {}D grid", scope.dimensions))
            }
            Some(_) => Err(format!(
                "only output.integrals and output.fields can use `{name}`, the gradient of the solution; \
                 for a constant of that name, define it under [parameters]"
            )),
            None => Err(unknown_value(name, scope)),
        },
    }
}

fn check_variable(name: &str, variable: Variable, scope: &Scope) -> Result<(), String> {
    let exists =
        if variable == Variable::U { scope.allows_u } else { (variable as usize) < scope.dimensions };
    match variable {
        _ if exists => Ok(()),
        _ if scope.dimensions == 0 => {
            Err(format!("this must be a constant, so it cannot use `{name}`; use numbers and parameters"))
        }
        Variable::U => Err(format!(
            "this formula cannot depend on the solution `{name}`; only a conductivity, a capacity, the reaction and an inflow can"
        )),
        _ => Err(format!(
            "there is no `{name}` on a {}D grid; for a {}",
            scope.dimensions,
            if variable == Variable::Y {
                "rectangle, give grid.cells two entries"
            } else {
                "box, give grid.cells three entries"
            }
        )),
    }
}

fn unknown_value(name: &str, scope: &Scope) -> String {
    let mut known: Vec<&str> = scope.parameters.iter().map(|(name, _)| name.as_str()).collect();
    known.extend(scope.fields.iter().map(String::as_str));
    known.extend(scope.definitions.iter().map(|(name, _)| name.as_str()));
    known.extend(scope.histories.iter().map(String::as_str));
    known.extend(["t"].iter().filter(|_| scope.allows_time));
    known.extend(["x", "y", "z"].iter().take(scope.dimensions));
    known.extend(["u", "psi"].iter().filter(|_| scope.allows_u));
    known.extend(["pi", "e"]);
    let as_product = || {
        known.iter().find_map(|first| {
            let second = name.strip_prefix(first)?;
            known.contains(&second).then(|| format!("{first}*{second}"))
        })
    };
    match as_product().or_else(|| closest(name, known.iter().copied())) {
        Some(guess) => {
            format!(
                "unknown name `{name}`; did you mean `{guess}`? If not, define it under [parameters], [definitions] or [fields]"
            )
        }
        None => format!("unknown name `{name}`; define it under [parameters], [definitions] or [fields]"),
    }
}

/// What to say about `name(`, where `name` is no function.
pub fn unknown_function(name: &str, scope: &Scope) -> String {
    let lower_case = name.to_lowercase();
    if meaning(name, false, scope).is_ok() || scope.definitions.iter().any(|(known, _)| known == name) {
        format!("`{name}` is not a function; write {name}*(...) to multiply, or just {name} for its value")
    } else if let Some((_, rewrite)) = REWRITES.iter().find(|(names, _)| names.contains(&lower_case.as_str()))
    {
        format!("unknown function `{name}`; write {rewrite}")
    } else if let Some(guess) = closest(name, FUNCTIONS.iter().flat_map(|(_, names)| names.iter().copied())) {
        format!("unknown function `{name}`; did you mean `{guess}`?")
    } else {
        let all: Vec<_> = FUNCTIONS.iter().map(|(_, names)| names[0]).collect();
        format!("unknown function `{name}`; the functions are {}", all.join(", "))
    }
}

/// The candidate that `name` is likeliest to be a slip for: another case, or one edit in three letters.
fn closest<'a>(name: &str, candidates: impl Iterator<Item = &'a str>) -> Option<String> {
    let name = name.to_lowercase();
    let distances = candidates.map(|known| (strsim::osa_distance(&name, &known.to_lowercase()), known));
    let (distance, best) = distances.min_by_key(|&(distance, _)| distance)?;
    (3 * distance <= name.chars().count()).then(|| best.to_owned())
}
