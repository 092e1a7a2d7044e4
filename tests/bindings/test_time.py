"""Runs in time from Python."""

import numpy as np
import pytest

import adomsolve
from adomsolve import ConvergenceError, InputError, Solver
from problems import same_bits
from support import solve

TANK = """
grid.cells = [6, 4]
parameters = { q = 1, growth = 0 }
equation = { source = "2*x*q", reaction = "-growth*u^2" }
boundary.default.inflow = 0
time = { end = 3, initial = 0, save = [1, 2] }
"""


def test_a_solve_has_the_table_and_the_times_of_the_program(folder):
    program, result = adomsolve.load(solve(folder, TANK)), adomsolve.solve(TANK)
    result.save("saved")
    for other in (program, adomsolve.load("saved")):
        assert list(other.solutions) == ["time-0000", "time-0001"]
        assert same_bits(other.solutions["time-0001"].u, result.solutions["time-0001"].u)
        assert all(np.array_equal(other.table[name], column) for name, column in result.table.items())
    assert result.table["u_mean"] == pytest.approx(result.table["time"], abs=1e-6)
    assert [axes.get_ylabel() for axes in result.plot("curves").axes] == ["u", "balance"]


def test_advance_goes_on_with_changes_and_from_where_a_failure_began():
    solver = Solver(TANK)
    solver.advance(1)
    with pytest.raises(InputError, match="later time"):
        solver.advance(0.5, parameters={"q": 100})
    with pytest.raises(ConvergenceError, match="runs away") as failure:
        solver.advance(3, parameters={"growth": 10})
    assert 1 < failure.value.result.summary["time"]["reached"] < 1.2
    solver.advance(2, parameters={"growth": 0})
    result = solver.advance(4, parameters={"q": -3})
    assert result.summary["u"]["mean"] == pytest.approx(-4)
    assert result.table["time"].min() > 2
