"""The result of a solve, or of a run of the program."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _tables as tables
from ._arguments import path_of
from ._errors import InputError
from ._layout import Layout, OnGrid
from ._ranks import agreed, ranks_of

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure
    from numpy.typing import NDArray

    from ._native import Provenance, _File

SOLUTION = "solution.h5"


class Result(OnGrid):
    """What `solution.h5` and `summary.json` hold. It owns its arrays, so later solves leave it alone."""

    u: NDArray[np.float64]
    """This rank's part of the solution, with x as the last index, and NaN in holes."""
    warnings: list[str]
    """What the program would have warned of. A folder does not keep them."""

    _provenance: Provenance
    _others: dict[str, NDArray[np.float64]]
    # Those of summary.json, and of branch.csv or time.csv.
    _texts: tuple[str, str | None]
    # By the paths that the summary gives.
    _point_files: Mapping[str, _File]
    _comm: Any
    _ranks: int

    def __init__(self) -> None:
        raise TypeError("a Result comes from adomsolve.solve, Solver.solve or adomsolve.load")

    @classmethod
    def _of_file(cls, layout: Layout, file: _File, texts: tuple[str, str | None]) -> Result:
        result = object.__new__(cls)
        result._layout, result._provenance, result._texts = layout, file[1], texts
        result._others = {name: values.reshape(layout.shape) for name, values in file[2]}
        result.u, result.warnings, result._point_files = result._others.pop("u"), [], {}
        result._comm, result._ranks = None, 1
        return result

    @classmethod
    def _of_solve(
        cls, layout: Layout, files: list[_File], texts: tuple[str, str | None], warnings: list[str], comm: Any
    ) -> Result:
        result = cls._of_file(layout, files[0], texts)
        result.warnings, result._point_files = warnings, {file[0]: file for file in files[1:]}
        if comm is not None:
            result._comm, result._ranks = comm, result.summary["ranks"]
        return result

    @cached_property
    def summary(self) -> dict[str, Any]:
        """As `summary.json`, and the same on every rank."""
        summary: dict[str, Any] = json.loads(self._texts[0])
        return summary

    @property
    def error(self) -> NDArray[np.float64] | None:
        """u - exact, if `equation.exact` is given."""
        return self._others.get("error")

    @property
    def fields(self) -> dict[str, NDArray[np.float64]]:
        """Those of `output.fields`, shaped as u, by their names in the file, such as "flux_x"."""
        return {name: values for name, values in self._others.items() if name != "error"}

    @cached_property
    def solutions(self) -> Mapping[str, Result]:
        """As in `solutions/`: "time-0000" and on for saved times, "value-0000" for a sweep, "fold-0000" for folds."""
        return Solutions(self)

    @cached_property
    def table(self) -> dict[str, NDArray[np.float64]]:
        """The columns of `time.csv` or of `branch.csv`, by name. A single solve has none."""
        return tables.columns_of(self._texts[1] or "")

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Writes the files that the program writes, but for checkpoints. With `comm`, all ranks must call it.

        With `overwrite`, it replaces the results in the folder once its own are complete.
        Raises InputError, or OSError if a write fails.
        """
        from ._extension import save

        if self._ranks > 1 and self._comm is None:
            raise InputError("this is a pickled copy of one rank's part; save the result itself, on all ranks")
        ranks = ranks_of(self._comm if self._ranks > 1 else None, "save")
        with agreed(ranks):
            path = path_of("folder", folder)
            arrays = [(name, np.ascontiguousarray(values, float).ravel()) for name, values in self._arrays().items()]
            files = [(SOLUTION, self._provenance, arrays), *self._point_files.values()]
        save((files, *self._texts), path, bool(overwrite), ranks)

    def plot(
        self, picture: str = "solution", *, slices: str | Sequence[str] = (), samples: int = 600, arrows: bool = False
    ) -> Figure:
        """Draws "solution", "error", "flux", "gradient", a stored field, "convergence", "branch" or "curves".

        slices: in 3D, planes such as "z=0.25"; by default the three through the middle.
        samples: the most values that are drawn along an axis.
        arrows: for "flux" and "gradient", arrows in place of streamlines.
        """
        from ._plots.results import draw

        return draw(self, picture, [slices] if isinstance(slices, str) else list(slices), samples, arrows)

    def to_xarray(self) -> xarray.Dataset:
        """This rank's arrays on their coordinates, as xarray opens `solution.h5`."""
        try:
            import xarray
        except ImportError:
            raise ImportError("to_xarray needs xarray; install it with `pip install xarray`") from None
        names = "xyz"[: self.u.ndim]
        variables = {name: (tuple(reversed(names)), values) for name, values in self._arrays().items()}
        return xarray.Dataset(variables, {name: self._coordinates(axis) for axis, name in enumerate(names)})

    def _arrays(self) -> dict[str, NDArray[np.float64]]:
        shape = self._layout.shape
        if np.shape(self.u) != shape:
            raise InputError(f"result.u now has the shape {np.shape(self.u)}; give it its grid's again, {shape}")
        return {"u": self.u, **self._others}

    def __repr__(self) -> str:
        return tables.as_text(tables.rows(self.summary, self.warnings))

    def _repr_html_(self) -> str:
        return tables.as_html(tables.rows(self.summary, self.warnings))

    def __getstate__(self) -> dict[str, Any]:
        return {**{key: value for key, value in vars(self).items() if key != "solutions"}, "_comm": None}


def point_summaries(summary: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """For each point or time that has a file, by its path: a summary as of a run that found that one alone."""
    kept = ("format_version", "program_version", "method", "ranks", "cells")
    shared = {**{key: summary[key] for key in kept if key in summary}, "status": "converged", "exit_status": 0}
    entries = [*summary.get("branch", ()), *summary.get("folds", ()), *summary.get("times", ())]
    return {
        entry["file"]: {**shared, **{key: value for key, value in entry.items() if key != "file"}}
        for entry in entries
        if entry.get("file")
    }


class Solutions(Mapping):  # type: ignore[type-arg]
    """Makes each result when it is asked for, since those of a loaded sweep are still on disk."""

    def __init__(self, whole: Result) -> None:
        summaries = point_summaries(json.loads(whole._texts[0]))
        self._entries = {os.path.basename(path)[: -len(".h5")]: (path, entry) for path, entry in summaries.items()}
        # A reference to the whole would form a cycle, and delay the freeing of its arrays.
        self._layout, self._files, self._provenance = whole._layout, whole._point_files, whole._provenance
        self._comm, self._ranks = whole._comm, whole._ranks

    def __getitem__(self, name: str) -> Result:
        path, summary = self._entries[name]
        # A rank that only waits for a line to be solved is given no files.
        is_idle = math.prod(self._layout.shape) == 0 and not self._files
        file = (path, self._provenance, [("u", np.empty(0))]) if is_idle else self._files[path]
        result = Result._of_file(self._layout, file, (json.dumps(summary, indent=2), None))
        result._comm, result._ranks = self._comm, self._ranks
        return result

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __repr__(self) -> str:
        places = {name: entry.get("parameter", entry.get("time")) for name, (_, entry) in self._entries.items()}
        return repr({name: f"at {place:g}" for name, place in places.items()})
