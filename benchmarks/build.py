"""Building our programs and the peers' drivers, and installing the peers."""

import functools
import hashlib
import json
import os
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

from .commands import ROOT, BenchmarkError, progress, run

PACKAGES = {"fftw": "libfftw3-mpi-dev", "hypre": "libhypre-dev", "petsc": "petsc-dev"}
"""By the first word of a driver's name."""
DUCC_VERSION = "0.42.0"
DUCC_SHA256 = "4e11c59b53a43355b053aebb2a62ee16eebeed026575f7d216cf09d437ce52ef"
"""Of its source archive on PyPI."""
PYTHON_PEERS = ["scipy", "fipy==4.0.3", "pyamg==5.4.1"]
NGSOLVE = ["numpy", "ngsolve==6.2.2608"]
EARLIER_RELEASE = "836dd23"
"""The commit of release 0.2.1."""


@functools.cache
def target_directory() -> Path:
    metadata = json.loads(run(["cargo", "metadata", "--format-version=1", "--no-deps"]))
    return Path(metadata["target_directory"])


def work_directory() -> Path:
    """Holds the drivers, the results, and the files of the run in progress."""
    # Not by `target_directory`, so that a program that is already built needs no cargo.
    directory = ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "benchmarks"
    directory.mkdir(parents=True, exist_ok=True)
    return directory


@functools.cache
def release_directory() -> Path:
    """Builds the solver and its kernels on first use."""
    run(["cargo", "build", "--release", "--bins", "--examples"], show=True)
    return target_directory() / "release"


@functools.cache
def earlier_release() -> Path:
    """Builds release 0.2.1 from the checkout's history on first use."""
    folder = work_directory() / EARLIER_RELEASE
    program = folder / "target" / "release" / "adomsolve-mpi"
    if not program.exists():
        folder.mkdir(exist_ok=True)
        run(["git", "archive", "--output", str(folder / "source.tar"), EARLIER_RELEASE])
        run(["tar", "-xf", str(folder / "source.tar"), "-C", str(folder)])
        places = ["--manifest-path", str(folder / "Cargo.toml"), "--target-dir", str(folder / "target")]
        run(["cargo", "build", "--release", "--locked", *places], show=True)
    return program


@functools.cache
def python_with_peers() -> Path:
    """A virtual environment that has the package, as it is now, and its peers."""
    progress("installing the Python package and its peers")
    return _environment("python", [str(ROOT), *PYTHON_PEERS])


@functools.cache
def python_with_ngsolve() -> Path:
    """One of its own, which needs no build of the package."""
    progress("installing NGSolve")
    return _environment("ngsolve", NGSOLVE)


def _environment(name: str, packages: list[str]) -> Path:
    python = work_directory() / name / "bin" / "python3"
    if not python.exists():
        run([sys.executable, "-m", "venv", str(python.parents[1])])
    run([str(python), "-m", "pip", "install", "--quiet", *packages], show=True)
    return python


@functools.cache
def driver(peer: str) -> Path:
    """Builds a peer's driver on first use, installing the peer if it is missing."""
    try:
        return _compile(peer)
    except BenchmarkError as error:
        package = PACKAGES[peer.partition("_")[0]]
        if not shutil.which("apt-get") or _is_installed(package):
            remedy = f"the driver needs what Debian's {package} provides"
            raise BenchmarkError(f"{error}\n{remedy}") from error
    _install(package)
    return _compile(peer)


@functools.cache
def ducc_driver() -> Path:
    """Builds it with the flags of ducc's own build, from the little of ducc that its transforms need."""
    program, ducc = work_directory() / "ducc", _ducc_sources()
    sources = [ROOT / "benchmarks" / "drivers" / "ducc.cc"]
    sources += [ducc / "ducc0" / "infra" / f"{name}.cc" for name in ("mav", "string_utils", "threading")]
    compiler = ["c++", "-std=c++17", "-O3", "-march=native", "-ffast-math", "-pthread", "-Wall", "-Wextra"]
    progress(f"building ducc {DUCC_VERSION}")
    run([*compiler, f'-DDUCC_VERSION="{DUCC_VERSION}"', "-isystem", str(ducc), *map(str, sources), "-o", str(program)])
    return program


def _ducc_sources() -> Path:
    """Fetches them on first use."""
    release = f"ducc0-{DUCC_VERSION}"
    folder = work_directory() / release
    if not folder.exists():
        progress(f"fetching {release}")
        with tempfile.TemporaryDirectory(dir=work_directory()) as place:
            download = [sys.executable, "-m", "pip", "download", "--no-binary=ducc0", "--no-deps", "--dest", place]
            run([*download, f"ducc0=={DUCC_VERSION}"])
            archive = Path(place) / f"{release}.tar.gz"
            if hashlib.sha256(archive.read_bytes()).hexdigest() != DUCC_SHA256:
                raise BenchmarkError(f"{archive.name} is not the archive that the benchmark pins")
            run(["tar", "-xzf", str(archive), "-C", place])
            (Path(place) / release).rename(folder)
    return folder / "src"


def _compile(peer: str) -> Path:
    program = work_directory() / peer
    source = ROOT / "benchmarks" / "drivers" / f"{peer}.c"
    compiler = ["mpicc", "-O3", "-march=native", "-Wall", "-Wextra"]
    run([*compiler, str(source), "-o", str(program), *_library_flags(peer), "-lm"])
    return program


def _library_flags(peer: str) -> list[str]:
    if peer == "fftw":
        return ["-lfftw3_mpi", "-lfftw3"]
    if peer.startswith("hypre"):
        return ["-isystem", "/usr/include/hypre", "-lHYPRE"]
    return shlex.split(run(["pkg-config", "--cflags", "--libs", "PETSc"]))


def _is_installed(package: str) -> bool:
    try:
        status = run(["dpkg-query", "--show", "-f=${db:Status-Status}", package])
    except BenchmarkError:
        return False
    return status == "installed"


def _install(package: str) -> None:
    progress(f"installing {package}")
    sudo = [] if os.geteuid() == 0 else ["sudo"]
    apt = [*sudo, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get"]
    run([*apt, "update"], show=True)
    run([*apt, "install", "--yes", "--no-install-recommends", package], show=True)
