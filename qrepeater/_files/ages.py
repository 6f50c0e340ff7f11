"""Reading delivered ages from a user's own simulation or experiment."""

import itertools
from collections.abc import Iterator
from operator import itemgetter
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from qrepeater._api.ages import Ages
from qrepeater._base import checks as check
from qrepeater._base import progress
from qrepeater._base.writing import FilePath

from .age_questions import count_titles, refuse_time_unit, refuse_unnamed_weights
from .cells import NumberReader, is_number, tidy
from .tables import ONE_COLUMN, Block, Table, column_name, open_table, without_trailing_blanks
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
_SUMMARIES = {"total", "sum", "mean", "average", "avg", "median"}
_BATCH = 250_000

Floats = NDArray[np.float64]


def read_ages(
    path: FilePath,
    *,
    counted_from: int = 0,
    age_column: str | None = None,
    weight_column: str | Literal[False] | None = None,
) -> Ages:
    """Read ages, in time steps, for `fidelity_from_ages`.

    The file is a plain list, a table with a column `age`, or a table with `age` and either
    `count` or `probability`. Probabilities must add up to 1 within 0.01, and are then rescaled.
    The limits are 2,000 MB and 20 million different ages.

    Args:
        path: The file.
        counted_from: 1 if a fresh link has age 1 in the file; in the result it has age 0.
        age_column: The column of ages, if it has another name.
        weight_column: The column that says how often each age occurs, on any scale. False counts
            each row once.

    Returns:
        An `Ages`: the different ages, and the weight of each.

    Examples:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "ages.csv")
        ...     _ = path.write_text("age,count\\n0,3\\n2,1\\n")
        ...     ages = read_ages(path)
        >>> ages.values.tolist(), ages.weights.tolist()
        ([0.0, 2.0], [3.0, 1.0])
    """
    first_age = check.whole("counted_from", counted_from, most=1)
    age = "age" if age_column is None else _named("age_column", age_column)
    tally = _Tally()
    named = (
        [age] if weight_column in (None, False) else [age, _named("weight_column", weight_column)]
    )
    aliases = {alias: name for alias, name in _ALIASES.items() if alias not in named}
    with open_table(path, required=[age], aliases=aliases, limit=MAX_BYTES) as table:
        numbers = NumberReader(table.name, table.separator)
        weighted_by = named[1:]
        if weight_column is None:
            weighted_by = [name for name in _WEIGHTS if name in table.columns and name != age][:1]
        if age_column is not None or weighted_by:
            _require_columns(table, [age, *weighted_by])
        first_block = None
        for block in _table_blocks(table) if table.columns else _list_blocks(table):
            first_block = first_block or block
            ages = _column(table, numbers, block, age, least=first_age)
            weights = [
                _column(table, numbers, block, column, is_weight=True) for column in weighted_by
            ]
            tally.add(table.name, ages - first_age, *weights)
    numbers.finish()
    values, totals = tally.merged(table.name)
    if first_block is None or not len(values):
        raise ValueError(f"{table.name} holds no ages")
    if table.columns and weight_column is None and not weighted_by:
        refuse_unnamed_weights(table, age, first_block, rows=tally.rows, different=len(values))
    total = totals.sum()
    are_chances = weighted_by == ["probability"] and weight_column is None
    if are_chances and abs(total - 1) > PROBABILITY_SLACK + 1e-12:
        raise ValueError(
            f"{table.name}: the probabilities must add up to 1 within {PROBABILITY_SLACK}, "
            f"got {total:.6g}"
        )
    if not 0 < total < np.inf:
        raise ValueError(f"{table.name}: the weights add up to {total:g}")
    return Ages(values=values, weights=totals)


def _named(argument: str, column: object) -> str:
    return column_name(tidy(check.instance(argument, column, str)))


def _require_columns(table: Table, wanted: list[str]) -> None:
    if not table.columns:
        first = next((line for line in table.head if line.strip()), "")
        raise ValueError(
            f"{table.name} has no column {wanted[0]!r}; it starts with {first[:100]!r}"
        )
    if len(set(wanted)) < len(wanted):
        raise ValueError(f"age_column and weight_column must differ, got {wanted[0]!r} for both")
    refuse_time_unit(table.name, wanted[0])
    for column in wanted[1:]:
        check.one_of(f"weight_column, in {table.name},", column, table.columns)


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


def _column(
    table: Table,
    numbers: NumberReader,
    block: Block,
    name: str,
    *,
    least: int = 0,
    is_weight: bool = False,
) -> Floats:
    cells = list(map(itemgetter(table.position(name) if table.columns else 0), block.rows))
    if is_weight and name != "count" and all(cell.rstrip().endswith("%") for cell in cells):
        values = numbers.read(name, [cell.rstrip()[:-1] for cell in cells], block.lines) / 100
    else:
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
    titles = count_titles(table, first)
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


def _refuse_several_columns(table: Table, block: Block) -> None:
    for line, row in zip(*block, strict=True):
        if len(row) > 1 and len(without_trailing_blanks(row)) > 1:
            raise ValueError(
                f"{table.name}, line {line}: there is more than one value, {row[:4]}, and no "
                "column named 'age'; add a header such as 'age,count', or 'age' above one column "
                "with decimal commas, or name the column of ages with age_column (--age-column)"
            )
