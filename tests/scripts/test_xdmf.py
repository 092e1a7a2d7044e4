"""solution.xdmf, as the reader inside ParaView sees it."""

import numpy as np
import pytest

pytestmark = pytest.mark.vtk


@pytest.mark.parametrize(
    ("output", "nodes", "bounds"),
    [("plane_run", 25 * 17, (1, 4, -1, 1, 0, 0)), ("box_run", 25 * 17 * 9, (1, 4, -1, 1, 0, 0.5))],
)
def test_vtk_puts_every_value_at_its_node(output, nodes, bounds, request):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    reader = vtkXdmfReader()
    reader.SetFileName(str(request.getfixturevalue(output) / "solution.xdmf"))
    reader.Update()
    grid = reader.GetOutputDataObject(0)
    assert grid.GetNumberOfPoints() == nodes
    assert grid.GetBounds() == pytest.approx(bounds)

    x, y, z = np.array([grid.GetPoint(node) for node in range(nodes)]).T
    u = vtk_to_numpy(grid.GetPointData().GetArray("u"))
    assert u == pytest.approx(np.sin(x) + 2 * y + 5 * z, abs=0.01)
