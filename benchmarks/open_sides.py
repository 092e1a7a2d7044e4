"""The section on open sides: a cloud of charge in free space, beside the same cloud in an earthed box."""

from functools import partial
from pathlib import Path

from .bench import Bench, Run, scratch
from .commands import BenchmarkError
from .report import Section, Target, grid_name
from .versus_peers import timing_row

# The source is a polynomial, so that its cost hides little of the solver's. Its potential at the centre is 1/32.
CLOUD = """
grid = { x = [-1, 1], y = [-1, 1], z = [-1, 1] }
equation.source = "max(1 - 4*(x^2 + y^2 + z^2), 0)^3"
checkpoint.enabled = false
output = { estimate = "none", probes = [[0, 0, 0]] }
"""
AT_CENTRE = 1 / 32
SIDES = {"closed": "boundary.default.value=0", "open": "boundary.default=open"}


def free_space(bench: Bench, section: Section) -> None:
    """A Poisson solve with open sides beside one with closed sides"""
    cells = bench.cube(256)

    def measure(_: Path, summary: Run) -> Run:
        return {"at_centre": summary["probes"][0]["value"]}

    with scratch() as folder:
        problem = Path(folder) / "cloud.toml"
        problem.write_text(CLOUD)
        for scheme in ("lumped", "finite-volume"):
            common = [str(problem), "--set", f"grid.cells={list(cells)}", "--set", f"grid.scheme={scheme}"]
            solves = (partial(bench.whole_run, [*common, "--set", sides], cells, measure) for sides in SIDES.values())
            closed, opened = bench.interleave(*solves)
            if abs(opened[0]["at_centre"] / AT_CENTRE - 1) > 20 / cells[0] ** 2:
                raise BenchmarkError(f"u at the centre is {opened[0]['at_centre']}, and should be {AT_CENTRE}")
            work = f"A cloud, {grid_name(cells)}, `{scheme}`"
            section.rows += [timing_row(f"{work}, closed", closed), timing_row(f"{work}, open", opened)]
            pairs = list(zip(opened, closed, strict=True))
            seconds = [above["seconds"] / below["seconds"] for above, below in pairs]
            memory = [above["peak_memory_bytes"] / below["peak_memory_bytes"] for above, below in pairs]
            section.targets += [
                Target(f"{work}: time, open over closed", seconds, at_most=3),
                Target(f"{work}: memory, open over closed", memory, at_most=2),
            ]
