"""Singularities from the sides: patches and corners."""

import itertools
import math

import numpy as np

from .. import measures
from ..draws import PLANE, REVOLVED, SOLID, Draw
from ..formulas import AXES, Array, Points, sum_of_modes
from ..problem import Problem, Truth, side_name
from ..quadrature import graded, over_box
from .round_bodies import Centre, smallest_radius

TINY = 1e-40
"""Keeps a product such as x log x defined at 0."""


def _floor_and_others(problem: Problem) -> tuple[str, list[tuple[int, int]]]:
    """The lower side of the last axis, which has the patch, and the other sides."""
    floor = len(problem.box) - 1, 0
    return side_name(*floor), [side for side in problem.sides() if side != floor]


def _add_probes_off_the_floor(draw: Draw, problem: Problem) -> None:
    within = [*problem.box[:-1], (0.02, draw.choice((0.3, 1.0)))]
    measures.add_probes(draw, problem, within)


def value_patches(draw: Draw) -> Problem:
    """A strip or a disc of given value on an insulated side of a half space."""
    problem = draw.grid({PLANE: 6, REVOLVED: 2, SOLID: 2})
    centre = Centre(Centre.drawn(draw, problem, 0.08).at[:-1], problem.dimensions - 1)
    radius = max(draw.uniform(0.08, 0.3), smallest_radius(problem))
    height, (floor, others) = AXES[len(problem.box) - 1], _floor_and_others(problem)
    distances = [f"sqrt((sqrt({centre.squared_distance()}) + {rim})**2 + {height}**2)" for rim in (-radius, radius)]
    confocal = f"max(({distances[0]} + {distances[1]})/{2 * radius}, 1)"
    if problem.dimensions == 2:
        problem.solve_with(f"1 - acosh({confocal})/pi")
        flow = 1.0
    else:
        problem.solve_with(f"2/pi*asin(1/{confocal})")
        flow = 4 * radius
    problem.boundary[floor] = {"inflow": "0"}
    problem.regions["contact"] = {"side": floor, "where": centre.within(radius), "value": "1"}
    _add_probes_off_the_floor(draw, problem)
    measures.add_side_flows(problem, others)
    measures.add_flow(problem, "regions.contact.inflow", flow)
    measures.add_power(problem, others, inner=flow)
    return problem


def inflow_patches(draw: Draw) -> Problem:
    """A strip or a rectangle with a total inflow of 1, as a formula or as a region's total."""
    problem = draw.grid({PLANE: 3, SOLID: 1})
    middle = Centre.drawn(draw, problem, 0.08).at[:-1]
    halves = [max(draw.decades(0.03, 0.3), 0.6 * problem.widths[axis]) for axis in range(len(middle))]
    patch = [(at - half, at + half) for at, half in zip(middle, halves, strict=True)]
    density, (floor, others) = 1 / math.prod(2 * half for half in halves), _floor_and_others(problem)
    terms = [
        f"{(-1) ** sum(ends)}*{_corner_term([f'({AXES[i]} - {patch[i][end]})' for i, end in enumerate(ends)])}"
        for ends in itertools.product((0, 1), repeat=len(patch))
    ]
    problem.solve_with(f"{density}*({' + '.join(terms)})")
    where = " & ".join(f"({AXES[axis]} >= {low}) & ({AXES[axis]} <= {high})" for axis, (low, high) in enumerate(patch))
    problem.regions["heater"] = {"side": floor, "where": where}
    if draw.chance(0.5):
        problem.boundary[floor] = {"inflow": f"{density}*({where})"}
        measures.add_flow(problem, "regions.heater.inflow", 1)
    else:
        problem.boundary[floor] = {"inflow": "0"}
        problem.regions["heater"]["total"] = 1.0
    breaks = {axis: [*graded(low, 1e-4), *graded(high, 1e-4)] for axis, (low, high) in enumerate(patch)}
    heater = over_box(problem, breaks, {**dict(enumerate(patch)), len(patch): [0.0]})
    _add_probes_off_the_floor(draw, problem)
    measures.add_side_flows(problem, others)
    measures.add_mean(problem, heater, "heater")
    measures.add_power(problem, others, inner=density * heater.sum(problem.u(heater.points)))
    return problem


def _corner_term(offsets: list[str]) -> str:
    """The antiderivative, along the floor, of the potential of a unit source on it."""
    if len(offsets) == 1:
        x = offsets[0]
        return f"({x} - {x}*log({x}**2 + Y**2 + {TINY})/2 - Y*atan2({x}, Y))/pi"
    x, y = offsets
    logarithms = " + ".join(f"{p}*asinh({q}/sqrt({p}**2 + Z**2 + {TINY}))" for p, q in ((x, y), (y, x)))
    return f"({logarithms} - Z*atan2({x}*{y}, Z*sqrt({x}**2 + {y}**2 + Z**2)))/(2*pi)"


