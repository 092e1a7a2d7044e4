"""Runs the program again on the problem of a run, with other settings."""

from __future__ import annotations

import re
import shlex
import shutil
import subprocess
from pathlib import Path

from .._errors import InputError
from .configuration import problem_text
from .files import SOLUTION, Header, mode_paths, read_header
from .request import Request

BAD_INPUT, NOT_CONVERGED = 2, 3


class Reruns:
    """Of the problem in `original`. They write within `scratch`, which all ranks must see."""

    def __init__(self, request: Request, original: Header, scratch: Path) -> None:
        self.program, self.original, self.scratch = list(request.program), original, scratch.resolve()
        self.config = self.scratch / "problem.toml"
        self.config.write_text(problem_text(original, request.run, request.data), encoding="utf-8")
        if not shutil.which(self.program[0]):
            raise InputError(f"`orders` runs {self.program[0]}, which is not there; name the program with --program")

    def run(self, output: Path, settings: list[str]) -> str | None:
        """Why it did not converge, if so."""
        arguments = [
            str(self.config),
            "--output",
            str(output),
            "--overwrite",
            "-q",
            *(f"--set={it}" for it in settings),
        ]
        ended = subprocess.run(
            self.program + arguments, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace"
        )
        if ended.returncode == 0:
            return None
        # The program names the place of a mistake, which is in no file or option of the user's.
        stated = re.search(r"^error: (?:.*problem\.toml, line \d+: |--set \S+: )?(.*)", ended.stderr, re.MULTILINE)
        reason = stated[1] if stated else ended.stderr.strip()
        if stated and ended.returncode == NOT_CONVERGED:
            return reason
        if stated and ended.returncode == BAD_INPUT:
            raise InputError(f"`orders` cannot solve this problem again: {reason}")
        raise OSError(f"{shlex.join(self.program)} ended with status {ended.returncode}: {reason}")

    def checked(self, path: Path) -> Header:
        if not path.exists():
            raise InputError(f"{shlex.join(self.program)} wrote no {path.name}; name adomsolve-mpi with --program")
        header = read_header(path)
        changed = [key for key in header.differences(self.original) if key.startswith("fields.")]
        if changed:
            raise InputError(f"{changed[0]} has other data than the run read; name the folder of those with --data")
        return header

    def modes(self, adomian_order: int, conductivity_order: int) -> tuple[list[Path], str | None]:
        """Their files, which last until the next call; and why the series was given up, if it was."""
        output = self.scratch / "series"
        orders = [f"solver.adomian_order={adomian_order}", f"solver.conductivity_order={conductivity_order}"]
        failure = self.run(output, ["solver.method=series", *orders, "output.solution=false"])
        paths = mode_paths(output)
        if paths or not failure:
            self.checked(output / "checkpoint/mode-0000.h5")
        return paths, failure

    def solution(self) -> Header:
        """To the tolerance, by any method."""
        output = self.scratch / "converged"
        failure = self.run(output, ["checkpoint.enabled=false"])
        if failure:
            raise InputError(f"`orders` needs a solution to measure against, and the program finds none: {failure}")
        return self.checked(output / SOLUTION)
