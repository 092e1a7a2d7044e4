"""Judges estimates against true errors, and warnings against relative errors."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

FACTOR = 3
FLOOR = 1e-7
"""Of a number's scale. Below it lies the solver's tolerance, which no estimate is about."""
LARGE = 0.02
SMALL = 0.005
VERDICTS = ("none", "within", "low", "high")


@dataclass
class Number:
    path: str
    kind: str
    value: float | None
    """Neither this nor the truth exists for the max-norm error of u."""
    truth: float | None
    error: float
    estimate: float | None
    scale: float
    is_zero: bool = False
    """By symmetry."""

    def is_negligible(self) -> bool:
        return self.estimate is not None and max(self.error, self.estimate) < FLOOR * self.scale

    def verdict(self) -> str:
        if self.estimate is None:
            return "none"
        if self.is_negligible():
            return "within"
        if self.error > FACTOR * self.estimate:
            return "low"
        return "high" if self.estimate > FACTOR * self.error else "within"

    def is_off_by(self, share: float) -> bool:
        return not self.is_zero and self.error > share * self.scale


@dataclass
class Outcome:
    """Of one problem's run."""

    name: str
    seed: int
    scheme: str
    cells: list[int]
    order: int
    numbers: list[Number] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """Those about accuracy."""
    failure: str | None = None

    def is_false_alarm(self) -> bool:
        return bool(self.warnings) and not any(number.is_off_by(SMALL) for number in self.numbers)

    def is_silent_about(self, number: Number) -> bool:
        return number.is_off_by(LARGE) and not self.warnings


def accuracy_warnings(log: str) -> list[str]:
    return [line for line in log.splitlines() if line.startswith("warning:") and "discretisation error" in line]


def tally(outcomes: Iterable[Outcome], kind: str | None = None) -> Counter[str]:
    """Counts all numbers, or those of one kind."""
    counts: Counter[str] = Counter()
    for outcome in outcomes:
        counts["problems"] += 1
        counts["false alarms"] += outcome.is_false_alarm()
        for number in outcome.numbers:
            if kind in (None, number.kind):
                counts.update(["numbers", number.verdict()])
                counts["negligible"] += number.is_negligible()
                counts["large"] += number.is_off_by(LARGE)
                counts["silent"] += outcome.is_silent_about(number)
    return counts
