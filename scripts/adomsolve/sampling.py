"""Reads planes of a gridded HDF5 dataset by strides, so that a huge file is never read whole."""

from __future__ import annotations

from dataclasses import dataclass

import h5py
import numpy as np
from numpy.typing import NDArray

from .command import BadInputError

AXES = "xyz"


@dataclass
class Plane:
    """Sampled values, whose rows run along the first of the two `axes`."""

    axes: str
    horizontal: NDArray[np.float64]
    vertical: NDArray[np.float64]
    values: NDArray[np.float64]
    # Such as "z = 0.5"; empty in 2D.
    place: str


def sample_indices(nodes: int, limit: int) -> list[int]:
    """At most `limit` nodes at a fixed stride, and the last, so that both sides show."""
    stride = -(-(nodes - 1) // (limit - 1))
    return [*range(0, nodes - 1, stride), nodes - 1]


def read_plane(
    dataset: h5py.Dataset, coordinates: list[NDArray[np.float64]], cut: tuple[str, float] | None, limit: int
) -> Plane:
    """Reads a 2D dataset, or in 3D the plane of nodes nearest to `cut`, a line at a time."""
    axes = AXES[: dataset.ndim]
    index: dict[str, int | slice] = {}
    place = ""
    if cut:
        normal, position = cut
        along = coordinates[AXES.index(normal)]
        if not along[0] <= position <= along[-1]:
            raise BadInputError(f"--slice {normal}={position:g} is outside [{along[0]:g}, {along[-1]:g}]")
        index[normal] = nearest = int(np.abs(along - position).argmin())
        place = f"{normal} = {along[nearest]:.4g}"
        axes = axes.replace(normal, "")

    horizontal, vertical = (coordinates[AXES.index(axis)] for axis in axes)
    columns, rows = sample_indices(len(horizontal), limit), sample_indices(len(vertical), limit)
    values = np.empty((len(rows), len(columns)))

    def read(row: int, column: int | slice) -> NDArray[np.float64]:
        where = {**index, axes[1]: row, axes[0]: column}
        return np.asarray(dataset[tuple(where[axis] for axis in reversed(AXES[: dataset.ndim]))])

    for line, row in zip(values, rows):
        line[:-1] = read(row, slice(0, columns[-1], columns[1]))
        line[-1] = read(row, columns[-1])
    return Plane(axes, horizontal[columns], vertical[rows], values, place)
