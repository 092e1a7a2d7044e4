"""Gives a problem real units: its configuration, and the true values of its numbers."""

import re
from dataclasses import dataclass
from typing import Any

from .draws import Draw
from .formulas import AXES, Array
from .problem import Problem, Table, Truth

ZERO = 1e-9
"""Without units, numbers are near 1. A truth below this is zero, up to the rounding of its quadrature."""
TOLERANCE = 1e-8
"""The program's default."""


@dataclass
class Units:
    """x = origin + length X, and u = offset + amplitude U."""

    origins: list[float]
    length: float = 1
    offset: float = 0
    amplitude: float = 1
    conductivity: float = 1

    @staticmethod
    def drawn(draw: Draw, problem: Problem) -> "Units":
        if draw.chance(0.25):
            return Units([0.0 for _ in problem.axes])
        length = draw.choice((1e-9, 1e-6, 1e-3, 1, 1e3)) * draw.choice((1, 2, 5, 30))
        origins = [draw.choice((0, 0, -0.5, 3)) * length for _ in problem.axes]
        if problem.coordinates != "cartesian":
            origins[0] = 0
        conductivity = draw.choice((7e-10, 1e-5, 0.04, 1, 400))
        if problem.takes_offset and draw.chance(0.5):
            return Units(origins, length, draw.choice((273.15, 300, 1200)), draw.choice((2, 25, 80)), conductivity)
        return Units(origins, length, 0, draw.choice((1e-9, 0.0257, 1, 1e5)), conductivity)

    def place(self, axis: int, coordinate: float) -> float:
        return self.origins[axis] + self.length * coordinate

    def without_units(self, axis: int, coordinates: Array) -> Array:
        return (coordinates - self.origins[axis]) / self.length

    def formula(self, text: str, factor: float = 1, offset: float = 0) -> str:
        names = {"U": _reduced("u", self.offset, self.amplitude)}
        for name, origin in zip(AXES, self.origins, strict=False):
            names[name] = _reduced(name.lower(), origin, self.length)
            names[f"U_{name.lower()}"] = _reduced(f"u_{name.lower()}", 0, self.amplitude / self.length)
        text = re.sub(r"\w+", lambda word: names.get(word[0], word[0]), text)
        if factor != 1 or offset:
            text = f"{factor}*({text})"
        return f"{offset} + {text}" if offset else text

    def factor(self, problem: Problem, kind: str) -> float:
        """What a difference between two numbers of this kind is multiplied by."""
        flux = self.conductivity * self.amplitude / self.length
        return {
            "value": self.amplitude,
            "mean": self.amplitude,
            "gradient": self.amplitude / self.length,
            "flux": flux,
            "flow": flux * self.length ** (problem.dimensions - 1),
            "integral": self.length**problem.dimensions,
            "fold": 1,
        }[kind]

    def true_value(self, problem: Problem, truth: Truth) -> float:
        offset = self.offset if truth.is_value_of_u() else 0
        return offset + self.factor(problem, truth.kind) * truth.value

    def sizes_of_u(self, problem: Problem) -> tuple[float, float]:
        """The largest magnitude of u, and the smaller of that and its range."""
        low, high = (self.offset + self.amplitude * value for value in problem.range_of_u())
        largest = max(abs(low), abs(high))
        return largest, min(largest, high - low)

    def scale(self, problem: Problem, truth: Truth) -> float:
        """What the error of a number that is no value of u is relative to. A zero has only its unit."""
        return self.factor(problem, truth.kind) * (truth.size() if truth.size() > ZERO else 1)


def _reduced(name: str, origin: float, unit: float) -> str:
    shifted = f"({name} - {origin})" if origin else name
    return shifted if unit == 1 else f"({shifted}/{unit})"


def configuration(problem: Problem, units: Units, *, released_keys: bool = False) -> dict[str, Table]:
    """Each field's data are to lie beside it, as NAME.npy."""
    largest, scale = units.sizes_of_u(problem)
    tables = {
        "grid": _grid(problem, units),
        "parameters": problem.parameters,
        "fields": {name: {"file": f"{name}.npy", "at": "cells"} for name in problem.data},
        "equation": _converted(problem, units, {"conductivity": "1", **problem.equation}),
        "boundary": _converted(problem, units, problem.boundary),
        "regions": _converted(problem, units, problem.regions),
        # The tolerance is relative to max |u|. With an offset, the default would let iteration error into the study.
        "solver": {"tolerance": TOLERANCE * scale / largest} if scale < largest else {},
        "continuation": problem.continuation,
        "checkpoint": {"enabled": False},
        "output": {"probes": [_converted(problem, units, point, "at") for point in problem.probes]},
    }
    if not released_keys:
        if problem.order != 2:
            tables["grid"]["order"] = problem.order
        if problem.integrals:
            tables["output"]["integrals"] = {name: units.formula(text) for name, text in problem.integrals.items()}
        if problem.estimate:
            tables["output"]["estimate"] = problem.estimate
    return {name: table for name, table in tables.items() if table}


def _grid(problem: Problem, units: Units) -> Table:
    grid: Table = {"cells": problem.cells, "scheme": problem.scheme, "coordinates": problem.coordinates}
    for axis, ends in enumerate(problem.box):
        low, high = (units.place(axis, end) for end in ends)
        share = problem.stretching.get(axis)
        grid["xyz"[axis]] = {"nodes": f"{low}*(1 - ({share})) + {high}*({share})"} if share else [low, high]
    return grid


def _converted(problem: Problem, units: Units, entry: Any, key: str = "") -> Any:
    if isinstance(entry, dict):
        return {name: _converted(problem, units, value, name) for name, value in entry.items()}
    if key == "at":
        return [units.place(axis, coordinate) for axis, coordinate in enumerate(entry)]
    if isinstance(entry, list):
        return [_converted(problem, units, value, key) for value in entry]
    if key == "total":
        return entry * units.factor(problem, "flow")
    if key in ("value", "exact"):
        return units.formula(entry, units.amplitude, units.offset)
    flux = units.factor(problem, "flux")
    density = flux / units.length
    factors = {"conductivity": units.conductivity, "inflow": flux, "source": density, "reaction": density, "where": 1}
    return units.formula(entry, factors[key]) if key in factors else entry
