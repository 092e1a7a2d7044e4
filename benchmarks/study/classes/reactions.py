"""Reactions that confine u to a layer at a wall."""

import math
from collections.abc import Sequence

import numpy as np

from .. import formulas, measures
from ..draws import CYLINDER, LINE, PLANE, SOLID, SPHERE, Draw
from ..formulas import AXES
from ..problem import Problem, side_name
from ..quadrature import graded, over_box
from .round_bodies import regular_bessel

GEOMETRIES = {LINE: 4, PLANE: 5, SOLID: 1}


def _thickness(draw: Draw, problem: Problem) -> float:
    """From half a cell to many."""
    return min(draw.uniform(0.1, 0.25), draw.decades(0.5, 30) * max(problem.widths))


def _wall_layer(draw: Draw, problem: Problem, profile: str, thickness: float, kinks: Sequence[float] = ()) -> Problem:
    """`profile` is a formula of the depth D. Without kinks, the layer may lie aslant across a corner."""
    axis = draw.choice(problem.axes)
    problem.step = thickness / 2000
    if len(problem.box) == 2 and not kinks and draw.chance(0.4):
        angle = draw.uniform(0.2, 1.3)
        across, depth = [0, 1], f"({math.cos(angle)}*X + {math.sin(angle)}*Y)"
        problem.solve_with(profile.replace("D", depth))
    else:
        across, formula = [axis], profile.replace("D", AXES[axis])
        problem.solution = formulas.function(formula)
        problem.boundary = {"default": {"inflow": "0"}} | {side_name(axis, end): {"value": formula} for end in (0, 1)}
        if draw.chance(0.3):
            inflow = float(problem.flux([np.zeros(()) for _ in problem.axes], axis))
            problem.boundary[side_name(axis, 0)] = {"inflow": str(inflow)}
        if draw.chance(0.25):
            problem.stretching[axis] = draw.stretching()
    problem.piece = " + ".join(["0", *(f"({AXES[axis]} > {kink})" for kink in kinks)])
    crowded = [place for kink in kinks for place in graded(kink, thickness / 100)]
    breaks = dict.fromkeys(across, (*graded(0, thickness / 8), *crowded))
    near = [(0.0, min(3 * thickness, 1)) if each in across else problem.box[each] for each in problem.axes]
    rule = over_box(problem, breaks)
    measures.add_probes(draw, problem, near)
    measures.add_side_flows(problem, [(each, 0) for each in across], breaks)
    measures.add_mean(problem, rule)
    measures.add_integral(problem, "uptake", problem.equation["reaction"], rule)
    return problem


def reaction_layers(draw: Draw) -> Problem:
    """Reactions of the first and second order."""
    if draw.chance(0.25):
        return _round_catalyst(draw)
    problem = draw.grid(GEOMETRIES)
    thickness = _thickness(draw, problem)
    if draw.chance(0.6):
        problem.equation["reaction"] = f"{thickness**-2}*U"
        return _wall_layer(draw, problem, f"exp(-D/{thickness})", thickness)
    problem.equation["reaction"] = f"{1.5 / thickness**2}*U*abs(U)"
    return _wall_layer(draw, problem, f"(1 + D/{2 * thickness})**(-2)", thickness)


def _round_catalyst(draw: Draw) -> Problem:
    """With a film resistance at its surface."""
    problem = draw.grid({CYLINDER: 1, SPHERE: 1})
    thickness = max(0.005, _thickness(draw, problem))
    surface = regular_bessel(problem.dimensions, np.array(1 / thickness))
    problem.solution = lambda points: regular_bessel(problem.dimensions, points[0] / thickness) / surface
    problem.step = thickness / 200
    slope, transfer = float(problem.slope([np.ones(())], 0)), draw.decades(0.3, 10) / thickness
    problem.equation["reaction"] = f"{thickness**-2}*U"
    problem.boundary["x_max"] = {"inflow": f"{transfer}*({1 + slope / transfer} - U)"}
    rule = over_box(problem, {0: graded(1, thickness)})
    measures.add_probes(draw, problem, [(1 - 3 * thickness, 1.0)])
    measures.add_side_flows(problem)
    measures.add_mean(problem, rule)
    measures.add_integral(problem, "power", measures.power_density(problem), rule)
    return problem


def double_layers(draw: Draw) -> Problem:
    """Gouy and Chapman's solution of the Poisson-Boltzmann equation."""
    problem = draw.grid(GEOMETRIES)
    thickness, wall = _thickness(draw, problem), draw.uniform(0.5, 6)
    problem.equation["reaction"], problem.takes_offset = f"{thickness**-2}*sinh(U)", False
    return _wall_layer(draw, problem, f"4*atanh({math.tanh(wall / 4)}*exp(-D/{thickness}))", thickness)


def dead_cores(draw: Draw) -> Problem:
    """A reaction of fractional order uses u up at a finite depth."""
    problem = draw.grid(GEOMETRIES)
    depth, order = 3.3 * _thickness(draw, problem), draw.choice((0.5, draw.uniform(0.3, 0.7)))
    power = 2 / (1 - order)
    problem.equation["reaction"], problem.takes_offset = f"{power * (power - 1) / depth**2}*max(U, 0)**{order}", False
    return _wall_layer(draw, problem, f"max(1 - D/{depth}, 0)**{power}", depth / 4, [depth])
