"""Bratu's problem in a slab, a cylinder and a sphere, followed round its fold."""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy import integrate, optimize

from .. import measures
from ..draws import CYLINDER, LINE, PLANE, REVOLVED, SPHERE, Draw
from ..formulas import Array
from ..problem import RADIAL_DIMENSIONS, Problem, Truth
from ..quadrature import over_box

REACH = 40


@functools.cache
def _emden(dimensions: int) -> Callable[[Array | float], Array]:
    """w and w' for div grad w + exp(w) = 0 with w(0) = 0. Every solution of Bratu's problem is a stretch of it."""

    def slopes(radius: float, state: Array) -> list[float]:
        heat = math.exp(state[0])
        return [state[1], -heat - (dimensions - 1) * state[1] / radius if radius else -heat / dimensions]

    path = integrate.solve_ivp(slopes, (0, REACH), [0, 0], "DOP853", dense_output=True, rtol=1e-13, atol=1e-15)
    return lambda radius: np.asarray(path.sol(np.ravel(radius))).reshape(2, *np.shape(radius))


class Branch:
    """With u(r) = w(stretch r) + constant on a unit radius, and convection of this Biot number."""

    def __init__(self, dimensions: int, biot: float) -> None:
        self.dimensions, self.biot, self.emden = dimensions, biot, _emden(dimensions)
        self.fold = _first_root(self._growth, 0.05)

    def parameter(self, stretch: float) -> float:
        return stretch**2 * math.exp(-self.centre(stretch))

    def centre(self, stretch: float) -> float:
        value, slope = self.emden(stretch)
        return float(-value - stretch * slope / self.biot)

    def past_the_fold(self, parameter: float) -> float:
        return _first_root(lambda stretch: self.parameter(stretch) - parameter, self.fold)

    def _growth(self, stretch: float) -> float:
        """The derivative of the parameter's logarithm."""
        value, slope = self.emden(stretch)
        return float(2 / stretch + slope + ((2 - self.dimensions) * slope - stretch * math.exp(value)) / self.biot)


def _first_root(falling: Callable[[float], float], start: float) -> float:
    while falling(1.1 * start) > 0:
        start *= 1.1
    return float(optimize.brentq(falling, start, 1.1 * start, xtol=1e-14))


def folds(draw: Draw) -> Problem:
    """The run ends on the upper branch, at the parameter that it began with."""
    problem = draw.grid({LINE: 2, CYLINDER: 2, SPHERE: 3, PLANE: 1.5, REVOLVED: 1.5})
    # Nothing varies along y, and a branch takes many solves.
    problem.cells[1:] = [min(count, 24) for count in problem.cells[1:]]
    biot = draw.choice((math.inf, draw.decades(2, 50)))
    branch = Branch(RADIAL_DIMENSIONS[problem.coordinates], biot)
    fold = branch.parameter(branch.fold)
    start = draw.uniform(0.7, 0.92) * fold
    stretch = branch.past_the_fold(start)
    problem.solution = lambda points: branch.emden(stretch * np.abs(points[0]))[0] + branch.centre(stretch)
    problem.parameters, problem.continuation = {"heat": start}, {"parameter": "heat", "to": start}
    problem.equation["reaction"] = "-heat*exp(U)"
    surface = {"value": "0"} if biot == math.inf else {"inflow": f"-{biot}*U"}
    problem.boundary = {"default": {"inflow": "0"}, "x_max": surface}
    problem.truths.append(Truth("folds.0.parameter", "fold", fold))
    rule = over_box(problem)
    measures.add_probes(draw, problem)
    measures.add_side_flows(problem)
    measures.add_mean(problem, rule)
    measures.add_integral(problem, "release", "exp(U)", rule)
    return problem
