"""The study's command-line options."""

import argparse
from dataclasses import dataclass, field

COUNT = 20
QUICK_COUNT = 2


@dataclass
class StudyOptions:
    classes: list[str] = field(default_factory=list)
    """All, if empty."""
    seed: int = 0
    count: int = COUNT
    refine: int = 1
    misses: bool = False
    rows_file: str | None = None
    problem_folder: str | None = None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("options of the section `estimates`").add_argument
    add("--class", action="append", dest="classes", metavar="NAME", help="only this class; may be repeated")
    add("--seed", type=int, default=0, help="of each class's first problem; the next ones count up from it (0)")
    add("--count", type=int, help=f"problems in each class ({COUNT}, or {QUICK_COUNT} with --quick)")
    add("--refine", type=int, default=1, metavar="N", help="multiply all cell counts, to see the truths approached")
    add("--misses", action="store_true", help="list each bad estimate, and each large error that had no warning")
    add("--rows", metavar="FILE", help="write every run and number as JSON")
    add("--write-problem", metavar="DIR", help="write the problem of one --class and --seed there, and run nothing")


def from_arguments(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> StudyOptions:
    count = (QUICK_COUNT if arguments.quick else COUNT) if arguments.count is None else arguments.count
    classes = list(dict.fromkeys(arguments.classes or []))
    if min(count, arguments.refine) < 1 or arguments.seed < 0:
        parser.error("--count and --refine must be positive, and --seed not negative")
    if arguments.write_problem and len(classes) != 1:
        parser.error("--write-problem needs one --class")
    outputs = arguments.misses, arguments.rows, arguments.write_problem
    return StudyOptions(classes, arguments.seed, count, arguments.refine, *outputs)
