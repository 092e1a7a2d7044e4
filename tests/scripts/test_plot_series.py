"""The pictures of partial sums, and of the error against both orders."""

import shutil

import h5py
import numpy as np
import pytest

from adomsolve import InputError
from adomsolve._plots import command as plot
from adomsolve._plots.norm import Norm
from adomsolve._plots.sampling import Axis
from commands.paper_tables import FIGURES, parse_row
from support import BOX, FINITE_VOLUME, LINE, PLANE, ROOT, SOLVER, STRETCHED, is_png, run, summary, write

UNKNOWN = PLANE.replace('exact = "sin(x) + 2*y"', 'source = """1 + x\n + y"""')
PERIODIC = """
grid.cells = [12, 8]
boundary.default = "periodic"
equation = { conductivity = "1.5 + cos(2*pi*y)/4", exact = "3 + sin(2*pi*x)" }
"""
BRATU = '[grid]\ncells = [12, 12]\n[equation]\nreaction = "-6.7*exp(u)"\n'


def solve(folder, config, *options, name="solved", status=0):
    """Without a launcher, which is quicker."""
    run(SOLVER, write(folder / f"{name}.toml", config), "--output", folder / name, *options, status=status)
    return folder / name


def at(adomian_order, conductivity_order):
    return f"--set=solver.adomian_order={adomian_order}", f"--set=solver.conductivity_order={conductivity_order}"


def picture(name, solved, **options):
    return plot.PICTURES[name](plot.Request(solved, [], **{"samples": 600, "modes": 6, "program": [SOLVER], **options}))


def notes(figure):
    return figure.texts[0].get_text()


def curve(figure):
    return figure.axes[0].lines[0].get_ydata()


def table(output):
    rows = np.loadtxt(output / "orders.csv", delimiter=",", skiprows=1)
    return {(int(m), int(n)): error for m, n, error in rows}


def saved_u(output):
    with h5py.File(output / "solution.h5") as file:
        return file["u"][:]


def test_orders_gives_the_papers_table_and_leaves_the_run_alone(folder):
    output = solve(folder, (ROOT / "configs/test3.toml").read_text(), "--set=grid.cells=[16,16]")
    before = {path: path.stat().st_mtime_ns for path in output.rglob("*")}
    run("scripts/plot", output, "orders")
    rows = [parse_row(line) for line in FIGURES.read_text().splitlines() if line.split()[:2] == ["3", "series"]]
    assert len(rows) == 8
    for row in rows:
        orders = tuple(int(setting[-1]) for setting in row.settings[1:])
        assert table(output)[orders] == pytest.approx(row.printed[1], rel=row.within)
    assert is_png(output / "orders.png")
    assert {path: path.stat().st_mtime_ns for path in output.rglob("*") if path.stem != "orders"} == before


@pytest.mark.parametrize(
    ("config", "options"),
    [
        (LINE, [STRETCHED, "--set=grid.coordinates=spherical"]),
        (PLANE, ["--set=grid.cells=[7,6]"]),
        (PLANE, [FINITE_VOLUME, "--set=grid.coordinates=cylindrical", "--set=grid.split=x"]),
        (PERIODIC, []),
        (BOX, []),
    ],
    ids=["sphere", "odd", "cylinder", "floating", "box"],
)
def test_errors_are_those_of_a_run_at_the_same_orders(folder, config, options):
    lower = summary(solve(folder, config, *options, *at(1, 1), name="lower"))["error"]["relative_l2"]
    output = solve(folder, config, *options, *at(2, 2))
    assert curve(picture("truncation", output))[2] == pytest.approx(summary(output)["error"]["relative_l2"], rel=1e-9)
    picture("orders", output, orders=(2, 1))
    assert table(output)[1, 1] == pytest.approx(lower, rel=1e-8)


def test_each_panel_is_the_solution_at_its_order(folder):
    figure = picture("sums", solve(folder, PLANE, *at(3, 2)), modes=2)
    lower = solve(folder, PLANE, *at(1, 2), name="lower")
    _, second, exact, _ = figure.axes
    assert np.asarray(second.collections[0].get_array()) == pytest.approx(saved_u(lower))
    assert second.get_title() == f"u[0] + u[1]\nrelative L2 error {summary(lower)['error']['relative_l2']:.2e}"
    assert np.asarray(exact.collections[0].get_array()[-1]) == pytest.approx(np.sin(np.linspace(1, 4, 25)) + 2)
    assert "N = 2" in notes(figure)


