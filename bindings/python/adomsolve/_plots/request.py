"""What the command line asks of the pictures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

# The highest of the paper's tables.
ORDERS = 4, 7


@dataclass
class Request:
    run: Path
    cuts: list[tuple[str, float]]
    samples: int
    modes: int
    arrows: bool = False
    # The highest Adomian order and conductivity order.
    orders: tuple[int, int] = ORDERS
    # The words that start the program.
    program: Sequence[str] = ()
    # The folder that the paths of [fields] are relative to.
    data: Path = Path()
    output: Path | None = None

    @property
    def folder(self) -> Path:
        """Where the pictures go."""
        return self.output or self.run
