//! The program as users run it: the real binary, under a real `mpirun`.

mod support;

mod bad_input;
mod command_line;
mod damage;
mod exchange;
mod fields;
mod folder;
mod format_1;
mod known_answers;
mod memory;
mod paper;
mod ranks;
mod restart;
mod sides;
mod stopping;
