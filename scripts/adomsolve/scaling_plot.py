"""The picture of a scaling study: speed-up, efficiency and time by phase."""

from __future__ import annotations

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, PercentFormatter

from .results import MEASURES, PHASES, Point, baseline


def draw_ratios(speedup: Axes, efficiency: Axes, points: list[Point]) -> None:
    base = baseline(points)
    ranks = [point.ranks for point in points]
    ideal = [count / base.ranks for count in ranks]
    speedup.plot(ranks, ideal, "--", color="grey", label="ideal")
    efficiency.plot(ranks, [1] * len(ranks), "--", color="grey")
    for (key, name), marker in zip(MEASURES.items(), "os^"):
        for axes, ratio in ((speedup, Point.speedup), (efficiency, Point.efficiency)):
            # A ratio that is None leaves a gap.
            values = [ratio(point, key, base) or float("nan") for point in points]
            axes.plot(ranks, values, marker=marker, label=name)

    speedup.set_yscale("log", base=2)
    speedup.yaxis.set_major_formatter("{x:g}")
    speedup.set_title("Speed-up, in cells a second")
    speedup.legend()
    efficiency.set_title("Efficiency")
    efficiency.set_ylim(0, max(1.1, efficiency.get_ylim()[1]))
    efficiency.yaxis.set_major_formatter(PercentFormatter(1))
    for axes in (speedup, efficiency):
        axes.set_xscale("log", base=2)
        axes.xaxis.set_minor_locator(NullLocator())
        axes.set_xticks(ranks)
        axes.grid(alpha=0.3)


def draw_phases(axes: Axes, points: list[Point]) -> None:
    places = range(len(points))
    bottoms = [0.0] * len(points)
    for phase in PHASES:
        heights = [point.seconds(phase) for point in points]
        for bar, point in zip(axes.bar(places, heights, bottom=bottoms, label=phase), points):
            if point.oversubscribed:
                bar.set(hatch="//", edgecolor="white", linewidth=0)
        bottoms = [bottom + height for bottom, height in zip(bottoms, heights)]
    axes.set_ylim(0, 1.05 * max(bottoms) or 1)
    axes.set_xticks(places)
    axes.set_title("Seconds by phase")
    handles, names = axes.get_legend_handles_labels()
    axes.legend(handles[::-1], names[::-1], loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def draw(points: list[Point], title: str) -> Figure:
    figure = Figure(figsize=(13, 4.2), constrained_layout=True)
    panels = [figure.add_subplot(1, 3, place) for place in (1, 2, 3)]
    draw_ratios(panels[0], panels[1], points)
    draw_phases(panels[2], points)
    for axes in panels:
        axes.set_xticklabels([f"{point.ranks}{'*' * point.oversubscribed}" for point in points])
        axes.set_xlabel("ranks")
    if any(point.oversubscribed for point in points):
        title += "\n* oversubscribed: no measure of speed"
    figure.suptitle(title)
    return figure
