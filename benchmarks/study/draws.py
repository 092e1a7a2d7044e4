"""Random choices, and grids such as users choose."""

import math
import random
from collections.abc import Mapping, Sequence
from typing import TypeVar

from .problem import Box, Problem

T = TypeVar("T")
Geometry = tuple[str, int]
"""Coordinates, and the number of axes."""

LINE, PLANE, SOLID = ("cartesian", 1), ("cartesian", 2), ("cartesian", 3)
CYLINDER, SPHERE, REVOLVED = ("cylindrical", 1), ("spherical", 1), ("cylindrical", 2)
CARTESIAN = {LINE: 2, PLANE: 6, SOLID: 2}

CELLS = {
    1: {(8, 20): 1, (20, 400): 8, (400, 3000): 1},
    2: {(10, 20): 1, (20, 200): 8, (200, 600): 1},
    3: {(8, 12): 1, (12, 40): 8, (40, 80): 1},
}
"""By the number of axes, the weight of each range of cells an axis."""


class Draw(random.Random):
    def chance(self, probability: float) -> bool:
        return self.random() < probability

    def decades(self, low: float, high: float) -> float:
        """Even in the logarithm."""
        return math.exp(self.uniform(math.log(low), math.log(high)))

    def weighted(self, weights: Mapping[T, float]) -> T:
        return self.choices(list(weights), list(weights.values()))[0]

    def cells(self, axes: int) -> list[int]:
        low, high = self.weighted(CELLS[axes])
        typical, spread = self.decades(low, high), self.choice((0, 0.3))
        return [min(high, round(typical * self.uniform(1 - spread, 1 + spread))) for _ in range(axes)]

    def grid(self, geometries: Mapping[Geometry, float], box: Box | None = None) -> Problem:
        """A problem that has only its grid. By default x runs from 0 to 1, and no other axis is shorter."""
        coordinates, axes = self.weighted(geometries)
        box = box or [(0.0, self.choice((1.0, self.uniform(1, 1.6))) if axis else 1.0) for axis in range(axes)]
        return Problem(box, self.cells(axes), self.choice(("lumped", "finite-volume")), coordinates)

    def stretching(self) -> str:
        """Its cells are finest at the lower end."""
        rate = self.uniform(1, 4)
        return self.choice((f"(exp({rate}*s) - 1)/(exp({rate}) - 1)", f"(s + {rate}*s**2)/(1 + {rate})"))

    def point(self, box: Sequence[tuple[float, float]]) -> list[float]:
        """At times a round one, which is a node of many grids."""
        is_round = self.chance(0.2)
        shares = [self.choice((0.25, 0.5, 0.75)) if is_round else self.random() for _ in box]
        return [low + share * (high - low) for share, (low, high) in zip(shares, box, strict=True)]
