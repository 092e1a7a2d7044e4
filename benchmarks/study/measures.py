"""Asks a problem for numbers, and finds their true values from its exact solution."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from .draws import Draw
from .problem import Box, Problem, Truth, side_name
from .quadrature import Breaks, Rule, over_side

Sides = Sequence[tuple[int, int]]


def add_probes(
    draw: Draw, problem: Problem, within: Box | None = None, *, avoid: str = "0", with_vectors: bool = True
) -> None:
    """Three values, with the flux at the first and the gradient at the second. Those two may lie on a side."""
    within = within or problem.box
    reachable = [(axis, end) for axis, end in problem.sides() if within[axis][end] == problem.box[axis][end]]
    for index, vector in enumerate(("flux", "gradient", None) if with_vectors else (None,) * 3):
        point = _clear_point(draw, problem, within, avoid, reachable if vector else [])
        at = [np.array(coordinate) for coordinate in point]
        problem.probes.append(point)
        if not _has_given_value(problem, point):
            problem.truths.append(Truth(f"probes.{index}.value", "value", float(problem.u(at))))
        if vector:
            parts = [float((problem.flux if vector == "flux" else problem.slope)(at, axis)) for axis in problem.axes]
            for axis, part in enumerate(parts):
                problem.truths.append(Truth(f"probes.{index}.{vector}.{axis}", vector, part, math.hypot(*parts)))


def _has_given_value(problem: Problem, point: list[float]) -> bool:
    on = [(axis, end) for axis, end in problem.sides() if point[axis] == problem.box[axis][end]]
    return any("value" in _condition(problem, *side) for side in on)


def _condition(problem: Problem, axis: int, end: int) -> dict[str, str]:
    if "xyz"[axis] in problem.boundary:
        return {}
    return dict(problem.boundary.get(side_name(axis, end)) or problem.boundary.get("default") or {"value": "0"})


def _clear_point(draw: Draw, problem: Problem, within: Box, avoid: str, sides: Sides) -> list[float]:
    """One at which u is smooth, and which no grid puts in a hole."""
    offsets = np.array(list(itertools.product((0, -1, 1), repeat=len(within)))).T
    has_holes = problem.excluded in problem.conductivity(0) and problem.excluded != "0"
    clearances = [0.6 * width if has_holes else 0 for width in problem.widths]
    for _ in range(1000):
        point = draw.point(within)
        if sides and draw.chance(0.15):
            axis, end = draw.choice(sides)
            point[axis] = problem.box[axis][end]
        near = [point[axis] + 5 * problem.step * offsets[axis] for axis in problem.axes]
        around = [point[axis] + clearances[axis] * offsets[axis] for axis in problem.axes]
        is_smooth = np.ptp(problem.evaluate(problem.piece, near)) == 0 and not problem.evaluate(avoid, near).any()
        if is_smooth and not problem.evaluate(problem.excluded, around).any():
            return point
    raise AssertionError("no place for a probe")


def side_integral(problem: Problem, axis: int, end: int, breaks: Breaks | None = None, weight: str = "1") -> float:
    """Of the inflow times a weight."""
    rule = over_side(problem, axis, end, breaks)
    outflow = (2 * end - 1) * problem.flux(rule.points, axis) * problem.evaluate(weight, rule.points)
    return -rule.sum(np.where(problem.evaluate(problem.excluded, rule.points) == 0, outflow, 0))


def add_flow(problem: Problem, path: str, value: float) -> None:
    problem.truths.append(Truth(path, "flow", value))


def add_side_flows(problem: Problem, sides: Sides | None = None, breaks: Breaks | None = None) -> None:
    """Leaves out sides with a given inflow, which no solver can get wrong."""
    for axis, end in problem.sides() if sides is None else sides:
        if "U" in _condition(problem, axis, end).get("inflow", "U"):
            add_flow(problem, f"inflow.{side_name(axis, end)}", side_integral(problem, axis, end, breaks))


def add_mean(problem: Problem, rule: Rule, region: str | None = None) -> None:
    path = f"regions.{region}.u.mean" if region else "u.mean"
    problem.truths.append(Truth(path, "mean", rule.sum(problem.u(rule.points)) / rule.volume()))


def add_known_integral(problem: Problem, name: str, formula: str, value: float) -> None:
    problem.integrals[name] = formula
    problem.truths.append(Truth(f"integrals.{name}", "integral", value))


def add_integral(problem: Problem, name: str, formula: str, rule: Rule) -> None:
    add_known_integral(problem, name, formula, rule.sum(problem.evaluate(formula, rule.points)))


def power_density(problem: Problem) -> str:
    return " + ".join(f"({problem.conductivity(axis)})*U_{'xyz'[axis]}**2" for axis in problem.axes)


def add_power(problem: Problem, sides: Sides | None = None, breaks: Breaks | None = None, inner: float = 0) -> None:
    """By Green's identity, which needs no gradient at a jump or a singularity.

    The integral of a |grad u|^2 is that of u times the inflow. `inner` is the part that does not enter by `sides`.
    """
    outer = sum(side_integral(problem, *side, breaks, "U") for side in (problem.sides() if sides is None else sides))
    add_known_integral(problem, "power", power_density(problem), outer + inner)
