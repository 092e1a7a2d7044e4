"""Kills runs at seeded random moments, restarts each on a random rank count, and compares the bits of u."""

from __future__ import annotations

import argparse
import contextlib
import hashlib
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Callable

import h5py

from .command import ROOT
from .scaling import positive, rank_counts

POLL_SECONDS = 0.001


class Job:
    """A run with --restart, in a session of its own, since mpirun gives each rank its own process group."""

    def __init__(self, arguments: list[str], ranks: int, output: Path) -> None:
        self.output, self.log = output, output.with_suffix(".log")
        words = [str(ROOT / "scripts/solve"), "-n", str(ranks), *arguments, "--output", str(output), "--restart"]
        # A killed MPI leaves its files behind.
        scratch = {name: str(output.parent) for name in ("TMPDIR", "OMPI_MCA_btl_vader_backing_directory")}
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                words, stdout=log, stderr=log, env={**os.environ, **scratch}, start_new_session=True
            )

    def __enter__(self) -> Job:
        return self

    def __exit__(self, *_: object) -> None:
        """Kills whatever is left of the job."""
        for name in filter(str.isdigit, os.listdir("/proc")):
            with contextlib.suppress(ProcessLookupError):
                if os.getsid(int(name)) == self.process.pid:
                    os.kill(int(name), signal.SIGKILL)
        self.process.wait()

    def wait_until(self, condition: Callable[[], bool]) -> None:
        while not condition() and self.process.poll() is None:
            time.sleep(POLL_SECONDS)

    def fail(self, reason: str) -> None:
        sys.exit(f"{self.log.read_text()}\nerror: {reason}")

    def digest(self) -> str:
        """Waits for the solution, and returns a hash of its bits."""
        if self.process.wait() != 0:
            self.fail(f"the run ended with status {self.process.returncode}")
        digest = hashlib.sha256()
        with h5py.File(self.output / "solution.h5", "r") as file:
            for layer in file["u"]:
                digest.update(layer.tobytes())
        return digest.hexdigest()


def is_writing(output: Path) -> bool:
    return any(output.glob("checkpoint/.*.adomsolve-tmp*")) or any(output.glob(".*.adomsolve-tmp*"))


def check_restart(job: Job, expected: str, saved_modes: int) -> None:
    if job.digest() != expected:
        job.fail("u differs from that of the uninterrupted run")
    if "damaged" in job.log.read_text() or is_writing(job.output):
        job.fail("a half-written file was left")
    history = json.loads((job.output / "summary.json").read_text())["history"]
    if any(entry["kind"] == "mode" and entry["index"] < saved_modes and not entry["restored"] for entry in history):
        job.fail("a finished mode was solved again")


def parse_arguments() -> argparse.Namespace:
    example = "example: scripts/kill-test --kills 20 --set solver.method=newton"
    parser = argparse.ArgumentParser(description=__doc__, epilog=example)
    add = parser.add_argument
    add("config", nargs="?", help="the configuration (default: the paper's Test 3 on 384 x 320 cells)")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="passed to the solver")
    add("--kills", type=positive, default=100, help="how many runs to kill (default: 100)")
    add("--ranks", type=rank_counts, default=[1, 2, 3, 7], help="rank counts to draw from (default: 1,2,3,7)")
    add("--seed", type=int, default=1, help="for the moments and the rank counts (default: 1)")
    return parser.parse_args()


def main() -> int:
    options = parse_arguments()
    problem = [options.config] if options.config else [str(ROOT / "configs/test3.toml"), "--set=grid.cells=[384,320]"]
    arguments = problem + [f"--set={setting}" for setting in options.set]
    chance = random.Random(options.seed)
    kills = during_writes = 0
    with tempfile.TemporaryDirectory() as scratch:
        output = Path(scratch, "out")
        with Job(arguments, options.ranks[0], output) as job:
            job.wait_until(output.exists)
            start = time.monotonic()
            job.wait_until((output / "summary.json").exists)
            length, expected = time.monotonic() - start, job.digest()
        while kills < options.kills:
            shutil.rmtree(output)
            before, after, moment = chance.choice(options.ranks), chance.choice(options.ranks), chance.random()
            with Job(arguments, before, output) as job:
                job.wait_until(output.exists)
                time.sleep(moment * length)
                job.wait_until(lambda: kills % 2 == 0 or is_writing(output))  # noqa: B023
            if (output / "summary.json").exists():
                length *= 0.95  # The run was over, so this is no kill. Aim earlier.
                continue
            was_writing, modes = is_writing(output), len(list(output.glob("checkpoint/mode-*.h5")))
            with Job(arguments, after, output) as job:
                check_restart(job, expected, modes)
            kills, during_writes = kills + 1, during_writes + was_writing
            state = f"{modes} modes saved" + (", during a write" if was_writing else "")
            print(f"{kills:3}: killed on {before} ranks with {state}; resumed on {after}", flush=True)
    print(f"All {kills} restarts gave the same bits. {during_writes} of the kills came during a write.")
    return 0
