"""The effective conductivity of a lognormal aquifer, over many realisations.

In two dimensions it tends to the geometric mean of k, which is 1e-4 m/s here.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

import adomsolve

CELLS, REALISATIONS = 128, 50
CONFIG = {
    "grid": {"cells": [CELLS, CELLS], "x": [0, 1000], "y": [0, 1000], "scheme": "finite-volume"},
    "fields": {"k": {}},
    "equation": {"conductivity": "k"},
    "boundary": {"default": {"inflow": 0}, "x_min": {"value": 1}, "x_max": {"value": 0}},
    "output": {"estimate": "none"},  # try "finer" on one realisation, to check the grid
}


def realisation(seed: int) -> NDArray[np.float64]:
    """In m/s. Log k has a standard deviation of 1."""
    noise = gaussian_filter(np.random.default_rng(seed).standard_normal((CELLS, CELLS)), 3, mode="wrap")
    return np.asarray(1e-4 * np.exp((noise - noise.mean()) / noise.std()))


if __name__ == "__main__":
    solver = adomsolve.Solver(CONFIG)
    results = [solver.solve(fields={"k": realisation(seed)}) for seed in range(REALISATIONS)]
    # Through a square under a head of 1 m, the flow is the effective conductivity.
    flows = np.array([result.summary["inflow"]["x_min"] for result in results])
    spread = np.std([result.u for result in results], axis=0)
    print(f"effective conductivity: {flows.mean():.3e} +- {flows.std(ddof=1) / np.sqrt(REALISATIONS):.1e} m/s")
    print(f"largest standard deviation of the head: {spread.max():.3f} m")
