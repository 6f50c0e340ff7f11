"""The one place that splits users' tables into rows and cells, keeping their line numbers."""

import csv
import io
import itertools
import re
import reprlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple, TextIO

from qrepeater._base.writing import FilePath, file_name

from .cells import is_number, tidy
from .text import MEGABYTE, open_text

MAX_LINE_LENGTH = 4_000_000
ONE_COLUMN = "\x1f"  # the separator of a table that has none

_SEPARATORS = (ONE_COLUMN, ";", "\t", ",", " ")
_SENTENCE_WORDS = {"of", "the", "from", "for", "in", "by", "per", "and", "with", "at"}
_HEAD_LINES = 200
_BLOCK_ROWS = 500  # larger blocks are slower: their rows outlive a garbage collection
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
# Bare separators, remarks and code fences. A remark needs its space: #N/A is a broken cell.
_EMPTY_LINE = re.compile(r'\n(?:(?:[^\S\n]|[,;\x1a]|"")++|[ \t]*#(?:[ \t].*)?|```.*)(?=\n)')


class Block(NamedTuple):
    """Consecutive rows that are not blank, and the line of each."""

    lines: Sequence[int]
    rows: list[list[str]]


@dataclass(frozen=True)
class Table:
    """An open table. `columns` is empty if it has no header; `head` is its first lines."""

    name: str
    separator: str
    columns: tuple[str, ...]
    head: list[str]
    blocks: Iterator[Block]

    def position(self, column: str) -> int:
        """Where the column is. A name that stands twice is an error."""
        if self.columns.count(column) > 1:
            raise ValueError(f"{self.name} has more than one column named {column!r}; keep one")
        return self.columns.index(column)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each remaining row's line and its cells, without padding."""
        for block in self.blocks:
            for line, cells in zip(*block, strict=True):
                yield line, [tidy(cell) for cell in cells]


@contextmanager
def open_table(
    path: FilePath,
    *,
    limit: int,
    required: Collection[str] = (),
    aliases: Mapping[str, str] | None = None,
) -> Iterator[Table]:
    """Stream a table. `aliases` maps other spellings of a column to its name.

    Column names come in lower case, with "_" between words. Title lines, blank rows and "# "
    remarks are skipped. A row with too few or too many cells is an error.

    If no line names the `required` columns, the table has no columns and its rows are all the
    lines that are not blank, titles included, split wherever that yields the most numbers.
    """
    name = file_name(path)
    with open_text(path, limit=limit) as text:
        chunks = _chunks(text, name)
        first_chunk = next(chunks, "")
        head = first_chunk.split("\n", _HEAD_LINES)[:_HEAD_LINES]
        declared = _SEPARATOR_LINE.fullmatch(head[0])
        separators = (declared[1],) if declared else _SEPARATORS
        header = _find_header(name, head, separators, set(required), aliases or {})
        if header is None:
            separator = max(separators, key=lambda option: _count_numbers(head, option))
            header = _Header(1 if declared else 0, separator, ())
        lines = itertools.chain.from_iterable(map(_lines, itertools.chain([first_chunk], chunks)))
        blocks = _blocks(name, itertools.islice(lines, header.line, None), header)
        yield Table(name, header.separator, header.columns, head, blocks)


def without_trailing_blanks(cells: list[str]) -> list[str]:
    """The cells up to the last one that holds something."""
    end = len(cells)
    while end and not cells[end - 1].strip():
        end -= 1
    return cells[:end]


class _Header(NamedTuple):
    line: int
    separator: str
    columns: tuple[str, ...]


