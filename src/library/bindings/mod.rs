//! What the crates in `bindings/` need beyond the exported library. It is no interface, and changes with them.

mod files;
mod session;

use std::panic::{AssertUnwindSafe, catch_unwind};

pub use files::{load, save};
pub use session::{Changes, Guess, Layout, Session};

pub use super::record::Provenance;
pub use super::save::{Results, SolutionFile};
use super::solution::find;
use super::team::catch_panic;
use super::{Communicator, Config, Error, Solution, Solver};
use crate::config::{DICTIONARY, Override};
use crate::error;
pub use crate::storage::archive::Axes;
pub use crate::storage::data_file::{Index, Supplied};
use crate::system::float_mode::DefaultFloatMode;

/// An error about an argument.
pub fn bad_input(message: impl Into<String>) -> Error {
    Error::new(error::Error::bad_input(message))
}

/// From TOML that was made of a dictionary, so that messages name no line of it.
pub fn config_of_dictionary(text: String) -> Result<Config, Error> {
    Config::from_text(text, DICTIONARY.as_ref())
}

/// With another value of a parameter, which may shape the grid.
pub fn with_parameter(mut config: Config, name: &str, value: f64) -> Config {
    config.source.overrides.push(Override::argument(["parameters", name], value));
    config
}

/// A solver on the `ranks`, or for this process alone if there are none. Collective.
pub fn solver_on(config: &Config, ranks: Option<&Communicator>) -> Result<Solver, Error> {
    ranks.map_or_else(|| Solver::new(config), |ranks| Solver::with_communicator(config, ranks))
}

/// As [`Solution::number`], but NaN for null, and an error for a path that has neither.
pub fn number(solution: &Solution, path: &str) -> Result<f64, Error> {
    let null = || find(&solution.summary, path).filter(|entry| entry.is_null()).map(|_| f64::NAN);
    solution.number(path).or_else(null).ok_or_else(|| {
        bad_input(format!(
            "the summary has no number at {path:?}; write a path such as inflow.x_min or probes.0.value"
        ))
    })
}

/// As [`Solution::field`], with an error for a name that the solution lacks.
pub fn field<'s>(solution: &'s Solution, name: &str) -> Result<&'s [f64], Error> {
    solution.field(name).ok_or_else(|| {
        let names = Vec::from_iter(solution.results.files[0].arrays.iter().map(|(name, _)| &name[..]));
        bad_input(format!(
            "the result has no field {name:?}, only {}; ask for others in output.fields",
            names.join(", ")
        ))
    })
}

/// Gives all `ranks` the error of the first that has one. Collective.
pub fn agree<T>(ranks: Option<&Communicator>, outcome: Result<T, Error>) -> Result<T, Error> {
    let Some(Communicator(group)) = ranks else { return outcome };
    group.check_usable().map_err(Error::new)?;
    let own = outcome.as_ref().err().map(|error| error.to_string());
    group.ranks().first(own).map_or(outcome, |message| Err(bad_input(message)))
}

/// Runs `work` in the default floating-point mode, and lets no panic out. That becomes a failure, or among several
/// `ranks` it ends the process and so the job, since the others may be waiting anywhere for this one.
pub fn shield<T>(ranks: Option<&Communicator>, work: impl FnOnce() -> Result<T, Error>) -> Result<T, Error> {
    let _mode = DefaultFloatMode::enter();
    if ranks.is_some_and(|ranks| ranks.size() > 1) {
        return catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| std::process::abort());
    }
    catch_panic("internal failure", || Ok::<_, error::Error>(work())).map_err(Error::new)?
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ErrorKind;

    #[test]
    fn a_panic_of_a_lone_process_is_a_failure() {
        let error = shield::<()>(None, || panic!("on purpose")).unwrap_err();
        assert_eq!((error.kind(), &*error.to_string()), (ErrorKind::Failure, "internal failure: on purpose"));
    }
}
