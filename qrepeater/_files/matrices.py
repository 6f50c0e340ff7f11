"""A small matrix as text: a table of real or complex numbers, or what Python prints."""

import re

import numpy as np
from numpy.typing import NDArray

from .cells import NumberReader, is_number, tidy
from .tables import open_table, without_trailing_blanks
from .text import open_text

Rows = list[tuple[int, list[str]]]

_DIGITS = r"(?:\d{1,99}+(?:[.,]\d*+)?|[.,]\d++)(?:[eE][+-]?\d++)?"
_COMPLEX = re.compile(rf"\(?(?:([+-]?{_DIGITS})(?=[+-]))?([+-]?{_DIGITS})[ij]\)?")
_IMAGINARY = re.compile(r"[\d.][ij]\b")
# NumPy and MATLAB pad the sign between a real and an imaginary part.
_PADDED_SIGN = re.compile(r"(?<=[\d.]) *+([+-]) *+(?=[\d.]++(?:[eE][+-]?\d++)?[ij]\b)")
_BRACKETED = re.compile(r"[\[{]([^\[\]{}]*+)[\]}]")
_REMARK_OR_FENCE = re.compile(r"^[ \t]*+(?:#(?:[ \t].*)?|```.*)$", re.MULTILINE)


def matrix_rows(name: str, *, limit: int) -> tuple[str, Rows]:
    """The file's separator, and the line and cells of each row that is not blank."""
    with open_text(name, limit=limit) as file:
        text = _REMARK_OR_FENCE.sub("", file.read())
    if len(printed := _printed_rows(text)) > 2:
        return ",", printed
    lines = list(enumerate(text.split("\n"), start=1))
    for separator in ";\t, " if _IMAGINARY.search(text) else "":
        rows = [(number, _cells(line, separator)) for number, line in lines]
        if any(sum(map(is_complex, cells)) > 2 for _, cells in rows) and any(
            _COMPLEX.fullmatch(cell) for _, cells in rows for cell in cells
        ):
            return separator, _compact(rows)
    with open_table(name, limit=limit) as table:
        rows = [(line, without_trailing_blanks(cells)) for line, cells in table.rows()]
        return table.separator, _compact(rows)


def is_complex(cell: str) -> bool:
    """Whether the cell holds one number, with or without an imaginary part."""
    return is_number(cell) or _COMPLEX.fullmatch(cell) is not None


def read_complex(numbers: NumberReader, cells: list[str], line: int) -> NDArray[np.complex128]:
    parts: list[str] = []
    for cell in cells:
        match = _COMPLEX.fullmatch(cell)
        parts += match.groups("0") if match else (cell, "0")
    return numbers.read("each entry", parts, [line] * len(parts)).view(np.complex128)


def _compact(rows: Rows) -> Rows:
    """Without the rows and the columns that are blank."""
    filled = {place for _, cells in rows for place, cell in enumerate(cells) if cell}
    return [
        (line, [cell for place, cell in enumerate(cells) if place in filled])
        for line, cells in rows
        if cells
    ]


def _cells(line: str, separator: str) -> list[str]:
    joined = _PADDED_SIGN.sub(r"\1", tidy(line) if separator == " " else line)
    cells = joined.split() if separator == " " else joined.split(separator)
    return without_trailing_blanks([tidy(cell).strip('"') for cell in cells])


def _printed_rows(text: str) -> Rows:
    """The innermost brackets that hold numbers. A long row may run over several lines."""
    rows, line, position = [], 1, 0
    for match in _BRACKETED.finditer(text):
        line, position = line + text.count("\n", position, match.start()), match.start()
        for row in match[1].split(";"):  # MATLAB and Julia end a row so
            cells = _cells(row, "," if "," in row else " ")
            if sum(map(is_complex, cells)) > 2:
                rows.append((line, cells))
    return rows
