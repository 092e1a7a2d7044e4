//! Solves -div(a grad u) + r(x, u) = f on MPI clusters.
#![allow(dead_code, unused_imports)]

mod formula;
