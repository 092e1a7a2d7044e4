//! Reading gridded data from HDF5, `.npy` and text files.
