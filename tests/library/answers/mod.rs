//! Numbers, warnings and error messages, from solves in this process.
//!
//! What needs the program or several ranks is in `tests/cli`.

mod support;
mod time;

mod advice;
mod bad_input;
mod branch;
mod closed_parts;
mod conductors;
mod continuation;
mod discretisation;
mod dry;
mod estimates;
mod fluxes;
mod folds;
mod hard;
mod jumps;
mod known_answers;
mod layers;
mod materials;
mod methods;
mod multigrid;
mod open;
mod orders;
mod outlines;
mod paper;
mod periodic;
mod shapes;
mod sides;
mod split;
mod velocity;
mod walls;
