"""The capacitance matrix of two spheres in open space. Column j holds the charges when sphere j alone is at 1 V."""

import numpy as np

import adomsolve

# In metres. The box need hold only the spheres. With the permittivity as the conductivity, an inflow is a charge.
SPHERES = {"left": -0.015, "right": 0.015}
CONFIG = {
    "grid": {"cells": [72, 36, 36], "x": [-0.03, 0.03], "y": [-0.015, 0.015], "z": [-0.015, 0.015]},
    "parameters": dict.fromkeys(SPHERES, 0),
    "equation": {"conductivity": 8.8541878e-12},
    "boundary": {"default": "open"},
    "regions": {
        name: {"where": f"(x - {centre})^2 + y^2 + z^2 <= 0.01^2", "value": name} for name, centre in SPHERES.items()
    },
    "output": {"estimate": "none"},
}

if __name__ == "__main__":
    solver = adomsolve.Solver(CONFIG)
    results = [solver.solve(parameters={name: float(name == live) for name in SPHERES}) for live in SPHERES]
    matrix = np.array([[result.summary["regions"][name]["inflow"] for result in results] for name in SPHERES])
    for (row, column), value in np.ndenumerate(matrix):
        print(f"C{row + 1}{column + 1}: {1e12 * value:.4f} pF")
