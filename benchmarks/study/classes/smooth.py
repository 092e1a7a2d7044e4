"""Smooth manufactured solutions, whose source the program derives."""

import math
from dataclasses import dataclass

from .. import formulas, measures
from ..draws import CARTESIAN, CYLINDER, REVOLVED, SPHERE, Draw
from ..formulas import AXES
from ..problem import Problem, side_name
from ..quadrature import over_box

REACTIONS = ("{}*U", "{}*(U + U**3)", "{}*sinh(U)")
"""None of them falls, so the solution is unique."""


@dataclass
class Factor:
    """A function of one coordinate, of magnitude up to 1."""

    value: str
    slope: str


def _factor(draw: Draw, problem: Problem, axis: int) -> Factor:
    name, (low, high) = AXES[axis], problem.box[axis]
    rate, phase = draw.decades(1.5, 12 if len(problem.box) == 3 else 25), draw.uniform(0, 2 * math.pi)
    centre, kind = draw.uniform(low, high), draw.choice(("wave", "wave", "bump", "growth"))
    if "xyz"[axis] in problem.boundary:
        rate = 2 * math.pi * draw.randint(1, 2) / (high - low)
        angle = f"({rate}*{name} + {phase})"
        return Factor(f"exp(sin{angle} - 1)", f"{rate}*cos{angle}*exp(sin{angle} - 1)")
    if (axis, 0) not in problem.sides():
        # Only an even function of the radius is smooth on the axis.
        centre, phase, kind = 0, math.pi / 2, draw.choice(("wave", "bump"))
    if kind == "wave":
        return Factor(f"sin({rate}*{name} + {phase})", f"{rate}*cos({rate}*{name} + {phase})")
    if kind == "bump":
        bump = f"exp(-{rate**2 / 6}*({name} - {centre})**2)"
        return Factor(bump, f"(-{rate**2 / 3})*({name} - {centre})*{bump}")
    growth = f"exp({rate / 4}*({name} - {high}))"
    return Factor(growth, f"{rate / 4}*{growth}")


def _varying(draw: Draw, problem: Problem) -> str:
    """A conductivity."""
    product = "*".join(_factor(draw, problem, axis).value for axis in problem.axes)
    return draw.choice(("1", f"(1 + {draw.uniform(0.2, 0.8)}*{product})", f"exp({draw.uniform(0.5, 2)}*{product})"))


def _manufactured(draw: Draw, problem: Problem, conductivity: str | list[str] | None = None) -> Problem:
    terms = [(size, [_factor(draw, problem, axis) for axis in problem.axes]) for size in (1, draw.uniform(0.2, 1))]

    def formula(slope_axis: int | None = None) -> str:
        products = (
            "*".join([str(size), *(each.slope if i == slope_axis else each.value for i, each in enumerate(factors))])
            for size, factors in terms
        )
        return f"({' + '.join(products)})"

    exact = formula()
    problem.equation |= {"conductivity": conductivity or _varying(draw, problem), "exact": exact}
    problem.solution = formulas.function(exact)
    is_anchored = False
    for axis, end in problem.sides():
        if "xyz"[axis] not in problem.boundary:
            inflow = f"{2 * end - 1}*({problem.conductivity(axis).replace('U', exact)})*{formula(axis)}"
            condition = _condition(draw, exact, inflow)
            problem.boundary[side_name(axis, end)] = condition
            is_anchored |= condition != {"inflow": inflow}
    rule = over_box(problem)
    if not is_anchored and "U" not in str(conductivity) and draw.chance(0.5):
        # Nothing fixes the constant in u, so the program solves for zero mean.
        mean = rule.sum(problem.u(rule.points)) / rule.volume()
        problem.solution, problem.takes_offset = formulas.function(f"{exact} - {mean}"), False
    else:
        if not is_anchored or draw.chance(0.5):
            problem.equation["reaction"] = draw.choice(REACTIONS).format(draw.decades(1, 100))
        measures.add_mean(problem, rule)
    measures.add_probes(draw, problem)
    measures.add_side_flows(problem)
    measures.add_integral(problem, "power", measures.power_density(problem), rule)
    measures.add_integral(problem, "square", "U**2", rule)
    return problem


def _condition(draw: Draw, exact: str, inflow: str) -> dict[str, str]:
    transfer = draw.decades(0.5, 50)
    convection = f"{inflow} + {transfer}*({exact} - U)"
    # A cube, since a fourth power would have a second root, below which a start at 0 K may lie.
    radiation = f"{inflow} + {transfer / 75}*(({exact} + 5)**3 - (U + 5)**3)"
    key, formula = draw.weighted(
        {("value", exact): 5, ("inflow", inflow): 2, ("inflow", convection): 2, ("inflow", radiation): 1}
    )
    return {key: formula}


def smooth(draw: Draw) -> Problem:
    return _manufactured(draw, draw.grid(CARTESIAN))


def periodic(draw: Draw) -> Problem:
    problem = draw.grid(CARTESIAN)
    for axis in draw.sample(problem.axes, draw.randint(1, len(problem.box))):
        problem.boundary["xyz"[axis]] = "periodic"
    return _manufactured(draw, problem)


def stretched(draw: Draw) -> Problem:
    problem = draw.grid(CARTESIAN)
    for axis in draw.sample(problem.axes, draw.randint(1, len(problem.box))):
        problem.stretching[axis] = draw.stretching()
    return _manufactured(draw, problem)


def radial(draw: Draw) -> Problem:
    problem = draw.grid({CYLINDER: 1, SPHERE: 1, REVOLVED: 2})
    if draw.chance(0.4):
        problem.box[0] = (draw.decades(0.03, 0.5), 1.0)
    return _manufactured(draw, problem)


def anisotropic(draw: Draw) -> Problem:
    """One conductivity an axis."""
    problem = draw.grid({geometry: weight for geometry, weight in CARTESIAN.items() if geometry[1] > 1})
    return _manufactured(draw, problem, [f"{draw.decades(0.03, 3)}*{_varying(draw, problem)}" for _ in problem.axes])


def laws(draw: Draw) -> Problem:
    """A conductivity that depends on u."""
    problem, size = draw.grid(CARTESIAN), draw.uniform(0.2, 1)
    law = draw.choice((f"(1 + {2 * size}*U**2)", f"exp({size / 2}*U)", f"(1 + {0.7 * size}*tanh(U))"))
    return _manufactured(draw, problem, f"{law}*{_varying(draw, problem)}")


FAMILIES = (smooth, periodic, stretched, radial, anisotropic, laws)
