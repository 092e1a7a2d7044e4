"""The paper's measure of an error, the relative L2 norm, with the weights that the program gives it."""

from __future__ import annotations

import math
from functools import reduce

import h5py
import numpy as np

from .sampling import Array, Axis, read_section


def weights_along(axis: Axis, is_whole: bool) -> Array:
    """Simpson's on a uniform axis with nodes on an even count of cells, and otherwise the volumes."""
    weights = np.diff((axis.patches() / axis.length) ** axis.power)
    widths = np.diff(axis.nodes)
    is_uniform = axis.power == 1 and np.ptp(widths) <= 1e-6 * widths.max()
    if is_whole and is_uniform and axis.borders is None and len(widths) % 2 == 0:
        weights[1::2] *= 2
    return np.asarray(weights / weights.sum())


class Norm:
    """Over the whole domain, from at most `samples` squared values: as many as the picture of a plane has."""

    def __init__(self, axes: list[Axis], samples: int) -> None:
        self.axes, counts = axes, sorted(len(axis.nodes) for axis in axes)
        # Short axes are kept whole, and the others share what is left.
        room = float(samples**2)
        for done, length in enumerate(counts):
            self.limit = max(2, int(room ** (1 / (len(counts) - done)) + 1e-9))
            if length > self.limit:
                break
            room /= length
        sampled = read_section(np.broadcast_to(0.0, [len(axis.nodes) for axis in axes[::-1]]), axes, None, self.limit)
        along = [weights_along(part, len(part.nodes) == len(axis.nodes)) for part, axis in zip(sampled.axes, axes)]
        self.weights = reduce(np.multiply.outer, along[::-1])
        self.is_estimate = self.weights.size < math.prod(counts)

    def read(self, dataset: h5py.Dataset) -> Array:
        return read_section(dataset, self.axes, None, self.limit).values

    def of(self, values: Array) -> float:
        # Squares of the values themselves could overflow or vanish.
        largest = float(np.abs(values).max())
        if not 0 < largest < math.inf:
            return largest
        return largest * math.sqrt(np.sum(self.weights * (values / largest) ** 2))

    def notes(self) -> list[str]:
        counts = " x ".join(map(str, self.weights.shape[::-1]))
        return [f"Norms are estimated from {counts} samples"] if self.is_estimate else []
