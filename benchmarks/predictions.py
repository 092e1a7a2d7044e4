"""The sections that feed measured compute rates to the cost model."""

import statistics
from functools import partial

from . import cost_model, cycle_model, threads
from .bench import EXCHANGES, RANKS, Bench, Cells
from .cost_model import Speed
from .report import Section, grid_name, number

GRIDS = ((4096,) * 2, (16384,) * 2, (1024,) * 3)
RANK_COUNTS = (64, 256, 1024, 4096)

CORES_A_NODE = 128
# A grid's name, its cells with the axis that is cut last, its cores, and the threads a rank to compare.
ALLOCATIONS = (
    ("2048^3", (2048, 2048, 2048), 16384, (1, 8, 16, 64, 128)),
    ("4096 x 4096 x 64", (4096, 64, 4096), 1024, (1, 2, 4, 16, 64)),
)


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


def layouts(bench: Bench, section: Section) -> None:
    """Predictions, not measurements: ranks and threads on a large allocation"""
    cube = bench.cube(256)
    speeds = _speeds(bench, cube)
    for name, cells, cores, thread_counts in ALLOCATIONS:
        for count in thread_counts:
            ranks = min(cores // count, cells[-1])
            network = bench.network.shared_by(ranks * CORES_A_NODE // cores)
            row = {
                "Grid": name,
                "Ranks x threads": f"{ranks} x {count}",
                "Cores": f"{ranks * count} of {cores}",
                "Layers a rank": str(cells[-1] // ranks),
            }
            works = {f"`{exchange}`": cost_model.count(cells, ranks, exchange) for exchange in EXCHANGES}
            works["Multigrid iteration"] = cost_model.count_iteration(cycle_model.count_cycle(cells, ranks), cells)
            for work, counts in works.items():
                waiting = counts.network_seconds(network)
                total = speeds[work].seconds(counts.unknowns, count) + waiting
                row[f"{work}, predicted ms (in the network)"] = f"{number(1e3 * total)} ({waiting / total:.0%})"
            section.rows.append(row)
    measured = "; ".join(f"{work}, {number(1e9 * own.rate)} ns and {own.serial:.2%}" for work, own in speeds.items())
    section.notes.append(
        f"`transpose` and `interface` are one Poisson solve. Assumed: nodes of {CORES_A_NODE} cores, whose ranks share "
        f"{bench.network.node_bandwidth / 1e9:g} GB/s for all that they send, and {1e6 * bench.network.latency:g} "
        "microseconds a message. Left out: contention, overlap, cores that share memory bandwidth, and multigrid's "
        f"unfused sweeps on thin slabs. Measured at {grid_name(cube)}, as core time an unknown and the serial share of "
        f"a whole solve: {measured}."
    )


def _speeds(bench: Bench, cells: Cells) -> dict[str, Speed]:
    with threads.problems(bench, cells) as arguments:
        poisson, multigrid = (
            threads.logged_run(bench, arguments[name], cells, RANKS) for name in (threads.POISSON, threads.MULTIGRID)
        )
    rates = _compute_rates(bench, cells)
    speeds = {f"`{exchange}`": Speed(rate, poisson["serial_share"]) for exchange, rate in rates.items()}
    seconds, cycles = multigrid["summary"]["seconds"], multigrid["summary"]["multigrid_cycles"]
    # The operator and the Krylov passes are timed only for the whole solve.
    iteration = seconds["multigrid_per_cycle"] + (seconds["operator"] + seconds["other"]) / cycles
    speeds["Multigrid iteration"] = Speed(RANKS * iteration / multigrid["unknowns"], multigrid["serial_share"])
    return speeds


def _compute_rates(bench: Bench, cells: Cells) -> dict[str, float]:
    """Core seconds an unknown outside the exchange, for each exchange."""
    solve = partial(bench.poisson, cells, "--separate-nodes", "--exchange")
    solves = [partial(solve, exchange) for exchange in EXCHANGES]
    return {
        exchange: statistics.median(RANKS * (run["seconds"] - run["exchange"]) / run["unknowns"] for run in runs)
        for exchange, runs in zip(EXCHANGES, bench.interleave(*solves), strict=True)
    }
