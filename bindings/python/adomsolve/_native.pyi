"""The extension module, whose source is in src/. Every call with ranks is collective."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

_Values = NDArray[np.float64]
# Its extent, its name, its coordinate, that coordinate's attributes, and the borders of a solution's cells.
_Index = tuple[int, str | None, list[float], dict[str, str], list[float]]
_Array = tuple[_Values, list[_Index]]
# Its path within a folder, what it says of its solve, and its flat arrays by name.
_File = tuple[str, Provenance, list[tuple[str, _Values]]]
# Where u lies along each axis, the cells' borders if it lies at cells, and the coordinate system.
_Grid = tuple[list[_Values], list[_Values], str]
# With the range of this rank's indices along each axis.
_Layout = tuple[_Grid, list[tuple[int, int]]]

class Provenance: ...

class Ranks:
    def __init__(self, handle: int) -> None: ...
    def agree(self, mistake: str | None) -> None: ...

class Source:
    @staticmethod
    def of_file(path: Path) -> Source: ...
    @staticmethod
    def of_text(text: str) -> Source: ...
    @staticmethod
    def of_dictionary(text: str) -> Source: ...
    def completed(self, arrays: list[str], parameters: list[tuple[str, float]], threads: int | None) -> Source: ...

class Session:
    def __init__(self, source: Source, ranks: Ranks | None) -> None: ...
    def layout(self) -> _Layout: ...
    def set_fields(self, fields: list[tuple[str, _Array]]) -> None: ...
    def solve(
        self,
        fields: list[tuple[str, _Array]],
        parameters: list[tuple[str, float]],
        start: str | _Array | None,
        time: float | None,
    ) -> tuple[list[_File], str, str | None, list[str], _Layout | None]: ...

def save(results: tuple[list[_File], str, str | None], folder: Path, replaces: bool, ranks: Ranks | None) -> None: ...
def load(path: Path) -> tuple[_File, _Grid]: ...
