"""Images of pores, z first, and the files that both sides read. It needs numpy, h5py, and Pillow for a TIFF."""

import hashlib
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageSequence

from .bench import Cells
from .commands import BenchmarkError
from .rough_fields import gaussian

Mask = NDArray[np.bool_]

POROSITY = 0.45
PROBLEM = """
grid.cells = {cells}
grid.x = [0, {width}]
grid.y = [0, {depth}]
grid.scheme = "finite-volume"
fields.phase.file = "phase.npy"
equation.conductivity = "phase == 0"
boundary.default.inflow = 0
boundary.z_min.value = 1
boundary.z_max.value = 0
checkpoint.enabled = false
"""


def electrode(cells: Cells) -> Mask:
    """The pores between grains some 15 voxels across. Finer ripples, as a binder makes, close off pockets."""
    height = gaussian(cells, 1, 4, is_smooth=True) + 0.2 * gaussian(cells, 2, 1, is_smooth=True)
    return np.asarray(height < np.quantile(height, POROSITY))


def from_file(path: str) -> Mask:
    """The voxels of a user's image that are 0."""
    try:
        if path.endswith(".npy"):
            labels = np.load(path)
        else:
            with Image.open(path) as stack:
                labels = np.array([np.array(page) for page in ImageSequence.Iterator(stack)])
    except (OSError, ValueError, EOFError) as error:
        raise BenchmarkError(f"--image-file: cannot read {path} as a TIFF stack or .npy: {error}") from error
    if labels.ndim != 3 or min(labels.shape) < 2:
        raise BenchmarkError(f"--image-file: {path} has shape {labels.shape}; give a 3D image with one label a voxel")
    return np.asarray(labels == 0)


def reached_from(pores: Mask, layer: int) -> Mask:
    """The pores that are joined, through faces, to those of one layer."""
    seeds = np.zeros_like(pores)
    seeds[layer] = pores[layer]
    # A solid frame spares the search all tests of bounds.
    unseen = np.pad(pores & ~seeds, 1)
    front = np.flatnonzero(np.pad(seeds, 1))
    steps = [sign * stride for stride in (1, unseen.shape[2], unseen[0].size) for sign in (-1, 1)]
    while front.size:
        found = []
        for step in steps:
            found.append(front[unseen.flat[front + step]] + step)
            unseen.flat[found[-1]] = False
        front = np.concatenate(found)
    return np.asarray(pores & ~unseen[1:-1, 1:-1, 1:-1])


def connected(pores: Mask) -> Mask:
    """All but the closed pockets."""
    low, high = reached_from(pores, 0), reached_from(pores, -1)
    if not low[-1].any():
        raise BenchmarkError("no path of voxels that are 0 joins the image's first and last layer; label the pores 0")
    return np.asarray(low | high)


def write_problem(folder: Path, pores: Mask, unknowns: Mask) -> str:
    """Writes `problem.toml` and the whole image for us, and `pores.raw` for hypre. Gives a digest of the system."""
    nz, ny, nx = pores.shape
    np.save(folder / "phase.npy", np.ascontiguousarray(~pores, dtype=np.uint8))
    (folder / "pores.raw").write_bytes(unknowns.tobytes())
    (folder / "problem.toml").write_text(PROBLEM.format(cells=[nx, ny, nz], width=nx / nz, depth=ny / nz))
    return hashlib.sha256(str(pores.shape).encode() + unknowns.tobytes()).hexdigest()[:16]


def error_of(solution: Path, reference: Path, unknowns: Mask) -> float:
    with h5py.File(solution) as file:
        u = file["u"][:]
    if not np.array_equal(np.isfinite(u), unknowns):
        raise BenchmarkError("our solution has values in other voxels than the connected pores")
    return float(np.abs(u[unknowns] - np.fromfile(reference)).max())