def _chunks(text: TextIO, name: str) -> Iterator[str]:
    """The text in pieces that end where a line does."""
    while chunk := text.read(MEGABYTE // 4):
        rest = text.readline(MAX_LINE_LENGTH)
        if len(rest) == MAX_LINE_LENGTH:
            raise ValueError(
                f"{name} has a line of over {MAX_LINE_LENGTH:,} characters; "
                "write one row on each line"
            )
        yield (chunk + rest).removesuffix("\n") + "\n"


def _lines(chunk: str) -> list[str]:
    return io.StringIO(_EMPTY_LINE.sub("\n", "\n" + chunk)[1:]).readlines()


def _split(line: str, separator: str) -> list[str]:
    """The cells at the start of one line, for telling the layout."""
    cells = next(csv.reader([line[:50_000]], delimiter=separator, skipinitialspace=True), [])
    return without_trailing_blanks([tidy(cell) for cell in cells])


def column_name(cell: str) -> str:
    """A heading as `Table.columns` spells it."""
    return re.sub(r"(?<=\w)[ -](?=\w)", "_", " ".join(cell.lower().split()))


def _count_numbers(head: list[str], separator: str) -> int:
    """How many numbers the separator yields, on lines where they are most of the cells."""
    total = 0
    for line in head:
        cells = _split(line, separator)
        numbers = sum(is_number(cell.strip("[]")) for cell in cells)
        if numbers > len(cells) / 2 and not line.lstrip().startswith("#"):
            total += numbers
    return total


def _find_header(
    name: str,
    head: list[str],
    separators: Sequence[str],
    required: set[str],
    aliases: Mapping[str, str],
) -> _Header | None:
    """The last line above the data that names the required columns."""
    if not required:
        return None
    found = None
    for number, line in enumerate(head, start=1):
        if found and _lines(line + "\n") != ["\n"]:
            cells = _split(line, found.separator)
            is_loose = found.separator == " " or (is_number(line) and found.separator not in line)
            if is_loose and len(cells) != len(found.columns):
                found = None  # a title that mentions a column
            elif any(cell.lstrip("+-.")[:1].isdigit() for cell in cells):
                break
        for separator in separators:
            names = map(column_name, _split(line.lstrip("# "), separator))
            columns = tuple(aliases.get(column, column) for column in names)
            if required.issubset(columns):
                if separator != " " or not (found or _SENTENCE_WORDS.intersection(columns)):
                    found = _Header(number, separator, columns)
                break
    if found is None:
        return None
    for number, line in enumerate(head[: found.line - 1], start=1):
        cells = _split(line, found.separator)
        if cells and all(map(is_number, cells)):
            raise ValueError(
                f"{name}, line {number}: there are numbers above the header on line {found.line}; "
                "move the header to the top"
            )
    return found


def _blocks(name: str, lines: Iterator[str], header: _Header) -> Iterator[Block]:
    reader = csv.reader(lines, delimiter=header.separator, skipinitialspace=True, strict=True)
    width = len(header.columns)
    while True:
        first = header.line + reader.line_num + 1
        rows: list[list[str]] = []
        try:
            rows.extend(itertools.islice(reader, _BLOCK_ROWS))
        except csv.Error as error:
            raise ValueError(
                f"{name}, line {_first_lines(first, rows)[-1]}: cannot split the row that starts "
                f"here ({error}); check its quotation marks"
            ) from None
        if not rows:
            return
        numbers: Sequence[int] = range(first, header.line + reader.line_num + 1)
        if len(numbers) != len(rows):
            numbers = _first_lines(first, rows)[:-1]
        if not all(rows):
            numbers, rows = list(itertools.compress(numbers, rows)), list(filter(None, rows))
        if width and set(map(len, rows)) != {width}:
            rows = [_fitted(name, *pair, header) for pair in zip(numbers, rows, strict=True)]
        if rows:
            yield Block(numbers, rows)


def _first_lines(first: int, rows: list[list[str]]) -> list[int]:
    """The line on which each row starts, and the next one: a quoted cell may span several."""
    heights = (1 + "".join(row).count("\n") for row in rows)
    return list(itertools.accumulate(heights, initial=first))


def _fitted(name: str, line: int, row: list[str], header: _Header) -> list[str]:
    width = len(header.columns)
    if len(row) >= width and not "".join(row[width:]).strip():
        return row[:width]
    split_number = header.separator == "," and len(row) > width
    hint = "; with decimal commas, separate the cells by semicolons" if split_number else ""
    raise ValueError(
        f"{name}, line {line}: the header has {width} columns but this row has {len(row)}: "
        f"{reprlib.repr(row)}{hint}"
    )
