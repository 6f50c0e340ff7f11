"""Reading delivered ages from a user's own simulation or experiment."""

import difflib
import itertools
import re
from collections.abc import Iterator, Sequence
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from qrepeater._api.ages import Ages
from qrepeater._base import checks as check
from qrepeater._base import progress
from qrepeater._base.writing import FilePath

from .cells import NumberReader, is_number, tidy
from .tables import ONE_COLUMN, Block, Table, open_table, without_trailing_blanks
from .text import MEGABYTE

MAX_BYTES = 2000 * MEGABYTE
MAX_DISTINCT_AGES = 20_000_000
PROBABILITY_SLACK = 0.01

_WEIGHTS = ("count", "probability")
_ALIASES = {
    **dict.fromkeys(
        ["ages", "age (steps)", "age [steps]", "age (time_steps)", "age_steps", "age_in_steps"],
        "age",
    ),
    **dict.fromkeys(["probabilities", "prob"], "probability"),
    "counts": "count",
}
_LIKE_A_WEIGHT = re.compile(
    r"^(n|p|#)$|^n_|^p ?\(|%|count|cnt|prob|pmf|freq|weight|num|occur|percent|share|fraction"
    r"|samples|events|shots|episodes|runs|hits|hist|distrib"
)
_TIME_UNIT = re.compile(r"(?:[(\[/_]|\bin )\s*(?:[mμun]?s|(?:milli|micro|nano)?sec(?:onds)?)\b")
_SUMMARIES = {"total", "sum", "mean", "average", "avg", "median"}
_BATCH = 250_000

Floats = NDArray[np.float64]


def read_ages(path: FilePath, *, counted_from: int = 0) -> Ages:
    """Read ages, in time steps, for `fidelity_from_ages`.

    The file is a plain list, a table with a column `age`, or a table with `age` and either
    `count` or `probability`. Probabilities must add up to 1 within 0.01, and are then rescaled.
    Pass `counted_from=1` if a fresh link has age 1 in the file; in the result it has age 0.

    The limits are 2,000 MB and 20 million different ages.
    """
    first_age = check.whole("counted_from", counted_from, most=1)
    tally = _Tally()
    with open_table(path, required=["age"], aliases=_ALIASES, limit=MAX_BYTES) as table:
        numbers = NumberReader(table.name, table.separator)
        weighted_by = [column for column in _WEIGHTS if column in table.columns][:1]
        blocks = _table_blocks(table) if table.columns else _list_blocks(table)
        for block in blocks:
            ages = _column(table, numbers, block, "age", least=first_age)
            weights = [_column(table, numbers, block, column, least=0) for column in weighted_by]
            tally.add(table.name, ages - first_age, *weights)
    numbers.finish()
    values, totals = tally.merged(table.name)
    if not len(values):
        raise ValueError(f"{table.name} holds no ages")
    if not weighted_by:
        _refuse_unnamed_weights(table, looks_like_histogram=len(values) == tally.rows > 1)
    total = totals.sum()
    if weighted_by == ["probability"] and abs(total - 1) > PROBABILITY_SLACK + 1e-12:
        raise ValueError(
            f"{table.name}: the probabilities must add up to 1 within {PROBABILITY_SLACK}, "
            f"got {total:.6g}"
        )
    if not 0 < total < np.inf:
        raise ValueError(f"{table.name}: the counts add up to {total:g}")
    return Ages(values=values, weights=totals)


class _Tally:
    """Weights by age, merged as they come so that memory follows the number of different ages."""

    def __init__(self) -> None:
        self.rows = 0
        self._ages: list[Floats] = [np.empty(0)]
        self._weights: list[Floats] = [np.empty(0)]
        self._merge_at = _BATCH

    def add(self, name: str, ages: Floats, weights: Floats | None = None) -> None:
        self._ages.append(ages)
        self._weights.append(np.ones(len(ages)) if weights is None else weights)
        self.rows += len(ages)
        if self.rows >= self._merge_at:
            progress.report(f"Reading {name}")
            self._merge_at = self.rows + max(_BATCH, len(self.merged(name)[0]))

    def merged(self, name: str) -> tuple[Floats, Floats]:
        ages, self._ages = np.concatenate(self._ages), []
        weights, self._weights = np.concatenate(self._weights), []
        order = np.argsort(ages)
        ages = ages[order]
        weights = weights[order]
        del order
        is_first = np.concatenate([[True], ages[1:] != ages[:-1]])[: len(ages)]
        if not is_first.all():
            ages, weights = ages[is_first], np.add.reduceat(weights, np.flatnonzero(is_first))
        if len(ages) > MAX_DISTINCT_AGES:
            raise ValueError(f"{name} has over {MAX_DISTINCT_AGES:,} different ages; round them")
        self._ages, self._weights = [ages], [weights]
        return ages, weights


