"""scripts/plot, and the sampling under it."""

import shutil

import h5py
import numpy as np
import pytest

from adomsolve._plots import command as plot
from adomsolve._plots.sampling import Axis, read_section
from support import FINITE_VOLUME, LINE, is_png, run, solve, summary

PICTURES = ["convergence.png", "error.png", "modes.png", "solution.png", "sums.png", "truncation.png"]
# Along x, in the stretched runs.
BORDERS = (1 + np.linspace(0, 1, 25)) ** 2


def request(output, *cuts):
    return plot.Request(output, list(cuts), samples=600, modes=6)


@pytest.mark.parametrize("output", ["plane_run", "box_run"])
def test_one_command_draws_everything(output, folder, request):
    run("scripts/plot", request.getfixturevalue(output), "--output", folder)
    assert sorted(path.name for path in folder.iterdir() if is_png(path)) == PICTURES


@pytest.mark.parametrize(
    ("cut", "labels", "exact"),
    [
        (("z", 0.25), ("x", "y"), lambda x, y: np.sin(x) + 2 * y + 1.25),
        (("y", 0.5), ("x", "z"), lambda x, z: np.sin(x) + 1 + 5 * z),
        (("x", 2), ("y", "z"), lambda y, z: np.sin(2) + 2 * y + 5 * z),
    ],
)
def test_a_slice_shows_u_where_its_axes_say(box_run, cut, labels, exact):
    axes = plot.PICTURES["solution"](request(box_run, cut)).axes[0]
    mesh = axes.collections[0]
    corners = mesh.get_coordinates()
    # The patch of a node on a side ends there, so only the others have it at their centre.
    centres = (corners[2:-1, 2:-1] + corners[1:-2, 1:-2]) / 2
    assert (axes.get_xlabel(), axes.get_ylabel()) == labels
    assert np.abs(mesh.get_array()[1:-1, 1:-1] - exact(centres[..., 0], centres[..., 1])).max() < 0.01


def test_a_line_is_a_curve_over_its_true_nodes(line_run):
    x, u = plot.PICTURES["solution"](request(line_run)).axes[0].lines[0].get_data()
    assert x == pytest.approx(BORDERS)
    assert u == pytest.approx(np.sin(x), abs=0.01)
    assert "this one is 1D" in run("scripts/plot", line_run, "--slice", "x=2", status=2).stderr


def test_the_series_on_a_line_of_cells_gives_every_picture(folder):
    output = solve(folder, LINE, FINITE_VOLUME)
    run("scripts/plot", output, "--samples", 5, "--modes", 2)
    assert sorted(path.name for path in output.glob("*.png")) == PICTURES


def saved_u(output):
    with h5py.File(output / "solution.h5") as file:
        return file["u"][:]


def test_the_cells_of_a_line_are_steps_with_a_gap_at_the_hole(cell_runs):
    x, u = plot.PICTURES["solution"](request(cell_runs[1])).axes[0].lines[0].get_data()
    assert (x[::2], x[1::2]) == (pytest.approx(BORDERS[:-1]), pytest.approx(BORDERS[1:]))
    assert u[::2] == pytest.approx(saved_u(cell_runs[1]), nan_ok=True)
    assert np.isnan(u).any()


@pytest.mark.parametrize(("dimensions", "cuts", "layer"), [(2, [], ...), (3, [("z", 0)], 0), (3, [("z", 0.3)], 4)])
def test_cells_fill_their_borders_and_holes_are_blank(cell_runs, dimensions, cuts, layer):
    mesh = plot.PICTURES["solution"](request(cell_runs[dimensions], *cuts)).axes[0].collections[0]
    u = saved_u(cell_runs[dimensions])[layer]
    assert np.asarray(mesh.get_coordinates()[0, :, 0]) == pytest.approx(BORDERS)
    assert np.array_equal(mesh.get_array().filled(np.nan), u, equal_nan=True)
    assert np.array_equal(mesh.to_rgba(mesh.get_array())[..., 3] == 0, np.isnan(u))
    assert mesh.norm.vmax == np.nanmax(np.abs(u))


def test_a_slice_within_a_hole_is_blank_and_has_no_colour_bar(cell_runs):
    (panel,) = plot.PICTURES["solution"](request(cell_runs[3], ("x", 2.25))).axes
    assert panel.collections[0].get_array().mask.all()


def test_a_radius_is_labelled(folder):
    output = solve(folder, LINE, "--set=grid.coordinates=spherical", "--set=solver.method=auto")
    assert plot.PICTURES["error"](request(output)).axes[0].get_xlabel() == "radius x"


def test_the_error_and_convergence_pictures_agree_with_the_summary(plane_run):
    reported = summary(plane_run)
    drawn = plot.PICTURES["error"](request(plane_run)).axes[0].collections[0].get_array()
    assert np.abs(drawn).max() == pytest.approx(reported["error"]["max"])
    line = plot.PICTURES["convergence"](request(plane_run)).axes[0].lines[0]
    assert list(line.get_ydata()) == [step["size"] for step in reported["history"]]


def test_a_dataset_larger_than_any_memory_is_sampled_to_its_far_sides(folder):
    nodes = 1_000_003
    with h5py.File(folder / "huge.h5", "w") as file:
        # Chunks that were never written take no room on disk.
        dataset = file.create_dataset("u", (nodes, nodes), "f8", chunks=(16, 16), fillvalue=1)
        dataset[-1, -1] = 2
        plane = read_section(dataset, [Axis("x", np.linspace(0, 1, nodes))] * 2, None, 50)
    assert plane.values.shape == (50, 50)
    assert (plane.axes[0].nodes[-1], plane.values[-1, -1], plane.values.sum()) == (1, 2, 2501)


@pytest.mark.parametrize(
    ("cells", "kept", "borders"), [(1, [0], [0, 1]), (2, [0, 1], [0, 1, 2]), (8, [0, 4, 7], [0, 2, 6, 8])]
)
def test_sampled_cells_cover_the_axis(folder, cells, kept, borders):
    with h5py.File(folder / "line.h5", "w") as file:
        file["u"] = np.arange(cells)
        line = read_section(file["u"], [Axis("x", np.arange(cells) + 0.5, np.arange(cells + 1.0))], None, 3)
    assert (list(line.values), list(line.axes[0].patches())) == (kept, borders)


def test_an_unfinished_run_gives_what_it_holds(plane_run, folder):
    shutil.copytree(plane_run / "checkpoint", folder / "checkpoint")
    assert "Skipped solution" in run("scripts/plot", folder).stdout
    assert sorted(path.name for path in folder.glob("*.png")) == ["modes.png", "sums.png"]
    assert plot.PICTURES["modes"](request(folder)).axes[0].get_xlim() == (1, 4)
    assert "has not finished" in run("scripts/plot", folder, "solution", status=2).stderr


def test_bad_requests_get_one_message(plane_run, box_run, folder):
    assert "outside [0, 0.5]" in run("scripts/plot", box_run, "--slice", "z=2", status=2).stderr
    assert "for 3D" in run("scripts/plot", plane_run, "--slice", "x=2", status=2).stderr
    assert "nothing to draw" in run("scripts/plot", folder, status=2).stderr
    with h5py.File(shutil.copy(plane_run / "solution.h5", folder), "r+") as file:
        file.attrs["format_version"] = 4
    assert "later format" in run("scripts/plot", folder, status=2).stderr
    (folder / "solution.h5").write_bytes((plane_run / "solution.h5").read_bytes()[:2000])
    assert "damaged" in run("scripts/plot", folder, status=2).stderr
