"""The section on higher orders: the time to a given error beside NGSolve, and the cost of order 4."""

import json
import math
import os
import statistics
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from . import build
from .bench import Bench, Cells, Run, median, scratch
from .commands import ONE_THREAD, ROOT, BenchmarkError, progress, run
from .linear_solves import SINES, WAVY
from .report import Section, Target, grid_name, number, table

ERROR = 1e-8
PROCESSES = 3
"""A solve of milliseconds is easily disturbed, so in a round each side counts with its fastest of these."""
NEW_KEYS = ("grid.order", "grid.accuracy")
TEST_3 = {
    "`grid.accuracy = 1e-8` from 16^2": {"grid.cells": [16, 16], "grid.accuracy": ERROR},
    "`grid.order = 6` on 128^2": {"grid.cells": [128, 128], "grid.order": 6},
    "`grid.order = 6` on 96^2, `newton`": {"grid.cells": [96, 96], "grid.order": 6, "solver.method": "newton"},
}
PLAIN = "Plain Poisson"
CUBES = {
    PLAIN: {"equation.source": f"3*pi^2*{SINES}*sin(pi*z)"},
    "Varying conductivity and a reaction": {
        "equation.conductivity": WAVY,
        "equation.reaction": "exp(-u^2) + atan(u)",
        "equation.exact": "sin(3*pi*x)*sin(2*pi*y)*sin(pi*z)",
    },
}


def accuracy(bench: Bench, section: Section) -> None:
    """Higher orders: the time to an error of 1e-8 beside NGSolve, and order 4 beside order 2"""
    _beside_ngsolve(bench, section)
    _beside_order_2(bench, section)


def _beside_ngsolve(bench: Bench, section: Section) -> None:
    ranked = _ngsolve("search", ERROR)
    theirs, *ours = bench.interleave(
        partial(_fastest, partial(_time_ngsolve, bench, ranked[0]["choice"])),
        *(partial(_fastest, partial(_test_3, bench, settings)) for settings in TEST_3.values()),
    )
    spans = {"warm": "seconds", "first solve of a process": "first_seconds"}
    for span, key in spans.items():
        section.rows.append(_row(f"{theirs[0]['version']}, {span}", _describe(ranked[0]["choice"]), theirs, key))
    for name, runs in zip(TEST_3, ours, strict=True):
        summary = runs[0]["summary"]
        section.rows.append(_row(name, f"{grid_name(summary['cells'])}, order {summary.get('order', 2)}", runs))
        errors = [median(runs, "error_max") / ERROR]
        section.targets.append(Target(f"Test 3, {name}: true error over {ERROR:g}", errors, at_most=1))
        for span, key in spans.items():
            speed = [their[key] / our["seconds"] for our, their in zip(runs, theirs, strict=True)]
            section.targets.append(Target(f"Test 3, {name}: speed over NGSolve, {span}", speed, 2))
    section.notes += [
        "Test 3 on one core, in `lumped`. Both sides count set-up and solve; ours is always a process's first. "
        "NGSolve is given the mesh, the degree and the count of Newton steps that just reach the error, and makes no "
        "estimate of it. Its search, in `benchmarks/drivers/with_ngsolve.py`, ended with these:",
        table(["Choice", "ms"], [[_describe(each["choice"]), number(1e3 * each["seconds"])] for each in ranked]),
    ]


def _row(solver: str, choice: str, runs: list[Run], key: str = "seconds") -> dict[str, str]:
    figures = {"ms": number(1e3 * median(runs, key)), "True error": f"{median(runs, 'error_max'):.1e}"}
    return {"Solver": solver, "Discretisation": choice, "Unknowns": str(runs[0]["unknowns"]), **figures}


def _describe(choice: dict[str, Any]) -> str:
    return (
        f"{grid_name(choice['cells'])} {'quads' if choice['quads'] else 'pairs of triangles'}, "
        f"degree {choice['degree']}, {choice['steps']} steps with the {choice['newton']} Jacobian, "
        f"{'condensed' if choice['condense'] else 'whole'}, {choice['solver']}, "
        f"{'compiled' if choice['compiled'] else 'not compiled'}, quadrature +{choice['extra_quadrature']}"
    )


def _fastest(contender: Callable[[], Run]) -> Run:
    runs = [contender() for _ in range(PROCESSES)]
    times = {key: min(each[key] for each in runs) for key in runs[0] if key.endswith("seconds")}
    return {**runs[0], **times}


def _ngsolve(task: str, argument: object) -> Any:
    python, driver = build.python_with_ngsolve(), ROOT / "benchmarks/drivers/with_ngsolve.py"
    progress(f"  {driver.name} {task}")
    environment = {**os.environ, **ONE_THREAD, "OPENBLAS_NUM_THREADS": "1"}
    return json.loads(run([str(python), str(driver), task, json.dumps(argument)], environment).splitlines()[-1])


def _time_ngsolve(bench: Bench, choice: dict[str, Any]) -> Run:
    measured: Run = _ngsolve("solve", choice)
    bench.runs.append({"command": ["with_ngsolve.py", "solve", json.dumps(choice)], "ranks": 1, **measured})
    return measured


def _arguments(bench: Bench, settings: dict[str, Any]) -> list[str]:
    kept = {key: value for key, value in settings.items() if not (bench.released_keys and key in NEW_KEYS)}
    return [f"--set={key}={json.dumps(value)}" for key, value in {**kept, "checkpoint.enabled": False}.items()]


def _error(_: Path, summary: Run) -> Run:
    return {"error_max": (summary.get("error") or {}).get("max")}


def _test_3(bench: Bench, settings: dict[str, Any]) -> Run:
    arguments = ["configs/test3.toml", *_arguments(bench, {"grid.scheme": "lumped", **settings})]
    return bench.whole_run(arguments, (), _error, ranks=1)


def _beside_order_2(bench: Bench, section: Section) -> None:
    cells, rows = bench.cube(128), []
    for name in CUBES:
        for scheme in ("lumped", "finite-volume"):
            low, high = bench.interleave(*(partial(_cube, bench, name, cells, scheme, order) for order in (2, 4)))
            cost = [above["seconds"] / below["seconds"] for above, below in zip(high, low, strict=True)]
            times = [number(median(runs)) for runs in (low, high)]
            errors = [f"{median(runs, 'error_max'):.1e}" for runs in (low, high)]
            ratio = [number(statistics.median(cost)), f"{number(min(cost))} to {number(max(cost))}"]
            rows.append([f"{name}, {grid_name(cells)}, `{scheme}`", *times, *ratio, *errors])
    header = ["Work", "Seconds, order 2", "Order 4", "Order 4 over 2", "Range", "Error, order 2", "Order 4"]
    section.notes.append(table(header, rows))


def _cube(bench: Bench, name: str, cells: Cells, scheme: str, order: int) -> Run:
    with scratch() as folder:
        path = Path(folder) / "case.toml"
        path.write_text(f"grid = {{ cells = {list(cells)}, scheme = '{scheme}' }}\n")
        settings = _arguments(bench, {**CUBES[name], "grid.order": order, "output.solution": False})
        measured = bench.whole_run([str(path), *settings], cells, _error)
    if not bench.released_keys and measured["summary"].get("order") != order:
        raise BenchmarkError(f"a run that was given order {order} reports {measured['summary'].get('order')}")
    if name == PLAIN:
        # `exact` would add its own cost to both orders. u is a multiple of it, so the error is largest at the peak.
        peak = 1 if scheme == "lumped" else math.cos(math.pi / (2 * cells[0])) ** 3
        measured["error_max"] = abs(measured["summary"]["u"]["max"] - peak)
    return measured
