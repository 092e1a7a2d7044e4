"""scripts/plot, and the sampling under it."""

import shutil

import h5py
import numpy as np
import pytest

from adomsolve import plot
from adomsolve.sampling import Axis, read_section
from support import is_png, run, summary

PICTURES = ["convergence.png", "error.png", "modes.png", "solution.png"]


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
    axes = plot.solution_figure(request(box_run, cut)).axes[0]
    mesh = axes.collections[0]
    corners = mesh.get_coordinates()
    # The patch of a node on a side ends there, so only the others have it at their centre.
    centres = (corners[2:-1, 2:-1] + corners[1:-2, 1:-2]) / 2
    assert (axes.get_xlabel(), axes.get_ylabel()) == labels
    assert np.abs(mesh.get_array()[1:-1, 1:-1] - exact(centres[..., 0], centres[..., 1])).max() < 0.01


def test_the_error_and_convergence_pictures_agree_with_the_summary(plane_run):
    reported = summary(plane_run)
    drawn = plot.error_figure(request(plane_run)).axes[0].collections[0].get_array()
    assert np.abs(drawn).max() == pytest.approx(reported["error"]["max"])
    line = plot.convergence_figure(request(plane_run)).axes[0].lines[0]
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
    assert [path.name for path in folder.glob("*.png")] == ["modes.png"]
    assert plot.modes_figure(request(folder)).axes[0].get_xlim() == (1, 4)
    assert "has not finished" in run("scripts/plot", folder, "solution", status=2).stderr


def test_bad_requests_get_one_message(plane_run, box_run, folder):
    assert "outside [0, 0.5]" in run("scripts/plot", box_run, "--slice", "z=2", status=2).stderr
    assert "for 3D" in run("scripts/plot", plane_run, "--slice", "x=2", status=2).stderr
    assert "nothing to draw" in run("scripts/plot", folder, status=2).stderr
    with h5py.File(shutil.copy(plane_run / "solution.h5", folder), "r+") as file:
        file.attrs["format_version"] = 3
    assert "later format" in run("scripts/plot", folder, status=2).stderr
    (folder / "solution.h5").write_bytes((plane_run / "solution.h5").read_bytes()[:2000])
    assert "damaged" in run("scripts/plot", folder, status=2).stderr
