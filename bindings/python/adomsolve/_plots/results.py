"""The pictures of a result in memory."""

from __future__ import annotations

from typing import TYPE_CHECKING

from matplotlib import pyplot
from matplotlib.figure import Figure

from .._errors import InputError
from . import fields
from .convergence import convergence_curves
from .diagram import branch_diagram
from .history import curves_figure
from .sampling import axes_of, parse_cut

if TYPE_CHECKING:
    from .._result import Result

OF_SUMMARY = {"convergence": convergence_curves, "branch": branch_diagram}


def draw(result: Result, picture: str, slices: list[str], samples: int, arrows: bool = False) -> Figure:
    if picture in OF_SUMMARY:
        return OF_SUMMARY[picture](result.summary, pyplot.figure)
    if picture == "curves" and picture not in result.fields:
        return curves_figure(result.table, pyplot.figure)
    if picture in fields.OF_RUNS:
        remedy = "save the result" if picture == "orders" else "run the program"
        raise InputError(
            f"there is no picture {picture!r} of a result, which keeps no modes; {remedy}, and use adomsolve-plot"
        )
    layout = result._layout
    names, dimensions = list(result._others), len(layout.nodes)
    if picture not in (*fields.PICTURES, *fields.stored_pictures(names, dimensions, with_components=True)):
        choices = [*fields.PICTURES, *fields.stored_pictures(names, dimensions), *OF_SUMMARY, "curves"]
        raise InputError(fields.no_such_picture(picture, choices))
    if result._ranks > 1:
        raise InputError("each rank holds only its part of u; save the result, and draw that with adomsolve-plot")
    if samples < 2:
        raise InputError("samples must be at least 2")
    axes = axes_of(layout.nodes, layout.borders, layout.system)
    view = fields.View([parse_cut(str(text)) for text in slices], samples, arrows)
    return fields.field_figure(result._arrays(), axes, picture, view, pyplot.figure)
