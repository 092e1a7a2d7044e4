"""Benchmarks adomsolve-mpi beside ducc, FFTW-MPI, hypre, PETSc, FiPy, PyAMG and NGSolve, and prints Markdown.

Missing peers are installed from Debian and PyPI. The exit status is 1 if a program fails or
two solvers disagree; a missed target only shows in the table.
"""

import argparse
import json
import math
import os
import sys
from dataclasses import asdict
from pathlib import Path

from . import (
    accuracy,
    build,
    continuation,
    drift,
    ducc,
    estimates,
    in_time,
    kernels,
    linear_solves,
    open_sides,
    pores,
    predictions,
    python_package,
    report,
    rough,
    threads,
    versus_peers,
    whole_solves,
)
from .bench import RANKS, Bench
from .commands import BenchmarkError, progress
from .cost_model import Network
from .study import options

# A section's name is its function's, and its title is the docstring.
SECTIONS = {
    section.__name__: section
    for section in (
        ducc.ducc,
        versus_peers.fftw,
        versus_peers.hypre,
        versus_peers.petsc,
        versus_peers.petsc_box,
        linear_solves.plain,
        linear_solves.smooth,
        rough.rough,
        rough.rough_growth,
        rough.cycle,
        drift.drift,
        drift.drift_growth,
        pores.pores,
        python_package.dstn,
        python_package.aquifer,
        whole_solves.ranks,
        threads.threads,
        whole_solves.growth,
        whole_solves.newton,
        continuation.branch,
        continuation.fold,
        in_time.stage,
        in_time.time,
        kernels.phases,
        kernels.repeat,
        kernels.box,
        kernels.sides,
        open_sides.free_space,
        kernels.checkpoint,
        kernels.traffic,
        kernels.convergence,
        accuracy.accuracy,
        estimates.estimates,
        predictions.model,
        predictions.layouts,
    )
}


def parse_arguments() -> argparse.Namespace:
    listing = "\n".join(f"  {name:14}{run.__doc__}" for name, run in SECTIONS.items())
    parser = argparse.ArgumentParser(
        prog="scripts/benchmark",
        description=__doc__,
        epilog=f"sections:\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("sections", nargs="*", metavar="SECTION", help="default: all")
    add("--rounds", type=int, help="default: 5, or 1 with --quick")
    add("--quick", action="store_true", help="small grids; targets are not judged")
    add("--json", type=Path, help="default: target/benchmarks/results.json")
    add("--program", help="a built solver for whole runs; accuracy, drift, estimates, stage, time then need no cargo")
    add("--released-keys", action="store_true", help="accuracy, estimates: use only the keys of release 0.2")
    fields = [*rough.PFMG_OPTIONS, rough.USERS_FIELD]
    add("--field", action="append", choices=fields, help="rough: only this field; may be repeated")
    add("--field-file", help=f"rough: a table of conductivities, .npy or text, to run as {rough.USERS_FIELD}")
    add("--image-file", help="pores: a TIFF stack or a 3D .npy in which 0 conducts, in place of the generated image")
    add("--latency", type=float, default=2, help="model, layouts: microseconds a message (2)")
    add("--bandwidth", type=float, default=1, help="model: GB/s for each rank (1)")
    add("--node-bandwidth", type=float, default=25, help="layouts: GB/s for each node, which its ranks share (25)")
    options.add_arguments(parser)
    arguments = parser.parse_intermixed_args()
    arguments.study = options.from_arguments(parser, arguments)
    if arguments.program:
        if not (os.path.isfile(arguments.program) and os.access(arguments.program, os.X_OK)):
            parser.error(f"--program {arguments.program} is no executable file")
        arguments.program = os.path.abspath(arguments.program)
    if arguments.write_problem and arguments.sections != ["estimates"]:
        parser.error("--write-problem is for the section `estimates` alone")
    for name in arguments.sections:
        if name not in SECTIONS:
            parser.error(f"no section `{name}`; choose from {', '.join(SECTIONS)}")
    if rough.USERS_FIELD in (arguments.field or []) and not arguments.field_file:
        parser.error(f"--field {rough.USERS_FIELD} needs --field-file")
    if arguments.rounds is None:
        arguments.rounds = 1 if arguments.quick else 5
    for option in ("rounds", "latency", "bandwidth", "node_bandwidth"):
        if not 0 < getattr(arguments, option) < math.inf:
            parser.error(f"--{option.replace('_', '-')} must be a positive number")
    return arguments


def run_sections(arguments: argparse.Namespace) -> list[report.Section]:
    """Saves the JSON after each section, so that an interruption loses only one."""
    network = Network(1e-6 * arguments.latency, 1e9 * arguments.bandwidth, 1e9 * arguments.node_bandwidth)
    inputs = arguments.field or [], arguments.field_file, arguments.image_file
    choices = arguments.program, arguments.released_keys, arguments.study
    bench = Bench(arguments.rounds, arguments.quick, network, *inputs, *choices)
    path = arguments.json or build.work_directory() / "results.json"
    machine = report.machine()
    if bench.program:
        machine["program"] = f"the solver is {bench.program}"
    sections: dict[str, report.Section] = {}

    def save() -> None:
        found = {name: asdict(section) for name, section in sections.items()}
        everything = {"machine": machine, "sections": found, **asdict(bench)}
        path.write_text(json.dumps(everything, indent=1) + "\n")

    if not arguments.write_problem:
        bench.solver()
    # A path that cannot be written shows now, and not after the first section.
    save()
    for name in dict.fromkeys(arguments.sections or SECTIONS):
        progress(name)
        sections[name] = report.Section(SECTIONS[name].__doc__ or name)
        try:
            SECTIONS[name](bench, sections[name])
        except BenchmarkError as error:
            sections[name].failure = str(error)
            progress(f"error: {error}")
        save()

    preamble = (
        f"{'; '.join(machine.values())}.\n\n"
        f"{RANKS} ranks of one thread unless stated. Rounds: {bench.rounds}. Times leave out start-up "
        "and file I/O, and each ratio is taken within a round."
    )
    print(report.markdown(list(sections.values()), preamble, judge=not bench.quick))
    progress(f"every run is in {path}")
    return list(sections.values())


def main() -> int:
    try:
        sections = run_sections(parse_arguments())
    except (BenchmarkError, OSError) as error:
        progress(f"error: {error}")
        return 1
    except KeyboardInterrupt:
        return 130
    failed = [section.title for section in sections if section.failure]
    for title in failed:
        progress(f"FAILED: {title}")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
