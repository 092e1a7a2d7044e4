"""The exceptions, whose messages are the program's."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._result import Result


class InputError(ValueError):
    """The configuration, an array or an argument is wrong. The program exits with status 2 for this."""

    result: Result | None = None
    """Of a sweep or a branch that has met bad input on its way: the points so far, with the last as u."""


class ConvergenceError(RuntimeError):
    """The method found no solution. The program exits with status 3 for this."""

    result: Result | None = None
    """Of a sweep or a branch that has ended early, its points so far. Short of `grid.accuracy`, the best solution."""
