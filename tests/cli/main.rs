//! The program as users run it: the real binary, under a real `mpirun`.

mod support;

mod command_line;
