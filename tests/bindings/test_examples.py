"""The examples and the manual's Python, run as a user would."""

import os
import re
import runpy
import subprocess
import sys

import numpy as np
import pytest

from problems import EXAMPLES
from support import ROOT


def numbers(example, *arguments):
    done = subprocess.run([sys.executable, EXAMPLES / example, *arguments], capture_output=True, text=True, check=True)
    return [float(line.split(": ")[1].split()[0].rstrip(",")) for line in done.stdout.splitlines()]


def test_tortuosity_is_that_of_known_shapes(folder):
    image = np.ones((4, 5, 6))
    image[1:3, 1:4] = 0
    np.save("tube.npy", image)
    assert numbers("tortuosity.py", "tube.npy") == [1, np.inf, np.inf]
    x, y, z = numbers("tortuosity.py")
    assert 1 < min(x, y) < max(x, y) < z < np.inf


def test_the_lognormal_aquifer_has_its_geometric_mean():
    assert numbers("monte_carlo.py")[0] == pytest.approx(1e-4, rel=0.02)


def test_the_calibration_finds_the_true_values():
    assert numbers("calibration.py") == pytest.approx([250, 20, 5e-4], rel=0.03)


def test_two_spheres_have_the_capacitances_of_their_images():
    angle, unit = np.arccosh(1.5), 4 * np.pi * 8.8541878 * 0.01
    terms = np.sinh(angle) / np.sinh(np.arange(1, 40) * angle)
    own, mutual = unit * terms[::2].sum(), -unit * terms[1::2].sum()
    assert numbers("capacitance_matrix.py") == pytest.approx([own, mutual, mutual, own], rel=5e-3)


def test_slanted_layers_have_their_two_means():
    across, along = 20 / 11, 5.5
    diagonal, off = (across + along) / 2, (across - along) / 2
    assert numbers("effective_tensor.py") == pytest.approx([diagonal, off, off, diagonal], rel=0.02)


@pytest.mark.parametrize("page", ["README.md", "docs/bindings.md"])
def test_the_first_python_of_a_page_runs(page, folder, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    (folder / "first.py").write_text(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)[0])
    assert runpy.run_path("first.py")["result"].summary["status"] == "converged"


def test_pip_gives_the_scripts_remedy_for_a_missing_library(folder):
    command = [sys.executable, "-m", "pip", "wheel", "--no-deps", ROOT]
    environment = {**os.environ, "MPICC": "absent-mpicc"}
    done = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=200)
    assert done.returncode == 1
    assert "error: found no MPI: absent-mpicc cannot include mpi.h; load its module" in done.stderr
    assert "Traceback" not in done.stderr
