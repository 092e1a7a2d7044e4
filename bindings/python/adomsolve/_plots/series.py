"""The pictures of one run's modes: each by itself, their partial sums, and the errors of those."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib import cm
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .drawing import NothingToDrawError, draw_line, draw_sections, panel_grid
from .files import SOLUTION, latest_solution, opened, read_header, require_modes
from .reference import METHODS, Reference, partial_sums
from .request import Request
from .sampling import Array, Section, choose_cuts, read_axes, read_section
from .scales import known_values

# A sum this much larger than the last panel would leave that in one colour.
MOST_SHARED_RANGE = 5
# A sum this near is the reference itself, but for the order of the additions.
SAME = 1e-15
# A level further below the curves than this would flatten them.
MOST_ROOM_FOR_FLOOR = 1e3


def first_section(path: Path, request: Request) -> Section:
    with opened(path) as file:
        axes = read_axes(file)
        return read_section(file["u"], axes, choose_cuts(axes, request.cuts)[0], request.samples)


def modes_figure(request: Request) -> Figure:
    sections = [first_section(path, request) for path in require_modes(request.run)[: request.modes]]
    figure, panels = panel_grid(sections)
    for mode, (panel, section) in enumerate(zip(panels, sections)):
        draw_sections(figure, [panel], [section], "")
        panel.set_title(", ".join(filter(None, [f"mode {mode}", section.place])))
    return figure


def read_run(request: Request) -> tuple[list[Path], Reference | None, list[str]]:
    """The modes, what their sums are measured against, and what a reader must know of both."""
    modes, solution = require_modes(request.run), latest_solution(request.run)
    order = read_header(modes[0]).fingerprint.get("solver.conductivity_order")
    notes = [f"Each mode has its terms up to N = {order}" if order else "Each mode is solved to the tolerance"]
    if solution is None:
        return modes, None, notes
    method, last = solution.record.get("method", "series"), solution.record.get("adomian_order")
    if method != "series":
        notes.append(f"The run left the series after mode {len(modes) - 1}, for {METHODS.get(method, method)}")
    elif last is not None:
        # A restart at a lower order keeps the files of the others.
        modes = modes[: last + 1]
    reference = Reference(solution, request.samples)
    return modes, reference, [*reference.notes(), *notes]


def sum_name(order: int) -> str:
    return " + ".join([f"u[{mode}]" for mode in range(order + 1)] if order < 3 else ["u[0]", "...", f"u[{order}]"])


def sums_figure(request: Request) -> Figure:
    modes, reference, notes = read_run(request)
    modes, first = modes[: request.modes], first_section(modes[0], request)
    axes = read_header(modes[0]).axes
    cut = choose_cuts(axes, request.cuts)[0]

    def read(dataset: Array) -> Array:
        return read_section(dataset, axes, cut, request.samples).values

    sections = [replace(first, values=total) for total in partial_sums(modes, read)]
    titles = [sum_name(order) for order in range(len(modes))]
    if reference:
        if reference.size:
            distances = reference.distances(modes)
            titles = [f"{title}\nrelative L2 {reference.quantity} {it:.2e}" for title, it in zip(titles, distances)]
        sections.append(replace(first, values=reference.read(read)))
        titles.append(reference.name)
    draw = draw_curves if len(axes) == 1 else draw_panels
    figure = draw(sections, titles, reference is not None)
    figure.suptitle("\n".join([f"On {first.place}", *notes] if first.place else notes), fontsize="medium")
    return figure


def dwarfs(sections: list[Section], other: Section) -> bool:
    largest, own = (np.abs(known_values(these)).max(initial=0) for these in (sections, [other]))
    return bool(0 < MOST_SHARED_RANGE * own < largest)


def draw_panels(sections: list[Section], titles: list[str], has_reference: bool) -> Figure:
    """On one scale, unless the sums run away."""
    figure, panels = panel_grid(sections)
    # The notes and the titles have several lines.
    figure.set_figheight(figure.get_figheight() + 0.8)
    if dwarfs(sections, sections[-1 if has_reference else 0]):
        for panel, section in zip(panels, sections):
            draw_sections(figure, [panel], [section], "")
    else:
        draw_sections(figure, panels, sections, "u")
    for panel, title in zip(panels, titles):
        panel.set_title(title, fontsize="medium")
    return figure


def draw_curves(lines: list[Section], titles: list[str], has_reference: bool) -> Figure:
    figure = Figure(figsize=(9, 5), constrained_layout=True)
    panel = figure.add_subplot()
    count = len(lines) - has_reference
    for line, title, colour in zip(lines, titles, colours(count)):
        draw_line(panel, line, "u", label=title, color=colour)
    if has_reference:
        draw_line(panel, lines[-1], "u", label=titles[-1], color="black", linestyle="--")
        if dwarfs(lines, lines[-1]):
            reach = MOST_SHARED_RANGE * np.abs(known_values(lines[-1:])).max()
            panel.set_ylim(max(-reach, panel.get_ylim()[0]), min(reach, panel.get_ylim()[1]))
    panel.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small")
    return figure


def colours(count: int) -> Array:
    """For curves in order. The brightest yellow is left out, since it hardly shows on white."""
    return np.asarray(cm.ScalarMappable(cmap="viridis").to_rgba(np.linspace(0, 0.9, count), norm=False))


def drawable(distances: Sequence[float] | Array) -> Array:
    """With NaN for those that a logarithmic axis has no place for."""
    return np.array([distance if SAME < distance < math.inf else math.nan for distance in distances])


def require_size(reference: Reference) -> None:
    if not reference.size:
        raise NothingToDrawError(f"{reference.name} is zero, so there is no relative error")


def finish_error_panel(panel: Axes, order: str, reference: Reference) -> None:
    floor = reference.floor()
    if floor and MOST_ROOM_FOR_FLOOR * floor[0] > np.nanmin([line.get_ydata() for line in panel.lines]):
        panel.axhline(floor[0], color="0.4", linestyle="--", linewidth=1, label=floor[1])
    panel.set(xlabel=order, ylabel=f"relative L2 {reference.quantity}", yscale="log")
    panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    panel.grid(alpha=0.3)
    panel.legend(fontsize="small", ncol=3, loc="upper center", bbox_to_anchor=(0.5, -0.15), frameon=False)


def truncation_figure(request: Request) -> Figure:
    modes, reference, notes = read_run(request)
    if reference is None:
        raise NothingToDrawError(f"the sums' errors need the {SOLUTION} of their run; `orders` solves for one")
    require_size(reference)
    distances = drawable(reference.distances(modes))
    if np.isnan(distances).all():
        raise NothingToDrawError(f"mode 0 is {reference.name} already")
    figure = Figure(figsize=(6.4, 5.2), constrained_layout=True)
    panel = figure.add_subplot()
    panel.plot(distances, marker="o", markersize=4, label="u[0] + ... + u[M]")
    finish_error_panel(panel, "Adomian order M", reference)
    figure.suptitle("\n".join(notes), fontsize="medium")
    return figure
