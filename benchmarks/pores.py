"""The section on images: diffusion through the pores of an electrode, beside BoomerAMG-CG."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from . import build
from .bench import Bench, Run, median, ratios, scratch
from .commands import BenchmarkError, import_late
from .report import Section, Target, grid_name
from .rough import BOOMER, MOST_PEER_ITERATIONS, row
from .versus_peers import TOLERANCE

# The fastest options found: Gauss-Seidel, and aggressive HMIS or PMIS coarsening. Which wins depends on the image.
BOOMER_OPTIONS = [
    f"--relax 3 --paths 2 {coarsening}"
    for coarsening in ("--aggressive 1", "--aggressive 2", "--aggressive 1 --coarsen 8")
]
INFLOW_TOLERANCE = 1e-6


def pores(bench: Bench, section: Section) -> None:
    """A pore image in the finite-volume scheme beside hypre's BoomerAMG-CG"""
    images = import_late("pore_images")
    image = images.from_file(bench.image_file) if bench.image_file else images.electrode(bench.cube(256))
    unknowns = images.connected(image)
    cells, count = image.shape[::-1], int(unknowns.sum())
    with scratch() as place:
        folder = Path(place)
        reference = build.work_directory() / f"reference-{images.write_problem(folder, image, unknowns)}.raw"

        def hypre(options: str, *goal: str, values: Path = reference) -> Run:
            problem = ["--lines", str(cells[1]), "--layers", str(cells[2]), "--pores", str(folder / "pores.raw")]
            return bench.peer("hypre_pores", cells, *problem, "--reference", str(values), *options.split(), *goal)

        def measure(output: Path, summary: Run) -> Run:
            return {
                "iterations": summary["linear_iterations"],
                "error_max": images.error_of(output / "solution.h5", reference, unknowns),
                "inflow": summary["inflow"]["z_min"],
            }

        def ours() -> Run:
            return {**bench.whole_run([str(folder / "problem.toml")], cells, measure), "unknowns": count}

        if not reference.exists():
            hypre(BOOMER_OPTIONS[0], "--write", "1", values=folder / "reference.raw")
            (folder / "reference.raw").rename(reference)
        error = ours()["error_max"]
        if not error <= TOLERANCE:
            raise BenchmarkError(f"our solution is {error:.1e} from the reference")
        goal = "--error", repr(error), "--iterations", str(MOST_PEER_ITERATIONS)
        tried = [{**hypre(options, *goal), "options": options} for options in BOOMER_OPTIONS]
        best = min(tried, key=lambda run: (run["error_max"] > error, run["seconds"]))
        if best["error_max"] > error:
            raise BenchmarkError(f"{BOOMER} did not reach our error, {error:.1e}")
        timed = partial(hypre, best["options"], "--iterations", str(best["iterations"]))
        our_runs, peer_runs = bench.interleave(ours, timed)

    require_same_inflow(our_runs, peer_runs)
    work = f"{Path(bench.image_file).name if bench.image_file else 'pores'}, {grid_name(cells)}"
    for solver, runs in ("adomsolve-mpi", our_runs), (BOOMER, peer_runs):
        section.rows.append({**row(work, solver, runs), "Inflow": f"{median(runs, 'inflow'):.9g}"})
    section.targets.append(Target(f"{work}: speed over {BOOMER}", ratios(peer_runs, our_runs), 3))
    section.notes.append(
        f"{image.mean():.1%} of the voxels conduct. The unknowns are the {count} that are joined to z_min or z_max, "
        f"and {image.sum() - count} lie in closed pockets. Both sides count assembly and set-up. We also count "
        "finding the pockets, which hypre is spared. Errors are against a far tighter solve by hypre, which makes "
        f"just the iterations that bring its error down to ours. Its fastest options here were `{best['options']}`."
    )


def require_same_inflow(ours: Sequence[Run], peer: Sequence[Run]) -> None:
    inflow, wanted = median(ours, "inflow"), median(peer, "inflow")
    if not abs(inflow - wanted) <= INFLOW_TOLERANCE * wanted:
        raise BenchmarkError(f"our inflow is {inflow:.9g}, and that of {BOOMER} is {wanted:.9g}")
