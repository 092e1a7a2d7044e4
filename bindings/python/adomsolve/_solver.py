"""Setting a problem up, and solving it."""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NoReturn, SupportsFloat

import numpy as np

from . import _arguments as arguments
from ._arrays import array_of, fields_of
from ._errors import ConvergenceError, InputError
from ._layout import Layout, OnGrid
from ._ranks import agreed, ranks_of
from ._result import Result

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from ._native import _Array


class Solver(OnGrid):
    """A problem that is set up once, and solved any number of times as its fields and parameters change.

    config: a dictionary with the tables and keys of the program's TOML file, or the path of such a file.
    fields: for each name that formulas use, a result or an array with x last. None leaves it for `solve` to give.
    parameters: values in place of those under `parameters` in config.
    comm: a communicator of mpi4py. All its ranks then make the same calls, each with its own part of every array.
    threads: those of each rank; by default its cores, and one in a worker of `multiprocessing`.

    Raises InputError.
    """

    def __init__(
        self,
        config: Mapping[str, Any] | str | os.PathLike[str],
        fields: Mapping[str, Result | ArrayLike | None] | None = None,
        *,
        parameters: Mapping[str, SupportsFloat] | None = None,
        comm: Any = None,
        threads: int | None = None,
    ) -> None:
        from ._extension import Session

        self._comm, self._ranks, self._turns = comm, ranks_of(comm, "Solver"), Turns()
        with agreed(self._ranks):
            entries = arguments.entries_of("fields", fields)
            arrays = fields_of([entry for entry in entries if entry[1] is not None])
            source = arguments.source_of(config).completed(
                [name for name, _ in entries], arguments.parameters_of(parameters), arguments.threads_of(threads)
            )
        self._session = Session(source, self._ranks)
        self._session.set_fields(arrays)
        grid, part = self._session.layout()
        self._layout = Layout(*grid, part)

    def solve(
        self,
        fields: Mapping[str, Result | ArrayLike] | None = None,
        parameters: Mapping[str, SupportsFloat] | None = None,
        *,
        initial_guess: Result | ArrayLike | str | None = None,
    ) -> Result:
        """Solves, with the bits that the program gives for the same problem.

        fields, parameters: changes, which hold for later solves too.
        initial_guess: a result, an array, a number or a formula, from which this one solve starts.

        With `time` in the configuration, it goes from the start to the end.
        Raises InputError, and then keeps none of the changes; or ConvergenceError.
        """
        return self._run(None, fields, parameters, initial_guess)

    def advance(
        self,
        time: SupportsFloat,
        fields: Mapping[str, Result | ArrayLike] | None = None,
        parameters: Mapping[str, SupportsFloat] | None = None,
    ) -> Result:
        """Steps on to a time, from where the last call has ended or else from the start, which begins anew.

        fields, parameters: changes, which hold from now on.

        The result's `table` and `solutions` cover only this call. It raises as `solve` does, and is then where it was.
        """
        return self._run((time,), fields, parameters, None)

    def _run(
        self,
        until: tuple[SupportsFloat] | None,
        fields: Mapping[str, Result | ArrayLike] | None,
        parameters: Mapping[str, SupportsFloat] | None,
        initial_guess: Result | ArrayLike | str | None,
    ) -> Result:
        with self._turns.take():
            with agreed(self._ranks):
                arrays = fields_of(arguments.entries_of("fields", fields))
                values, start = arguments.parameters_of(parameters), start_of(initial_guess)
                time = None if until is None else arguments.number_of("time", until[0])
            files, summary, table, warnings, refined = self._session.solve(arrays, values, start, time)
        layout = self._layout if refined is None else Layout(*refined[0], refined[1])
        result = Result._of_solve(layout, files, (summary, table), warnings, self._comm)
        if result.summary["exit_status"]:
            error = (InputError if result.summary["exit_status"] == 2 else ConvergenceError)(result.summary["message"])
            error.result = result
            raise error
        return result

    def __repr__(self) -> str:
        return f"<adomsolve.Solver for u of shape {self._layout.shape}>"

    def __reduce__(self) -> NoReturn:
        raise TypeError("a Solver cannot be pickled or copied; pass its config, and make one in each process")


class Turns:
    """Lends a solver to one thread at a time."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        # The process of each thread that has the solver or waits for it.
        self._callers: list[int] = []

    @contextmanager
    def take(self) -> Iterator[None]:
        if set(self._callers) - {os.getpid()}:
            raise RuntimeError("this solver was in use when the process forked; make a new one in this process")
        self._callers.append(os.getpid())
        try:
            with self._lock:
                yield
        finally:
            self._callers.pop()


def start_of(guess: Any) -> str | _Array | None:
    if guess is None:
        return None
    if isinstance(guess, str):
        return arguments.text_of("initial_guess", guess)
    if np.isscalar(guess) or getattr(guess, "ndim", None) == 0:
        number = arguments.number_of("initial_guess", guess)
        if not math.isfinite(number):
            raise arguments.expected("initial_guess", "a finite number", guess)
        return repr(number)
    return array_of("initial_guess", guess)


def solve(
    config: Mapping[str, Any] | str | os.PathLike[str],
    fields: Mapping[str, Result | ArrayLike] | None = None,
    parameters: Mapping[str, SupportsFloat] | None = None,
    *,
    initial_guess: Result | ArrayLike | str | None = None,
    comm: Any = None,
    threads: int | None = None,
) -> Result:
    """Makes a Solver, and solves once."""
    return Solver(config, fields, parameters=parameters, comm=comm, threads=threads).solve(initial_guess=initial_guess)
