"""The effective conductivity of a periodic medium of slanted layers. A jump of u along each axis gives one column.

The layers conduct 1 and 10, so it has their harmonic mean 1.82 across them, and their mean 5.5 along them.
"""

import numpy as np

import adomsolve

AXES, CELLS = ("x", "y"), 256
CONFIG = {
    "grid": {"cells": [CELLS, CELLS], "scheme": "finite-volume"},
    "parameters": {f"jump_{axis}": 0 for axis in AXES},
    "fields": {"k": {}},
    "equation": {"conductivity": "k"},
    "boundary": {axis: {"jump": f"jump_{axis}"} for axis in AXES},
    "output": {"estimate": "none"},
}

if __name__ == "__main__":
    rows, columns = np.indices((CELLS, CELLS))
    solver = adomsolve.Solver(CONFIG, fields={"k": np.where((rows + columns) % CELLS < CELLS // 2, 1.0, 10.0)})
    results = [solver.solve(parameters={f"jump_{axis}": float(axis == along) for axis in AXES}) for along in AXES]
    # In a unit square the mean gradient is the jump, and the mean flux is the inflow at the upper side.
    tensor = np.array([[result.summary["inflow"][f"{axis}_max"] for result in results] for axis in AXES])
    for (row, column), value in np.ndenumerate(tensor):
        print(f"k_{AXES[row]}{AXES[column]}: {value:.4f}")
