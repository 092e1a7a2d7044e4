"""The tortuosity factor of a porous sample along x, y and z, by steady diffusion through its pores.

python tortuosity.py [image.npy]      a 3D array in which 0 is a pore; by default a generated one
"""

import sys

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

import adomsolve


def tortuosity(pores: NDArray[np.bool_], axis: str) -> float:
    """The porosity over the effective diffusivity, in voxels and in units of the free fluid's."""
    cells = dict(zip("xyz", reversed(pores.shape)))
    config = {
        "grid": {
            "cells": list(cells.values()),
            "scheme": "finite-volume",
            **{name: [0, n] for name, n in cells.items()},
        },
        "equation": {"conductivity": "pores"},
        "boundary": {"default": {"inflow": 0}, f"{axis}_min": {"value": 1}, f"{axis}_max": {"value": 0}},
        "output": {"estimate": "none"},  # "finer" would split each voxel in 8 to estimate the error
    }
    flow: float = adomsolve.solve(config, fields={"pores": pores}).summary["inflow"][f"{axis}_min"]
    cross_section = pores.size / cells[axis]
    return float(pores.mean() * cross_section / (flow * cells[axis])) if flow > 0 else np.inf


def generated_pores() -> NDArray[np.bool_]:
    """Grains that are flattened along z, as in a pressed electrode."""
    noise: NDArray[np.float64] = gaussian_filter(np.random.default_rng(1).standard_normal((48, 64, 64)), (1.5, 3, 3))
    return noise < float(np.quantile(noise, 0.45))


if __name__ == "__main__":
    image = np.load(sys.argv[1]) == 0 if sys.argv[1:] else generated_pores()
    for direction in "xyz":
        print(f"along {direction}: {tortuosity(image, direction):.4f}")
