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
mod format_1;
mod format_2;
mod format_3;
mod growth;
mod jumps;
mod maps;
mod memory;
mod methods;
mod multigrid;
mod numbers;
mod parallel_io;
mod predicted_modes;
mod publishing;
mod ranks;
mod restart;
mod results;
mod shapes;
mod split;
mod stopping;
mod threads;
mod time;
mod time_limits;
