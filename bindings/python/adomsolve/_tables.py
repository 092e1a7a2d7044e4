"""A result as a short table, for a terminal or a notebook; and the columns of its CSV file."""

from __future__ import annotations

import html
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import NDArray

# Of probes, regions or folds, so many are shown.
MOST_LISTED = 6


def columns_of(text: str) -> dict[str, NDArray[np.float64]]:
    """Of time.csv or branch.csv. An empty cell is NaN, and a flag 1 or 0. An unfinished line is left out."""
    names, *rows = (line.split(",") for line in text.split("\n")[:-1] or [""])
    words = {"": "nan", "true": "1", "false": "0"}
    values = np.array([[float(words.get(cell, cell)) for cell in row] for row in rows]).reshape(len(rows), len(names))
    return {name: values[:, index] for index, name in enumerate(names) if name}


def number(value: float | None, digits: int = 6) -> str:
    return "unknown" if value is None else f"{value:.{digits}g}"


def listed(items: list[str]) -> str:
    more = [f"and {len(items) - MOST_LISTED} more"] if len(items) > MOST_LISTED else []
    return ", ".join(items[:MOST_LISTED] + more)


def entries(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    yield "status", f"{summary['status']}, by {summary['method']}" if summary else "unknown: it has no summary"
    yield "cells", " x ".join(map(str, summary.get("cells", ())))
    if "parameter" in summary:
        yield "parameter", number(summary["parameter"])
    if isinstance(time := summary.get("time"), dict):
        yield "time", f"{number(time['reached'])}, after {time['steps']} steps"
    elif time is not None:
        yield "time", number(time)
    if summary.get("u"):
        u = summary["u"]
        yield "u", f"{number(u['min'])} to {number(u['max'])}, mean {number(u['mean'])}"
    if "discretisation_error" in summary:
        note = summary.get("discretisation_error_note")
        yield "discretisation error", number(summary["discretisation_error"], 2) + (f": {note}" if note else "")
    if summary.get("error"):
        yield "largest u - exact", number(summary["error"]["max"], 3)
    flows = {**summary.get("inflow", {}), **{name: it["inflow"] for name, it in summary.get("regions", {}).items()}}
    yield "inflow", listed([f"{name} {number(flow)}" for name, flow in flows.items() if flow])
    yield "probes", listed([number(probe["value"]) for probe in summary.get("probes", ())])
    yield "integrals", listed([f"{name} {number(value)}" for name, value in summary.get("integrals", {}).items()])
    if summary.get("branch"):
        name, last = summary["continuation"]["parameter"], summary["branch"][-1]["parameter"]
        yield "branch", f"{len(summary['branch'])} points, ending at {name} = {number(last)}"
        yield "folds", listed([number(fold["parameter"]) for fold in summary["folds"]])
    if "seconds" in summary:
        yield "seconds", number(summary["seconds"]["solve"], 3)


def rows(summary: Mapping[str, Any], warnings: list[str]) -> list[tuple[str, str]]:
    return [*(row for row in entries(summary) if row[1]), *(("warning", warning) for warning in warnings)]


def as_text(table: list[tuple[str, str]]) -> str:
    width = max(len(label) for label, _ in table)
    return "\n".join(f"{label:{width}}  {text}" for label, text in table)


def as_html(table: list[tuple[str, str]]) -> str:
    cell = '<{0} style="text-align: left">{1}</{0}>'.format
    lines = [f"<tr>{cell('th', label)}{cell('td', html.escape(text))}</tr>" for label, text in table]
    return "\n".join(["<table>", *lines, "</table>"])
