"""The pictures of vectors and of stored fields."""

import shutil

import h5py
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.quiver import Quiver

import adomsolve
from adomsolve._plots import command as plot
from adomsolve._plots.fields import View, field_figure
from adomsolve._plots.results import draw
from adomsolve._plots.sampling import Axis
from support import is_png, run

EVEN = np.linspace(0, 1, 41)
# A million times finer in the middle than at the ends.
GRADED = 0.5 + 0.5 * np.sinh(14 * (2 * EVEN - 1)) / np.sinh(14)


def flux_panel(nodes, flux, cuts=(), samples=600, arrows=False, u=lambda *place: sum(place)):
    """The first panel, for a flux that is a function of the coordinates."""
    place = np.meshgrid(*nodes[::-1], indexing="ij")[::-1]
    arrays = {f"flux_{axis}": part + 0 * place[0] for axis, part in zip("xyz", flux(*place))}
    axes = [Axis(name, along) for name, along in zip("xyz", nodes)]
    return field_figure({"u": u(*place), **arrays}, axes, "flux", View(cuts, samples, arrows)).axes[0]


def lines_of(panel):
    (lines,) = (part for part in panel.collections if isinstance(part, LineCollection))
    return lines.get_segments()


def with_fields(output, folder, **factors):
    """A copy of the solution, with multiples of u beside it."""
    with h5py.File(shutil.copy(output / "solution.h5", folder), "r+") as file:
        for name, factor in factors.items():
            file[name] = factor * file["u"][:]
    return folder


@pytest.mark.parametrize(
    ("x", "length", "size", "samples"),
    [(EVEN, 1, 1, 600), (GRADED, 1, 1e-200, 600), (EVEN, 1e6, 1e200, 600), (np.linspace(0, 1, 3001), 3, 1, 30)],
)
def test_streamlines_follow_the_field_and_cover_the_domain(x, length, size, samples):
    panel = flux_panel([length * x, EVEN], lambda x, y: (size * (x + length), -size * (y + 1)), samples=samples)
    lines = [line / [length, 1] + 1 for line in lines_of(panel)]
    assert max(np.ptp(line.prod(axis=1)) for line in lines) < 1e-3
    assert all((np.diff(line[:, 0]) > 0).all() for line in lines)
    assert np.histogram2d(*np.concatenate(lines).T, bins=6, range=[(1, 2)] * 2)[0].all()
    assert panel.collections[0].get_array().shape[1] <= samples


@pytest.mark.parametrize("inside", [np.nan, 0])
def test_no_line_crosses_a_thin_hole_or_electrode(inside):
    lines = lines_of(flux_panel([GRADED, EVEN], lambda x, y: (np.where(x == 0.5, inside, 1), 0)))
    assert {tuple(np.unique(np.sign(line[:, 0] - 0.5))) for line in lines} == {(-1,), (1,)}


def test_lines_end_in_a_sink():
    lines = lines_of(flux_panel([EVEN, EVEN], lambda x, y: (0.31 - x, 0.4 - y)))
    radii = [np.hypot(*(line - [0.31, 0.4]).T) for line in lines]
    assert all((np.diff(radius) < 0).all() for radius in radii)
    assert min(radius[-1] for radius in radii) < 0.02


def test_arrows_point_along_the_field_as_the_picture_distorts_it():
    panel = flux_panel([100 * EVEN, EVEN], lambda x, y: (np.where(x < 50, -100, np.nan), 1), arrows=True)
    _, arrows = panel.collections
    assert isinstance(arrows, Quiver) and arrows.angles == "xy"
    assert np.allclose(arrows.U, -100 * arrows.V) and (arrows.V > 0).all()
    assert 40 < arrows.X.max() < 50


