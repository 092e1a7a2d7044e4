//! The program as users run it: the real binary, under a real `mpirun`.

mod support;

mod advice;
mod bad_input;
mod branch;
mod closed_parts;
mod command_line;
mod continuation;
mod damage;
mod discretisation;
mod estimate;
mod exchange;
mod fields;
mod folder;
mod folds;
mod format_1;
mod format_2;
mod hard;
mod known_answers;
mod maps;
mod materials;
mod memory;
mod methods;
mod multigrid;
mod outlines;
mod paper;
mod parallel_io;
mod predicted_modes;
mod ranks;
mod restart;
mod shapes;
mod sides;
mod stopping;
mod time_limits;
