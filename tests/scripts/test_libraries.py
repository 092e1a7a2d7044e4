"""Finding HDF5 among made-up installations, as modules lay them out."""

import os
import subprocess

import pytest

from support import ROOT, write


def install(prefix, parallel=True, family="openmpi", lib="lib"):
    for name in ("include", lib):
        (prefix / name).mkdir(parents=True)
    write(
        prefix / "include/H5pubconf.h",
        "#define H5_HAVE_PARALLEL 1\n" if parallel else "/* #undef H5_HAVE_PARALLEL */\n",
    )
    write(prefix / lib / "libhdf5.so", "ompi_mpi_comm_world" if family == "openmpi" else "MPI_Comm_dup")
    return prefix.resolve()


def found(folder, family, **variables):
    """The real folders that the hdf5 crate will take for the headers and the library."""
    script = 'source "$1"; mpi_family=$2; find_hdf5; realpath "$HDF5_DIR/include" "$HDF5_DIR/lib"'
    environment = {"PATH": os.environ["PATH"], "CARGO_TARGET_DIR": folder / "target", **variables}
    command = ["bash", "-c", script, "-", ROOT / "scripts/lib/libraries.sh", family]
    return subprocess.run(command, env=environment, check=True, capture_output=True, text=True).stdout.splitlines()


@pytest.mark.parametrize("family", ["openmpi", "mpich"])
def test_serial_hdf5_and_one_for_another_mpi_are_passed_over(folder, family):
    serial = install(folder / "serial", parallel=False, family=family)
    prefixes = {name: install(folder / name, family=name) for name in ("openmpi", "mpich")}
    paths = ":".join(f"{prefix}/lib" for prefix in prefixes.values())
    wanted = [f"{prefixes[family]}/include", f"{prefixes[family]}/lib"]
    assert found(folder, family, HDF5_ROOT=serial, LD_LIBRARY_PATH=paths) == wanted


def test_a_library_in_lib64_is_found(folder):
    prefix = install(folder / "hdf5", lib="lib64")
    assert found(folder, "openmpi", HDF5_DIR=prefix) == [f"{prefix}/include", f"{prefix}/lib64"]