@pytest.mark.parametrize(("normal", "slope"), [("z", 3 / 2), ("y", 6 / 2), ("x", 6 / 3)])
def test_a_slice_has_the_whole_magnitude_and_the_directions_within_it(normal, slope):
    panel = flux_panel([EVEN[::5]] * 3, lambda x, y, z: (2, 3, 6), [(normal, 0.5)])
    assert np.asarray(panel.collections[0].get_array()) == pytest.approx(7)
    across, up = np.transpose([line[-1] - line[0] for line in lines_of(panel)])
    assert up / across == pytest.approx(slope)


def test_rounding_gets_no_lines():
    panels = {
        "the flux is zero": flux_panel([EVEN] * 2, lambda x, y: (0, 0)),
        "u is constant but for rounding": flux_panel([EVEN] * 2, lambda x, y: (1e-15, 0), u=lambda x, y: 3 + 1e-15 * x),
        "z = 0.5: no flux within the plane": flux_panel([EVEN] * 3, lambda x, y, z: (1e-10, 0, x)),
    }
    assert [(panel.get_title(), len(panel.collections)) for panel in panels.values()] == [(it, 1) for it in panels]


def test_a_wide_range_is_logarithmic_and_only_holes_are_blank():
    panel = flux_panel([EVEN] * 2, lambda x, y: (np.where(y > 0.9, np.nan, 1e10**-x * (y > 0.1)), 0))
    mesh = panel.collections[0]
    assert isinstance(mesh.norm, LogNorm) and mesh.norm.vmin < 1e-9
    assert np.array_equal(mesh.to_rgba(mesh.get_array())[:, 0, 3] == 0, EVEN > 0.9)
    assert max(line[-1, 0] for line in lines_of(panel)) == pytest.approx(1)


def test_a_line_has_the_signed_component_with_zero_in_view():
    uniform, decaying = (flux_panel([EVEN], flux) for flux in (lambda x: [-2 + 1e-15 * x], lambda x: [-(1e9**-x)]))
    assert uniform.lines[0].get_ydata() == pytest.approx(-2)
    assert uniform.get_ylim()[0] < -2 and uniform.get_ylim()[1] >= 0
    assert (uniform.get_yscale(), decaying.get_yscale()) == ("linear", "symlog")


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_every_stored_field_is_drawn_once(cell_runs, folder, dimensions, monkeypatch):
    flux = {f"flux_{axis}": 1 for axis in "xyz"[:dimensions]}
    with_fields(cell_runs[dimensions], folder, heat=2, modes=3, **flux, **{"second_order/u": 1})
    monkeypatch.setattr("sys.argv", ["plot", str(folder), "--samples=12"])
    assert plot.main() == 0
    drawn = sorted(path.stem for path in folder.iterdir() if is_png(path))
    assert drawn == ["error", "field-modes", "flux", "heat", "solution"]


def test_a_field_that_is_not_stored_gets_the_remedy(plane_run, folder):
    with_fields(plane_run, folder, heat=2, gradient_x=1, gradient_y=1)
    assert 'output.fields = ["flux"]' in run("scripts/plot", folder, "flux", status=2).stderr
    assert "animation, heat, or store" in run("scripts/plot", folder, "solution", "haet", status=2).stderr
    assert not list(folder.glob("*.png"))
    run("scripts/plot", folder, "--arrows", "gradient", "gradient_y", "--format=svg")
    assert sorted(path.stem for path in folder.glob("*.svg")) == ["gradient", "gradient_y"]


def test_a_result_draws_its_fields():
    result = adomsolve.solve({"grid": {"cells": [8, 6]}, "equation": {"source": 1}})
    with pytest.raises(adomsolve.InputError, match=r"output\.fields"):
        result.plot("flux")
    result._others.update(flux_x=3 * result.u, flux_y=4 * result.u, heat=-result.u)
    assert np.asarray(result.plot("flux").axes[0].collections[0].get_array()) == pytest.approx(5 * result.u)
    assert np.array_equal(result.plot("heat").axes[0].collections[0].get_array(), -result.u)
    assert isinstance(draw(result, "flux", [], 600, arrows=True).axes[0].collections[1], Quiver)
    pyplot.close("all")
