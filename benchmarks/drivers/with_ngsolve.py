"""Solves the paper's Test 3 with NGSolve on one thread, and prints JSON.

with_ngsolve.py search ERROR        the fastest choices found that reach this max-norm error
with_ngsolve.py solve CHOICE        times one choice, given as JSON
"""

import itertools
import json
import sys
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

import ngsolve as ng
import numpy as np
from ngsolve.meshes import MakeStructured2DMesh

MESHES = [(1, 1), (2, 1), (2, 2), (3, 2), (3, 3), (4, 3), (4, 4), (6, 4), (6, 6), (9, 6), (12, 8), (18, 12)]
"""Cells along x and y. The solution has three half waves along x to two along y."""
MOST_DEGREE = 28
MOST_STEPS = 8
FINALISTS = 3
REPEATS = 7
SAMPLES = 129
"""Along each axis, where the error is measured: the nodes of the other side's grid."""


@dataclass(frozen=True)
class Choice:
    cells: tuple[int, int]
    quads: bool
    degree: int
    newton: str = "frozen"
    """`frozen` factorises the first Jacobian only, `exact` assembles each, and `automatic` has NGSolve derive each."""
    steps: int = MOST_STEPS
    """Fixed, which spares NGSolve the step that would show convergence."""
    condense: bool = True
    solver: str = "sparsecholesky"
    """Or `umfpack`, or `bddc` within conjugate gradients."""
    compiled: bool = True
    """By `Compile()`. Native code is not searched: it takes seconds to build, and on so few cells gains nothing."""
    extra_quadrature: int = 2


VARIANTS: dict[str, list[Any]] = {
    "newton": ["frozen", "exact", "automatic"],
    "condense": [True, False],
    "solver": ["sparsecholesky", "umfpack", "bddc"],
    "extra_quadrature": [0, 2, 4],
    "compiled": [True, False],
}


def reaction(u: Any) -> Any:
    """Less its value at 0, which the source loses too. The first residual is then the load alone."""
    return ng.exp(-u * u) + ng.atan(u) - 1


def source() -> Any:
    x, y, along, across = ng.x, ng.y, 3 * ng.pi, 2 * ng.pi
    sin_x, sin_y = ng.sin(along * x), ng.sin(across * y)
    exact = sin_x * sin_y
    drift = 2 * along * x * ng.cos(along * x) * sin_y + 2 * across * y * sin_x * ng.cos(across * y)
    return (along**2 + across**2) * (1 + x * x + y * y) * exact - drift + reaction(exact)


def inverse(choice: Choice, form: Any, preconditioner: Any) -> Any:
    if preconditioner:
        inner = ng.CGSolver(form.mat, preconditioner.mat, tol=1e-3, printrates=False)
    else:
        inner = form.mat.Inverse(form.space.FreeDofs(choice.condense), inverse=choice.solver)
    if not choice.condense:
        return inner
    identity = ng.IdentityMatrix(form.space.ndof)
    return (identity + form.harmonic_extension) @ inner @ (identity + form.harmonic_extension_trans) + form.inner_solve


def solve(choice: Choice) -> Any:
    """The whole timed span, from the mesh to u."""

    def compiled(function: Any) -> Any:
        return function.Compile() if choice.compiled else function

    mesh = MakeStructured2DMesh(quads=choice.quads, nx=choice.cells[0], ny=choice.cells[1])
    space = ng.H1(mesh, order=choice.degree, dirichlet=".*")
    (trial, test), u = space.TnT(), ng.GridFunction(space)
    dx = ng.dx(bonus_intorder=choice.extra_quadrature)
    diffusion = (1 + ng.x * ng.x + ng.y * ng.y) * ng.grad(trial) * ng.grad(test)
    load = ng.LinearForm(space)
    load += compiled(source() * test) * dx
    load.Assemble()

    # Where the frozen Jacobian's matrix is whole, it gives all of the residual but r(u) - slope u.
    by_matrix = choice.newton == "frozen" and not choice.condense
    # The slope of r averages 0.8 over the solution, and a frozen Jacobian converges fastest with that.
    slope = 0.8 if choice.newton == "frozen" else 1 / (1 + u * u) - 2 * u * ng.exp(-u * u)
    nonlinear = reaction(trial) * test + (-slope * trial * test if by_matrix else diffusion)
    equation = ng.BilinearForm(space, nonassemble=True)
    equation += compiled(nonlinear) * dx
    jacobian = ng.BilinearForm(space, symmetric=True, condense=choice.condense)
    jacobian += compiled(nonlinear if choice.newton == "automatic" else diffusion + slope * trial * test) * dx
    preconditioner = ng.Preconditioner(jacobian, "bddc") if choice.solver == "bddc" else None

    residual, correction = u.vec.CreateVector(), u.vec.CreateVector()
    residual[:] = 0
    for step in range(choice.steps):
        if step == 0 or choice.newton != "frozen":
            if choice.newton == "automatic":
                jacobian.AssembleLinearization(u.vec)
            else:
                jacobian.Assemble()
            solver = inverse(choice, jacobian, preconditioner)
        if step:
            equation.Apply(u.vec, residual)
            if by_matrix:
                residual.data += jacobian.mat * u.vec
        residual.data -= load.vec
        correction.data = solver * residual
        u.vec.data -= correction
    return u


