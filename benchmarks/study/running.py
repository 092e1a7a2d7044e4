"""Runs the study's problems."""

import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from ..bench import scratch
from ..commands import ONE_THREAD, BenchmarkError, progress
from .case import Case
from .classes import CLASSES
from .options import StudyOptions
from .scoring import Outcome, accuracy_warnings

AT_ONCE = 2
PATIENCE = 300
"""Seconds for one run."""


def chosen_classes(options: StudyOptions) -> list[str]:
    for name in options.classes:
        if name not in CLASSES:
            raise BenchmarkError(f"no class `{name}`; choose from {', '.join(CLASSES)}")
    return options.classes or list(CLASSES)


def write_problem(options: StudyOptions, folder: Path, *, released_keys: bool) -> Path:
    name = chosen_classes(options)[0]
    return Case.drawn(name, options.seed, refine=options.refine, released_keys=released_keys).write(folder)


def run_all(program: Path, options: StudyOptions, *, released_keys: bool) -> list[Outcome]:
    jobs = [(name, options.seed + index) for name in chosen_classes(options) for index in range(options.count)]
    outcomes = []
    with ThreadPoolExecutor(AT_ONCE) as pool:
        for outcome in pool.map(partial(_run, program, options.refine, released_keys), jobs):
            if outcome.seed == options.seed:
                progress(f"  {outcome.name}")
            outcomes.append(outcome)
    return outcomes


def _run(program: Path, refine: int, released_keys: bool, job: tuple[str, int]) -> Outcome:
    case = Case.drawn(*job, refine=refine, released_keys=released_keys)
    outcome = Outcome(*job, case.problem.scheme, case.problem.cells, case.problem.order)
    with scratch() as folder:
        output = Path(folder) / "out"
        try:
            log = _solve(program, case.write(Path(folder)), output)
            outcome.numbers, outcome.warnings = case.numbers(output), accuracy_warnings(log)
        except BenchmarkError as error:
            outcome.failure = str(error)
    return outcome


def _solve(program: Path, configuration: Path, output: Path) -> str:
    """Returns the log. Without mpirun, which would take longer than most solves, and bind both runs to one core."""
    command = [str(program), str(configuration), "-q", "--threads=1", "--output", str(output)]
    environment = {**os.environ, **ONE_THREAD}
    try:
        done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=PATIENCE, check=False)
    except subprocess.TimeoutExpired as error:
        raise BenchmarkError(f"no answer within {PATIENCE} s") from error
    if done.returncode != 0:
        raise BenchmarkError(f"status {done.returncode}: {' '.join(done.stderr.split())}")
    return done.stderr
