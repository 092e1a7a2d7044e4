"""Draws sections of a field: a line as a curve, and a plane in colour."""

from __future__ import annotations

from typing import Any, Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from .._errors import InputError
from .sampling import Section
from .scales import Scale, known_values, linear_scale

# `Figure` itself, or `pyplot.figure` for one that can be shown.
NewFigure = Callable[..., Figure]

# A domain more stretched than this is not drawn to scale.
MOST_STRETCH = 5
# The height of a curve's panel over its width.
CURVE_SHAPE = 0.7


class NothingToDrawError(InputError):
    """The run does not hold what a picture shows."""


def shape(section: Section) -> float:
    """The height over the width."""
    return section.axes[1].length / section.axes[0].length if section.axes[1:] else CURVE_SHAPE


def is_to_scale(plane: Section) -> bool:
    return 1 / MOST_STRETCH <= shape(plane) <= MOST_STRETCH


def panel_shape(section: Section) -> float:
    """That of the room which its panel gets."""
    return float(np.clip(shape(section), 0.4, 1.3))


def panel_grid(sections: list[Section], new_figure: NewFigure = Figure) -> tuple[Figure, list[Axes]]:
    """A figure with a panel for each section."""
    columns = 4 if len(sections) in (7, 8) else min(len(sections), 3)
    rows = -(-len(sections) // columns)
    height = max(map(panel_shape, sections))
    figure = new_figure(figsize=(4.6 * columns + 0.8, (3.6 * height + 0.8) * rows), constrained_layout=True)
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(len(sections))]


def draw_sections(
    figure: Figure, panels: list[Axes], sections: list[Section], label: str, scale: Scale | None = None
) -> None:
    """All on one scale, which is linear by default."""
    scale = scale or linear_scale(sections)
    if len(sections[0].axes) == 2:
        draw_planes(figure, panels, sections, label, scale)
        return
    for panel, line in zip(panels, sections):
        draw_line(panel, line, label)
        if scale.is_logarithmic:
            panel.set_yscale("log")
            panel.set_ylim(scale.low / 2, scale.high * 2)


def draw_line(panel: Axes, line: Section, quantity: str, **style: Any) -> None:
    """Cells are drawn as steps, and holes as gaps."""
    (x,) = line.axes
    if x.borders is None:
        panel.plot(x.nodes, line.values, **style)
    else:
        panel.plot(np.repeat(x.borders, 2)[1:-1], np.repeat(line.values, 2), **style)
    panel.set(xlim=x.limits, xlabel=x.label, ylabel=quantity)
    panel.grid(alpha=0.3)


def draw_planes(figure: Figure, panels: list[Axes], planes: list[Section], label: str, scale: Scale) -> None:
    colours = "RdBu_r" if scale.is_signed else "viridis"
    norm = (LogNorm if scale.is_logarithmic else Normalize)(scale.low, scale.high)
    for panel, plane in zip(panels, planes):
        x, y = plane.axes
        values = np.ma.masked_invalid(plane.values)
        if scale.is_logarithmic:
            # A zero would otherwise be blank, and pass for a hole.
            values = np.ma.maximum(values, scale.low)
        mesh = panel.pcolormesh(x.patches(), y.patches(), values, cmap=colours, norm=norm, shading="flat")
        # A vector format would otherwise hold a shape for every sample.
        mesh.set_rasterized(True)
        panel.set(xlim=x.limits, ylim=y.limits, xlabel=x.label, ylabel=y.label, title=plane.place)
        # Holes show the background, which must not pass for the white of zero.
        panel.set_facecolor("0.7" if scale.is_signed else "white")
        if is_to_scale(plane):
            panel.set_aspect("equal")
    known = known_values(planes)
    if known.size:
        is_cut_off = scale.is_logarithmic and known.min() < scale.low
        figure.colorbar(mesh, ax=panels, label=label, extend="min" if is_cut_off else "neither")
