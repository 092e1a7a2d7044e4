"""Sections on following Bratu's branch round its fold."""

import math
from functools import partial
from itertools import pairwise
from pathlib import Path

from .bench import Bench, Cells, Run, median, ratios
from .commands import BenchmarkError
from .report import Section, Target, grid_name, number
from .versus_peers import timing_row

FOLD = 6.80812442
"""Of the continuous problem, to the digits given."""


def _follow(bench: Bench, cells: Cells, start: float, max_u: float, *settings: str) -> Run:
    keys = [f"grid.cells={list(cells)}", f"parameters.lambda={start}", "output.probes=[]", "checkpoint.enabled=false"]
    keys += ["continuation.parameter=lambda", "continuation.to=10", f"continuation.max_u={max_u}", *settings]

    def measure(_: Path, summary: Run) -> Run:
        if len(summary["folds"]) != 1 or summary["continuation"]["end"] != "max_u":
            raise BenchmarkError(f"the branch at {grid_name(cells)} did not pass one fold and end at max_u")
        return {"fold": summary["folds"][0]["parameter"], "points": len(summary["branch"]), "work": summary["work"]}

    return bench.whole_run(["configs/bratu.toml", *(word for key in keys for word in ("--set", key))], (), measure)


def branch(bench: Bench, section: Section) -> None:
    """A branch round its fold, against a single solve"""
    cells = bench.square(2048)
    single, whole = bench.interleave(partial(bench.solve, "bratu", cells, "auto"), partial(_follow, bench, cells, 1, 3))
    name = f"Bratu, {grid_name(cells)}"
    counts = {"Points": number(median(whole, "points")), "`work`": number(median(whole, "work"))}
    section.rows.append(timing_row(f"{name}, lambda = 6", single))
    section.rows.append({**timing_row(f"{name}, from 1 round the fold to max u = 3", whole), **counts})
    section.targets.append(Target(f"{name}: the branch in single solves", ratios(whole, single), at_most=40))


def fold(bench: Bench, section: Section) -> None:
    """The convergence of Bratu's fold"""
    grids = [bench.square(cells) for cells in (256, 512, 1024, 2048, 4096)]
    # The finest grids' folds differ in the eighth digit.
    folds = [_follow(bench, cells, 6, 1.5, "solver.tolerance=1e-10")["fold"] for cells in grids]
    changes = [fine - coarse for coarse, fine in pairwise(folds)]
    orders = [math.log2(abs(coarse / fine)) for coarse, fine in pairwise(changes)]
    for cells, value, order in zip(grids, folds, ["", "", *(f"{order:.3f}" for order in orders)], strict=True):
        section.rows.append({"Grid": grid_name(cells), "Fold": f"{value:.10f}", "Order": order})
    limit = folds[-1] + changes[-1] / 3
    section.notes.append(f"An order is that of the changes over three grids. They extrapolate to {limit:.9f}.")
    section.targets += [
        Target(f"Bratu's fold: order at {grid_name(grids[-1])}", orders[-1:], at_least=1.9, at_most=2.1),
        Target(f"Bratu's fold: the limit's distance from {FOLD}, in 1e-8", [1e8 * abs(limit - FOLD)], at_most=1),
    ]
