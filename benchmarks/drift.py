"""Sections on `equation.velocity`: iterations at any Peclet number, and a vortex beside hypre."""

import statistics
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from .bench import Bench, Cells, Run, median, ratios, scratch
from .commands import BenchmarkError, import_late
from .in_time import BARE, Settings, fastest_within, write_settings
from .report import Section, Target, grid_name, number
from .rough import MOST_PEER_ITERATIONS
from .versus_peers import TOLERANCE

Velocity = Sequence[object]
"""A number or a formula for each axis."""

VORTEX = ("2*y*(1 - x^2)", "-2*x*(1 - y^2)")
WINDS: dict[int, Velocity] = {2: (1, 1), 3: (0.7, 0.5, -0.4)}
VORTICES: dict[int, Velocity] = {2: VORTEX, 3: ("2*y*(1 - x^2)", "(2*z - 2*x)*(1 - y^2)", "-2*y*(1 - z^2)")}
PECLETS = ("1", "1e2", "1e3", "1e4", "1e6")
COMPARED_PECLETS = ("1e2", "1e4", "1e6")

BOOMER = "BoomerAMG-GMRES"
# Ruge and Stueben's coarsening, and interpolation from one point.
AIR = "--relax 3 --coarsen 1 --interpolate 100 --scale 1"
# The fastest options found, for drivers/hypre_drift.c. Which of them wins depends on the Peclet number.
CANDIDATES = {
    "HMIS, ext+i": "--relax 3",
    "HMIS, ext+e": "--relax 3 --interpolate 18",
    "HMIS, aggressive by two paths": "--relax 3 --interpolate 18 --aggressive 1 --paths 2",
    "HMIS, aggressive, two-stage": "--relax 3 --interpolate 18 --aggressive 1 --aggressive-interpolate 5",
    "AIR, distance 2": f"{AIR} --air 2",
    "AIR, Neumann series": f"{AIR} --air 4",
}
REFERENCE_OPTIONS = "--relax 6 --restart 10 --write 1"


def problem(cells: Cells, velocity: Velocity, peclet: str, source: object = 0) -> Settings:
    """On [-1, 1] along each axis, with u = 1 at x_max and 0 on the other sides."""
    return {
        **BARE,
        **{f"grid.{axis}": [-1, 1] for axis in "xyz"[: len(cells)]},
        "grid.cells": cells,
        "grid.scheme": "lumped",
        "equation.conductivity": 2 / float(peclet),
        "equation.velocity": velocity,
        "equation.source": source,
        "boundary.x_max.value": 1,
    }


def _solve(bench: Bench, cells: Cells, settings: Settings, reference: Path | None = None) -> Run:
    def measure(output: Path, summary: Run) -> Run:
        error = reference and import_late("rough_fields").error_of(output / "solution.h5", reference, all_held=True)
        # The command names only a file that is gone.
        return {"settings": settings, "iterations": summary["linear_iterations"], "error_max": error}

    with scratch() as folder:
        path = write_settings(Path(folder), {**settings, "output.solution": reference is not None})
        return bench.whole_run([str(path)], cells if reference else (), measure, ranks=1)


def drift_growth(bench: Bench, section: Section) -> None:
    """Iterations with a velocity, by Peclet number, on 16 times the unknowns"""
    for grids in (bench.square(256), bench.square(1024)), (bench.cube(40), bench.cube(101)):
        for flow, velocities in ("Uniform wind", WINDS), ("Closed vortex", VORTICES):
            for cells in grids:
                row = {"Flow": flow, "Grid": grid_name(cells)}
                for peclet in PECLETS:
                    # Only diffusion, the grid's included, takes heat out of a vortex. This keeps u of order 1.
                    source = 1 if velocities is WINDS else f"{2 / float(peclet) + 2 / cells[0]:g}*(x > 0.3)"
                    run = _solve(bench, cells, problem(cells, velocities[len(cells)], peclet, source))
                    row[f"Pe = {peclet}"] = str(run["iterations"])
                section.rows.append(row)
    section.notes.append(
        "Applications of the preconditioner, on one rank, at the default tolerance. "
        "The box has sides of 2, speeds are of order 1, and the conductivity is 2 / Pe."
    )


def drift(bench: Bench, section: Section) -> None:
    """The double-glazing vortex beside hypre's BoomerAMG-GMRES, on one core"""
    for peclet in COMPARED_PECLETS:
        with scratch() as folder:
            _compare(bench, section, peclet, Path(folder) / "reference.raw")
    section.notes.append(
        "Both sides count assembly and set-up. Errors are the largest at any node, against a far tighter solve by "
        f"{BOOMER}. We stop by our default tolerance, and hypre makes just the iterations that bring its error down "
        "to ours. Each of its settings is tried once, the two fastest are timed in the rounds, "
        "and the faster is shown."
    )


def require_within_tolerance(runs: Sequence[Run], solver: str) -> None:
    """The reference comes from the peer's own matrix, so this also shows that both sides solve the same equations."""
    for run in runs:
        if not run["error_max"] <= TOLERANCE:
            raise BenchmarkError(f"the solution of {solver} is {run['error_max']:.1e} from the reference")


def finalists(trials: dict[str, Run]) -> list[str]:
    """The two fastest that are accurate enough, as one trial each may misjudge a close pair."""
    first = fastest_within(trials, TOLERANCE, BOOMER)
    others = [name for name, run in trials.items() if name != first and run["error_max"] <= TOLERANCE]
    return [first, *sorted(others, key=lambda name: trials[name]["seconds"])[:1]]


def _compare(bench: Bench, section: Section, peclet: str, reference: Path) -> None:
    cells = bench.square(1024)
    work = f"Vortex, {grid_name(cells)}, Pe = {peclet}"

    def hypre(options: str, iterations: int = MOST_PEER_ITERATIONS) -> Run:
        words = f"--peclet {peclet} --iterations {iterations} {options}".split()
        return bench.peer("hypre_drift", cells, "--reference", str(reference), *words, ranks=1)

    def row(setting: str, runs: Sequence[Run]) -> dict[str, str]:
        return {
            "Work": work,
            "Solver": runs[0].get("version", "adomsolve-mpi"),
            "Setting": setting,
            "Iterations": f"{median(runs, 'iterations'):.0f}",
            "Error": f"{median(runs, 'error_max'):.1e}",
            "Seconds": number(median(runs)),
            "Bytes an unknown": number(median(runs, "peak_memory_bytes") / median(runs, "unknowns")),
        }

    hypre(REFERENCE_OPTIONS)
    solve = partial(_solve, bench, cells, problem(cells, VORTEX, peclet), reference)
    error = solve()["error_max"]
    trials = {name: hypre(f"{options} --error {error}") for name, options in CANDIDATES.items()}
    names = finalists(trials)
    ours, *timed = bench.interleave(
        solve,
        *(partial(hypre, CANDIDATES[name], trials[name]["iterations"]) for name in names),
    )
    name, theirs = min(zip(names, timed, strict=True), key=lambda pair: median(pair[1]))
    require_within_tolerance(ours, "adomsolve-mpi")
    require_within_tolerance(theirs, BOOMER)
    speed = ratios(theirs, ours)
    section.rows.append({**row("default", ours), "Speed over hypre": number(statistics.median(speed))})
    section.rows.append(row(name, theirs))
    section.targets.append(Target(f"{work}: speed over {BOOMER}", speed, 2))
