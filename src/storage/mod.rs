//! Checkpoints, solutions and data files: the only caller of HDF5.

pub mod data_file;
