"""The other classes' smooth problems, at higher orders."""

from ..draws import Draw
from ..problem import Problem
from . import reactions, smooth


def _at_order(draw: Draw, order: int) -> Problem:
    families = (smooth.smooth, *smooth.FAMILIES, reactions.reaction_layers, reactions.double_layers)
    problem = draw.choice(families)(draw)
    problem.order = order
    return problem


def order_4(draw: Draw) -> Problem:
    return _at_order(draw, 4)


def order_6(draw: Draw) -> Problem:
    return _at_order(draw, 6)
