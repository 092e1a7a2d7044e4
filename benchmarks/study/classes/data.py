"""Random cell data with known answers, coarser than the grid or at its own resolution."""

import math
from collections.abc import Callable

import numpy as np
from scipy import ndimage

from .. import measures
from ..draws import LINE, PLANE, SOLID, Draw
from ..formulas import Array, Points, sum_of_modes
from ..problem import Problem, Truth
from ..quadrature import over_box
from .materials import layered_wall

Resolution = Callable[[Draw, Problem], list[int]]
"""Returns even counts of data cells along each axis, and may fit the grid to them."""

MODES = 3000


def _noise(draw: Draw, shape: list[int]) -> Array:
    """Of unit variance, and correlated over up to a few cells."""
    white = np.array([draw.gauss(0, 1) for _ in range(math.prod(shape))]).reshape(shape)
    smoothed = ndimage.gaussian_filter(white, draw.uniform(0.3, 2.5), mode="wrap")
    return np.asarray((smoothed - smoothed.mean()) / smoothed.std())


def _self_dual(draw: Draw, resolution: Resolution) -> Problem:
    """A quarter turn takes k to 1/k, so by Keller's duality the square conducts exactly as if k were 1."""
    problem = draw.grid({PLANE: 4, SOLID: 1})
    problem.box[1], problem.cells[1] = problem.box[0], problem.cells[0]
    counts = resolution(draw, problem)
    noise = _noise(draw, counts[:2])
    logarithm = (noise - np.rot90(noise) + np.rot90(noise, 2) - np.rot90(noise, 3)) / 2
    two_phases = np.sign(logarithm) * math.log(draw.decades(2, 100)) / 2
    conductivity, flow = np.exp(two_phases if draw.chance(0.5) else draw.uniform(0.3, 1.5) * logarithm), 1.0
    if len(counts) == 3:
        # Layers that differ by a factor have the same u, and conduct side by side.
        factors = np.exp(_noise(draw, counts[2:]) / 2)
        conductivity, flow = conductivity[:, :, None] * factors, float(factors.mean()) * problem.lengths[2]
    problem.data["k"], problem.equation["conductivity"], problem.extremes = conductivity, "k", (0, 1)
    problem.boundary = {"default": {"inflow": "0"}, "x_min": {"value": "1"}, "x_max": {"value": "0"}}
    measures.add_flow(problem, "inflow.x_min", flow)
    measures.add_flow(problem, "inflow.x_max", -flow)
    measures.add_power(problem, [], inner=flow)
    return problem


def _strata(draw: Draw, resolution: Resolution) -> Problem:
    problem = draw.grid({LINE: 1, PLANE: 4})
    counts = resolution(draw, problem)
    strata = np.exp(draw.uniform(0.5, 1.5) * _noise(draw, counts[:1]))
    problem.data["k"], problem.equation["conductivity"] = np.multiply.outer(strata, np.ones(counts[1:])), "k"
    problem.step = min(1e-4, 0.01 / counts[0])
    return layered_wall(draw, problem, 0, list(np.linspace(0, 1, counts[0] + 1)), list(strata))


def _recharge(draw: Draw, resolution: Resolution) -> Problem:
    """A map of sources in a leaky aquifer, as cosines in y, each of which is solved exactly in x."""
    problem = draw.grid({PLANE: 1})
    counts, leak, height = resolution(draw, problem), draw.decades(1, 30), problem.lengths[1]
    source = 10 * (1 + draw.uniform(0.5, 3) * _noise(draw, counts))
    columns, rows = np.linspace(0, 1, counts[0] + 1), np.linspace(0, height, counts[1] + 1)[:, None]
    waves = math.pi * np.arange(MODES) / height
    rates = np.sqrt(waves**2 + leak)
    shares = np.diff(rows * np.sinc(waves * rows / math.pi), axis=0) / height * np.where(waves > 0, 2, 1)
    levels = source @ shares / rates**2
    # Each column has the constant that balances its source, and exponentials that smooth the steps between columns.
    steps = np.diff(levels, axis=0, prepend=0, append=0) / 2
    from_left, from_right, decay = -steps, steps.copy(), np.exp(-rates / counts[0])
    for i in range(counts[0]):
        from_left[i + 1] += decay * from_left[i]
        from_right[-2 - i] += decay * from_right[-1 - i]

    def unbounded(x: Array) -> Array:
        i = np.clip((x * counts[0]).astype(int), 0, counts[0] - 1)
        left, right = (np.exp(-rates * distance[..., None]) for distance in (x - columns[i], columns[i + 1] - x))
        return np.asarray(levels[i] + from_left[i] * left + from_right[i + 1] * right)

    start, end, through = unbounded(np.zeros(())), unbounded(np.ones(())), np.exp(-rates)

    def modes(x: Array) -> Array:
        left, right = np.exp(-rates * x[..., None]), np.exp(-rates * (1 - x[..., None]))
        ends = ((start - through * end) * left + (end - through * start) * right) / (1 - through**2)
        return np.asarray(unbounded(x) - ends)

    def solution(points: Points) -> Array:
        return sum_of_modes(modes(np.asarray(points[0])), np.cos(waves * np.asarray(points[1])[..., None]))

    problem.solution, problem.data["f"] = solution, source
    problem.equation = {"source": "f", "reaction": f"{leak}*U"}
    problem.boundary = {"default": {"inflow": "0"}, "x_min": {"value": "0"}, "x_max": {"value": "0"}}
    # The series of the gradient converges too slowly to judge by.
    measures.add_probes(draw, problem, with_vectors=False)

    # Only the constant mode has a mean or a net flow, and the adjoint solution gives those from the source alone.
    rule = over_box(problem, {0: list(columns)}, {1: [0.0]})
    x, rate = rule.points[0], math.sqrt(leak)
    profile = height * source.mean(axis=1)[(x * counts[0]).astype(int)]
    flows = [-rule.sum(profile * np.sinh(rate * distance)) / math.sinh(rate) for distance in (1 - x, x)]
    content = (rule.sum(profile) + sum(flows)) / leak
    measures.add_flow(problem, "inflow.x_min", flows[0])
    measures.add_flow(problem, "inflow.x_max", flows[1])
    problem.truths.append(Truth("u.mean", "mean", content / height))
    measures.add_known_integral(problem, "leakage", f"{leak}*U", leak * content)
    return problem


def _any(draw: Draw, resolution: Resolution) -> Problem:
    return draw.weighted({_self_dual: 2, _strata: 1, _recharge: 1})(draw, resolution)


def _coarser(draw: Draw, problem: Problem) -> list[int]:
    factor = draw.choice((2, 2, 3, 4, 5, 8))
    counts = [2 * max(2, round(count / factor / 2)) for count in problem.cells]
    if draw.chance(0.7):
        problem.cells = [factor * count for count in counts]
    else:
        problem.cells = [max(cells, count + 3) for cells, count in zip(problem.cells, counts, strict=True)]
    return counts


def _own(_: Draw, problem: Problem) -> list[int]:
    # A finer estimate solves on twice these.
    most = 40 if len(problem.box) == 3 else 256
    problem.cells = [min(most, count + count % 2) for count in problem.cells]
    return problem.cells


def coarse_data(draw: Draw) -> Problem:
    """The grid has several cells to each of the data's, and not always a whole number."""
    return _any(draw, _coarser)


def images(draw: Draw) -> Problem:
    return _any(draw, _own)


def images_finer(draw: Draw) -> Problem:
    problem = images(draw)
    problem.estimate = "finer"
    return problem
