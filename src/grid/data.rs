//! Gridded data from a file, sampled on the grid.
