"""Sources that jump, totals and point sources."""

from .. import measures
from ..draws import CYLINDER, LINE, PLANE, REVOLVED, SOLID, SPHERE, Draw
from ..problem import Problem
from ..quadrature import joined, over_shell
from .round_bodies import Centre, smallest_radius

GEOMETRIES = {LINE: 2, CYLINDER: 0.5, SPHERE: 0.5, PLANE: 5, REVOLVED: 1, SOLID: 2}


def _heated_ball(draw: Draw, problem: Problem, radius: float, *, is_total: bool) -> Problem:
    centre = Centre.drawn(draw, problem, 0.1)
    inside, density = centre.within(radius), 1 / centre.volume(radius)
    core = f"{density / (2 * centre.dimensions)}*({radius**2} - {centre.squared_distance()})"
    problem.solve_with(f"{centre.resistance(radius, 0.5)} + where({inside}, {core}, {centre.potential(radius)})")
    problem.piece, problem.step = inside, min(1e-4, radius / 200)
    peak = centre.resistance(radius, 0.5) + density * radius**2 / (2 * centre.dimensions)
    problem.extremes = problem.range_of_u()[0], peak
    ball = over_shell(problem, centre.at, 0, radius)
    if radius >= smallest_radius(problem):
        problem.regions["heater"] = {"where": inside}
        measures.add_mean(problem, ball, "heater")
    if is_total:
        problem.regions["heater"]["total"] = 1.0
    else:
        problem.equation["source"] = f"{density}*{inside}"
        if problem.regions:
            measures.add_flow(problem, "regions.heater.inflow", 1)
    measures.add_probes(draw, problem, draw.choice((None, centre.around(min(0.38, 3 * radius)))))
    measures.add_side_flows(problem)
    measures.add_mean(problem, joined(ball, over_shell(problem, centre.at, radius)))
    measures.add_power(problem, inner=density * ball.sum(problem.u(ball.points)))
    return problem


def jumping_sources(draw: Draw) -> Problem:
    """A heated strip, disc or ball, at times smaller than a cell."""
    problem = draw.grid(GEOMETRIES)
    radius = draw.uniform(0.2, 1) * min(problem.widths) if draw.chance(0.25) else draw.uniform(0.05, 0.3)
    return _heated_ball(draw, problem, radius, is_total=False)


def totals(draw: Draw) -> Problem:
    problem = draw.grid(GEOMETRIES)
    return _heated_ball(draw, problem, max(draw.decades(0.02, 0.3), smallest_radius(problem)), is_total=True)


def point_sources(draw: Draw) -> Problem:
    problem = draw.grid({LINE: 2, PLANE: 5, REVOLVED: 1, SOLID: 2})
    centre = Centre.drawn(draw, problem, 0.1)
    problem.regions["well"] = {"at": centre.at, "total": 1.0}
    if centre.dimensions == 1:
        # Without a reaction the schemes would be exact.
        rate = draw.decades(1, 10)
        problem.solve_with(f"exp(-{rate}*abs(X - {centre.at[0]}))")
        problem.equation["reaction"], problem.piece = f"{rate**2}*U", f"X > {centre.at[0]}"
        problem.regions["well"]["total"] = 2 * rate
    else:
        problem.solve_with(centre.potential(0.5))
        # The range of u is infinite, so that beyond this radius stands in for it.
        problem.excluded, problem.is_bounded = centre.within(0.05), False
    measures.add_probes(draw, problem)
    measures.add_side_flows(problem)
    shells = over_shell(problem, centre.at, 1e-11, 1e-2), over_shell(problem, centre.at, 1e-2)
    measures.add_mean(problem, joined(*shells))
    return problem
