"""Saving, loading, showing and drawing results, those of sweeps and branches included."""

import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from matplotlib import pyplot

import adomsolve
from adomsolve import ConvergenceError, InputError
from problems import BRATU, FLOW, FLOW_FILE, rough, same_bits
from support import BOX, PLANE, ROOT, SOLVER, is_png, run, solve, summary, write

SWEEP = {**BRATU, "continuation": {"parameter": "lam", "values": [1, 3, 5]}}
BRATU_FILE = "grid.cells = [24, 24]\nparameters.lam = 1\nequation.reaction = '-lam*exp(u)'\n"
BRANCH_FILE = BRATU_FILE + "continuation = { parameter = 'lam', to = 10, max_u = 3 }\n"


@pytest.fixture(autouse=True)
def _figures():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def files(folder):
    return sorted(str(path.relative_to(folder)) for path in Path(folder).rglob("*.*") if "checkpoint" not in path.parts)


def test_a_saved_result_is_the_programs_and_loads_again(plane_run, folder):
    result = pickle.loads(pickle.dumps(adomsolve.solve(PLANE)))
    result.save("run")
    assert files("run") == files(plane_run)
    for loaded in map(adomsolve.load, ("run", "run/solution.h5", "run/summary.json", plane_run)):
        assert all(same_bits(getattr(loaded, name), getattr(result, name)) for name in ("u", "error", "x", "y"))
        assert loaded.summary["error"] == result.summary["error"]
    with xarray.open_dataset("run/solution.h5") as saved:
        assert result.to_xarray().equals(saved)
    restart = run("scripts/solve", "-n", 2, write(folder / "plane.toml", PLANE), "--output", "run", "--restart")
    assert summary(folder / "run")["poisson_solves"] == 0, restart.stderr


def test_a_result_knows_its_fields_after_they_are_replaced(folder):
    solver = adomsolve.Solver(FLOW, fields={"k": None})
    results = [solver.solve(fields={"k": rough(seed)}) for seed in range(4)]
    for seed in (0, 3):
        np.save("k.npy", rough(seed))
        results[seed].save(f"run-{seed}")
        run("scripts/solve", write(folder / "flow.toml", FLOW_FILE), "--output", f"run-{seed}", "--restart")
        assert summary(folder / f"run-{seed}")["linear_iterations"] == 0
    refusal = run("scripts/solve", "flow.toml", "--output", "run-0", "--restart", status=2)
    assert "fields.k" in refusal.stderr


def test_saving_replaces_results_only_on_request(plane_run, folder):
    adomsolve.solve(SWEEP).save("run")
    result = adomsolve.solve(FLOW, fields={"k": rough()})
    with pytest.raises(InputError, match="holds the results of another solve; pass overwrite=True"):
        result.save("run")
    result.save("run", overwrite=True)
    assert files("run") == ["solution.h5", "solution.xdmf", "summary.json"]
    assert same_bits(adomsolve.load("run").u, result.u)
    with pytest.raises(InputError, match="checkpoints"):
        result.save(shutil.copytree(plane_run, "program"), overwrite=True)
    with pytest.raises(InputError, match=r"^cannot write to .*; choose another folder$"):
        result.save("run/summary.json")
    result.u = result.u.T
    with pytest.raises(InputError, match="now has the shape"):
        result.save("transposed")


@pytest.mark.parametrize("path", sorted((ROOT / "tests/data").rglob("solution*.h5")), ids=lambda path: path.parent.name)
def test_solutions_of_every_format_version_load_and_save(path, folder):
    loaded = adomsolve.load(path)
    loaded.save("again")
    with h5py.File(path) as file, h5py.File("again/solution.h5") as again:
        assert same_bits(loaded.u, file["u"][:])
        assert all(same_bits(again[name][:], file[name][:]) for name in "ux")


def test_damage_and_unfinished_runs_are_refused(folder):
    output = solve(folder, BRATU_FILE)
    earlier = adomsolve.load(output)
    shutil.rmtree(output / "checkpoint")
    run("scripts/solve", "solved.toml", "--output", output, "--set=parameters.lam=8", status=3)
    with pytest.raises(InputError, match=r"its last run has failed.*load .*solution\.h5"):
        adomsolve.load(output)
    assert adomsolve.load(output / "solution.h5").summary == earlier.summary
    with h5py.File(output / "solution.h5", "r+") as file:
        file["u"][3, 3] += 1
    for path, message in [(output / "solution.h5", "checksum"), ("absent", "not there"), (".", "no summary")]:
        with pytest.raises(InputError, match=message):
            adomsolve.load(path)


def test_a_sweep_keeps_each_solution(folder):
    result = adomsolve.solve(SWEEP)
    assert list(result.solutions) == ["value-0000", "value-0001", "value-0002"]
    for value, member in zip([1, 3, 5], result.solutions.values()):
        assert member.summary["parameter"] == value
        assert member.u == pytest.approx(adomsolve.solve(BRATU, parameters={"lam": value}).u, abs=1e-7)
    result.save("run")
    loaded = adomsolve.load("run")
    for member in (loaded.solutions["value-0001"], adomsolve.load("run/solutions/value-0001.h5")):
        assert same_bits(member.u, result.solutions["value-0001"].u)
        assert member.summary == result.solutions["value-0001"].summary
    result.save("run", overwrite=True)
    with pytest.raises(InputError, match="has changed since"):
        loaded.solutions["value-0001"]


