"""The pictures of a run with [time]: the curves of its table, and an animation of its saved times."""

from __future__ import annotations

import io
import json
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from .._errors import InputError
from .._tables import columns_of
from .drawing import NewFigure, NothingToDrawError, draw_sections, panel_grid
from .files import SOLUTION, opened
from .request import Request
from .sampling import Array, Section, choose_cuts, read_axes, read_section
from .scales import linear_scale

# A panel names no more curves than this.
MOST_LABELS = 8
# Of more saved times, an even selection is shown.
MOST_FRAMES = 200
FRAME_MILLISECONDS = 120


def panel_of(column: str) -> str:
    if column.startswith("integral_"):
        return column[len("integral_") :]
    if column in ("stored", "supplied"):
        return "balance"
    return "inflow" if column.startswith("inflow_") or column.endswith("_inflow") else "u"


def curves_figure(table: Mapping[str, Array], new_figure: NewFigure = Figure) -> Figure:
    """A panel for u, one for the inflows, one for the balance, and one for each integral."""
    if "time" not in table:
        raise NothingToDrawError("the curves need the table of a run with [time]")
    panels: dict[str, dict[str, Array]] = {}
    for name, values in table.items():
        # A closed side would only crowd the legend.
        if name != "time" and np.isfinite(values).any() and (panel_of(name) != "inflow" or np.any(values[1:])):
            panels.setdefault(panel_of(name), {})[name] = values
    figure = new_figure(figsize=(7, 0.6 + 2 * len(panels)), constrained_layout=True)
    grid = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, (quantity, curves) in zip(grid, panels.items()):
        for name, values in curves.items():
            axes.plot(table["time"], values, "--" if name in ("supplied", "u_min", "u_max") else "-", label=name)
        if quantity == "inflow":
            keep_spikes_out(axes, table["time"], list(curves.values()))
        if 1 < len(curves) <= MOST_LABELS or (len(curves) == 1 and quantity == "inflow"):
            axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small", frameon=False)
        axes.set(ylabel=quantity)
        axes.grid(alpha=0.3)
    grid[-1].set(xlabel="t")
    return figure


def keep_spikes_out(axes: Axes, times: Array, curves: list[Array]) -> None:
    """The inflow just after a sudden start is as large as the grid allows, and would flatten all the rest."""
    later = np.concatenate([curve[times >= times[0] + 0.01 * (times[-1] - times[0])] for curve in curves])
    known = later[np.isfinite(later)]
    low, high = known.min(initial=0), known.max(initial=0)
    if low < high and np.diff(axes.get_ylim())[0] > 5 * (high - low):
        axes.set_ylim(low - 0.1 * (high - low), high + 0.1 * (high - low))


def curves_of_run(request: Request) -> Figure:
    path = request.run / "time.csv"
    if not path.exists():
        raise NothingToDrawError("the curves need a run with [time]")
    try:
        return curves_figure(columns_of(path.read_text(encoding="utf-8")))
    except ValueError as error:
        raise InputError(f"{path} is damaged: {error}") from None


def has_failed(run: Path) -> bool:
    try:
        summary = json.loads((run / "summary.json").read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return False
    return summary.get("status") == "failed" and "results_in" not in summary


def read_frames(request: Request) -> Iterator[tuple[float, list[Section]]]:
    """The saved times and the last one, each with its sections of u."""
    paths = sorted((request.run / "solutions").glob("time-*.h5"), key=lambda path: (len(path.name), path.name))
    # The last state of a runaway would flatten all others.
    if paths and (request.run / SOLUTION).exists() and not has_failed(request.run):
        paths.append(request.run / SOLUTION)
    latest = -np.inf
    for index in np.unique(np.linspace(0, len(paths) - 1, min(len(paths), MOST_FRAMES)).round().astype(int)):
        with opened(paths[index]) as file:
            time, axes = json.loads(file.attrs["record"].decode()).get("time", -np.inf), read_axes(file)
            if time > latest:
                cuts, latest = choose_cuts(axes, request.cuts), time
                yield time, [read_section(file["u"], axes, cut, request.samples) for cut in cuts]


def write_animation(request: Request) -> Path:
    """All frames have one scale."""
    frames = list(read_frames(request))
    if len(frames) < 2:
        raise NothingToDrawError("the animation needs two saved times or more, as from `time.save = { every = 0.5 }`")
    scale, images = linear_scale([section for _, sections in frames for section in sections]), []
    for time, sections in frames:
        figure, panels = panel_grid(sections)
        draw_sections(figure, panels, sections, "u", scale)
        if len(sections[0].axes) == 1 and scale.low < scale.high:
            margin = 0.05 * (scale.high - scale.low)
            panels[0].set_ylim(scale.low - margin, scale.high + margin)
        figure.suptitle(f"t = {time:.6g}")
        png = io.BytesIO()
        figure.savefig(png, format="png")
        images.append(Image.open(png).convert("RGB"))
    request.folder.mkdir(parents=True, exist_ok=True)
    path = request.folder / "animation.gif"
    images[0].save(path, save_all=True, append_images=images[1:], duration=FRAME_MILLISECONDS, loop=0)
    return path