def timed(choice: Choice) -> tuple[float, Any]:
    start = time.perf_counter()
    u = solve(choice)
    return time.perf_counter() - start, u


def largest_error(u: Any, samples: int = SAMPLES) -> float:
    x, y = (along.ravel() for along in np.meshgrid(*[np.linspace(0, 1, samples)] * 2))
    return float(np.abs(u(u.space.mesh(x, y)).ravel() - np.sin(3 * np.pi * x) * np.sin(2 * np.pi * y)).max())


def reaches(choice: Choice, error: float) -> bool:
    u = solve(choice)
    # A few of the samples refute most choices, and cost far less.
    return largest_error(u, SAMPLES // 8 + 1) <= error and largest_error(u) <= error


def cheapest(choice: Choice, error: float, lowest_degree: int) -> Choice | None:
    """With the lowest degree, and then the fewest steps, that reach the error."""
    degrees = (replace(choice, degree=degree, steps=MOST_STEPS) for degree in range(lowest_degree, MOST_DEGREE + 1))
    found = next((each for each in degrees if reaches(each, error)), None)
    if found is None:
        return None
    return next(each for steps in itertools.count(1) if reaches(each := replace(found, steps=steps), error))


def neighbours(choice: Choice) -> Iterator[Choice]:
    for name, values in VARIANTS.items():
        yield from (replace(choice, **{name: value}) for value in values if value != getattr(choice, name))


def fastest(choices: list[Choice], rounds: int) -> list[tuple[float, Choice]]:
    """Each with its best time, fastest first. Rounds keep a drift of the machine from favouring any."""
    times = np.min([[timed(choice)[0] for choice in choices] for _ in range(rounds)], axis=0)
    return sorted(zip(map(float, times), choices, strict=True), key=lambda pair: pair[0])


def search(error: float) -> list[dict[str, Any]]:
    """Every mesh with its lowest degree, and then on the fastest few one variant at a time, while that gains."""
    meshes: list[Choice] = []
    for quads in (True, False):
        degree = 2
        # A coarser mesh needs no lower a degree.
        for cells in reversed(MESHES):
            if found := cheapest(Choice(cells, quads, degree), error, degree):
                meshes.append(found)
                degree = found.degree
    ranked = fastest(meshes, 3)
    tuned = [improved(choice, error) for _, choice in ranked[:FINALISTS]]
    best_of_each_shape = {choice.quads: choice for _, choice in reversed(ranked)}
    ranked = fastest(list(dict.fromkeys([*tuned, *best_of_each_shape.values()])), REPEATS)
    return [{"seconds": seconds, "choice": asdict(choice)} for seconds, choice in ranked]


def improved(choice: Choice, error: float) -> Choice:
    seen = {choice}
    while True:
        near = [cheapest(other, error, choice.degree - 1) for other in neighbours(choice)]
        best = fastest([choice, *(other for other in near if other)], REPEATS)[0][1]
        if best in seen:
            return best
        seen.add(choice := best)


def measure(choice: Choice) -> dict[str, Any]:
    """A process's first solve finds its memory and caches cold, and later ones do not."""
    first, u = timed(choice)
    later = min(timed(choice)[0] for _ in range(REPEATS))
    found = {"seconds": later, "first_seconds": first, "error_max": largest_error(u), "unknowns": u.space.ndof}
    return {**found, "version": f"NGSolve {ng.__version__}"}


def main() -> None:
    ng.SetNumThreads(1)
    ng.SetHeapSize(200_000_000)
    ng.ngsglobals.msg_level = 0
    task, argument = sys.argv[1:]
    print(json.dumps(search(float(argument)) if task == "search" else measure(Choice(**json.loads(argument)))))


if __name__ == "__main__":
    main()
