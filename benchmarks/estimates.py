"""The section that holds the program's error estimates against known answers."""

import json
from dataclasses import asdict
from pathlib import Path

from .bench import Bench
from .commands import import_late
from .report import Section
from .study import tables
from .study.scoring import Outcome


def estimates(bench: Bench, section: Section) -> None:
    """Estimated against true errors, on seeded problems with known answers"""
    running, options = import_late("study.running"), bench.study
    if options.problem_folder:
        path = running.write_problem(options, Path(options.problem_folder), released_keys=bench.released_keys)
        section.notes.append(f"The problem is in `{path}`, with its true values as comments.")
        return
    if options.rows_file:
        # A path that cannot be written shows now, and not after the study.
        Path(options.rows_file).touch()
    outcomes: list[Outcome] = running.run_all(bench.solver(), options, released_keys=bench.released_keys)
    tables.fill(section, outcomes, misses=options.misses)
    if options.rows_file:
        Path(options.rows_file).write_text(json.dumps([_row(outcome) for outcome in outcomes], indent=1) + "\n")


def _row(outcome: Outcome) -> dict[str, object]:
    numbers = [{**asdict(number), "verdict": number.verdict()} for number in outcome.numbers]
    return {**asdict(outcome), "numbers": numbers}
