"""Finds and opens the files in a run's folder."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import h5py

from .._errors import InputError
from .drawing import NothingToDrawError
from .sampling import Axis, read_axes

SOLUTION = "solution.h5"
# The keys of a fingerprint that say how a problem is solved, and not which.
OF_METHOD = ("solver.", "grid.order", "grid.accuracy")


@dataclass
class Header:
    """What a solution or a checkpoint says of itself."""

    path: Path
    axes: list[Axis]
    configuration: str
    fingerprint: dict[str, str]
    record: dict[str, Any]
    has_exact: bool

    def differences(self, other: Header) -> list[str]:
        """The keys by which the two belong to different problems."""
        stated = [key for key in self.fingerprint if key in other.fingerprint and not key.startswith(OF_METHOD)]
        return [key for key in stated if self.fingerprint[key] != other.fingerprint[key]]


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    if not path.exists():
        raise NothingToDrawError(f"{path} is not there, so the run has not finished")
    try:
        with h5py.File(path, "r") as file:
            yield file
    except (OSError, KeyError, json.JSONDecodeError, UnicodeError) as error:
        raise InputError(f"{path} is damaged, or not the solver's output: {error}") from None


def read_header(path: Path) -> Header:
    with opened(path) as file:
        axes = read_axes(file)
        configuration, fingerprint, record = (
            file.attrs[name].decode() for name in ("configuration", "fingerprint", "record")
        )
        return Header(path, axes, configuration, dict(json.loads(fingerprint)), json.loads(record), "error" in file)


def arrays_of(file: h5py.File) -> dict[str, h5py.Dataset]:
    """Those outside any group that have u's shape. On a line that takes in the coordinates."""
    shape = file["u"].shape
    return {name: item for name, item in file.items() if isinstance(item, h5py.Dataset) and item.shape == shape}


def mode_paths(run: Path) -> list[Path]:
    """From mode 0 up to the first that is missing, beyond which no sum can go."""
    return list(takewhile(Path.exists, (run / f"checkpoint/mode-{mode:04}.h5" for mode in count())))


def require_modes(run: Path) -> list[Path]:
    paths = mode_paths(run)
    if not paths:
        raise NothingToDrawError('the modes need a run with `solver.method = "series"` and `checkpoint.enabled`')
    return paths


def latest_solution(run: Path) -> Header | None:
    """None also if an unfinished run has left that of an earlier one in place, which its modes do not belong to."""
    if not (run / SOLUTION).exists():
        return None
    solution, modes = read_header(run / SOLUTION), mode_paths(run)
    if modes and ((run / "summary.earlier.json").exists() or solution.differences(read_header(modes[0]))):
        return None
    return solution
