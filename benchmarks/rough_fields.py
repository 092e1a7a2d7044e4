"""Rough conductivities, one value a cell, and the files that both sides read. It needs numpy and h5py."""

import hashlib
from pathlib import Path
from statistics import NormalDist

import h5py
import numpy as np
from numpy.typing import NDArray

from .bench import Cells
from .commands import BenchmarkError

Array = NDArray[np.float64]

PROBLEM = """
grid.cells = {cells}
fields.k.file = "k.npy"
equation.conductivity = "k"
boundary.default.inflow = 0
boundary.x_min.value = 1
boundary.x_max.value = 0
checkpoint.enabled = false
"""


def gaussian(cells: Cells, seed: int, length: float, *, is_smooth: bool = False) -> Array:
    """Of mean 0 and variance 1, and correlated over `length` cells.

    It is white noise blurred by a Gaussian if smooth, and otherwise has an exponential covariance.
    """
    axes = range(len(cells))
    frequencies = [np.fft.fftfreq(n) for n in cells[:-1]] + [np.fft.rfftfreq(cells[-1])]
    squares = sum((2 * np.pi * length * each) ** 2 for each in np.ix_(*frequencies))
    amplitudes = np.exp(-squares / 2) if is_smooth else (1 + squares) ** (-(len(cells) + 1) / 4)
    white = np.random.default_rng(seed).standard_normal(cells)
    field = np.fft.irfftn(amplitudes * np.fft.rfftn(white), cells, axes)
    return np.asarray((field - field.mean()) / field.std())


def lognormal(cells: Cells) -> Array:
    """Log k has a standard deviation of 3, and is rough below a sixteenth of the box."""
    return np.exp(3 * gaussian(cells, 1, cells[0] / 16))


def grains(cells: Cells) -> Array:
    """Grains a few cells wide conduct by 1, in 55% of a square or 35% of a cube, and the rest by 1e-6."""
    level = NormalDist().inv_cdf(0.55 if len(cells) == 2 else 0.35)
    return np.where(gaussian(cells, 1, 2, is_smooth=True) < level, 1.0, 1e-6)


def channels(cells: Cells) -> Array:
    """Winding sand between lenses of shale. It is no real field.

    Its shares, the mean and spread of log k in each rock, and how both change from cell to cell
    are about those of the last layer of SPE10.
    """
    outline = 0.9 * gaussian(cells, 1, 3, is_smooth=True) + 0.44 * gaussian(cells, 2, 5)
    is_sand = np.abs(outline) < NormalDist().inv_cdf(0.5 + 0.75 / 2)
    return np.exp(np.where(is_sand, 5.4 + 1.5 * gaussian(cells, 3, 2), -2.0 + 1.35 * gaussian(cells, 4, 2)))


def from_file(path: str, cells: Cells) -> Array:
    """A user's table, as `.npy` or text, mirrored to fill the square."""
    try:
        table = np.asarray(np.load(path) if path.endswith(".npy") else np.loadtxt(path), dtype=np.float64)
    except (OSError, ValueError, EOFError) as error:
        raise BenchmarkError(f"--field-file: cannot read {path}: {error}") from error
    if table.ndim != 2 or table.size == 0 or not np.all(np.isfinite(table) & (table > 0)):
        raise BenchmarkError(f"--field-file: {path} must hold a 2D table of positive numbers")
    return np.pad(table, [(0, n) for n in cells], mode="symmetric")[: cells[0], : cells[1]]


def write_problem(folder: Path, conductivity: Array) -> str:
    """Writes `problem.toml` and `k.npy` for us, and `k.raw` for hypre. Gives a digest of the field."""
    conductivity = np.ascontiguousarray(conductivity)
    np.save(folder / "k.npy", conductivity)
    conductivity.tofile(folder / "k.raw")
    (folder / "problem.toml").write_text(PROBLEM.format(cells=list(conductivity.shape)))
    return hashlib.sha256(conductivity.data).hexdigest()[:16]


def error_of(solution: Path, reference: Path, *, all_held: bool = False) -> float:
    """The reference holds only the unknowns. u is given on the sides across x, or with `all_held` on all."""
    with h5py.File(solution) as file:
        u = file["u"][(slice(1, -1),) * file["u"].ndim] if all_held else file["u"][..., 1:-1]
    return float(np.abs(u.ravel() - np.fromfile(reference)).max())