def test_a_sweep_that_fails_keeps_what_the_program_keeps(folder):
    config = write(folder / "sweep.toml", BRATU_FILE + "continuation = { parameter = 'lam', values = [1, 6, 8] }")
    with pytest.raises(ConvergenceError, match="values before it are kept") as raised:
        adomsolve.solve(config)
    result = pickle.loads(pickle.dumps(raised.value)).result
    assert result.summary["status"] == "failed"
    assert same_bits(result.u, result.solutions["value-0001"].u)
    result.save("saved")
    assert subprocess.run([SOLVER, config, "--output", "program"], capture_output=True).returncode == 3
    assert files("saved") == files("program")
    for run_folder in ("saved", "program"):
        loaded = adomsolve.load(run_folder)
        assert same_bits(loaded.u, result.u)
        assert loaded.summary["branch"] == result.summary["branch"]
    with pytest.raises(ConvergenceError) as raised:
        adomsolve.solve(BRATU, parameters={"lam": 8})
    assert raised.value.result is None


def test_a_sweep_that_meets_bad_input_keeps_its_points_and_their_warnings_but_no_change():
    config = {"grid": {"cells": [4, 4]}, "parameters": {"p": 1, "q": 9}, "equation": {"source": 1}}
    # A constant conductivity would be refused before the first solve.
    config["equation"]["conductivity"] = "(q - p) * (1 + x)"
    solver = adomsolve.Solver({**config, "continuation": {"parameter": "p", "values": [1, 2, 4]}})
    with pytest.raises(InputError, match=r"equation\.conductivity") as raised:
        solver.solve(parameters={"q": 3})
    result, expected = raised.value.result, adomsolve.solve(config, parameters={"p": 2, "q": 3})
    assert list(result.solutions) == ["value-0000", "value-0001"]
    assert result.u == pytest.approx(expected.u)
    assert result.warnings == expected.warnings != []
    assert solver.solve().u == pytest.approx(expected.u / 5)


def test_a_sweep_that_cannot_fit_is_refused():
    config = {**SWEEP, "grid": {"cells": [8192, 4096]}, "continuation": {"parameter": "lam", "values": np.ones(2000)}}
    with pytest.raises(InputError, match=r"continuation\.values.*more than is free"):
        adomsolve.solve(config)


def test_a_branch_is_the_programs(folder):
    output = solve(folder, BRANCH_FILE)
    result, program = adomsolve.solve(BRANCH_FILE), adomsolve.load(output)
    assert result.summary["folds"][0]["parameter"] == pytest.approx(6.808, abs=0.005)
    assert [result.summary[key] for key in ("branch", "folds")] == [program.summary[key] for key in ("branch", "folds")]
    assert same_bits(result.solutions["fold-0000"].u, program.solutions["fold-0000"].u)
    result.save("run")
    assert files("run") == files(output)
    assert (folder / "run/branch.csv").read_text() == (output / "branch.csv").read_text()
    assert result.plot("branch").axes[0].get_xlabel() == "lam"
    assert f"{result.summary['folds'][0]['parameter']:.6g}" in repr(result)


def test_a_result_shows_as_a_short_table():
    result = adomsolve.solve({**FLOW, "regions": {"<b>": {"at": [9, 9], "total": 1}}}, fields={"k": np.ones((5, 7))})
    page = result._repr_html_()
    assert page.count("<tr>") == len(repr(result).splitlines()) < 12
    assert all(text in page for text in ("converged", "20 x 12", "&lt;b&gt;", "fit neither"))


def test_plots_show_the_result():
    result = adomsolve.solve(BOX)
    figure = result.plot(slices="z=0.25")
    assert pyplot.gcf() is figure
    assert np.array_equal(figure.axes[0].collections[0].get_array().reshape(17, 25), result.u[4])
    assert [len(result.plot(name).axes) for name in ("solution", "error", "convergence")] == [4, 4, 1]
    for arguments, message in [(["modes"], "no picture"), (["branch"], "continuation")]:
        with pytest.raises(InputError, match=message):
            result.plot(*arguments)


def test_the_plot_command_is_installed(plane_run, folder):
    command = Path(adomsolve.__file__).parents[1] / "bin/adomsolve-plot"
    subprocess.run([sys.executable, command, plane_run, "--output", folder], check=True)
    assert is_png(folder / "modes.png")


def test_a_refined_result_has_its_own_grid_and_fields_and_keeps_them(folder):
    config = {
        "grid": {"cells": [8, 12], "accuracy": 1e-7},
        "equation": {"conductivity": 2, "exact": "exp(x)*cos(y)"},
        "definitions": {"twice": "2*u"},
        "output": {"fields": ["flux", "twice"]},
    }
    result = adomsolve.solve(config)
    result.save("run")
    for each in (result, adomsolve.load("run"), pickle.loads(pickle.dumps(result))):
        exact = np.outer(np.cos(each.y), np.exp(each.x))
        assert each.x.size > 9 and sorted(each.fields) == ["flux_x", "flux_y", "twice"]
        assert each.u == pytest.approx(exact, abs=3e-7)
        assert each.fields["flux_x"] == pytest.approx(-2 * exact, abs=1e-4)
        assert each.fields["twice"] == pytest.approx(2 * each.u)
    assert result.plot("flux", arrows=True).axes


def test_an_accuracy_out_of_reach_raises_with_the_best_result():
    config = {
        "grid": {"cells": [16], "accuracy": 1e-9, "scheme": "finite-volume"},
        "equation": {"source": "0.16*x^-1.8", "exact": "x^0.2"},
    }
    with pytest.raises(ConvergenceError, match="is not reached") as caught:
        adomsolve.solve(config)
    assert caught.value.result.u.size > 16
