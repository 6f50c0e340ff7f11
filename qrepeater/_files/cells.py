"""Numbers in a table's cells, written with a decimal point or a decimal comma."""

import re
import reprlib
import unicodedata
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}(?:[.,' ’][0-9]{3})+(?:[.,][0-9]+)?")
_NUMBER_CHARACTERS = re.compile(r"[0-9eE+\-., ]*")


def tidy(cell: str) -> str:
    """The cell without padding, and with ASCII for wide digits, odd spaces and the minus sign."""
    if not cell.isascii():
        # Digits such as ² are left alone: 10² must not become 102.
        cell = "".join(
            letter
            if unicodedata.category(letter) == "No"
            else unicodedata.normalize("NFKC", letter)
            for letter in cell
        )
        cell = cell.replace("\u2212", "-").replace("\ufeff", "").replace("\u200b", "")
    return cell.strip()


def is_number(cell: str) -> bool:
    """Whether the cell holds one number and nothing else."""
    return _NUMBER.fullmatch(tidy(cell)) is not None


class NumberReader:
    """Reads the numbers of one file. Call `finish` after the last of them.

    1,200 is 1.2 or 1200, and so is 1.200 where semicolons or tabs separate the cells. Such a
    number is read only if another one in the file, such as 0,5, shows the decimal mark.
    """

    def __init__(self, name: str, separator: str) -> None:
        self._name = name
        self._first_use: dict[str, tuple[int, str]] = {}
        self._proven = set() if separator in (";", "\t") else {"."}

    def read(self, what: str, cells: Sequence[str], lines: Sequence[int]) -> NDArray[np.float64]:
        """The cells as finite numbers. An error names `what` they are, and the line."""
        joined = "".join(cells)
        plain = [cell.replace(",", ".") for cell in cells] if "," in joined else cells
        try:
            if not _NUMBER_CHARACTERS.fullmatch(joined):  # float() also takes nan and 1_0
                raise ValueError
            values = np.fromiter(map(float, plain), np.float64, len(cells))
        except ValueError:
            cells = [tidy(cell) for cell in cells]
            joined = "".join(cells)
            values = np.array([self._one(what, *pair) for pair in zip(cells, lines, strict=True)])
        if not np.isfinite(values).all():
            row = int(np.argmin(np.isfinite(values)))
            raise self._error(lines[row], f"{what} must be below 1e308, got {cells[row][:40]}")
        for mark in ".,":
            if mark in joined:
                self._note(mark, cells, lines)
        return values

    def finish(self) -> None:
        """Refuse the file if its decimal mark is still in doubt."""
        if len(self._first_use) > 1:
            (line, cell), (later_line, later_cell) = sorted(self._first_use.values())
            raise self._error(
                later_line,
                f"{later_cell!r} and {cell!r} (line {line}) mix points and commas; "
                "use one decimal mark and no thousands separators",
            )
        for mark, (line, cell) in self._first_use.items():
            if mark not in self._proven:
                raise self._error(
                    line,
                    f"{cell!r} could have a decimal mark or a thousands separator; "
                    f"write {cell}0 or {cell.replace(mark, '')}",
                )

    def _one(self, what: str, cell: str, line: int) -> float:
        if _NUMBER.fullmatch(cell):
            return float(cell.replace(",", "."))
        shown = reprlib.repr(cell) if cell else "an empty cell"
        hint = "; write it without thousands separators" if _GROUPED.fullmatch(cell) else ""
        raise self._error(line, f"{what} must be a number, got {shown}{hint}")

    def _note(self, mark: str, cells: Sequence[str], lines: Sequence[int]) -> None:
        for cell, line in zip(cells, lines, strict=True):
            if mark in cell:
                self._first_use.setdefault(mark, (line, cell.strip()))
                if mark in self._proven or not _GROUPED.fullmatch(cell.strip()):
                    self._proven.add(mark)
                    return

    def _error(self, line: int, problem: str) -> ValueError:
        return ValueError(f"{self._name}, line {line}: {problem}")
