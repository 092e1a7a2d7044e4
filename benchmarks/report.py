"""Results, and their Markdown."""

import math
import os
import platform
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from .commands import BenchmarkError, run


@dataclass
class Target:
    """A figure from each round, whose median should lie within the bounds."""

    work: str
    samples: list[float]
    at_least: float | None = None
    at_most: float | None = None

    def is_met(self) -> bool:
        value = statistics.median(self.samples)
        if self.at_least is not None and value < self.at_least:
            return False
        return self.at_most is None or value <= self.at_most

    def row(self, *, judge: bool) -> list[str]:
        bounds = {"at least": self.at_least, "at most": self.at_most}
        goal = [f"{word} {at:g}" for word, at in bounds.items() if at is not None]
        spread = f"{number(min(self.samples))} to {number(max(self.samples))}"
        verdict = "met" if self.is_met() else "**missed**"
        return [
            self.work,
            number(statistics.median(self.samples)),
            spread if len(self.samples) > 1 else "",
            ", ".join(goal),
            verdict if judge else "not judged",
        ]


@dataclass
class Section:
    """What one section found. A section adds to it as it goes."""

    title: str
    targets: list[Target] = field(default_factory=list)
    rows: list[dict[str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    failure: str | None = None

    def markdown(self) -> str:
        blocks = [f"## {self.title}"]
        if self.rows:
            header = list(dict.fromkeys(key for row in self.rows for key in row))
            body = [[row.get(key, "") for key in header] for row in self.rows]
            blocks.append(table(header, body))
        blocks += self.notes
        if self.failure:
            blocks.append(f"**FAILED**\n\n```\n{self.failure}\n```")
        return "\n\n".join(blocks)


def number(value: float) -> str:
    """Three significant digits, or the whole number, and never an exponent."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    return f"{value:.{max(0, 2 - math.floor(math.log10(abs(value))))}f}"


def grid_name(cells: Sequence[int]) -> str:
    return f"{cells[0]}^{len(cells)}" if len(set(cells)) == 1 else " x ".join(map(str, cells))


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def markdown(sections: Sequence[Section], preamble: str, *, judge: bool) -> str:
    blocks = ["# Benchmark", preamble]
    rows = [each.row(judge=judge) for section in sections for each in section.targets]
    if rows:
        blocks.append(table(["Work", "Median", "Range", "Target", "Verdict"], rows))
    return "\n\n".join(blocks + [section.markdown() for section in sections])


def machine() -> dict[str, str]:
    """The hardware and software that the figures belong to."""
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return {
        "processor": _processor(),
        "cores": f"{os.cpu_count()} logical cores",
        "memory": f"{memory / 2**30:.0f} GiB",
        "system": f"{platform.system()} {platform.machine()}",
        "mpi": _first_line("mpirun", "--version"),
        "compiler": _first_line("rustc", "--version"),
        "commit": "commit " + _first_line("git", "describe", "--always", "--dirty"),
    }


def _processor() -> str:
    source = Path("/proc/cpuinfo")
    lines = source.read_text().splitlines() if source.exists() else []
    facts = {k.strip(): v.strip() for k, _, v in (x.partition(":") for x in lines)}
    flags = facts.get("flags", "").split()
    vectors = [flag for flag in ("avx2", "avx512f") if flag in flags]
    name = facts.get("model name", platform.machine())
    return f"{name} ({', '.join(vectors)})" if vectors else name


def _first_line(*command: str) -> str:
    try:
        return run(command).partition("\n")[0]
    except BenchmarkError:
        return "unknown"