def corners(draw: Draw) -> Problem:
    return draw.weighted({_re_entrant: 4, _checkerboard: 2, _jumping_value: 2, _torsion: 2})(draw)


NEAR_ORIGIN = "X**2 + Y**2 < 0.001"


def _about_the_origin(draw: Draw) -> Problem:
    """Half of these grids have a node there."""
    if draw.chance(0.5):
        return draw.grid({PLANE: 1}, [(-draw.uniform(0.3, 0.7), draw.uniform(0.3, 0.7)) for _ in range(2)])
    problem = draw.grid({PLANE: 1}, [(-0.5, 0.5)] * 2)
    problem.cells = [count + count % 2 for count in problem.cells]
    return problem


def _re_entrant(draw: Draw) -> Problem:
    """An L, whose missing quadrant is a hole or has a given value."""
    problem, is_hole = _about_the_origin(draw), draw.chance(0.5)
    # The angle's cut runs through the missing quadrant.
    problem.solve_with(f"(X**2 + Y**2)**(1/3)*{'cos' if is_hole else 'sin'}(pi/2 + 2/3*atan2(-X - Y, Y - X))")
    problem.excluded = "((X >= 0) & (Y <= 0))"
    if is_hole:
        problem.equation["conductivity"] = f"where({problem.excluded}, 0, 1)"
    else:
        problem.regions["notch"] = {"where": problem.excluded, "value": "0"}
        walls = problem.box[0][1], -problem.box[1][0]
        measures.add_flow(problem, "regions.notch.inflow", -sum(length ** (2 / 3) for length in walls))
    measures.add_probes(draw, problem, avoid=NEAR_ORIGIN)
    measures.add_side_flows(problem, [(0, 0), (1, 1)])
    measures.add_power(problem, breaks={0: [0], 1: [0]})
    return problem


def _checkerboard(draw: Draw) -> Problem:
    """Kellogg's four quadrants."""
    problem, contrast = _about_the_origin(draw), draw.decades(2, 30)
    power = 4 / math.pi * math.atan(contrast**-0.5)
    angle = f"{power}*(atan2(abs(Y), abs(X)) - pi/4)"
    shape = f"where((X > 0) == (Y > 0), cos({angle}), {math.sqrt(contrast)}*sin({angle}))"
    problem.solve_with(f"where(Y > 0, 1, -1)*(X**2 + Y**2)**{power / 2}*{shape}")
    problem.equation["conductivity"] = problem.piece = f"where((X > 0) == (Y > 0), {contrast}, 1)"
    measures.add_probes(draw, problem, avoid=NEAR_ORIGIN)
    measures.add_side_flows(problem, breaks={0: [0], 1: [0]})
    measures.add_power(problem, breaks={0: [0], 1: [0]})
    return problem


def _jumping_value(draw: Draw) -> Problem:
    """Two sides with different values meet. Their flows are infinite."""
    problem = draw.grid({PLANE: 1})
    problem.solve_with("2/pi*atan2(Y, X)")
    problem.boundary |= {"x_min": {"value": "1"}, "y_min": {"value": "0"}}
    problem.excluded = "X**2 + Y**2 < 1e-20"
    rule = over_box(problem, dict.fromkeys(problem.axes, graded(0, 1e-4)))
    measures.add_probes(draw, problem, avoid=NEAR_ORIGIN)
    measures.add_side_flows(problem, [(0, 1), (1, 1)])
    measures.add_mean(problem, rule)
    measures.add_integral(problem, "square", "U**2", rule)
    return problem


def _torsion(draw: Draw) -> Problem:
    """A uniform source between zero sides, which is weakly singular at each corner."""
    problem, source = draw.grid({PLANE: 1}), 10
    height, waves = problem.lengths[1], math.pi * np.arange(1, 4000, 2)

    def solution(points: Points) -> Array:
        x, y = (along[..., None] for along in points)
        decay = (np.exp(-waves * y) + np.exp(waves * (y - height))) / (1 + np.exp(-waves * height))
        return source * (points[0] * (1 - points[0]) / 2 - sum_of_modes(4 / waves**3 * np.sin(waves * x), decay))

    problem.solution, problem.equation["source"] = solution, str(source)
    problem.boundary["default"] = {"value": "0"}
    ends = source * np.tanh(waves * height / 2)
    content = source * height / 12 - float(np.sum(16 * ends / waves**5))
    floor_flow = -float(np.sum(8 * ends / waves**3))
    measures.add_probes(draw, problem, [(0.0, 1.0), (0.01, height - 0.01)])
    measures.add_flow(problem, "inflow.y_min", floor_flow)
    measures.add_flow(problem, "inflow.x_min", -source * height / 2 - floor_flow)
    problem.truths.append(Truth("u.mean", "mean", content / height))
    measures.add_power(problem, [], inner=source * content)
    return problem
