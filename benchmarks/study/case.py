"""One seeded problem in real units: its files, and the numbers of its run."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..commands import BenchmarkError
from .classes import CLASSES
from .draws import Draw
from .problem import Problem, Truth
from .scoring import Number
from .units import ZERO, Units, configuration

NEW_KINDS = ("gradient", "flux", "integral")
"""Release 0.2 reports none of these."""
FAINT = 1e-4
"""Without units. The solver's tolerance would be a large part of the error of a smaller number."""


@dataclass
class Case:
    problem: Problem
    units: Units
    released_keys: bool

    @staticmethod
    def drawn(name: str, seed: int, *, refine: int = 1, released_keys: bool = False) -> "Case":
        draw = Draw(f"{name} {seed}")
        problem = CLASSES[name](draw)
        problem.cells = [refine * count for count in problem.cells]
        problem.truths = [truth for truth in problem.truths if not _is_faint(truth)]
        if released_keys:
            problem.order = 2
            problem.truths = [truth for truth in problem.truths if truth.kind not in NEW_KINDS]
        return Case(problem, Units.drawn(draw, problem), released_keys)

    def write(self, folder: Path) -> Path:
        """Returns the configuration's path. Its comments have the truths."""
        lines = [f"# {truth.path} = {self.units.true_value(self.problem, truth)}" for truth in self.problem.truths]
        for name, table in configuration(self.problem, self.units, released_keys=self.released_keys).items():
            lines += ["", f"[{name}]", *(f"{key} = {_toml(value)}" for key, value in table.items())]
        folder.mkdir(parents=True, exist_ok=True)
        for name, values in self.problem.data.items():
            np.save(folder / f"{name}.npy", np.ascontiguousarray(values.T))
        path = folder / "problem.toml"
        path.write_text("\n".join(lines) + "\n")
        return path

    def numbers(self, output: Path) -> list[Number]:
        summary = json.loads((output / "summary.json").read_text())
        scale_of_u = self.units.sizes_of_u(self.problem)[1]
        numbers = [self._number(truth, summary, scale_of_u) for truth in self.problem.truths]
        if self.problem.solution and self.problem.is_bounded:
            relative = summary["discretisation_error"]
            estimate = None if relative is None else relative * max(-summary["u"]["min"], summary["u"]["max"])
            error = self._largest_error(output / "solution.h5")
            numbers.append(Number("discretisation_error", "max norm", None, None, error, estimate, scale_of_u))
        return numbers

    def _number(self, truth: Truth, summary: dict[str, Any], scale_of_u: float) -> Number:
        value = look_up(summary, truth.path)
        if value is None:
            raise BenchmarkError(f"the summary has no {truth.path}")
        true_value = self.units.true_value(self.problem, truth)
        scale = scale_of_u if truth.is_value_of_u() else self.units.scale(self.problem, truth)
        estimate = look_up(summary, f"estimates.{truth.path}")
        error, is_zero = abs(value - true_value), abs(truth.value) <= ZERO
        return Number(truth.path, truth.kind, value, true_value, error, estimate, scale, is_zero)

    def _largest_error(self, path: Path) -> float:
        with h5py.File(path) as file:
            u = file["u"][:].T
            axes = [self.units.without_units(axis, file["xyz"[axis]][:]) for axis in self.problem.axes]
        # Undoing the units may round a side's node to just outside the box.
        axes = [np.clip(along, *ends) for along, ends in zip(axes, self.problem.box, strict=True)]
        exact = self.problem.u_where_it_holds(np.meshgrid(*axes, indexing="ij", sparse=True))
        return float(np.nanmax(np.abs(u - self.units.offset - self.units.amplitude * exact)))


def _is_faint(truth: Truth) -> bool:
    return not truth.is_value_of_u() and ZERO < truth.size() < FAINT


def look_up(summary: Any, path: str) -> float | None:
    """None if the path leads nowhere, or to null."""
    for key in path.split("."):
        if isinstance(summary, list):
            summary = dict(zip(map(str, range(len(summary))), summary, strict=True))
        summary = summary.get(key) if isinstance(summary, dict) else None
    return None if summary is None else float(summary)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(entry)}" for key, entry in value.items()) + " }"
    return json.dumps(value)
