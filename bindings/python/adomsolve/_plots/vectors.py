"""Draws a vector field: its magnitude in colour under streamlines or arrows, or on a line as a curve."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from .drawing import NewFigure, draw_line, draw_planes, is_to_scale, panel_grid, panel_shape, shape
from .sampling import Array, Section
from .scales import ROUNDING, known_values, magnitude_scale
from .streamlines import Flow, distances, streamlines

# Where less than this share of a vector lies in the plane, the direction of that part is the solver's error.
LEAST_IN_PLANE = 1e-5
# So it is all over a plane where that part stays below this share of the largest vector.
LEAST_OVER_PLANE = 1e-8
# White alone would be lost on the brightest colours.
OUTLINE = "0.25"
POINTER: dict[str, Any] = {"width": 0.014, "headwidth": 4.5, "color": "white", "edgecolor": OUTLINE, "linewidth": 0.3}


@dataclass
class VectorSection:
    u: Section
    # The components along the section's axes, and in 3D then the one across it.
    components: list[Array]

    def magnitude(self) -> Section:
        return replace(self.u, values=np.abs(reduce(np.hypot, self.components)))

    def in_plane(self) -> Array:
        """With the component as the last index, and zero where the direction would only show rounding."""
        magnitude, u = self.magnitude(), known_values([self.u])
        largest, part = known_values([magnitude]).max(initial=0), np.hypot(*self.components[:2])
        is_level = not u.size or np.ptp(u) <= ROUNDING * np.abs(u).max()
        counts = part > np.maximum(LEAST_IN_PLANE * magnitude.values, ROUNDING * largest)
        counts &= not is_level and bool((part > LEAST_OVER_PLANE * largest).any())
        return np.where(counts[..., None], np.stack(self.components[:2], axis=-1), 0)


def vector_figure(sections: list[VectorSection], name: str, arrows: bool, new_figure: NewFigure) -> Figure:
    magnitudes = [section.magnitude() for section in sections]
    figure, panels = panel_grid(magnitudes, new_figure)
    if len(magnitudes[0].axes) == 1:
        draw_curve(panels[0], sections[0], name)
        return figure
    draw_planes(figure, panels, magnitudes, f"|{name}|", magnitude_scale(magnitudes))
    for panel, section, plane in zip(panels, sections, magnitudes):
        flow = Flow(plane.axes, section.in_plane(), shape(plane) if is_to_scale(plane) else panel_shape(plane))
        if flow.moves.any():
            (draw_arrows if arrows else draw_streamlines)(panel, flow)
        elif plane.place:
            panel.set_title(f"{plane.place}: no {name} within the plane")
        else:
            panel.set_title("u is constant but for rounding" if known_values([plane]).any() else f"the {name} is zero")
    if magnitudes[0].place:
        marks = "Arrows" if arrows else "Lines"
        figure.suptitle(f"Colour: the whole {name}\n{marks}: its part within the plane", fontsize="medium")
    return figure


def draw_curve(panel: Axes, section: VectorSection, name: str) -> None:
    draw_line(panel, replace(section.u, values=section.components[0]), f"{name}_x")
    scale = magnitude_scale([section.magnitude()])
    if scale.is_logarithmic:
        panel.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(scale.low)))
    # With zero in view, a uniform flow is level and does not show its rounding.
    panel.axhline(0, color="0.5", linewidth=0.8)
    panel.autoscale(axis="y")


def draw_streamlines(panel: Axes, flow: Flow) -> None:
    lines = streamlines(flow)
    if not lines:
        # As among pores that are smaller than the distance between lines.
        draw_arrows(panel, flow)
        return
    collection = LineCollection([flow.to_domain(line) for line in lines], colors="white", linewidths=0.7)
    collection.set_path_effects([withStroke(linewidth=1.3, foreground=OUTLINE)])
    panel.add_collection(collection, autolim=False)
    middles = [line[np.searchsorted(along, along[-1] / 2)] for line, along in zip(lines, map(distances, lines))]
    draw_pointers(panel, flow, np.array(middles), inches=0.07)


def draw_arrows(panel: Axes, flow: Flow) -> None:
    """All are equally long, since the colour has the magnitude, and over any range."""
    draw_pointers(panel, flow, flow.lattice()[0], inches=0.13)


def draw_pointers(panel: Axes, flow: Flow, points: Array, inches: float) -> None:
    """Arrows of this length. The shortest are only a head."""
    directions = flow.directions(points) * flow.units
    moves = directions.any(axis=1)
    if not moves.any():
        return
    x, y = flow.to_domain(points[moves]).T
    along_x, along_y = directions[moves].T / np.hypot(*directions[moves].T)
    style = {**POINTER, "scale": 1 / inches}
    panel.quiver(x, y, along_x, along_y, angles="xy", pivot="middle", units="inches", scale_units="inches", **style)
