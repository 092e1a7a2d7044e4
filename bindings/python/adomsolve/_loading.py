"""Reading the results in a folder, each solution with the summary that describes it."""

from __future__ import annotations

import json
import logging
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ._arguments import path_of
from ._errors import InputError
from ._layout import Layout
from ._result import SOLUTION, Result, point_summaries

if TYPE_CHECKING:
    from ._native import _File

SUMMARY = "summary.json"
# It takes the place of the summary while a later run in the folder has not finished.
EARLIER_SUMMARY = "summary.earlier.json"


def load(path: str | os.PathLike[str]) -> Result:
    """The results in the folder of a run or of `Result.save`, or one solution's file there, of any release.

    It reads u whole into this process, and verifies it. Raises InputError.
    """
    given = path_of("path", path)
    if not given.exists():
        raise InputError(f"cannot load {given}: it is not there; name the folder of a run")
    file = given if given.is_file() and given.name != SUMMARY else finished_solution(given)
    folder = file.parent.parent if file.absolute().parent.name == "solutions" else file.parent
    texts = (read_text(folder / EARLIER_SUMMARY) or read_text(folder / SUMMARY) or "{}"), None
    summary = parse(texts[0], folder)
    if file.name != SOLUTION or not describes_results(summary):
        own = point_summaries(summary).get(f"solutions/{file.name}", {}) if folder != file.parent else {}
        return read(file, (json.dumps(own, indent=2), None))

    table = next((read_text(folder / f"{key}.csv") for key in ("branch", "time") if key in summary), None)
    result = read(file, (texts[0], table))
    result._point_files = PointFiles(folder.absolute(), list(point_summaries(summary)))
    if summary["exit_status"] != 0:
        result.warnings.append(f"the run in {folder} ended early, and u is its last point: {summary.get('message')}")
        logging.getLogger("adomsolve").warning("%s", result.warnings[0])
    return result


def finished_solution(given: Path) -> Path:
    """That of the folder's latest run."""
    folder = given if given.is_dir() else given.parent
    text, solution = read_text(folder / SUMMARY), folder / SOLUTION
    summary = parse(text or "{}", folder)
    if describes_results(summary) and not (folder / EARLIER_SUMMARY).exists():
        if solution.exists():
            return solution
        reason = f"it has no {SOLUTION}, as after output.solution = false; read its {SUMMARY}"
    else:
        reason = f"it has no {SUMMARY}, so no run there has finished"
        if text is not None:
            reason = f"its last run has {summary.get('status')}: {summary.get('message')}"
        reason += f". To have the solution that is there all the same, load {solution}" if solution.exists() else ""
    raise InputError(f"cannot load {folder}: {reason}")


def describes_results(summary: Mapping[str, Any]) -> bool:
    """Whether its run has finished, or has failed with the points of a branch or with its times in place."""
    has_points = bool(summary.get("branch") or ("time" in summary and "u" in summary)) and "results_in" not in summary
    return summary.get("exit_status") == 0 or (summary.get("exit_status") in (2, 3) and has_points)


def read_text(path: Path) -> str | None:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"cannot load {path}: {error.strerror}; check its permissions") from None


def parse(text: str, folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(text))
    except (ValueError, TypeError) as error:
        raise InputError(
            f"cannot load {folder}: its summary is damaged ({error}); remove that, and load {SOLUTION}"
        ) from None


def read(path: Path, texts: tuple[str, str | None]) -> Result:
    from ._extension import load

    file, grid = load(path)
    return Result._of_file(Layout(*grid, [(0, len(nodes)) for nodes in grid[0]]), file, texts)


class PointFiles(Mapping):  # type: ignore[type-arg]
    """The files of `solutions/`, by their paths within the folder. Each is read when it is asked for."""

    def __init__(self, folder: Path, paths: list[str]) -> None:
        self._folder, self._paths, self._stamp = folder, paths, stamp(folder)

    def __getitem__(self, path: str) -> _File:
        from ._extension import load

        if stamp(self._folder) != self._stamp:
            raise InputError(f"cannot load {self._folder / path}: the folder has changed since; load it again")
        (_, provenance, arrays), _ = load(self._folder / path)
        return path, provenance, arrays

    def __iter__(self) -> Iterator[str]:
        return iter(self._paths)

    def __len__(self) -> int:
        return len(self._paths)


def stamp(folder: Path) -> tuple[int, int] | None:
    """It changes when the folder's results are replaced."""
    try:
        status = (folder / SOLUTION).stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns
