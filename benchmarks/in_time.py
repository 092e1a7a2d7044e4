"""Sections on time stepping: a stage in Poisson solves, and whole problems beside PETSc's TS."""

import array
import json
import math
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from .bench import RANKS, Bench, Cells, Run, median, ratios, scratch
from .commands import BenchmarkError
from .report import Section, Target, grid_name, number

STAGES = 5
"""The implicit stages of a step."""
SINES = "sin(pi*x)*sin(pi*y)"
FRACTIONS = [(i / 32, j / 32) for j in range(33) for i in range(33)]
"""Of the square's side: the nodes at which errors are taken, in the order in which PETSc's driver writes them."""
COARSE = 256
"""The cells a side on which the reference and the grid's own error are found."""
SLACK = 2
"""The error that either side may have, over the grid's own."""

Settings = dict[str, object]
"""Values by their dotted keys."""

BARE: Settings = {"checkpoint.enabled": False, "output.solution": False, "output.estimate": "none"}
TIGHT: Settings = {"time.tolerance": 1e-7, "solver.tolerance": 1e-9}


@dataclass(frozen=True)
class Problem:
    """One of those in drivers/petsc_time.c, and each side's best settings for 1024^2 cells."""

    name: str
    title: str
    corner: float
    length: float
    settings: Settings
    exact: Callable[[float, float], float] | None
    """u at the end."""
    ours: dict[str, Settings]
    theirs: dict[str, str]
    coarsest: int
    """The cells a side of PETSc's last multigrid level."""

    def points(self) -> list[list[float]]:
        return [[self.corner + self.length * fraction for fraction in pair] for pair in FRACTIONS]


# One cycle a solve was faster than every Krylov tolerance that met the error.
MULTIGRID = (
    "-snes_type ksponly -ksp_type preonly -pc_type mg "
    "-mg_levels_ksp_type richardson -mg_levels_pc_type sor -mg_levels_ksp_max_it 1"
)
# A short step's shift leaves the last level so dominant that sweeps solve it.
SWEPT = "-mg_coarse_ksp_type richardson -mg_coarse_pc_type sor -mg_coarse_ksp_max_it 4"
# Steps at their cap keep the frozen Jacobian. With one sweep, the cycle's error makes the steps collapse.
BDF5 = f"--frozen 1 -ts_type bdf -ts_bdf_order 5 -ts_dt 0.002 -mg_levels_pc_sor_its 2 {SWEPT}"
FIXED = "-ts_adapt_type none -pc_mg_type full"
ARKIMEX = f"{FIXED} -ts_type arkimex -ts_arkimex_initial_guess_extrapolate"
# At the default lag of 1, TS asks for one Jacobian a step, and so the coarser levels get none.
ROSENBROCK = f"{FIXED} -ts_type rosw -snes_lag_jacobian 2"
# Half the work of SOR's symmetric sweep. It is enough for heat, and not for the front.
FORWARD = "-mg_levels_pc_sor_local_forward"

FISHER = Problem(
    name="fisher",
    title="Fisher's front",
    corner=-20,
    length=50,
    settings={
        "grid.x": [-20, 30],
        "grid.y": [-20, 30],
        "equation.reaction": "u*(u - 1)",
        "equation.source": 0,
        "equation.exact": "1/(1 + exp((0.6*x + 0.8*y)/sqrt(6) - 5*t/6))^2",
        "solver.tolerance": 1e-4,
        "time.end": 5,
    },
    exact=lambda x, y: (1 + math.exp((0.6 * x + 0.8 * y) / math.sqrt(6) - 25 / 6)) ** -2,
    ours={"the default tolerance": {}, "tolerance 1e-3": {"time.tolerance": 1e-3}},
    theirs={
        "BDF 5, V-cycle": f"{BDF5} -ts_atol 4e-7 -ts_rtol 4e-7 -ts_adapt_dt_max 0.125",
        "IMEX 4, 20 steps, full cycle": (
            f"{ARKIMEX} -ts_arkimex_type 4 --explicit 1 -ts_dt 0.25 -mg_levels_ksp_max_it 2 {SWEPT}"
        ),
    },
    coarsest=64,
)
HEAT = Problem(
    name="heat",
    title="Heat in a smooth medium",
    corner=0,
    length=1,
    settings={
        "equation.conductivity": "1 + 0.82*sin(2*pi*x)*sin(2*pi*y)",
        "solver.tolerance": 1e-4,
        "time.initial": f"{SINES}*exp(-20*((x - 0.4)^2 + (y - 0.45)^2))",
        "time.end": 0.05,
    },
    exact=None,
    ours={
        "tolerance 3e-6": {"time.tolerance": 3e-6},
        "12 steps": {"time.step": 0.05 / 12},
        "13 steps": {"time.step": 0.05 / 13},
    },
    theirs={
        "ESDIRK 5, 7 steps, full cycle": f"{ARKIMEX} -ts_arkimex_type 5 -ts_dt {0.05 / 7} {FORWARD}",
        "Rosenbrock 4, 14 steps, full cycle": f"{ROSENBROCK} -ts_rosw_type veldd4 -ts_dt {0.05 / 14} {FORWARD}",
    },
    coarsest=16,
)


def write_settings(folder: Path, settings: Settings) -> Path:
    path = folder / "case.toml"
    path.write_text("\n".join(f"{key} = {json.dumps(value)}" for key, value in settings.items()))
    return path


def _solve(bench: Bench, cells: Cells, settings: Settings, ranks: int = RANKS) -> Run:
    def measure(folder: Path, summary: Run) -> Run:
        log = (folder / "log.txt").read_text()
        return {
            # The command names only a file that is gone.
            "settings": {key: value for key, value in settings.items() if key != "output.probes"},
            "steps": summary["time"]["steps"] + summary["time"]["rejected"],
            "iterations": summary["linear_iterations"],
            "builds": log.count("building multigrid"),
        }

    with scratch() as folder:
        path = write_settings(Path(folder), {**BARE, "grid.cells": cells, **settings})
        # Only the verbose log says when multigrid is built, and the first -v undoes the usual -q.
        verbosity = ["-vv"] if settings.get("solver.preconditioner") == "multigrid" else []
        return bench.whole_run([str(path), *verbosity], cells, measure, ranks)


def stage_seconds(short: Run, long: Run) -> float:
    """By the difference of two runs, which cancels the set-up, the first step and the final measures."""
    return float((long["seconds"] - short["seconds"]) / (STAGES * (long["steps"] - short["steps"])))


def stage(bench: Bench, section: Section) -> None:
    """One implicit stage of a time step, in Poisson solves"""
    cells, step = bench.square(2048), 2**-10
    constant: Settings = {"equation.source": 1, "time.initial": SINES, "time.step": step}
    for ranks in (1, RANKS):
        solves = [partial(_solve, bench, cells, {**constant, "time.end": n * step}, ranks) for n in (4, 24)]
        # The plain kernel comes from the checkout, so it says nothing of another program.
        kernels = [] if bench.program else [partial(bench.poisson, cells, ranks=ranks)]
        short, long, *plain = bench.interleave(*solves, *kernels)
        seconds = [stage_seconds(*pair) for pair in zip(short, long, strict=True)]
        own = [run["summary"]["seconds"]["poisson_per_solve"] for run in long]
        steps, iterations = (long[0][key] - short[0][key] for key in ("steps", "iterations"))
        work = f"Constant coefficients, {grid_name(cells)}, ranks {ranks}"
        row = {
            "Work": work,
            "Steps": f"{long[0]['steps']} less {short[0]['steps']}",
            "Iterations a stage": number(iterations / (STAGES * steps)),
            "A stage, ms": number(1e3 * statistics.median(seconds)),
            "Its kernel, ms": number(1e3 * statistics.median(own)),
        }
        units = {"its own kernels": own}
        for runs in plain:
            row["A plain one, ms"] = number(1e3 * median(runs))
            units["plain kernels"] = [run["seconds"] for run in runs]
        section.rows.append(row)
        for unit, times in units.items():
            costs = [each / kernel for each, kernel in zip(seconds, times, strict=True)]
            section.targets.append(Target(f"{work}: a stage, in {unit}", costs, at_most=1.5))
    section.notes.append(
        "With constant coefficients, a stage's time is the difference of two runs with the same fixed step. "
        "Its own kernel is `seconds.poisson_per_solve` of the longer. A plain one has no shift, and runs alone."
    )
    _kept_levels(bench, section)


def _kept_levels(bench: Bench, section: Section) -> None:
    cells, step = bench.square(512), 2**-14
    rough: Settings = {
        "equation.conductivity": "exp(4*sin(40*x)*sin(37*y))",
        "equation.source": 1,
        "solver.preconditioner": "multigrid",
        "time.initial": 0,
        "time.step": step,
    }
    short, long = (_solve(bench, cells, {**rough, "time.end": steps * step}) for steps in (4, 40))
    work = f"Rough conductivity, {grid_name(cells)}"
    for run in (short, long):
        if not run["builds"]:
            raise BenchmarkError("the log does not say that multigrid was built")
        section.rows.append(
            {
                "Work": work,
                "Steps": str(run["steps"]),
                "Multigrid builds": str(run["builds"]),
                "Set-up, ms": number(1e3 * run["summary"]["seconds"]["setup"]),
                "In all, ms": number(1e3 * run["seconds"]),
            }
        )
    label = f"{work}: multigrid builds in {long['steps'] - short['steps']} further steps"
    section.targets.append(Target(label, [long["builds"] - short["builds"]], at_most=0))


