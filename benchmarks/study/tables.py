"""The study's report."""

from collections import Counter
from collections.abc import Sequence

from ..report import Section, table
from .scoring import FACTOR, FLOOR, LARGE, SMALL, Outcome, tally


def fill(section: Section, outcomes: Sequence[Outcome], *, misses: bool) -> None:
    finished = [outcome for outcome in outcomes if not outcome.failure]
    names = dict.fromkeys(outcome.name for outcome in outcomes)
    groups = {f"`{name}`": [outcome for outcome in finished if outcome.name == name] for name in names}
    for name, group in {**groups, "**Total**": finished}.items():
        counts = tally(group)
        row = {"Class": name, "Problems": str(counts["problems"]), **_columns(counts)}
        section.rows.append({**row, "False alarms": str(counts["false alarms"])})
    section.notes += [_by_kind(finished), _legend(tally(finished))]
    if misses:
        section.notes.append(_misses(finished))
    failures = [f"{each.name}, seed {each.seed}: {each.failure}" for each in outcomes if each.failure]
    section.failure = "\n".join(failures) or None


def _share(part: int, whole: int) -> str:
    return f"{part / whole:.1%}" if whole else ""


def _columns(counts: Counter[str]) -> dict[str, str]:
    shares = {f"Within {FACTOR} times": "within", "Too low": "low", "Too high": "high", "Negligible": "negligible"}
    return {
        "Numbers": str(counts["numbers"]),
        "No estimate": str(counts["none"]),
        **{title: _share(counts[key], counts["numbers"]) for title, key in shares.items()},
        f"Over {LARGE:.0%} off": str(counts["large"]),
        "Of those, unwarned": str(counts["silent"]),
    }


def _by_kind(outcomes: Sequence[Outcome]) -> str:
    kinds = sorted({number.kind for outcome in outcomes for number in outcome.numbers})
    rows = [[kind, *_columns(tally(outcomes, kind)).values()] for kind in kinds]
    return table(["Kind", *_columns(Counter())], rows)


def _legend(counts: Counter[str]) -> str:
    tested = counts["numbers"] - counts["none"] - counts["negligible"]
    within = _share(counts["within"] - counts["negligible"], tested) or "none"
    return (
        f"Each run has one rank and one thread. Shares are of all numbers, those without an estimate included. "
        f"A number is negligible, and counts as within, if its error and its estimate are both below {FLOOR:g} of its "
        f"scale. Of the other {tested} that have an estimate, {within} are within {FACTOR} times. "
        f"A false alarm is a run that warned though no known number was over {SMALL:.1%} off."
    )


def _misses(outcomes: Sequence[Outcome]) -> str:
    rows = []
    for outcome in outcomes:
        run = [outcome.name, str(outcome.seed)]
        for number in outcome.numbers:
            faults = [number.verdict()] * (number.verdict() in ("low", "high"))
            faults += ["unwarned"] * outcome.is_silent_about(number)
            if faults:
                figures = [_figure(number.value, 9), _figure(number.truth, 9), _figure(number.error, 3)]
                figures += [_figure(number.estimate, 3), _figure(number.error / number.scale, 2)]
                rows.append([*run, number.path, *figures, ", ".join(faults)])
        if outcome.is_false_alarm():
            rows.append([*run, *[""] * 6, "false alarm"])
    return table(["Class", "Seed", "Path", "Value", "Truth", "Error", "Estimate", "Relative error", "Miss"], rows)


def _figure(value: float | None, digits: int) -> str:
    return "" if value is None else f"{value:.{digits}g}"
