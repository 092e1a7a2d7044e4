"""Single runs of us and of the peers, and rounds that interleave them."""

import json
import math
import statistics
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from . import build
from .commands import BenchmarkError, mpirun, progress, warm_memory
from .cost_model import Network
from .study.options import StudyOptions

RANKS = 2
EXCHANGES = ("transpose", "interface")
WARMED_BYTES = 600
"""An unknown, before a whole solve: more than either side needs."""

Run = dict[str, Any]
"""What one program measured."""

Cells = tuple[int, ...]


def median(runs: Sequence[Run], key: str = "seconds") -> float:
    return statistics.median(float(run[key]) for run in runs)


def nanoseconds(runs: Sequence[Run]) -> float:
    """The median time an unknown."""
    return 1e9 * median(runs) / median(runs, "unknowns")


def ratios(above: Sequence[Run], below: Sequence[Run]) -> list[float]:
    """The ratio of times an unknown, round by round."""
    pairs = zip(above, below, strict=True)
    return [nanoseconds([top]) / nanoseconds([bottom]) for top, bottom in pairs]


@dataclass
class Bench:
    """The settings of one benchmark, and every run it has made."""

    rounds: int
    quick: bool
    network: Network
    fields: list[str] = field(default_factory=list)
    """The rough fields to run, if not all."""
    field_file: str | None = None
    image_file: str | None = None
    program: str | None = None
    """A solver to run in place of the checkout's."""
    released_keys: bool = False
    """Leaves out the keys that release 0.2 lacks."""
    study: StudyOptions = field(default_factory=StudyOptions)
    runs: list[Run] = field(default_factory=list)

    def solver(self) -> Path:
        return Path(self.program) if self.program else build.release_directory() / "adomsolve-mpi"

    def square(self, cells: int) -> Cells:
        return (cells // 8 if self.quick else cells,) * 2

    def cube(self, cells: int) -> Cells:
        return (cells // 4 if self.quick else cells,) * 3

    def interleave(self, *contenders: Callable[[], Run]) -> list[list[Run]]:
        """Each contender's runs. The order flips every round, so drift favours none."""
        results: list[list[Run]] = [[] for _ in contenders]
        order = list(zip(contenders, results, strict=True))
        for _ in range(self.rounds):
            for contender, runs in order:
                runs.append(contender())
            order.reverse()
        return results

    def peer(self, name: str, cells: Cells, *options: str, ranks: int = RANKS) -> Run:
        arguments = ["--cells", str(cells[0]), *options]
        driver = build.driver(name)
        is_warmed = name in ("hypre_rough", "hypre_pores", "hypre_drift", "petsc_time")
        warm_memory(WARMED_BYTES * math.prod(cells) if is_warmed else 0)
        return self._measure(driver, arguments, ranks)

    def poisson(self, cells: Cells, *options: str, ranks: int = RANKS, threads: int = 1) -> Run:
        return self.kernel("poisson", cells, *options, ranks=ranks, threads=threads)

    def kernel(self, name: str, cells: Cells, *options: str, ranks: int = RANKS, threads: int = 1) -> Run:
        program = build.release_directory() / "examples" / "kernels"
        arguments = [name, "--cells", ",".join(map(str, cells)), *options, f"--threads={threads}"]
        return self._measure(program, arguments, ranks, threads)

    def solve(self, problem: str, cells: Cells, method: str, ranks: int = RANKS, *, saves: bool = False) -> Run:
        """A whole run of one of the problems in configs/, on memory as users find it."""
        settings = [
            "grid.scheme=lumped",
            f"grid.cells={list(cells)}",
            f"solver.method={method}",
            f"checkpoint.enabled={str(saves).lower()}",
            "output.probes=[]",
        ]
        if problem == "bratu":
            settings.append("parameters.lambda=6")
        arguments = [f"configs/{problem}.toml"]
        arguments += [word for setting in settings for word in ("--set", setting)]

        def measure(_: Path, summary: Run) -> Run:
            return {
                "error_max": (summary.get("error") or {}).get("max"),
                "u_max": summary["u"]["max"],
                "poisson_solves": summary["poisson_solves"],
            }

        return self.whole_run(arguments, (), measure, ranks)

    def whole_run(
        self,
        arguments: list[str],
        warmed: Cells,
        measure: Callable[[Path, Run], Run],
        ranks: int = RANKS,
        threads: int = 1,
        program: Path | None = None,
    ) -> Run:
        """A run of the program, which must converge. `measure` gets its summary and its folder, with `log.txt`.

        Memory is first warmed for a grid of `warmed` cells, which may be none.
        Another `program` is one without threads.
        """
        if program is None:
            program, arguments = self.solver(), [*arguments, f"--threads={threads}"]
        with scratch() as output:
            warm_memory(WARMED_BYTES * math.prod(warmed))
            log, process_seconds = _launch(program, [*arguments, "-q", "--output", output], ranks, threads)
            (Path(output) / "log.txt").write_text(log)
            summary = json.loads((Path(output) / "summary.json").read_text())
            if summary["status"] != "converged":
                raise BenchmarkError(f"`{' '.join(arguments)}` ended as {summary['status']}")
            run = {"seconds": summary["seconds"]["solve"], "summary": summary, **measure(Path(output), summary)}
        run["process_seconds"] = process_seconds
        for key in ("unknowns", "peak_memory_bytes"):
            run[key] = summary[key]
        return self._record(program, arguments, ranks, run)

    def _measure(self, program: Path, arguments: list[str], ranks: int, threads: int = 1) -> Run:
        output, process_seconds = _launch(program, arguments, ranks, threads)
        lines = [line for line in output.splitlines() if line.startswith("{")]
        try:
            run = json.loads(lines[-1])
        except (IndexError, ValueError) as error:
            message = f"{program.name} printed no line of JSON:\n{output}"
            raise BenchmarkError(message) from error
        return self._record(program, arguments, ranks, {**run, "process_seconds": process_seconds})

    def _record(self, program: Path, arguments: list[str], ranks: int, run: Run) -> Run:
        self.runs.append({"command": [program.name, *arguments], "ranks": ranks, **run})
        return run


def scratch() -> "tempfile.TemporaryDirectory[str]":
    """A folder beside the build, as the usual temporary one is often memory."""
    return tempfile.TemporaryDirectory(dir=build.work_directory())


def _launch(program: Path, arguments: list[str], ranks: int, threads: int) -> tuple[str, float]:
    """Its output, and the seconds that the whole process took, launcher included."""
    progress(f"  -n {ranks} {program.name} {' '.join(arguments)}")
    start = time.perf_counter()
    # Only runs that are counted, not timed, use more than RANKS.
    output = mpirun(ranks, [str(program), *arguments], oversubscribe=ranks > RANKS, threads=threads)
    return output, time.perf_counter() - start