def _column(table: Table, numbers: NumberReader, block: Block, name: str, *, least: int) -> Floats:
    cells = list(map(itemgetter(table.position(name) if table.columns else 0), block.rows))
    values = numbers.read(name, cells, block.lines)
    wrong = values < least
    requirement = "at least 1 when ages are counted from 1" if least else "at least 0"
    if name == "count":
        wrong |= values != np.rint(values)
        requirement = "a whole number of at least 0, without thousands separators"
    if wrong.any():
        row = int(np.argmax(wrong))
        raise ValueError(
            f"{table.name}, line {block.lines[row]}: {name} must be {requirement}, "
            f"got {cells[row].strip()}"
        )
    return values


def _table_blocks(table: Table) -> Iterator[Block]:
    """The rows below the header, unless they end in a spreadsheet's row of totals."""
    block = Block([], [])
    first_row: list[str] = []
    for block in table.blocks:
        first_row = first_row or block.rows[0]
        yield block
    for line, row in zip(block.lines[-3:], block.rows[-3:], strict=True):
        for cell, above in zip(row, first_row, strict=True):
            if cell != above and tidy(cell).lower().rstrip(":") in _SUMMARIES:
                raise ValueError(f"{table.name}, line {line}: remove the summary row {cell!r}")


def _list_blocks(table: Table) -> Iterator[Block]:
    """A list without a header, in a column or on one line, as rows of one cell."""
    first = next(table.blocks, Block([], []))
    titles = 0
    while titles < len(first.rows) and _is_title(table, first.lines[titles], first.rows[titles]):
        titles += 1
    lines, rows = first.lines[titles:], first.rows[titles:]
    second = list(itertools.islice(table.blocks, 1))
    if len(rows) == 1 and not second:
        cells = without_trailing_blanks(rows[0]) or [""]
        if len(cells) > 2 or table.separator != "," or not is_number(table.head[lines[0] - 1]):
            if cells[0].startswith("[") and cells[-1].rstrip().endswith("]"):
                cells[0] = cells[0][1:]
                cells[-1] = cells[-1].rstrip()[:-1]
            yield Block([lines[0]] * len(cells), [[cell] for cell in cells])
            return
    for block in itertools.chain([Block(lines, rows)], second, table.blocks):
        if table.separator != ONE_COLUMN:
            _refuse_several_columns(table, block)
        elif block.rows and "," in "".join(map(itemgetter(0), block.rows)):
            _refuse_several_columns(
                table, Block(block.lines, [r[0].split(",") for r in block.rows])
            )
        yield block


def _is_title(table: Table, line: int, row: Sequence[str]) -> bool:
    """Whether a line above a plain list describes it, rather than being a broken first age."""
    text = tidy(" ".join(row[:100])).lower()
    words = re.findall(r"[^\W\d_]{2,}", text)
    if not words or is_number(row[0]) or line >= len(table.head):
        return False
    if _TIME_UNIT.search(text):
        raise ValueError(
            f"{table.name}, line {line}: ages must be in time steps, but the heading is "
            f"{table.head[line - 1][:80]!r}; divide them by the duration of a step"
        )
    stands_apart = not table.head[line].strip(" \t,;")
    return len(words) > 1 or stands_apart or bool({"age", "ages"}.intersection(words))


def _refuse_several_columns(table: Table, block: Block) -> None:
    for line, row in zip(*block, strict=True):
        if len(row) > 1 and len(without_trailing_blanks(row)) > 1:
            raise ValueError(
                f"{table.name}, line {line}: there is more than one value, {row[:4]}, and no "
                "column named 'age'; add a header such as 'age,count', or 'age' above one column "
                "with decimal commas"
            )


def _refuse_unnamed_weights(table: Table, *, looks_like_histogram: bool) -> None:
    """Ignoring a column of weights would give a wrong mean without any sign of it."""
    for column in table.columns:
        misspelt = difflib.get_close_matches(column, _WEIGHTS, cutoff=0.75)
        suspect = misspelt or _LIKE_A_WEIGHT.search(column)
        if column in ("weight", "weights") or (suspect and looks_like_histogram):
            raise ValueError(
                f"{table.name}: does the column {column!r} say how often each age occurs? "
                "If so, name it 'count' or 'probability'; if not, remove it"
            )