def largest_error(samples: Sequence[float], truth: Sequence[float]) -> float:
    """Infinite if a sample is not a number, which `max` would hide."""
    errors = [abs(sample - true) for sample, true in zip(samples, truth, strict=True)]
    return math.inf if any(map(math.isnan, errors)) else max(errors)


def fastest_within(trials: dict[str, Run], allowed: float, solver: str) -> str:
    """The name of the fastest trial that is accurate enough."""
    good = [name for name, run in trials.items() if run["error_max"] <= allowed]
    if not good:
        least = min(run["error_max"] for run in trials.values())
        raise BenchmarkError(f"no setting of {solver} has an error within {allowed:.2e}; the least is {least:.2e}")
    return min(good, key=lambda name: trials[name]["seconds"])


def _probed(bench: Bench, problem: Problem, cells: Cells, settings: Settings) -> tuple[Run, list[float]]:
    run = _solve(bench, cells, {**problem.settings, **settings, "output.probes": problem.points()})
    # They would swell the results' file.
    run["summary"].pop("estimates")
    return run, [probe["value"] for probe in run["summary"].pop("probes")]


def _ours(bench: Bench, problem: Problem, cells: Cells, settings: Settings, truth: list[float]) -> Run:
    run, samples = _probed(bench, problem, cells, settings)
    return {**run, "error_max": largest_error(samples, truth)}


def _theirs(bench: Bench, problem: Problem, cells: Cells, options: str, truth: list[float]) -> Run:
    levels = max(2, (cells[0] // problem.coarsest).bit_length())
    with scratch() as folder:
        path = Path(folder) / "samples.bin"
        words = f"--problem {problem.name} {MULTIGRID} -pc_mg_levels {levels} {options}".split()
        run = bench.peer("petsc_time", cells, "--samples", str(path), *words)
        return {**run, "error_max": largest_error(array.array("d", path.read_bytes()), truth)}


def time(bench: Bench, section: Section) -> None:
    """Problems in time beside PETSc's TS with multigrid, to the same true error"""
    for problem in (FISHER, HEAT):
        _compare(bench, section, problem)
    section.notes.append(
        "Errors are the largest at 33 x 33 nodes at the end: against the exact front, and for heat against our order 4 "
        f"on a coarser grid. Either side may have {SLACK} times the grid's own error, which is scaled from that grid. "
        "Each setting is tried once, and each side's fastest that is accurate enough is timed in the rounds. "
        "Our trials also pay for a probe at each of those nodes, and our steps include the rejected ones."
    )


def _compare(bench: Bench, section: Section, problem: Problem) -> None:
    cells = bench.square(1024)
    coarse = (min(COARSE, cells[0]),) * 2
    if problem.exact:
        truth = [problem.exact(x, y) for x, y in problem.points()]
    else:
        _, truth = _probed(bench, problem, coarse, {**TIGHT, "grid.order": 4, "output.estimate": "auto"})
    own = _ours(bench, problem, coarse, TIGHT, truth)["error_max"] * (coarse[0] / cells[0]) ** 2
    allowed = SLACK * own
    work = f"{problem.title}, {grid_name(cells)}"
    section.notes.append(f"{work}: the grid's own error is {own:.2e}, so {allowed:.2e} is allowed.")

    def row(setting: str, runs: Sequence[Run], error: float, use: str) -> dict[str, str]:
        return {
            "Work": work,
            "Solver": runs[0].get("version", "adomsolve-mpi"),
            "Setting": setting,
            "Steps": str(runs[0]["steps"]),
            "Iterations": str(runs[0]["iterations"]),
            "Error": f"{error:.2e}",
            "Seconds": number(median(runs)),
            "Use": use,
        }

    ours = {name: _ours(bench, problem, cells, settings, truth) for name, settings in problem.ours.items()}
    theirs = {name: _theirs(bench, problem, cells, options, truth) for name, options in problem.theirs.items()}
    for name, run in [*ours.items(), *theirs.items()]:
        error = run["error_max"]
        section.rows.append(row(name, [run], error, "trial" if error <= allowed else "inaccurate"))
    our, their = fastest_within(ours, allowed, "ours"), fastest_within(theirs, allowed, "PETSc")
    # Without the probes, which we would measure after every step and PETSc's driver does not.
    our_runs, their_runs = bench.interleave(
        partial(_solve, bench, cells, {**problem.settings, **problem.ours[our]}),
        partial(_theirs, bench, problem, cells, problem.theirs[their], truth),
    )
    section.rows.append(row(our, our_runs, ours[our]["error_max"], "**timed**"))
    section.rows.append(row(their, their_runs, theirs[their]["error_max"], "**timed**"))
    section.targets.append(Target(f"{work}: speed over PETSc", ratios(their_runs, our_runs), 15))
