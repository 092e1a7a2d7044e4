"""Follows a vector field across a plane.

Matplotlib's own streamlines need equal cells, and step over thin holes. These enter every sample that they cross.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .sampling import Array, Axis

# In a square picture, so many lines fit side by side.
LINES_ACROSS = 22
# These two are in distances between lines.
LONGEST_STEP = 0.25
SHORTEST_LINE = 1.5

Indices = NDArray[np.intp]


class Flow:
    """The directions of a field in its picture, which is 1 wide and `height` high. Points are rows of (x, y).

    The field has no direction where it is zero or NaN.
    """

    def __init__(self, axes: list[Axis], components: Array, height: float) -> None:
        self.size = np.array([1, height])
        self.origin = np.array([axis.limits[0] for axis in axes])
        self.units = np.array([axis.length for axis in axes]) / self.size
        self.spacing = float(np.sqrt(height)) / LINES_ACROSS
        self.nodes = [(axis.nodes - start) / unit for axis, start, unit in zip(axes, self.origin, self.units)]
        self.borders = [(axis.patches() - start) / unit for axis, start, unit in zip(axes, self.origin, self.units)]
        vectors = np.where(np.isfinite(components).all(axis=-1, keepdims=True), components, 0)
        self.vectors = vectors / (np.abs(vectors).max() or 1) * (self.units.min() / self.units)
        self.moves = self.vectors.any(axis=-1)

    def to_domain(self, points: Array) -> Array:
        return np.asarray(self.origin + points * self.units)

    def lattice(self) -> tuple[Array, Indices]:
        """Evenly spread points, and how many lie along each axis."""
        counts = np.round(self.size / self.spacing).astype(np.intp)
        along = [(np.arange(count) + 0.5) / count * size for count, size in zip(counts, self.size)]
        return np.stack(np.meshgrid(*along), axis=-1).reshape(-1, 2), counts

    def samples_at(self, points: Array) -> list[Indices]:
        return [np.searchsorted(borders[1:-1], along) for borders, along in zip(self.borders, points.T)]

    def directions(self, points: Array) -> Array:
        """Unit vectors of the bilinear field, or zero where it has no direction."""
        corners, shares = [], []
        for nodes, along in zip(self.nodes, points.T):
            below = np.searchsorted(nodes[1:-1], along)
            corners.append(below)
            shares.append(np.clip((along - nodes[below]) / (nodes[below + 1] - nodes[below]), 0, 1)[:, None])
        (i, j), (s, t) = corners, shares
        lower, upper = ((1 - s) * self.vectors[row, i] + s * self.vectors[row, i + 1] for row in (j, j + 1))
        vectors = (1 - t) * lower + t * upper
        lengths = np.hypot(*vectors.T)
        column, row = self.samples_at(points)
        moves = self.moves[row, column] & (lengths > 0)
        return np.asarray(np.divide(vectors, lengths[:, None], out=np.zeros_like(vectors), where=moves[:, None]))

    def steps(self, points: Array, directions: Array) -> Array:
        """How far each point may go: along either axis, to the middle of the next sample or to the side."""
        steps = np.full(len(points), LONGEST_STEP * self.spacing)
        for borders, sample, along, rate in zip(self.borders, self.samples_at(points), points.T, directions.T):
            stops = np.concatenate([borders[:1], (borders[1:] + borders[:-1]) / 2, borders[-1:]])
            room = np.abs(stops[np.where(rate > 0, sample + 2, sample)] - along)
            # A line along a side would otherwise end at the rounding in its direction.
            steps = np.minimum(steps, np.where(np.abs(rate) > 1e-6, room / np.maximum(np.abs(rate), 1e-6), np.inf))
        return steps[:, None]


def follow(flow: Flow, seeds: Array, sign: int) -> list[Array]:
    """The path from each seed, with the field or against it, by the midpoint rule."""
    alive, points, directions = np.arange(len(seeds)), seeds, sign * flow.directions(seeds)
    owners, places = [alive], [points]
    # Enough to cross the picture twice.
    most_steps = 2 * (sum(map(len, flow.nodes)) + int(flow.size.sum() / (LONGEST_STEP * flow.spacing)))
    for _ in range(most_steps):
        middle = sign * flow.directions(points + flow.steps(points, directions) / 2 * directions)
        steps = flow.steps(points, middle)
        points = np.clip(points + steps * middle, 0, flow.size)
        ahead = sign * flow.directions(points)
        # A path ends at a side, before a hole, or where it would turn back, as in a sink.
        goes_on = (steps[:, 0] > 1e-12) & (np.sum(middle * directions, axis=1) > 0) & (np.sum(middle * ahead, 1) > 0)
        alive, points, directions = alive[goes_on], points[goes_on], ahead[goes_on]
        if not alive.size:
            break
        owners.append(alive)
        places.append(points)
    owner = np.concatenate(owners)
    return np.split(np.concatenate(places)[np.argsort(owner, kind="stable")], np.cumsum(np.bincount(owner))[:-1])


def distances(line: Array) -> Array:
    """From its start to each point."""
    return np.concatenate([[0], np.cumsum(np.hypot(*np.diff(line, axis=0).T))])


def streamlines(flow: Flow) -> list[Array]:
    """Evenly spread lines that run with the field. The longest come first, and later ones end on nearing them."""
    seeds, counts = flow.lattice()
    is_taken = np.zeros(counts, bool)

    def squares(path: Array) -> tuple[Indices, ...]:
        return tuple(np.minimum((path / flow.size * counts).astype(np.intp), counts - 1).T)

    def free_part(path: Array) -> Array:
        return path[: np.argmax(np.append(is_taken[squares(path)], True))]

    lines = []
    halves = zip(follow(flow, seeds, -1), follow(flow, seeds, 1))
    for back, ahead in sorted(halves, key=lambda pair: -sum(distances(half)[-1] for half in pair)):
        line = np.concatenate([free_part(back)[:0:-1], free_part(ahead)])
        if distances(line)[-1] >= SHORTEST_LINE * flow.spacing:
            is_taken[squares(line)] = True
            lines.append(line)
    return lines
