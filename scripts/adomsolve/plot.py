"""The command line of scripts/plot, and its pictures."""

from __future__ import annotations

import argparse
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import h5py
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .command import BadInputError
from .diagram import branch_diagram
from .drawing import draw_sections, panel_grid
from .sampling import AXES, Section, read_axes, read_section


class NothingToDrawError(BadInputError):
    """The run does not hold what a picture shows."""


@dataclass
class Request:
    run: Path
    cuts: list[tuple[str, float]]
    samples: int
    modes: int


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    if not path.exists():
        raise NothingToDrawError(f"{path} is not there, so the run has not finished")
    try:
        with h5py.File(path, "r") as file:
            yield file
    except (OSError, KeyError) as error:
        raise BadInputError(f"{path} is damaged, or not the solver's output: {error}") from None


def read_sections(file: h5py.File, name: str, request: Request, most: int | None = None) -> list[Section]:
    """The grid in 1D and 2D; in 3D the slices asked for, or the three through the middle."""
    axes = read_axes(file)
    if len(axes) < 3:
        if request.cuts:
            raise BadInputError(f"--slice is for 3D runs, and this one is {len(axes)}D")
        return [read_section(file[name], axes, None, request.samples)]
    middles = [(normal, sum(axis.limits) / 2) for normal, axis in zip(AXES, axes)]
    cuts = request.cuts or middles[::-1]
    return [read_section(file[name], axes, cut, request.samples) for cut in cuts[:most]]


def field_figure(request: Request, name: str, label: str) -> Figure:
    with opened(request.run / "solution.h5") as file:
        if name == "error" and name not in file:
            raise NothingToDrawError("the error needs `equation.exact` in the configuration")
        sections = read_sections(file, name, request)
    figure, panels = panel_grid(sections)
    draw_sections(figure, panels, sections, label)
    return figure


def solution_figure(request: Request) -> Figure:
    return field_figure(request, "u", "u")


def error_figure(request: Request) -> Figure:
    return field_figure(request, "error", "u - exact")


def modes_figure(request: Request) -> Figure:
    paths = sorted((request.run / "checkpoint").glob("mode-[0-9][0-9][0-9][0-9].h5"))[: request.modes]
    if not paths:
        raise NothingToDrawError("the modes need a run of the series with `checkpoint.enabled`")
    sections = []
    for path in paths:
        with opened(path) as file:
            sections += read_sections(file, "u", request, most=1)
    figure, panels = panel_grid(sections)
    for panel, section, path in zip(panels, sections, paths):
        draw_sections(figure, [panel], [section], "")
        panel.set_title(", ".join(filter(None, [f"mode {int(path.stem[5:])}", section.place])))
    return figure


def convergence_figure(request: Request) -> Figure:
    path = request.run / "summary.json"
    try:
        summary = json.loads(path.read_text())
        steps = [(step["kind"], step["index"], step["size"]) for step in summary["history"]]
        title = f"{summary['method']}: {summary['status']}"
    except FileNotFoundError:
        raise NothingToDrawError(f"{path} is not there") from None
    except (ValueError, KeyError, TypeError) as error:
        raise BadInputError(f"{path} is damaged: {error}") from None
    # A logarithmic axis has no place for the zero modes of an odd reaction.
    steps = [step for step in steps if step[2]]
    kinds = list(dict.fromkeys(kind for kind, _, _ in steps))
    if not kinds:
        raise NothingToDrawError(f"{path} lists no mode or iteration above zero")

    figure = Figure(figsize=(1 + 4.6 * len(kinds), 4), constrained_layout=True)
    for place, kind in enumerate(kinds, 1):
        axes = figure.add_subplot(1, len(kinds), place)
        axes.semilogy(*zip(*(step[1:] for step in steps if step[0] == kind)), marker="o", markersize=4)
        axes.set(xlabel=kind, ylabel="size of the mode" if kind == "mode" else "size of the correction")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.grid(alpha=0.3)
    figure.suptitle(title)
    return figure


def branch_figure(request: Request) -> Figure:
    figure = branch_diagram(request.run / "summary.json")
    if figure is None:
        raise NothingToDrawError("the branch needs the summary of a run with [continuation]")
    return figure


PICTURES = {
    "solution": solution_figure,
    "error": error_figure,
    "modes": modes_figure,
    "convergence": convergence_figure,
    "branch": branch_figure,
}


def parse_cut(text: str) -> tuple[str, float]:
    match = re.fullmatch(r"\s*([xyz])\s*=\s*([-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?)\s*", text)
    if not match:
        raise argparse.ArgumentTypeError(f"write a slice like z=0.5, not '{text}'")
    return match[1], float(match[2])


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description="Draws a run's solution, error, modes and convergence.")
    add = parser.add_argument
    add("run", type=Path, help="the run's output folder, or a file in it")
    add("pictures", nargs="*", help=f"any of {', '.join(PICTURES)} (default: all that the run holds)")
    add("--slice", type=parse_cut, action="append", default=[], help="in 3D, a plane such as z=0.5; repeatable")
    add("--samples", type=int, default=600, help="the most values read along an axis (default: 600)")
    add("--modes", type=int, default=6, help="how many modes to draw (default: 6)")
    add("--format", choices=["png", "pdf", "svg"], default="png", help="(default: png)")
    add("--output", type=Path, metavar="DIR", help="where the pictures go (default: the run's folder)")
    options = parser.parse_args()
    for name in options.pictures:
        if name not in PICTURES:
            parser.error(f"there is no picture '{name}'; choose from {', '.join(PICTURES)}")
    if options.samples < 2 or options.modes < 1:
        parser.error("--samples must be at least 2, and --modes at least 1")
    if not options.run.exists():
        parser.error(f"{options.run} is not there; name a run's output folder")
    return options


def main() -> int:
    options = parse_arguments()
    run = options.run if options.run.is_dir() else options.run.parent
    request = Request(run, options.slice, options.samples, options.modes)
    folder = options.output or run
    drawn = 0
    for name in options.pictures or PICTURES:
        try:
            figure = PICTURES[name](request)
        except NothingToDrawError as reason:
            if options.pictures:
                raise
            print(f"Skipped {name}: {reason}")
            continue
        folder.mkdir(parents=True, exist_ok=True)
        path = folder / f"{name}.{options.format}"
        figure.savefig(path, dpi=110, bbox_inches="tight")
        print(f"Wrote {path}")
        drawn += 1
    if not drawn:
        raise BadInputError(f"{run} holds nothing to draw; name a run's output folder")
    return 0
