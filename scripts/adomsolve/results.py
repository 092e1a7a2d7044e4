"""Reads a study's runs, and reduces each rank count to one point."""

from __future__ import annotations

import json
import math
import re
import statistics
from dataclasses import dataclass
from pathlib import Path

from .study import Run, Study

# The times that are compared across rank counts, and their names in tables and plots.
MEASURES = {"total": "total", "solve": "solve", "poisson_per_solve": "one Poisson solve"}
# These do not overlap.
PHASES = ("setup", "transform", "exchange", "tridiagonal", "operator", "reaction", "other", "io")


class UnusableRunError(Exception):
    """Why a run gives no timing."""


@dataclass
class Timing:
    cells: list[int]
    poisson_solves: int
    seconds: dict[str, float]
    oversubscribed: bool


@dataclass
class Point:
    """The usable runs of one rank count."""

    ranks: int
    timings: list[Timing]

    @property
    def cells(self) -> list[int]:
        return self.timings[0].cells

    @property
    def oversubscribed(self) -> bool:
        return any(timing.oversubscribed for timing in self.timings)

    def samples(self, key: str) -> list[float]:
        return [timing.seconds[key] for timing in self.timings]

    def seconds(self, key: str) -> float:
        return statistics.median(self.samples(key))

    def speedup(self, key: str, base: Point) -> float | None:
        """The ratio of cells a second, which serves strong and weak studies alike."""
        if self.oversubscribed or base.oversubscribed or min(self.seconds(key), base.seconds(key)) <= 0:
            return None
        return math.prod(self.cells) / math.prod(base.cells) * base.seconds(key) / self.seconds(key)

    def efficiency(self, key: str, base: Point) -> float | None:
        speedup = self.speedup(key, base)
        return None if speedup is None else speedup * base.ranks / self.ranks


def first_error(log: str) -> str:
    line = re.search(r"^(?:\w+: )?error: (.*)", log, re.MULTILINE)
    return line[1] if line else "it is still running, or was killed"


def read_timing(run: Run, folder: Path) -> Timing:
    if not run.log(folder).exists():
        raise UnusableRunError("missing: it has not started")
    log = run.log(folder).read_text(errors="replace")
    try:
        summary = json.loads((folder / run.name / "summary.json").read_text())
        if summary["status"] not in ("converged", "truncated"):
            raise UnusableRunError(f"{summary['status']}: {summary.get('message', 'see its log')}")
        if summary["ranks"] != run.ranks:
            raise UnusableRunError(f"MPI saw {summary['ranks']} of its ranks; check the site's launcher")
        seconds = {key: float(summary["seconds"][key] or 0) for key in (*MEASURES, *PHASES)}
        placement = re.search(r"^placement: (\d+) ranks on (\d+) CPUs", log, re.MULTILINE)
        oversubscribed = placement is not None and int(placement[1]) > int(placement[2])
        return Timing(summary["cells"], summary["poisson_solves"], seconds, oversubscribed)
    except FileNotFoundError:
        raise UnusableRunError(f"no summary: {first_error(log)}") from None
    except (ValueError, KeyError, TypeError) as error:
        raise UnusableRunError(f"damaged summary: {error}") from None


def read_points(study: Study, folder: Path) -> tuple[list[Point], list[str]]:
    """The points in order of ranks, and a line for each run that gave no timing."""
    points: dict[int, Point] = {}
    problems = []
    for run in sorted(study.runs, key=lambda run: run.name):
        try:
            timing = read_timing(run, folder)
        except UnusableRunError as reason:
            problems.append(f"{run.name}{f' (job {run.job})' if run.job else ''}: {reason}")
        else:
            points.setdefault(run.ranks, Point(run.ranks, [])).timings.append(timing)
    return sorted(points.values(), key=lambda point: point.ranks), problems


def baseline(points: list[Point]) -> Point:
    """The fewest ranks that had a CPU each."""
    return next((point for point in points if not point.oversubscribed), points[0])
