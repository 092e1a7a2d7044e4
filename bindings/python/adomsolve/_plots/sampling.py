"""Reads lines and planes of a gridded HDF5 dataset by strides, so that a huge file is never read whole."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import h5py
import numpy as np
from numpy.typing import NDArray

from .._errors import InputError

AXES = "xyz"
NEWEST_FORMAT = 3
RADIAL_POWERS = {"cylindrical": 2, "spherical": 3}

Array = NDArray[np.float64]


@dataclass
class Axis:
    """Where the values lie along one direction."""

    label: str
    nodes: Array
    # Those of the cells, if the values belong to cells.
    borders: Array | None = None
    # The volume up to a coordinate grows as this power of it.
    power: int = 1

    @property
    def limits(self) -> tuple[float, float]:
        along = self.nodes if self.borders is None else self.borders
        return float(along[0]), float(along[-1])

    @property
    def length(self) -> float:
        return self.limits[1] - self.limits[0]

    def patches(self) -> Array:
        """The ends of the stretch that each value stands for. A node's reaches halfway to the next."""
        if self.borders is not None:
            return self.borders
        return np.concatenate([self.nodes[:1], (self.nodes[1:] + self.nodes[:-1]) / 2, self.nodes[-1:]])

    def index_at(self, position: float) -> int:
        """The nearest node, or the cell that holds the position."""
        return int(np.searchsorted(self.patches()[1:-1], position))

    def sampled(self, indices: list[int]) -> Axis:
        """Each cell that is kept takes in half of those left out beside it."""
        between = [(low + high + 1) // 2 for low, high in zip(indices, indices[1:])]
        borders = None if self.borders is None else self.borders[[0, *between, -1]]
        return replace(self, nodes=self.nodes[indices], borders=borders)


@dataclass
class Section:
    """Values sampled on a line, a plane or a box. Rows run along the first axis, and holes are NaN."""

    axes: list[Axis]
    values: Array
    # Such as "z = 0.5"; empty unless the grid is 3D.
    place: str


def read_axes(file: h5py.File) -> list[Axis]:
    """Those of a solution or a checkpoint, x first."""
    if file.attrs["format_version"] > NEWEST_FORMAT:
        raise InputError(f"{file.filename} has a later format; use the release that wrote it")
    names = AXES[: file["u"].ndim]
    borders = [file["borders"][name][:] for name in names] if "borders" in file else []
    return axes_of([file[name][:] for name in names], borders, file.attrs.get("coordinates", b"cartesian").decode())


def axes_of(nodes: list[Array], borders: list[Array], system: str) -> list[Axis]:
    axes = [Axis(AXES[axis], along, borders[axis] if borders else None) for axis, along in enumerate(nodes)]
    if system in RADIAL_POWERS:
        axes[0].label, axes[0].power = "radius x", RADIAL_POWERS[system]
    return axes


def parse_cut(text: str) -> tuple[str, float]:
    match = re.fullmatch(r"\s*([xyz])\s*=\s*([-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?)\s*", text)
    if not match:
        raise InputError(f"write a slice like z=0.5, not '{text}'")
    return match[1], float(match[2])


def choose_cuts(axes: list[Axis], asked: Sequence[tuple[str, float]]) -> Sequence[tuple[str, float] | None]:
    """None for the whole of a 1D or 2D grid; in 3D those asked for, or the three through the middle."""
    if len(axes) == 3:
        return asked or [(normal, sum(axis.limits) / 2) for normal, axis in zip(AXES, axes)][::-1]
    if asked:
        raise InputError(f"a slice is for 3D runs, and this one is {len(axes)}D")
    return [None]


def read_section(dataset: h5py.Dataset | Array, axes: list[Axis], cut: tuple[str, float] | None, limit: int) -> Section:
    """Reads a dataset, or in 3D only the plane at `cut`, a line at a time.

    Along an axis it takes at most `limit` values at a fixed stride, and the last, so that both sides show.
    """
    kept = dict(zip(AXES, axes))
    fixed: dict[str, int] = {}
    place = ""
    if cut:
        normal, position = cut
        across = kept.pop(normal)
        low, high = across.limits
        if not low <= position <= high:
            raise InputError(f"the slice {normal}={position:g} is outside [{low:g}, {high:g}]")
        fixed[normal] = across.index_at(position)
        place = f"{normal} = {across.nodes[fixed[normal]]:.4g}"

    lasts = [len(axis.nodes) - 1 for axis in kept.values()]
    strides = [max(1, -(-last // (limit - 1))) for last in lasts]
    indices = [[*range(0, last, stride), last] for last, stride in zip(lasts, strides)]
    along, *others = kept

    def read(row: dict[str, int], columns: slice) -> Array:
        where: dict[str, int | slice] = {**fixed, **row, along: columns}
        return np.asarray(dataset[tuple(where[name] for name in reversed(AXES[: dataset.ndim]))])

    rows = [dict(zip(others[::-1], row)) for row in product(*indices[:0:-1])]
    parts = [slice(0, None, strides[0])] + ([slice(lasts[0], None)] if lasts[0] % strides[0] else [])
    values = np.array([np.concatenate([read(row, part) for part in parts]) for row in rows])
    sampled = [axis.sampled(chosen) for axis, chosen in zip(kept.values(), indices)]
    return Section(sampled, values.reshape([len(chosen) for chosen in indices[::-1]]), place)
