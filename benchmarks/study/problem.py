"""A problem without units, with its exact solution and the true values of its numbers."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from . import formulas
from .formulas import Array, Function, Points

Box = list[tuple[float, float]]
Table = dict[str, Any]

RADIAL_DIMENSIONS = {"cartesian": 1, "cylindrical": 2, "spherical": 3}
"""The dimensions of space that the x axis stands for."""
SPHERE_AREAS = {1: 2.0, 2: 2 * np.pi, 3: 4 * np.pi}
"""At radius 1, by the dimensions of space."""


def side_name(axis: int, end: int) -> str:
    return f"{'xyz'[axis]}_{('min', 'max')[end]}"


@dataclass
class Truth:
    path: str
    """In the summary, with dots."""
    kind: str
    value: float
    magnitude: float | None = None
    """Of the whole vector, if this is a component."""

    def is_value_of_u(self) -> bool:
        return self.kind in ("value", "mean")

    def size(self) -> float:
        return abs(self.value) if self.magnitude is None else self.magnitude


@dataclass
class Problem:
    """Its tables are those of a configuration, with the formulas of `formulas.py`."""

    box: Box
    cells: list[int]
    scheme: str
    coordinates: str = "cartesian"
    order: int = 2
    stretching: dict[int, str] = field(default_factory=dict)
    """By axis, a formula of s that runs from 0 to 1."""
    equation: Table = field(default_factory=dict)
    boundary: Table = field(default_factory=dict)
    regions: Table = field(default_factory=dict)
    parameters: Table = field(default_factory=dict)
    continuation: Table = field(default_factory=dict)
    data: dict[str, Array] = field(default_factory=dict)
    """Cell data, with x as the first index."""
    probes: list[list[float]] = field(default_factory=list)
    integrals: dict[str, str] = field(default_factory=dict)
    estimate: str | None = None
    takes_offset: bool = True
    """Whether a constant may be added to u, as in kelvin."""

    solution: Function | None = None
    """It continues smoothly a little beyond the sides and into `excluded`, where differences reach."""
    excluded: str = "0"
    """Not zero where `solution` does not hold, as in holes and regions of given value."""
    piece: str = "0"
    """Constant wherever `solution` is smooth."""
    is_bounded: bool = True
    extremes: tuple[float, float] | None = None
    """Of u, if a lattice of samples would not find them."""
    step: float = 1e-4
    """Of differences: far below the smallest feature of u."""
    truths: list[Truth] = field(default_factory=list)

    @property
    def axes(self) -> range:
        return range(len(self.box))

    @property
    def dimensions(self) -> int:
        """Of the space that the grid stands for."""
        return len(self.box) - 1 + RADIAL_DIMENSIONS[self.coordinates]

    @property
    def lengths(self) -> list[float]:
        return [high - low for low, high in self.box]

    @property
    def widths(self) -> list[float]:
        """The mean width of a cell along each axis."""
        return [length / cells for length, cells in zip(self.lengths, self.cells, strict=True)]

    def sides(self) -> list[tuple[int, int]]:
        """The axis and the end of each side that has an area."""
        on_axis = self.coordinates != "cartesian" and self.box[0][0] == 0
        return [(axis, end) for axis in self.axes for end in (0, 1) if not (on_axis and axis == end == 0)]

    def metric(self, points: Points) -> Array:
        power = RADIAL_DIMENSIONS[self.coordinates]
        return SPHERE_AREAS[power] * points[0] ** (power - 1) if power > 1 else np.ones_like(points[0])

    def solve_with(self, formula: str) -> None:
        """Makes a closed form the solution, and the value on each side that has no other condition."""
        self.solution = formulas.function(formula)
        self.boundary["default"] = {"value": formula}

    def u(self, points: Points) -> Array:
        assert self.solution is not None
        return self.solution(points)

    def slope(self, points: Points, axis: int) -> Array:
        return formulas.derivative(self.u, points, axis, self.step)

    def conductivity(self, axis: int) -> str:
        given = self.equation.get("conductivity", "1")
        return str(given[axis] if isinstance(given, list) else given)

    def flux(self, points: Points, axis: int) -> Array:
        return -self.evaluate(self.conductivity(axis), points) * self.slope(points, axis)

    def evaluate(self, formula: str, points: Points) -> Array:
        """With the exact solution as U."""
        used = set(re.findall(r"\w+", formula))
        names = {name: self._look_up(values, points) for name, values in self.data.items() if name in used}
        names |= {f"U_{'xyz'[axis]}": self.slope(points, axis) for axis in self.axes if f"U_{'xyz'[axis]}" in used}
        if "U" in used:
            names["U"] = self.u(points)
        return formulas.evaluate(formula, points, {**self.parameters, **names})

    def u_where_it_holds(self, points: Points) -> Array:
        """NaN elsewhere."""
        return np.where(self.evaluate(self.excluded, points) == 0, self.u(points), np.nan)

    def range_of_u(self) -> tuple[float, float]:
        if self.extremes:
            return self.extremes
        count = (1001, 101, 31)[len(self.box) - 1]
        lattice = np.meshgrid(*(np.linspace(*ends, count) for ends in self.box), indexing="ij", sparse=True)
        values = self.u_where_it_holds(lattice)
        return float(np.nanmin(values)), float(np.nanmax(values))

    def _look_up(self, values: Array, points: Points) -> Array:
        indices = tuple(
            np.clip(np.floor((along - low) / (high - low) * count).astype(int), 0, count - 1)
            for along, (low, high), count in zip(points, self.box, values.shape, strict=True)
        )
        return np.asarray(values[indices])