def test_a_sum_that_is_cut_off_does_not_pass_for_the_solution(folder):
    converged, output = solve(folder, UNKNOWN, name="converged"), solve(folder, UNKNOWN, *at(2, 1))
    assert "solution by the series" in notes(picture("truncation", converged))
    figure = picture("truncation", output)
    assert "M = 2, N = 1" in notes(figure) and figure.axes[0].get_ylabel() == "relative L2 difference"
    for each in converged, output:
        assert "solution by the series" in notes(picture("orders", each, orders=(2, 1)))
    assert table(output) == pytest.approx(table(converged)) and table(output)[2, 1] > 1e-2


def test_after_a_handover_the_sums_are_measured_against_newtons_solution(folder):
    output = solve(folder, BRATU)
    figure = picture("truncation", output)
    assert "Against the solution by Newton" in notes(figure) and "left the series" in notes(figure)
    assert "a = 1" in notes(picture("orders", output, orders=(2, 30)))
    assert [table(output)[m, 30] for m in range(3)] == pytest.approx(curve(figure)[:3])


def test_a_series_that_has_failed_is_not_measured_against_an_earlier_solution(folder):
    solve(folder, PLANE)
    output = solve(folder, PLANE, "--set=equation.reaction=40*u", status=3)
    assert "Against" not in notes(picture("sums", output))
    with pytest.raises(InputError, match="`orders` solves for one"):
        picture("truncation", output)
    assert "diverged" in notes(picture("orders", output, orders=(30, 0)))
    assert table(output)[3, 0] > table(output)[1, 0] > 1 and (30, 0) not in table(output)


def test_an_extrapolated_solution_is_not_what_the_modes_add_up_to(folder):
    output = solve(folder, UNKNOWN)
    plain = curve(picture("truncation", output))
    with h5py.File(output / "solution.h5", "r+") as file:
        file["second_order/u"] = file["u"][:]
        file["u"][...] += 0.01
    assert np.array_equal(curve(picture("truncation", output)), plain, equal_nan=True)


def test_data_files_are_found_and_must_be_those_of_the_run(folder):
    data = folder / "data"
    data.mkdir()
    values = write(data / 'a "k".txt', "1 2\n2 1\n")
    config = UNKNOWN.replace("1 + x/4", "k") + f"[fields]\nk = {{ file = '{values.name}' }}\n"
    output = solve(data, config)
    with pytest.raises(InputError, match=r"not there.*--data"):
        picture("orders", output)
    picture("orders", output, orders=(1, 1), data=data)
    assert table(output)[1, 1] < table(output)[0, 0]
    write(values, "1 2\n2 2\n")
    with pytest.raises(InputError, match=r"fields\.k has other data"):
        picture("orders", output, data=data)


def test_orders_says_why_it_cannot_be_drawn(folder, cell_runs, plane_run):
    with pytest.raises(InputError, match=r"again: solver\.method: the series cannot take"):
        picture("orders", cell_runs[2], output=folder)
    with pytest.raises(InputError, match="--program"):
        picture("orders", plane_run, output=folder, program=["./not-built"])
    with pytest.raises(OSError, match="ended with status 1"):
        picture("orders", plane_run, output=folder, program=[shutil.which("false")])
    assert not list(folder.iterdir())
    with pytest.raises(InputError, match="finds none"):
        picture("orders", solve(folder, BRATU.replace("6.7", "9"), *at(2, 0)))
    with pytest.raises(InputError, match="one value of the parameter"):
        picture(
            "orders",
            solve(
                folder,
                BRATU + '[parameters]\nc = 1\n[continuation]\nparameter = "c"\nvalues = [1]\n',
                "--set=equation.source=-c",
            ),
        )
    for text in "4", "4,-1", "4,1001":
        with pytest.raises(InputError, match="like 4,7"):
            plot.parse_orders(text)


def test_the_norm_of_a_huge_box_is_estimated_from_a_planes_worth_of_values():
    axes = [Axis("x", np.linspace(0, 1, 100_000) ** 2), Axis("y", np.linspace(0, 1, 4)), Axis("z", np.arange(9e4))]
    norm = Norm(axes, 100)
    values = norm.read(np.broadcast_to(1e200 * axes[0].nodes, (90_000, 4, 100_000)))
    assert values.shape == (50, 4, 50) and norm.notes() == ["Norms are estimated from 50 x 4 x 50 samples"]
    assert norm.of(values) == pytest.approx(1e200 / np.sqrt(3), rel=1e-3)
