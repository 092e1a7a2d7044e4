"""adomsolve-plot, which is also scripts/plot: the pictures of a run's folder, whose files are never read whole."""

from __future__ import annotations

import argparse
import json
import os
import re
import shlex
import sys
from functools import partial
from pathlib import Path
from typing import Any, Callable

from matplotlib.figure import Figure

from .._errors import InputError
from . import fields
from .convergence import convergence_curves
from .diagram import branch_diagram
from .drawing import NothingToDrawError
from .files import SOLUTION, arrays_of, opened
from .history import curves_of_run, write_animation
from .orders import orders_figure
from .request import ORDERS, Request
from .sampling import parse_cut, read_axes
from .series import modes_figure, sums_figure, truncation_figure

Picture = Callable[[Request], Figure]

# The program takes no higher one.
HIGHEST_ORDER = 1000


def field_figure(request: Request, picture: str) -> Figure:
    with opened(request.run / SOLUTION) as file:
        axes, view = read_axes(file), fields.View(request.cuts, request.samples, request.arrows)
        return fields.field_figure(arrays_of(file), axes, picture, view)


def summary_figure(request: Request, draw: Callable[[dict[str, Any]], Figure]) -> Figure:
    path = request.run / "summary.json"
    try:
        return draw(json.loads(path.read_text()))
    except FileNotFoundError:
        raise NothingToDrawError(f"{path} is not there") from None
    except NothingToDrawError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is damaged: {error}") from None


PICTURES: dict[str, Picture] = {
    **{name: partial(field_figure, picture=name) for name in fields.PICTURES},
    "modes": modes_figure,
    "sums": sums_figure,
    "truncation": truncation_figure,
    "orders": orders_figure,
    "convergence": partial(summary_figure, draw=convergence_curves),
    "branch": partial(summary_figure, draw=branch_diagram),
    "curves": curves_of_run,
}
ANIMATION = "animation"
BUILT_IN = [*PICTURES, ANIMATION]


def stored_pictures(run: Path, with_components: bool = False) -> list[str]:
    if not (run / SOLUTION).exists():
        return []
    with opened(run / SOLUTION) as file:
        dimensions = len(read_axes(file))
        return list(fields.stored_pictures(arrays_of(file), dimensions, with_components))


def choose_pictures(run: Path, asked: list[str]) -> list[str]:
    for name in asked:
        if name not in BUILT_IN and name not in stored_pictures(run, with_components=True):
            raise InputError(fields.no_such_picture(name, [*BUILT_IN, *stored_pictures(run)]))
    return asked or list(dict.fromkeys([*BUILT_IN, *stored_pictures(run)]))


def parse_orders(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"\s*(\d{1,9})\s*,\s*(\d{1,9})\s*", text)
    if not match or max(map(int, match.groups())) > HIGHEST_ORDER:
        raise InputError(f"write --orders like 4,7, with M and N from 0 to {HIGHEST_ORDER}, not '{text}'")
    return int(match[1]), int(match[2])


def parse_program(text: str) -> list[str]:
    try:
        words = shlex.split(text)
    except ValueError:
        words = []
    if not words:
        raise InputError(f"write --program like 'mpirun -n 4 adomsolve-mpi', not '{text}'")
    return words


def parse_arguments(program: str) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description="Draws a run's solution and fields, and how its method converged.")
    add = parser.add_argument
    add("run", type=Path, help="the run's output folder, or a file in it")
    names = ", ".join(BUILT_IN)
    add("pictures", nargs="*", help=f"any of {names}, or a stored field (default: all that the run holds, but orders)")
    add("--slice", action="append", default=[], help="in 3D, a plane such as z=0.5; repeatable")
    add("--samples", type=int, default=600, help="the most values read along an axis (default: 600)")
    add("--arrows", action="store_true", help="draw the flux and the gradient with arrows in place of streamlines")
    add("--modes", type=int, default=6, help="how many modes and partial sums to draw (default: 6)")
    add("--format", choices=["png", "pdf", "svg"], default="png", help="(default: png)")
    add("--output", type=Path, metavar="DIR", help="where the pictures go (default: the run's folder)")
    add = parser.add_argument_group("for orders, which runs the program once for each N").add_argument
    add("--orders", metavar="M,N", default="{},{}".format(*ORDERS), help="the highest orders (default: %(default)s)")
    add("--program", metavar="COMMAND", default=shlex.quote(program), help="starts it (default: %(default)s)")
    add("--data", type=Path, metavar="DIR", default=Path(), help="where the paths of [fields] start (default: .)")
    options = parser.parse_intermixed_args()
    if options.samples < 2 or options.modes < 1:
        parser.error("--samples must be at least 2, and --modes at least 1")
    if not options.run.exists():
        parser.error(f"{options.run} is not there; name a run's output folder")
    return options


def request_of(options: argparse.Namespace) -> Request:
    return Request(
        run=options.run if options.run.is_dir() else options.run.parent,
        cuts=[parse_cut(text) for text in options.slice],
        samples=options.samples,
        modes=options.modes,
        arrows=options.arrows,
        orders=parse_orders(options.orders),
        program=parse_program(options.program),
        data=options.data,
        output=options.output,
    )


def write_picture(request: Request, name: str, extension: str) -> Path:
    """A stored field keeps its name against the pictures of a run in time."""
    is_stored = name not in BUILT_IN or (name in ("curves", ANIMATION) and name in stored_pictures(request.run))
    if name == ANIMATION and not is_stored:
        return write_animation(request)
    figure = field_figure(request, name) if is_stored else PICTURES[name](request)
    request.folder.mkdir(parents=True, exist_ok=True)
    path = request.folder / f"{name}.{extension}"
    figure.savefig(path, dpi=110, bbox_inches="tight")
    return path


def draw_all(options: argparse.Namespace) -> None:
    request, drawn = request_of(options), 0
    if (request.run / "replacement.partial").is_dir():
        print("The latest run is unfinished, so these are earlier results. Its own are in replacement.partial")
    for name in choose_pictures(request.run, options.pictures):
        try:
            if name == "orders" and not options.pictures:
                raise NothingToDrawError("it runs the program again, so ask for it by name")
            path = write_picture(request, name, options.format)
        except NothingToDrawError as reason:
            if options.pictures:
                raise
            print(f"Skipped {name}: {reason}")
            continue
        print(f"Wrote {path}")
        drawn += 1
    if not drawn:
        raise InputError(f"{request.run} holds nothing to draw; name a run's output folder")


def main(program: str | None = None) -> int:
    """`program` is the default of --program. The exit status is the solver's: 1 for a failure, 2 for bad input."""
    try:
        draw_all(parse_arguments(program or os.environ.get("ADOMSOLVE_BIN") or "adomsolve-mpi"))
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        return 130
    return 0
