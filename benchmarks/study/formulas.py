"""Formulas that both the program and numpy can evaluate, so that a closed form is written once.

They are free of units, in X, Y, Z, U and U_x. Write `**`, `where` and `&`, with comparisons in parentheses.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Points = Sequence[Array]
"""The coordinates along each axis, in arrays that broadcast."""
Function = Callable[[Points], Array]

AXES = "XYZ"
_FUNCTIONS = {
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "sinh", "tanh", "abs", "where", "pi")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "tan", "tan2", "sinh", "cosh", "tanh")},
    "max": np.maximum,
    "min": np.minimum,
}


def evaluate(formula: str, points: Points, names: Mapping[str, Array] | None = None) -> Array:
    scope = {**_FUNCTIONS, **dict(zip(AXES, points, strict=False)), **(names or {})}
    # `where` evaluates both branches, and the one not taken may be undefined.
    with np.errstate(all="ignore"):
        values = np.asarray(eval(formula, scope), dtype=float)
    return np.broadcast_to(values, np.broadcast_shapes(*(np.shape(axis) for axis in points)))


def function(formula: str) -> Function:
    return lambda points: evaluate(formula, points)


def derivative(of: Function, points: Points, axis: int, step: float) -> Array:
    """By central differences of order 6, which reach three steps either way."""

    def moved(steps: int) -> Array:
        return of([along + steps * step * (index == axis) for index, along in enumerate(points)])

    return (45 * (moved(1) - moved(-1)) - 9 * (moved(2) - moved(-2)) + moved(3) - moved(-3)) / (60 * step)


def sum_of_modes(first: Array, second: Array) -> Array:
    """Sums their product over the last axis, without an array of all modes at all points."""
    return np.asarray(np.einsum("...m,...m->...", first, second, optimize=True))
