"""Sections on the Poisson solve alone, and on writing a mode."""

import math
import statistics
from functools import partial

from . import cost_model
from .bench import EXCHANGES, Bench, median, nanoseconds, ratios, scratch
from .report import Section, Target, grid_name, number
from .versus_peers import timing_row

SIDES = ("vv", "vi", "iv", "ii", "p")


def phases(bench: Bench, section: Section) -> None:
    """One Poisson solve by phase, and as a multiple of one copy of the field"""
    for cells in map(bench.square, (1024, 4096, 8192)):
        solves = [partial(bench.poisson, cells, "--exchange", e) for e in EXCHANGES]
        for exchange, runs in zip(EXCHANGES, bench.interleave(*solves), strict=True):
            copies = [run["seconds"] / run["copy_seconds"] for run in runs]
            row = {
                "Grid": grid_name(cells),
                "`solver.exchange`": f"`{exchange}`",
                "Copies": number(statistics.median(copies)),
                "ns an unknown": number(nanoseconds(runs)),
                "Solve, ms": number(1e3 * median(runs)),
            }
            for phase in ("transform", "exchange", "tridiagonal"):
                row[f"{phase.title()}, ms"] = number(1e3 * median(runs, phase))
            section.rows.append({**row, "Error": f"{median(runs, 'error_max'):.3e}"})
            if (cells, exchange) == (bench.square(4096), "transpose"):
                work = f"Poisson solve, {grid_name(cells)}: copies of the field"
                section.targets.append(Target(work, copies, at_most=5))


def repeat(bench: Bench, section: Section) -> None:
    """A new source and a solve for u through the library, over one Poisson solve"""
    cells = bench.square(2048)
    variants = {
        "At the nodes": [],
        "At the cells": ["--at-cells"],
        "At the nodes, with closed sides": ["--sides", "ii,ii"],
    }
    for ranks in (1, 2):
        solves = [partial(bench.kernel, "repeat", cells, *options, ranks=ranks) for options in variants.values()]
        for source, runs in zip(variants, bench.interleave(*solves), strict=True):
            kernels = [run["seconds"] / run["kernel_seconds"] for run in runs]
            section.rows.append(
                {
                    "Source": source,
                    "Ranks": str(ranks),
                    "Poisson solves": number(statistics.median(kernels)),
                    "In all, ms": number(1e3 * median(runs)),
                    "`set_field`, ms": number(1e3 * median(runs, "set_field_seconds")),
                }
            )
            if not variants[source]:
                work = f"Repeated solve, {grid_name(cells)}, ranks {ranks}: Poisson solves"
                section.targets.append(Target(work, kernels, at_most=1.3))


def box(bench: Bench, section: Section) -> None:
    """One Poisson solve in three dimensions against two"""
    cube, square = bench.cube(256), bench.square(4096)
    solid, flat = bench.interleave(partial(bench.poisson, cube), partial(bench.poisson, square))
    section.rows.append(timing_row(grid_name(cube), solid))
    section.rows.append(timing_row(grid_name(square), flat))
    work = f"Poisson solve: time an unknown, {grid_name(cube)} over {grid_name(square)}"
    section.targets.append(Target(work, ratios(solid, flat), at_most=1.7))


def sides(bench: Bench, section: Section) -> None:
    """Time of one Poisson solve for each mix of sides, over values all round"""
    cells = bench.square(4096)
    slowdowns: dict[str, list[float]] = {}
    for x in SIDES:
        # Each row has its own runs of the baseline, so that they are close in time.
        mixes = [f"{x},{y}" for y in SIDES]
        measured = list(dict.fromkeys(["vv,vv", *mixes]))
        solves = [partial(bench.poisson, cells, "--sides", mix) for mix in measured]
        runs = dict(zip(measured, bench.interleave(*solves), strict=True))
        row = {"x": x}
        for y, mix in zip(SIDES, mixes, strict=True):
            slowdowns[mix] = ratios(runs[mix], runs["vv,vv"])
            row[f"y: {y}"] = number(statistics.median(slowdowns[mix]))
        section.rows.append(row)
    worst = max(slowdowns, key=lambda mix: statistics.median(slowdowns[mix]))
    work = f"Poisson solve, {grid_name(cells)}: slowest sides ({worst}) over values"
    section.targets.append(Target(work, slowdowns[worst], at_most=1.5))
    section.notes.append("v: a value end; i: an inflow end; p: periodic.")


def checkpoint(bench: Bench, section: Section) -> None:
    """Writing one mode, against a synced plain write of as many bytes"""
    cells = bench.square(4096)
    with scratch() as folder:
        write = partial(bench.kernel, "write", cells, "--directory", folder)
        (runs,) = bench.interleave(write)
    section.rows.append(
        {
            "Grid": grid_name(cells),
            "One mode, seconds": number(median(runs)),
            "Plain write, seconds": number(median(runs, "plain_seconds")),
        }
    )
    slowdown = [run["seconds"] / run["plain_seconds"] for run in runs]
    work = f"Writing a mode, {grid_name(cells)}: time over a plain write"
    section.targets.append(Target(work, slowdown, at_most=1.5))


def traffic(bench: Bench, section: Section) -> None:
    """Bytes that one Poisson solve sends, summed over oversubscribed ranks"""
    cells, ranks = bench.square(4096), 8 if bench.quick else 64
    sent = {}
    for exchange in EXCHANGES:
        options = ["--exchange", exchange, "--separate-nodes", "--repeats", "1"]
        run = bench.poisson(cells, *options, ranks=ranks)
        sent[exchange] = run["bytes_sent"]
        modelled = ranks * cost_model.count(cells, ranks, exchange).bytes_sent
        section.rows.append(
            {
                "`solver.exchange`": f"`{exchange}`",
                "Counted, MB": number(sent[exchange] / 1e6),
                "Cost model, MB": number(modelled / 1e6),
                "Error": f"{run['error_max']:.3e}",
            }
        )
    work = f"Bytes sent, {grid_name(cells)}, {ranks} ranks: `transpose` over `interface`"
    section.targets.append(Target(work, [sent["transpose"] / sent["interface"]], 16))


def convergence(bench: Bench, section: Section) -> None:
    """Error of the Poisson problem as the grid is refined"""
    errors: list[float] = []
    orders: list[float] = []
    grids = [bench.square(1024 << doublings) for doublings in range(5)]
    for cells in grids:
        errors.append(bench.poisson(cells, "--repeats", "1")["error_max"])
        row = {"Grid": grid_name(cells), "Error": f"{errors[-1]:.4e}"}
        if len(errors) > 1:
            orders.append(math.log2(errors[-2] / errors[-1]))
            row["Order"] = f"{orders[-1]:.3f}"
        section.rows.append(row)
    worst = max(orders, key=lambda order: abs(order - 2))
    span = f"{grid_name(grids[0])} to {grid_name(grids[-1])}"
    work = f"Poisson error, {span}: order furthest from 2"
    section.targets.append(Target(work, [worst], at_least=1.95, at_most=2.05))
