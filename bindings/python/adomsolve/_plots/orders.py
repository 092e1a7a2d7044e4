"""The paper's error against both orders, M and N.

One run's terms cannot give it: the right side of a mode holds the earlier modes as they were summed, up to that run's
N. The modes do not depend on M, so one run for each N is enough.
"""

from __future__ import annotations

import math
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .drawing import NothingToDrawError
from .files import SOLUTION, latest_solution, mode_paths, read_header
from .reference import Reference, given_orders
from .request import Request
from .reruns import Reruns
from .sampling import Array
from .series import colours, drawable, finish_error_panel, require_size

M_LABEL, N_LABEL = "Adomian order M", "conductivity order N"
# A larger table has no room for its numbers, and a legend none for more curves.
MOST_LABELLED = 10


def orders_figure(request: Request) -> Figure:
    """Also writes the numbers, as orders.csv."""
    solution, modes = latest_solution(request.run), mode_paths(request.run)
    if not solution and not modes:
        raise NothingToDrawError(f"`orders` takes the problem from {request.run / SOLUTION} or a mode; finish the run")
    original = solution or read_header(modes[0])
    request.folder.mkdir(parents=True, exist_ok=True)
    # The system's temporary folder is local to a node, and may be too small for the modes.
    with tempfile.TemporaryDirectory(prefix=".orders-", dir=request.folder) as scratch:
        reruns = Reruns(request, original, Path(scratch))
        # A problem that the series cannot take is refused here, before anything else is spent on it.
        first = solve(reruns, request.orders[0], 0)
        if solution is None or (given_orders(solution) and not solution.has_exact):
            print("Solving to the tolerance, for a solution to measure against", flush=True)
            solution = reruns.solution()
        reference = Reference(solution, request.samples)
        require_size(reference)
        errors, notes = error_table(reruns, reference, request.orders, first)
        figure = draw(errors, reference, notes)
    write_table(errors, request.folder / "orders.csv")
    return figure


def solve(reruns: Reruns, adomian_order: int, conductivity_order: int) -> list[Path]:
    print(f"Solving with M = {adomian_order}, N = {conductivity_order}", flush=True)
    modes, failure = reruns.modes(adomian_order, conductivity_order)
    if failure:
        print(f"Given up after {len(modes)} modes: {failure}", flush=True)
    return modes


def error_table(
    reruns: Reruns, reference: Reference, orders: tuple[int, int], first: list[Path]
) -> tuple[Array, list[str]]:
    """By M and then N, with NaN where the series was given up; and remarks on it. `first` has the modes at N = 0."""
    errors, notes = np.full((orders[0] + 1, orders[1] + 1), math.nan), []
    for order in range(orders[1] + 1):
        modes = solve(reruns, orders[0], order) if order else first
        errors[: len(modes), order] = reference.distances(modes)
        if modes and read_header(modes[0]).record["terms"] <= order:
            errors[:, order:] = errors[:, order, None]
            notes.append("a = 1, so N changes nothing")
            break
    if len(errors) > 1 and (errors == errors[0]).all():
        notes.append("The modes after u[0] add nothing, so M changes nothing")
    if not np.isfinite(errors).all():
        notes.append("Blank where the series diverged, and was given up")
    return errors, notes


def write_table(errors: Array, path: Path) -> None:
    rows = [f"{m},{n},{error:.9e}" for (m, n), error in np.ndenumerate(errors) if math.isfinite(error)]
    path.write_text("\n".join(["adomian_order,conductivity_order,relative_l2", *rows, ""]))
    print(f"Wrote {path}")


def draw(errors: Array, reference: Reference, notes: list[str]) -> Figure:
    shown = np.array([drawable(row) for row in errors])
    if np.isnan(shown).all():
        reason = f"mode 0 is {reference.name} already" if np.isfinite(errors).any() else "the series gives no mode"
        raise NothingToDrawError(f"{reason}, so there is no error to draw")
    figure = Figure(figsize=(15, 5.4), constrained_layout=True)
    table, by_m, by_n = figure.subplots(1, 3, gridspec_kw={"width_ratios": [1.5, 1, 1]})
    draw_table(table, errors, shown)
    for panel, curves, letter, label in [(by_m, shown.T, "N", M_LABEL), (by_n, shown, "M", N_LABEL)]:
        stride = -(-len(curves) // MOST_LABELLED)
        for order, (curve, colour) in enumerate(zip(curves, colours(len(curves)))):
            name = None if order % stride else f"{letter} = {order}"
            panel.plot(curve, marker="o", markersize=3, color=colour, label=name)
        finish_error_panel(panel, label, reference)
    figure.suptitle("\n".join([*reference.notes(), *notes]), fontsize="medium")
    return figure


def draw_table(panel: Axes, errors: Array, shown: Array) -> None:
    norm = LogNorm(np.nanmin(shown) / 1.01, np.nanmax(shown) * 1.01)
    # An error of zero gets the lowest colour, since a blank means that there is no sum.
    values = np.ma.masked_invalid(np.maximum(errors, np.nanmin(shown)))
    image = panel.imshow(values, norm=norm, cmap="viridis", origin="lower", aspect="auto", interpolation="nearest")
    panel.set(xlabel=N_LABEL, ylabel=M_LABEL, title="relative L2 error")
    for axis in panel.xaxis, panel.yaxis:
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if max(errors.shape) > MOST_LABELLED:
        panel.figure.colorbar(image, ax=panel)
        return
    for (m, n), error in np.ndenumerate(errors):
        if math.isfinite(error):
            colour = "black" if norm(values[m, n]) > 0.6 else "white"
            panel.text(n, m, f"{error:.2e}", ha="center", va="center", color=colour, fontsize=7)
