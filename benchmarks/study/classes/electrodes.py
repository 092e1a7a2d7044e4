"""Regions of given value with curved outlines."""

import math

import numpy as np

from .. import formulas, measures
from ..draws import CYLINDER, PLANE, REVOLVED, SOLID, SPHERE, Draw
from ..problem import Problem, Truth
from ..quadrature import over_box, over_shell
from .round_bodies import Centre, regular_bessel, smallest_radius


def electrodes(draw: Draw) -> Problem:
    """A coaxial cable, perhaps eccentric, or concentric spheres."""
    problem = draw.grid({PLANE: 6, SOLID: 2, REVOLVED: 2, CYLINDER: 0.5, SPHERE: 0.5})
    shield = core = Centre.drawn(draw, problem, 0.03)
    outer = draw.uniform(0.38, 0.46)
    inner = max(draw.uniform(0.06, 0.22), smallest_radius(problem))
    if (problem.coordinates, len(problem.box)) == PLANE and draw.chance(0.5):
        shift = draw.uniform(0.2, 0.7) * (outer - inner)
        core = Centre([shield.at[0] + shift, shield.at[1]], 2)
        # Both circles are equipotentials of two opposite line charges, which are images in either.
        middle = (outer**2 - inner**2 + shift**2) / (2 * shift)
        near = middle - math.sqrt(middle**2 - outer**2)
        charge, image = (Centre([shield.at[0] + x, shield.at[1]], 2) for x in (near, outer**2 / near))
        potential = f"{charge.potential(near)} - {image.potential(outer)}"
        resistance = math.acosh((outer**2 + inner**2 - shift**2) / (2 * outer * inner)) / (2 * math.pi)
    else:
        potential, resistance = shield.potential(outer), shield.resistance(inner, outer)
    problem.solution, problem.extremes = formulas.function(f"({potential})/{resistance}"), (0, 1)
    problem.regions = {
        "core": {"where": core.within(inner), "value": "1"},
        "shield": {"where": shield.beyond(outer), "value": "0"},
    }
    problem.boundary = {"default": {"inflow": "0"}}
    problem.excluded = f"{core.within(inner)} | {shield.beyond(outer)}"
    measures.add_probes(draw, problem, shield.around(outer))
    measures.add_flow(problem, "regions.core.inflow", 1 / resistance)
    measures.add_flow(problem, "regions.shield.inflow", -1 / resistance)
    measures.add_power(problem, [], inner=1 / resistance)
    if core is shield:
        measures.add_integral(problem, "content", "U", over_shell(problem, core.at, inner, outer))
    return problem


def wires(draw: Draw) -> Problem:
    """A wire or a bead that is one or a few cells across."""
    problem = draw.grid({PLANE: 7, SOLID: 2, REVOLVED: 1})
    centre = Centre.drawn(draw, problem, 0.1)
    radius = min(0.25, draw.decades(1, 4) * smallest_radius(problem))
    resistance = centre.resistance(radius, 0.5)
    problem.solve_with(f"{centre.potential(0.5)}/{resistance}")
    problem.excluded, problem.step = centre.within(radius), min(1e-4, radius / 200)
    problem.regions["wire"] = {"where": problem.excluded, "value": "1"}
    problem.extremes = problem.range_of_u()[0], 1
    measures.add_probes(draw, problem, draw.choice((None, centre.around(min(0.38, 5 * radius)))))
    measures.add_side_flows(problem)
    measures.add_flow(problem, "regions.wire.inflow", 1 / resistance)
    measures.add_power(problem, inner=1 / resistance)
    return problem


def pellets(draw: Draw) -> Problem:
    """A round catalyst in a bath of given concentration."""
    problem = draw.grid({PLANE: 6, SOLID: 2, REVOLVED: 2})
    centre, radius = Centre.drawn(draw, problem, 0.03), draw.uniform(0.25, 0.45)
    rate = draw.decades(0.7, 12) / radius
    surface = regular_bessel(centre.dimensions, np.array(rate * radius))
    problem.solution = lambda points: regular_bessel(centre.dimensions, rate * centre.distance(points)) / surface
    problem.excluded, problem.extremes = centre.beyond(radius), (float(1 / surface), 1)
    problem.equation["reaction"] = f"{rate**2}*U"
    problem.regions["bath"] = {"where": problem.excluded, "value": "1"}
    problem.boundary = {"default": {"inflow": "0"}}
    pellet = over_shell(problem, centre.at, 0, radius)
    content = pellet.sum(problem.u(pellet.points))
    measures.add_probes(draw, problem, centre.around(radius))
    measures.add_flow(problem, "regions.bath.inflow", rate**2 * content)
    measures.add_known_integral(problem, "uptake", problem.equation["reaction"], rate**2 * content)
    problem.truths.append(Truth("u.mean", "mean", 1 - (pellet.volume() - content) / over_box(problem).volume()))
    return problem
