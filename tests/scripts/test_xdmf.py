"""solution.xdmf, as the reader inside ParaView sees it."""

import h5py
import numpy as np
import pytest

from support import solve

pytestmark = pytest.mark.vtk


def read(output):
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    reader = vtkXdmfReader()
    reader.SetFileName(str(output / "solution.xdmf"))
    reader.Update()
    return reader.GetOutputDataObject(0)


def values(data, name="u"):
    from vtkmodules.util.numpy_support import vtk_to_numpy

    return vtk_to_numpy(data.GetArray(name))


@pytest.mark.parametrize(
    ("output", "nodes", "bounds"),
    [
        ("line_run", 25, (1, 4, 0, 0, 0, 0)),
        ("plane_run", 25 * 17, (1, 4, -1, 1, 0, 0)),
        ("box_run", 25 * 17 * 9, (1, 4, -1, 1, 0, 0.5)),
    ],
)
def test_vtk_puts_every_value_at_its_node(output, nodes, bounds, request):
    grid = read(request.getfixturevalue(output))
    assert grid.GetNumberOfPoints() == nodes
    assert grid.GetBounds() == pytest.approx(bounds)

    x, y, z = np.array([grid.GetPoint(node) for node in range(nodes)]).T
    assert values(grid.GetPointData()) == pytest.approx(np.sin(x) + 2 * y + 5 * z, abs=0.01)


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_vtk_puts_finite_volumes_in_their_cells(cell_runs, dimensions):
    grid = read(cell_runs[dimensions])
    assert grid.GetBounds()[: 2 * dimensions] == pytest.approx((1, 4, -1, 1, 0, 0.5)[: 2 * dimensions])

    bounds = np.array([grid.GetCell(cell).GetBounds() for cell in range(grid.GetNumberOfCells())])
    x, y, z = (bounds[:, ::2] + bounds[:, 1::2]).T / 2
    with h5py.File(cell_runs[dimensions] / "solution.h5") as file:
        u = np.sin(x) + 2 * y + 5 * z + file["error"][:].ravel()
    assert np.array_equal(np.isnan(u), (x > 2) & (x < 2.5))
    assert values(grid.GetCellData()) == pytest.approx(u, nan_ok=True)


@pytest.mark.parametrize("scheme", ["lumped", "finite-volume"])
@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_vtk_sees_the_flux_as_a_vector_and_a_definition_as_a_scalar(tmp_path, scheme, dimensions):
    slopes = [2, 3, 5][:dimensions] + [0] * (3 - dimensions)
    exact = " + ".join(["2*x", "3*y", "5*z"][:dimensions])
    output = solve(
        tmp_path,
        f"""grid = {{ cells = {[6, 5, 4][:dimensions]}, scheme = '{scheme}' }}
        equation = {{ conductivity = 4, exact = '{exact}' }}
        definitions.twice = '2*u'
        output.fields = ['flux', 'twice']""",
    )
    grid = read(output)
    data = grid.GetPointData() if scheme == "lumped" else grid.GetCellData()
    assert values(data, "flux") == pytest.approx(np.tile(-4.0 * np.array(slopes), (values(data).size, 1)))
    assert values(data, "twice") == pytest.approx(2 * values(data))


@pytest.mark.parametrize("scheme", ["lumped", "finite-volume"])
def test_vtk_plays_the_saved_times_and_the_end(tmp_path, scheme):
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    output = solve(
        tmp_path,
        f"""grid = {{ cells = [6, 4], scheme = '{scheme}' }}
        equation.exact = '2*t'
        time = {{ end = 3, save = [0, 0.5] }}""",
    )
    reader = vtkXdmfReader()
    reader.SetFileName(str(output / "time.xdmf"))
    reader.UpdateInformation()
    times = reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS())
    assert times == (0, 0.5, 3)
    for time in times:
        reader.UpdateTimeStep(time)
        grid = reader.GetOutputDataObject(0)
        assert values(grid.GetPointData() if scheme == "lumped" else grid.GetCellData()) == pytest.approx(2 * time)
