"""solution.h5, as xarray sees it through either of its engines."""

import numpy as np
import pytest
import xarray

from support import PLANE, solve

ENGINES = ["netcdf4", "h5netcdf"]


def assert_every_value_is_at_its_place(path, engine, axes):
    with xarray.open_dataset(path, engine=engine) as data:
        assert data.u.dims == data.error.dims == tuple(axes)
        assert set(data.indexes) == set(axes)
        exact = np.sin(data.x) + 2 * data.get("y", 0) + 5 * data.get("z", 0)
        assert float(abs(data.u - data.error - exact).max()) < 1e-12


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("output", "axes"), [("line_run", "x"), ("plane_run", "yx"), ("box_run", "zyx")])
def test_nodes_and_cells_have_their_coordinates(output, axes, engine, cell_runs, request):
    for run in (request.getfixturevalue(output), cell_runs[len(axes)]):
        assert_every_value_is_at_its_place(run / "solution.h5", engine, axes)


def test_so_have_those_of_a_sweep_on_a_square_grid(folder):
    sweep = "[parameters]\np = 1\n[continuation]\nparameter = 'p'\nvalues = [1, 2]"
    output = solve(folder, PLANE.replace("[24,", "[16,").replace("u/4", "p*u") + sweep)
    for engine in ENGINES:
        for name in ("solution.h5", "solutions/value-0000.h5"):
            assert_every_value_is_at_its_place(output / name, engine, "yx")


def test_a_solution_that_xarray_has_saved_again_is_a_field(folder):
    grid = "grid.cells = [8, 8]\n"
    with xarray.open_dataset(solve(folder, grid + "equation.source = 'x'") / "solution.h5") as data:
        doubled = (2 * data).load()
    doubled.to_netcdf(folder / "copy.nc")
    copy = "fields.k.file = 'copy.nc'\nequation = { conductivity = 1e-12, reaction = 'u', source = 'k' }"
    with xarray.open_dataset(solve(folder, grid + copy) / "solution.h5") as data:
        assert float(abs(data.u - doubled.u).max()) < 1e-8
