"""When a file of ages could mean something else, and so gets a question instead of a reading."""

import difflib
import re
from collections.abc import Sequence
from itertools import pairwise

from .cells import is_number, tidy
from .tables import Block, Table

_TIME_UNIT = re.compile(r"(?:[(\[/_]|\bin )\s*(?:[mμun]?s|(?:milli|micro|nano)?sec(?:onds)?)\b")
_OTHER_QUANTITY = re.compile(
    r"\b(?:wait\w*|times?|latenc\w+|delays?|durations?|attempts|fidelit\w+|rates?|counts?"
    r"|probabilit\w+|lengths?|distances?)\b"
)
_WEIGHT_NAMES = ("count", "probability", "weight", "frequency", "proportion", "occurrences")


def refuse_unnamed_weights(
    table: Table, age: str, first: Block, *, rows: int, different: int
) -> None:
    """Ignoring a column of weights would give a wrong mean without any sign of it.

    `first` is the start of a table of `rows` rows, which hold so many `different` ages.
    """
    age_place = table.position(age)
    ages = _numbers(first, age_place)
    is_sorted = ages in (sorted(ages), sorted(ages, reverse=True))
    for place, column in enumerate(table.columns):
        values = _numbers(first, place)
        is_whole = len(values) == rows
        if place == age_place or not values or min(values) < 0:
            continue
        if is_whole and len(set(values)) == 1:
            continue  # as weights, these would change nothing
        numbers_the_rows = place < age_place and all(b - a == 1 for a, b in pairwise(values))
        if numbers_the_rows and (not is_sorted or not column):
            continue
        if (
            different == rows > 1
            or (is_whole and _are_shares(values))
            or difflib.get_close_matches(column, _WEIGHT_NAMES, cutoff=0.75)
        ):
            raise ValueError(
                f"{table.name}: does the column {column!r} say how often each age occurs? If so, "
                f"name it 'count' or 'probability', or give weight_column={column!r}; if not, "
                "give weight_column=False (on the command line, --weight-column NAME or none)"
            )


def _numbers(block: Block, place: int) -> list[float]:
    cells = (tidy(row[place]).removesuffix("%").rstrip() for row in block.rows)
    return [float(cell.replace(",", ".")) for cell in cells if is_number(cell)]


def _are_shares(values: list[float]) -> bool:
    has_fractions = not all(value.is_integer() for value in values)
    return has_fractions and any(abs(sum(values) / whole - 1) <= 1e-3 for whole in (1, 100))


def count_titles(table: Table, first: Block) -> int:
    """How many rows stand above a plain list. The last words above it must allow for ages."""
    titles = 0
    for line, row in zip(*first, strict=True):
        words = _words(" ".join(row))
        is_broken_age = words in (["nan"], ["inf"], ["na"], ["null"], ["none"])
        if is_number(row[0].strip("[ ")) or line >= len(table.head) or not words or is_broken_age:
            break
        titles += 1
    if titles < len(first.rows):
        above = table.head[: first.lines[titles] - 1]
        _check_heading(table.name, [tidy(line).strip(' \t,;"') for line in above])
    return titles


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]{2,}", tidy(text[:1000]).lower())


def _check_heading(file: str, lines: Sequence[str]) -> None:
    worded = [
        (number, text)
        for number, text in enumerate(lines, start=1)
        if _words(text) and not text.lower().startswith(("sep=", "```"))
    ]
    for number, text in worded:
        if not text.startswith("#") or number == worded[-1][0]:
            refuse_time_unit(f"{file}, line {number}", text)
    if not worded:
        return
    number, text = worded[-1]
    heading, words = text.lstrip("# "), _words(text)
    if {"age", "ages"}.intersection(words):
        return
    stands_apart = text.startswith("#") or number < len(lines)
    is_caption = len(words) > 1 and re.search(r"\b\d", heading)  # as in "Results, run 7"
    names_a_quantity = _OTHER_QUANTITY.search(" ".join(words)) or re.fullmatch(r"\w+_\w+", heading)
    if names_a_quantity or not (stands_apart or is_caption):
        raise ValueError(
            f"{file}, line {number}: are the numbers under {heading[:80]!r} ages, in time steps? "
            f"If so, write 'age' above them, or give age_column={heading[:80]!r} (--age-column)"
        )


def refuse_time_unit(place: str, heading: str) -> None:
    if _TIME_UNIT.search(heading.lower()):
        raise ValueError(
            f"{place}: ages must be in time steps, but the heading is {heading[:80]!r}; "
            "divide them by the duration of a step"
        )
