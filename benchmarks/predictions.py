"""The section that feeds measured compute rates to the cost model."""

import statistics
from functools import partial

from . import cost_model
from .bench import EXCHANGES, RANKS, Bench, Cells
from .report import Section, grid_name, number

GRIDS = ((4096,) * 2, (16384,) * 2, (1024,) * 3)
RANK_COUNTS = (64, 256, 1024, 4096)


def model(bench: Bench, section: Section) -> None:
    """Predictions, not measurements: one Poisson solve on a cluster"""
    samples = bench.square(4096), bench.cube(256)
    rates = {len(cells): _compute_rates(bench, cells) for cells in samples}
    for cells in GRIDS:
        for ranks in RANK_COUNTS:
            row = {"Grid": grid_name(cells), "Ranks": str(ranks)}
            for exchange, rate in rates[len(cells)].items():
                counts = cost_model.count(cells, ranks, exchange)
                network = counts.network_seconds(bench.network)
                total = rate * counts.unknowns + network
                row["Idle"] = str(ranks - counts.busy_ranks)
                row[f"`{exchange}`, predicted ms"] = number(1e3 * total)
                row[f"`{exchange}`, in the network"] = f"{network / total:.0%}"
            section.rows.append(row)
    measured = ", ".join(
        f"{number(1e9 * rate)} ns for `{exchange}` at {grid_name(cells)}"
        for cells in samples
        for exchange, rate in rates[len(cells)].items()
    )
    section.notes.append(
        f"Assumed network: {1e6 * bench.network.latency:g} microseconds a message and "
        f"{bench.network.bandwidth / 1e9:g} GB/s for each rank, with no contention "
        f"and no overlap with computing. Measured core time an unknown: {measured}."
    )


def _compute_rates(bench: Bench, cells: Cells) -> dict[str, float]:
    """Core seconds an unknown outside the exchange, for each exchange."""
    solve = partial(bench.poisson, cells, "--separate-nodes", "--exchange")
    solves = [partial(solve, exchange) for exchange in EXCHANGES]
    return {
        exchange: statistics.median(
            RANKS * (run["seconds"] - run["exchange"]) / run["unknowns"] for run in runs
        )
        for exchange, runs in zip(EXCHANGES, bench.interleave(*solves), strict=True)
    }
