"""What partial sums are measured against: the exact solution, or else a solution that the program has found."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Callable

import h5py
import numpy as np

from .files import Header, opened
from .norm import Norm
from .sampling import Array

Read = Callable[[h5py.Dataset], Array]

METHODS = {"series": "the series", "newton": "Newton's method", "picard": "Picard's iteration"}
ORDERS = {"M": "adomian_order", "N": "conductivity_order"}


def given_orders(solution: Header) -> str:
    """Such as "M = 2, N = 3", or nothing if it has converged."""
    record = solution.record if solution.record.get("method") == "series" else {}
    return ", ".join(f"{letter} = {record[key]}" for letter, key in ORDERS.items() if record.get(key) is not None)


def discrete_u(file: h5py.File) -> h5py.Dataset:
    """The modes add up to the scheme's own solution, and not to one that is extrapolated from it."""
    return file["second_order/u" if "second_order/u" in file else "u"]


def partial_sums(modes: list[Path], read: Read) -> Iterator[Array]:
    total: Array | float = 0.0
    for path in modes:
        with opened(path) as file, np.errstate(over="ignore", invalid="ignore"):
            total = total + read(file["u"])
        yield total


class Reference:
    def __init__(self, solution: Header, samples: int) -> None:
        self.solution, self.is_exact = solution, solution.has_exact
        self.norm = Norm(solution.axes, samples)
        self.values = self.read(self.norm.read)
        self.size = self.norm.of(self.values)
        orders = given_orders(solution)
        # The distance from a sum that is cut off says nothing of what that sum lacks.
        self.quantity = "error" if self.is_exact or not orders else "difference"
        if self.is_exact:
            self.name = "the exact solution"
        elif orders:
            self.name = f"the run's own sum at {orders}"
        else:
            self.name = f"the solution by {METHODS.get(solution.record.get('method', ''), 'the program')}"

    def read(self, read: Read) -> Array:
        with opened(self.solution.path) as file:
            return read(file["u"]) - read(file["error"]) if self.is_exact else read(discrete_u(file))

    def distance(self, values: Array) -> float:
        """Relative to the reference, and so NaN if that is zero."""
        return self.norm.of(values - self.values) / self.size if self.size else math.nan

    def distances(self, modes: list[Path]) -> list[float]:
        """Of each partial sum."""
        return [self.distance(total) for total in partial_sums(modes, self.norm.read)]

    def floor(self) -> tuple[float, str] | None:
        """The error that the sums tend to, or below which a distance means nothing; and the name of that level."""
        if given_orders(self.solution):
            return None
        if not self.is_exact:
            return self.solution.record["tolerance"], "tolerance"
        with opened(self.solution.path) as file:
            return self.distance(self.norm.read(discrete_u(file))), "discretisation error"

    def notes(self) -> list[str]:
        remark = "" if self.is_exact else ", since equation.exact is not given"
        warning = [] if self.quantity == "error" else ["That sum is cut off, so this is not the error"]
        return [f"Against {self.name}{remark}", *warning, *self.norm.notes()]
