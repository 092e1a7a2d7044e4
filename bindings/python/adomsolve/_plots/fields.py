"""The pictures of a solution's arrays, whether those lie in a file or in memory."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import h5py
from matplotlib.figure import Figure

from .drawing import NewFigure, NothingToDrawError, draw_sections, panel_grid
from .sampling import AXES, Array, Axis, Section, choose_cuts, read_section
from .scales import logarithmic_scale
from .vectors import VectorSection, vector_figure

VECTORS = ("flux", "gradient")
PICTURES = ("solution", "error", *VECTORS)
# A stored field may have the name of any of these too.
OF_RUNS = ("modes", "sums", "truncation", "orders", "convergence", "branch")
PREFIX = "field-"


@dataclass
class View:
    cuts: Sequence[tuple[str, float]]
    samples: int
    arrows: bool


def components(vector: str, dimensions: int) -> list[str]:
    return [f"{vector}_{axis}" for axis in AXES[:dimensions]]


def stored_pictures(names: Collection[str], dimensions: int, with_components: bool = False) -> dict[str, str]:
    """The array of each scalar field, by its picture's name, which has a prefix only where it must."""
    left_out = {"u", "error", "second_order", "extended", *AXES[:dimensions]}
    for parts in (components(vector, dimensions) for vector in VECTORS):
        if not with_components and all(part in names for part in parts):
            left_out.update(parts)
    kept = [name for name in names if name not in left_out and "/" not in name]
    return {PREFIX + name if name in (*PICTURES, *OF_RUNS) else name: name for name in kept}


def no_such_picture(name: str, choices: Sequence[str]) -> str:
    return f"there is no picture {name!r}; choose from {', '.join(choices)}, or store the field with `output.fields`"


def field_figure(
    arrays: Mapping[str, h5py.Dataset | Array],
    axes: list[Axis],
    picture: str,
    view: View,
    new_figure: NewFigure = Figure,
) -> Figure:
    """`picture` is one of PICTURES or of `stored_pictures`."""
    cuts = choose_cuts(axes, view.cuts)

    def read(name: str) -> list[Section]:
        return [read_section(arrays[name], axes, cut, view.samples) for cut in cuts]

    if picture in VECTORS:
        names = components(picture, len(axes))
        if not all(name in arrays for name in names):
            raise NothingToDrawError(f'the {picture} needs `output.fields = ["{picture}"]` in the configuration')
        vectors = []
        for cut, u, *parts in zip(cuts, read("u"), *map(read, names)):
            if cut:
                parts.append(parts.pop(AXES.index(cut[0])))
            vectors.append(VectorSection(u, [part.values for part in parts]))
        return vector_figure(vectors, picture, view.arrows, new_figure)

    if picture == "error" and picture not in arrays:
        raise NothingToDrawError("the error needs `equation.exact` in the configuration")
    name = {"solution": "u", "error": "error", **stored_pictures(arrays, len(axes), with_components=True)}[picture]
    sections = read(name)
    figure, panels = panel_grid(sections, new_figure)
    scale = None if picture in PICTURES else logarithmic_scale(sections)
    draw_sections(figure, panels, sections, "u - exact" if name == "error" else name, scale)
    return figure
