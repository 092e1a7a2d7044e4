"""Gauss rules over a problem's box, its sides, and shells about a point."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .formulas import Array, Points
from .problem import Problem

Breaks = Mapping[int, Sequence[float]]
"""By axis, where the integrand is not smooth."""

NODES = {1: 96, 2: 80, 3: 52}
"""Along an axis without breaks, by the grid's axes. A piece between breaks, and a shell, get half as many."""


@dataclass
class Rule:
    points: Points
    weights: Array

    def sum(self, values: Array) -> float:
        return float(np.sum(self.weights * values))

    def volume(self) -> float:
        return float(np.sum(self.weights))


def graded(place: float, smallest: float) -> list[float]:
    """Breaks that crowd towards a layer or a singularity from both sides."""
    distances = smallest * 4.0 ** np.arange(np.ceil(-np.log(smallest) / np.log(4)))
    return [place, *(place - distances), *(place + distances)]


def over_box(problem: Problem, breaks: Breaks | None = None, part: Mapping[int, Sequence[float]] | None = None) -> Rule:
    """`part` narrows some axes, each to an interval or to one coordinate."""
    rule = _product(problem, NODES[len(problem.box)], breaks or {}, part or {})
    return Rule(rule.points, rule.weights * problem.metric(rule.points))


def over_side(problem: Problem, axis: int, end: int, breaks: Breaks | None = None) -> Rule:
    return over_box(problem, breaks, {axis: [problem.box[axis][end]]})


def over_shell(problem: Problem, centre: Sequence[float], inner: float, outer: float | None = None) -> Rule:
    """Between two radii, or from `inner` to the sides. The box is cut into a pyramid on each side."""
    nodes = NODES[len(problem.box)] // 2
    shares, share_weights = _line((0, 1), (), nodes)
    places, weights = [], []
    for axis, end in problem.sides():
        side = _product(problem, nodes, {}, {axis: [problem.box[axis][end]]})
        rays = np.array([along.ravel() for along in np.broadcast_arrays(*side.points)]) - np.array(centre)[:, None]
        areas = side.weights.ravel() * np.abs(rays[axis])
        reach = np.linalg.norm(rays, axis=0)[:, None]
        last = outer / reach if outer else np.ones_like(reach)
        if inner:
            # Even in the logarithm of the radius, which suits the field of a thin wire.
            decades = np.log(last * reach / inner)
            along = inner / reach * np.exp(decades * shares)
            lengths = along * decades * share_weights
        else:
            along, lengths = last * shares, last * share_weights
        places.append((np.array(centre)[:, None, None] + rays[:, :, None] * along).reshape(len(centre), -1))
        weights.append((areas[:, None] * along ** (len(centre) - 1) * lengths).ravel())
    points = list(np.concatenate(places, axis=1))
    return Rule(points, np.concatenate(weights) * problem.metric(points))


def joined(*rules: Rule) -> Rule:
    """Of shells."""
    points = [np.concatenate(along) for along in zip(*(rule.points for rule in rules), strict=True)]
    return Rule(points, np.concatenate([rule.weights for rule in rules]))


def _product(problem: Problem, nodes: int, breaks: Breaks, part: Mapping[int, Sequence[float]]) -> Rule:
    """Without the metric."""
    lines = [_line(part.get(axis, problem.box[axis]), breaks.get(axis, ()), nodes) for axis in problem.axes]
    points = np.meshgrid(*(places for places, _ in lines), indexing="ij", sparse=True)
    return Rule(points, functools.reduce(np.multiply.outer, (weights for _, weights in lines)))


_gauss = functools.cache(np.polynomial.legendre.leggauss)


def _line(ends: Sequence[float], breaks: Sequence[float], nodes: int) -> tuple[Array, Array]:
    if len(ends) == 1:
        return np.array(ends, dtype=float), np.ones(1)
    cuts = sorted({*ends, *(place for place in breaks if ends[0] < place < ends[1])})
    places, weights = _gauss(nodes if len(cuts) == 2 else nodes // 2)
    pieces = [(low, (high - low) / 2) for low, high in itertools.pairwise(cuts)]
    return (
        np.concatenate([low + half * (1 + places) for low, half in pieces]),
        np.concatenate([half * weights for _, half in pieces]),
    )
