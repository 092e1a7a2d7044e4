"""What the classes with a strip, a disc or a ball share."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..draws import Draw
from ..formulas import AXES, Array, Points
from ..problem import SPHERE_AREAS, Problem


@dataclass
class Centre:
    """A point about which u is symmetric."""

    at: list[float]
    dimensions: int

    @staticmethod
    def drawn(draw: Draw, problem: Problem, play: float) -> "Centre":
        """Up to `play` from the middle of the box, and on the axis of a body of revolution."""
        play = draw.choice((0, play, play))
        at = [(low + high) / 2 + draw.uniform(-play, play) for low, high in problem.box]
        if problem.coordinates != "cartesian":
            at[0] = 0
        return Centre(at, problem.dimensions)

    def squared_distance(self) -> str:
        return "(" + " + ".join(f"({name} - {at})**2" for name, at in zip(AXES, self.at, strict=False)) + ")"

    def distance(self, points: Points) -> Array:
        return np.asarray(np.sqrt(sum((along - at) ** 2 for along, at in zip(points, self.at, strict=True))))

    def within(self, radius: float) -> str:
        if len(self.at) == 1:
            return f"((X >= {self.at[0] - radius}) & (X <= {self.at[0] + radius}))"
        return f"({self.squared_distance()} <= {radius**2})"

    def beyond(self, radius: float) -> str:
        return f"({self.squared_distance()} >= {radius**2})"

    def volume(self, radius: float) -> float:
        return SPHERE_AREAS[self.dimensions] * radius**self.dimensions / self.dimensions

    def potential(self, radius: float) -> str:
        """Of a unit source at the centre, less its value at this radius."""
        squared = self.squared_distance()
        if self.dimensions == 1:
            return f"(({radius} - abs(X - {self.at[0]}))/2)"
        if self.dimensions == 2:
            return f"(log({radius**2}/{squared})/(4*pi))"
        return f"((1/sqrt({squared}) - {1 / radius})/(4*pi))"

    def resistance(self, inner: float, outer: float) -> float:
        """Of the shell between two radii."""
        drops = outer - inner, math.log(outer / inner), 1 / inner - 1 / outer
        return drops[self.dimensions - 1] / SPHERE_AREAS[self.dimensions]

    def around(self, radius: float) -> list[tuple[float, float]]:
        """A box for probes, which keeps to positive radii."""
        return [(at - radius if at else 0, at + radius) for at in self.at]


def regular_bessel(dimensions: int, argument: Array) -> Array:
    """The solution of div grad u = u that is 1 at the centre: cosh r, I0(r) or sinh(r)/r."""
    return np.asarray(special.hyp0f1(dimensions / 2, argument**2 / 4))


def smallest_radius(problem: Problem) -> float:
    """Of a ball that holds a node and a cell's centre wherever it lies, so that its region is never empty."""
    return 0.52 * math.hypot(*problem.widths)
