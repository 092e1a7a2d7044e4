"""Sections that run us beside another solver."""

from collections.abc import Sequence
from functools import partial

from .bench import RANKS, Bench, Cells, Run, median, nanoseconds, ratios
from .commands import BenchmarkError
from .report import Section, Target, grid_name, number

ERROR_SHARE = 0.1
"""The part of the discretisation error that a peer may leave as iteration error."""
TOLERANCE = 1e-8
"""The iteration error that our default tolerance allows where |u| <= 1."""


def require_same_error(ours: Sequence[Run], theirs: Sequence[Run]) -> None:
    """Times compare only when both sides reached the same answer."""
    for our, their in zip(ours, theirs, strict=True):
        if our["unknowns"] != their["unknowns"]:
            counts = f"ours {our['unknowns']}, the peer's {their['unknowns']}"
            raise BenchmarkError(f"the numbers of unknowns disagree: {counts}")
        error, peer_error = our["error_max"], their["error_max"]
        if error is None:
            raise BenchmarkError("our run reported no finite error")
        if not abs(error - peer_error) <= ERROR_SHARE * abs(error) + TOLERANCE:
            errors = f"ours {error:.3e}, the peer's {peer_error:.3e}"
            raise BenchmarkError(f"the final errors disagree: {errors}")


def timing_row(work: str, runs: Sequence[Run]) -> dict[str, str]:
    """Absolute figures, with whichever optional ones the program gave."""
    row = {
        "Work": work,
        "Solver": runs[0].get("version", "adomsolve-mpi"),
        "Seconds": number(median(runs)),
        "ns an unknown": number(nanoseconds(runs)),
    }
    if runs[0].get("error_max") is not None:
        row["Error"] = f"{median(runs, 'error_max'):.3e}"
    if "round_trip_error" in runs[0]:
        row["Error"] = f"{median(runs, 'round_trip_error'):.0e} (round trip)"
    if "setup_seconds" in runs[0]:
        row["Set-up seconds, not counted"] = number(median(runs, "setup_seconds"))
    if "peak_memory_bytes" in runs[0]:
        memory = median(runs, "peak_memory_bytes") / median(runs, "unknowns")
        row["Bytes an unknown"] = number(memory)
    return row


def fftw(bench: Bench, section: Section) -> None:
    """One Poisson solve beside FFTW-MPI's sine transform there and back"""
    cells = bench.square(4096)
    for ranks, goal in ((RANKS, 5), (1, 3.5)):
        ours, *layouts = bench.interleave(
            partial(bench.poisson, cells, ranks=ranks),
            partial(bench.peer, "fftw", cells, "--in-place", "0", ranks=ranks),
            partial(bench.peer, "fftw", cells, "--in-place", "1", ranks=ranks),
        )
        theirs = min(layouts, key=median)
        work = f"Poisson solve, {grid_name(cells)}, {ranks} rank{'s' * (ranks > 1)}"
        section.rows += [timing_row(work, ours), timing_row(work, theirs)]
        speed = ratios(theirs, ours)
        section.targets.append(Target(f"{work}: speed over FFTW-MPI", speed, goal))
    section.notes.append(
        "FFTW-MPI does not divide by the eigenvalues, and is given the faster of its in-place and out-of-place plans."
    )


def hypre(bench: Bench, section: Section) -> None:
    """One Poisson solve beside hypre's PFMG-CG"""
    cells = bench.square(4096)
    ours, constant, stored = bench.interleave(
        partial(bench.poisson, cells),
        partial(bench.peer, "hypre", cells),
        partial(bench.peer, "hypre", cells, "--constant", "0"),
    )
    work = f"Poisson solve, {grid_name(cells)}"
    section.rows += [
        timing_row(work, ours),
        timing_row(f"{work}, constant stencil", constant),
        timing_row(f"{work}, stencil stored by node", stored),
    ]
    require_same_error(ours, constant)
    require_same_error(ours, stored)
    speed = ratios(min(constant, stored, key=median), ours)
    section.targets.append(Target(f"{work}: speed over hypre PFMG-CG", speed, 50))
    section.notes.append(
        "hypre stops as soon as its error is within a tenth of its final value. "
        "The target is judged against the faster of its two matrix forms."
    )


def petsc(bench: Bench, section: Section) -> None:
    """Whole solves beside PETSc's grid-sequenced Newton-multigrid"""
    cells = bench.square(2048)
    newton, theirs, series, default = bench.interleave(
        partial(bench.solve, "test3", cells, "newton"),
        partial(bench.peer, "petsc", cells),
        partial(bench.solve, "test3", cells, "series"),
        partial(bench.solve, "test3", cells, "auto", saves=True),
    )
    work = f"Test 3, {grid_name(cells)}"
    _compare(section, f"{work}, `newton`", newton, theirs, 40)
    _compare(section, f"{work}, `series`", series, theirs, 12)
    ours, theirs = ([{**run, "seconds": run["process_seconds"]} for run in runs] for runs in (default, theirs))
    _compare(section, f"{work}, whole process, default settings", ours, theirs, 6)
    for name, runs, most in (("`newton`", newton, 64), ("default settings", default, 110)):
        memory = [run["peak_memory_bytes"] / run["unknowns"] for run in runs]
        section.targets.append(Target(f"{work}, {name}: bytes an unknown", memory, at_most=most))
    _bratu(bench, section, cells, (256, 512))


def petsc_box(bench: Bench, section: Section) -> None:
    """Bratu's problem in a cube, beside PETSc"""
    _bratu(bench, section, bench.cube(256), (32, 64))


def _compare(section: Section, work: str, ours: list[Run], theirs: list[Run], goal: float) -> None:
    section.rows += [timing_row(work, ours), timing_row(work, theirs)]
    require_same_error(ours, theirs)
    section.targets.append(Target(f"{work}: speed over PETSc", ratios(theirs, ours), goal))


def _bratu(bench: Bench, section: Section, cells: Cells, tight_counts: tuple[int, int]) -> None:
    """Errors count from max u of the continuous problem, extrapolated from two tight solves."""
    problem = ["--bratu", "1", "--cube", str(int(len(cells) == 3))]
    tight = [*problem, "-snes_type", "newtonls", "-snes_rtol", "1e-7"]
    coarse, fine = (bench.peer("petsc", (n,) * len(cells), *tight)["u_max"] for n in tight_counts)
    peak = float(4 * fine - coarse) / 3
    ours, theirs = bench.interleave(
        partial(bench.solve, "bratu", cells, "newton"),
        partial(bench.peer, "petsc", cells, *problem),
    )
    for run in ours + theirs:
        run["error_max"] = run["u_max"] - peak
    section.notes.append(f"Bratu's error is max u less {peak:.10f}, its limit on ever finer grids.")
    _compare(section, f"Bratu, {grid_name(cells)}, `newton`", ours, theirs, 40 if len(cells) == 2 else 25)
