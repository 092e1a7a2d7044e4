"""Turns the configuration that a file records into one that states only its problem, and runs from any folder.

Python 3.8 has no TOML parser, but the program writes each table under a plain heading, and each key at a line's start.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from pathlib import Path

from .._errors import InputError
from .files import SOLUTION, Header

HEADING_OR_ENTRY = re.compile(
    r"""^\[(?P<table>[^\n]+)\]$|^(?P<key>[^\n=]+?)\ =\ (?P<value>"{3}.*?"{3}$|'{3}.*?'{3}$|\[$.*?^\]$|[^\n]*)""",
    re.MULTILINE | re.DOTALL,
)
TABLES_LEFT_OUT = ("checkpoint", "output")
# The last two would change the grid, or extrapolate from coarser ones.
KEYS_LEFT_OUT = (
    *(f"solver.{key}" for key in ("method", "adomian_order", "conductivity_order", "initial_guess")),
    *("grid.order", "grid.accuracy"),
)


def data_path(name: str, value: str, run: Path, data: Path) -> Path:
    quotes = 3 if value[:3] in ('"""', "'''") else 1
    text = value[quotes:-quotes]
    stated = text if value[0] == "'" else json.loads(value if quotes == 1 else f'"{text}"')
    path = Path(data, stated).resolve()
    # A run keeps the solution that it has read and replaced.
    if path == (run / SOLUTION).resolve() and (run / "solution.input.h5").exists():
        return path.with_name("solution.input.h5")
    if not path.exists():
        raise InputError(f"{name} reads {path}, which is not there; name the configuration file's folder with --data")
    return path


def problem_lines(header: Header, run: Path, data: Path) -> Iterator[str]:
    table = ""
    for match in HEADING_OR_ENTRY.finditer(header.configuration):
        table = match["table"] or table
        key = f"{table}.{match['key']}"
        if table == "continuation":
            raise InputError("the series takes no [continuation]; solve for one value of the parameter, and draw that")
        if table.split(".")[0] in TABLES_LEFT_OUT or key in KEYS_LEFT_OUT:
            continue
        if key == "grid.cells":
            yield f"cells = {[len(axis.nodes) - (axis.borders is None) for axis in header.axes]}"
        elif table.startswith("fields.") and match["key"] == "file":
            yield f"file = {json.dumps(str(data_path(table, match['value'], run, data)), ensure_ascii=False)}"
        else:
            yield match[0]


def problem_text(header: Header, run: Path, data: Path) -> str:
    return "\n".join(problem_lines(header, run, data)) + "\n"
