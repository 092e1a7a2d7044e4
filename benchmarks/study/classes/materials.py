"""Conductivities that jump: layered walls, inclusions and holes."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from .. import measures
from ..draws import CYLINDER, LINE, PLANE, SOLID, SPHERE, Draw
from ..formulas import AXES, Array
from ..problem import RADIAL_DIMENSIONS, Problem, side_name
from ..quadrature import joined, over_box, over_shell
from .round_bodies import Centre


def _wall_profile(
    edges: Sequence[float], conductivities: Sequence[float], transfer: float, wave: float, dimensions: int
) -> Callable[[Array], Array]:
    """Solves (a u')' = a wave^2 u from u = 1 to convection towards 0. A radial wall has no wave."""

    def across(value: Array, flow: Array, layer: Array, start: Array, end: Array) -> tuple[Array, Array]:
        if wave:
            cosh, sinh = np.cosh(wave * (end - start)), np.sinh(wave * (end - start))
            return value * cosh - flow * sinh / (layer * wave), flow * cosh - value * layer * wave * sinh
        if dimensions == 1:
            return value - flow * (end - start) / layer, flow
        return value - flow * (np.log(end / start) if dimensions == 2 else 1 / start - 1 / end) / layer, flow

    # Backwards from the far face, which is the way that the solution grows.
    places, layers = np.array(edges), np.array(conductivities)
    values, flows = np.zeros_like(places), np.zeros_like(places)
    values[-1], flows[-1] = 1 / transfer, places[-1] ** (dimensions - 1)
    for i in reversed(range(len(layers))):
        values[i], flows[i] = across(values[i + 1], flows[i + 1], layers[i], places[i + 1], places[i])

    def profile(at: Array) -> Array:
        i = np.clip(np.searchsorted(places, at), 1, len(layers))
        return np.asarray(across(values[i], flows[i], layers[i - 1], places[i], at)[0] / values[0])

    return profile


def layered_wall(draw: Draw, problem: Problem, axis: int, edges: list[float], conductivities: list[float]) -> Problem:
    """Completes a problem whose conductivity is that of these layers. The hot face varies along the wall."""
    transfer = draw.choice((math.inf, draw.decades(0.3, 30)))
    mean = _wall_profile(edges, conductivities, transfer, 0, RADIAL_DIMENSIONS[problem.coordinates])
    problem.solution, face = lambda points: mean(points[axis]), "1"
    if len(problem.box) > 1:
        along = (axis + 1) % len(problem.box)
        wave, size = math.pi * draw.randint(1, 2) / problem.lengths[along], draw.uniform(0.1, 0.6)
        mode = _wall_profile(edges, conductivities, transfer, wave, 1)
        problem.solution = lambda points: mean(points[axis]) + size * mode(points[axis]) * np.cos(wave * points[along])
        face = f"1 + {size}*cos({wave}*{AXES[along]})"
    problem.boundary = {
        "default": {"inflow": "0"},
        side_name(axis, 0): {"value": face},
        side_name(axis, 1): {"value": "0"} if transfer == math.inf else {"inflow": f"-{transfer}*U"},
    }
    problem.piece = problem.conductivity(axis)
    measures.add_probes(draw, problem)
    measures.add_side_flows(problem)
    measures.add_mean(problem, over_box(problem, {axis: edges}))
    measures.add_power(problem, [(axis, 0), (axis, 1)])
    return problem


def layers(draw: Draw) -> Problem:
    """Jumps off the grid, at times with a layer thinner than a cell."""
    problem = draw.grid({LINE: 3, CYLINDER: 1, SPHERE: 1, PLANE: 4, SOLID: 1})
    if problem.coordinates != "cartesian":
        problem.box[0] = (draw.uniform(0.1, 0.5), 1.0)
    axis = draw.choice(problem.axes)
    (low, high), name = problem.box[axis], AXES[axis]
    jumps = [low + (high - low) * draw.uniform(0.1, 0.85) for _ in range(draw.randint(1, 3))]
    if draw.chance(0.4):
        jumps.append(jumps[0] + draw.uniform(0.1, 0.9) * problem.widths[axis])
    edges = [low, *sorted(jumps), high]
    conductivities = [draw.decades(0.03, 30) for _ in edges[1:]]
    pieces = [f"where({name} < {edge}, {value}, " for edge, value in zip(edges[1:-1], conductivities, strict=False)]
    problem.equation["conductivity"] = f"{''.join(pieces)}{conductivities[-1]}{')' * len(pieces)}"
    layered_wall(draw, problem, axis, edges, conductivities)
    thickest = int(np.argmax(np.diff(edges)))
    start, end = edges[thickest : thickest + 2]
    problem.regions["layer"] = {"where": f"({name} >= {start}) & ({name} <= {end})"}
    measures.add_mean(problem, over_box(problem, part={axis: (start, end)}), "layer")
    return problem


def _ball_in_uniform_field(draw: Draw, contrast: float) -> Problem:
    problem = draw.grid({PLANE: 3, SOLID: 1})
    centre, radius, count = Centre.drawn(draw, problem, 0.08), draw.uniform(0.1, 0.3), len(problem.box)
    angle = draw.choice((0, draw.uniform(0.2, 1.3)))
    field = f"({math.cos(angle)}*(X - {centre.at[0]}) + {math.sin(angle)}*(Y - {centre.at[1]}))"
    dipole, inside = (1 - contrast) / (contrast + count - 1), centre.within(radius)
    decay = f"({radius**2}/max({centre.squared_distance()}, {radius**2}))**{count / 2}"
    problem.solve_with(f"{field}*(1 + {dipole}*{decay})")
    problem.equation["conductivity"], problem.piece = f"where({inside}, {contrast}, 1)", inside
    domain = over_shell(problem, centre.at, radius)
    if contrast:
        ball = over_shell(problem, centre.at, 0, radius)
        domain = joined(domain, ball)
        problem.regions["grain"] = {"where": inside}
        measures.add_mean(problem, ball, "grain")
    else:
        problem.excluded = inside
    measures.add_probes(draw, problem, centre.around(0.4))
    # The sides along the field pass almost nothing, of which any error is a large share.
    measures.add_side_flows(problem, problem.sides()[: 4 if angle else 2])
    measures.add_mean(problem, domain)
    measures.add_power(problem)
    return problem


def inclusions(draw: Draw) -> Problem:
    """A disc or a ball of another material."""
    return _ball_in_uniform_field(draw, draw.decades(2, 1000) ** draw.choice((-1, 1)))


def holes(draw: Draw) -> Problem:
    """Flow past a cylinder or a sphere."""
    return _ball_in_uniform_field(draw, 0)


def slots(draw: Draw) -> Problem:
    return draw.choice((_slot_across_the_flow, _slot_along_the_flow))(draw)


def _slot_across_the_flow(draw: Draw) -> Problem:
    """A slender ellipse, in elliptic coordinates."""
    problem = draw.grid({PLANE: 1})
    x, y = Centre.drawn(draw, problem, 0.08).at
    long = draw.uniform(0.2, 0.35)
    short = min(0.6 * long, draw.decades(0.7, 8) * problem.widths[0])
    focus = math.sqrt(long**2 - short**2)
    distances = [f"sqrt((X - {x})**2 + (Y - {y + side * focus})**2)" for side in (-1, 1)]
    axis = f"max(({distances[0]} + {distances[1]})/2, {long})"
    problem.solve_with(f"(X - {x})*({long}*{axis}/sqrt({axis}**2 - {focus**2}) - {short})/{long - short}")
    problem.excluded = problem.piece = f"(((X - {x})/{short})**2 + ((Y - {y})/{long})**2 <= 1)"
    problem.equation["conductivity"] = f"where({problem.excluded}, 0, 1)"
    problem.step = 1e-5
    measures.add_probes(draw, problem)
    measures.add_side_flows(problem, [(0, 0), (0, 1)])
    measures.add_power(problem)
    return problem


def _slot_along_the_flow(draw: Draw) -> Problem:
    """A heated channel between straight walls that lie off the grid."""
    problem = draw.grid({PLANE: 3, SOLID: 1})
    start, heat = draw.uniform(0.1, 0.4), draw.uniform(0, 1.5)
    end = start + max(draw.uniform(0.05, 0.5), 2.2 * problem.widths[1])
    problem.solve_with(f"1 - X + {heat / 2}*X*(1 - X)")
    problem.excluded = f"((Y < {start}) | (Y > {end}))"
    problem.equation = {"conductivity": f"where({problem.excluded}, 0, 1)", "source": str(heat)}
    problem.boundary = {"default": {"inflow": "0"}, "x_min": {"value": "1"}, "x_max": {"value": "0"}}
    channel = over_box(problem, part={1: (start, end)})
    measures.add_probes(draw, problem, [problem.box[0], (start, end), *problem.box[2:]])
    measures.add_side_flows(problem, breaks={1: (start, end)})
    measures.add_mean(problem, channel)
    measures.add_integral(problem, "power", measures.power_density(problem), channel)
    return problem
