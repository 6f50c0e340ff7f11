"""When a file of ages could mean something else, and so gets a question instead of a reading."""

import difflib
import re
from collections.abc import Sequence
from itertools import pairwise

from .cells import is_number, tidy
from .tables import Block, Table

_TIME_UNIT = re.compile(
    r"(?:[(\[/_]|\bin )\s*(?:[mμun]?s|(?:milli|micro|nano)?sec(?:onds)?|minutes|hours)\b"
)
_OTHER_QUANTITY = re.compile(
    r"\b(?:wait\w*|times?|latenc\w+|delays?|durations?|attempts|fidelit\w+|rates?|counts?"
    r"|probabilit\w+|lengths?|distances?)\b"
)
# How a title speaks of the work as a whole, by the starts of words in several languages.
_TITLE = re.compile(
    r"\b(?:r[eé]sult|risultat|ergebnis|simul|exp[eé]riment|measure|messung|mesur|data|daten|datos"
    r"|données|output|export|report|repeater|chain|run\b|lab\b|log\b|test\b)"
)
_ONE_WORD_TITLES = ("results", "résultats", "resultados", "risultati", "ergebnisse")
_COUNTED = re.compile(r"\b(?:number|no|steps?|rounds|slots|cycles|tries|index|id|size|errors?)\b")
_AGAINST_AGE = re.compile(r"\b(?:by|per|each|vs|versus|against|over|at) ages?\b")
_EVENT_NAMES = ("run", "trial", "episode", "shot", "sample", "delivery", "pair")
_ROW_NAMES = ("", "index", "id", *_EVENT_NAMES)  # pandas numbers a histogram's rows too
_NEVER_WEIGHTS = re.compile(
    r"(?:^|[ _])(?:wait\w*|time(?:stamp)?|latency|delay|duration|(?:milli)?seconds|fidelity|qber"
    r"|seed)(?: ?[(\[_]\s*(?:[mμun]?s|steps)[)\]]?)?$"
)
_LIKE_A_WEIGHT = re.compile(
    r"^(?:n|p|#)$|^n_|^p ?\(|%|count|cnt|prob|pmf|freq|weight|num|occur|percent|share|fraction"
    r"|samples|events|shots|episodes|runs|hits|hist|distrib"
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
    is_log = any(
        column in _EVENT_NAMES and _numbers_the_rows(_numbers(first, place), len(ages))
        for place, column in enumerate(table.columns)
    )
    for place, column in enumerate(table.columns):
        is_named_weight = difflib.get_close_matches(column, _WEIGHT_NAMES, cutoff=0.75)
        is_suspect = is_named_weight or _LIKE_A_WEIGHT.search(column)
        if not is_suspect and (is_log or _NEVER_WEIGHTS.search(column)):
            continue
        values = _numbers(first, place)
        is_whole = len(values) == rows
        if place == age_place or not values or min(values) < 0:
            continue
        if is_whole and len(set(values)) == 1:
            continue  # as weights, these would change nothing
        numbers_the_rows = place < age_place and _numbers_the_rows(values, len(ages))
        if numbers_the_rows and (not is_sorted or column in _ROW_NAMES):
            continue
        if (
            different == rows > 1
            or (not is_log and _varies_within_histograms(ages, values))
            or (is_whole and _are_shares(values))
            or is_named_weight
        ):
            raise ValueError(
                f"{table.name}: does the column {column!r} say how often each age occurs? If so, "
                f"name it 'count' or 'probability', or give weight_column={column!r}; if not, "
                "give weight_column=False (on the command line, --weight-column NAME or none)"
            )


def _numbers(block: Block, place: int) -> list[float]:
    cells = (tidy(row[place]).removesuffix("%").rstrip() for row in block.rows)
    return [float(cell.replace(",", ".")) for cell in cells if is_number(cell)]


def _numbers_the_rows(values: list[float], rows: int) -> bool:
    return len(values) == rows and all(b - a == 1 for a, b in pairwise(values))


def _varies_within_histograms(ages: list[float], values: list[float]) -> bool:
    """Whether the ages count up from one start several times, and the values label no such part."""
    if len(values) != len(ages):
        return False
    starts = [0, *(row for row in range(1, len(ages)) if ages[row] <= ages[row - 1])]
    are_stacked = (
        len(starts) > 1
        and len({ages[row] for row in starts}) == 1
        and all(later - row > 1 for row, later in pairwise(starts))
    )
    parts = (values[row:later] for row, later in pairwise([*starts, len(ages)]))
    return are_stacked and any(len(set(part)) > 1 for part in parts)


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
    phrase = " ".join(words)
    if {"age", "ages"}.intersection(_AGAINST_AGE.sub("", phrase).split()):
        return
    stands_apart = text.startswith("#") or number < len(lines)
    is_caption = len(words) > 1 and re.search(r"\b\d", heading)  # as in "Monday, 7 June"
    could_be_title = len(words) > 1 or phrase in _ONE_WORD_TITLES
    is_title = could_be_title and _TITLE.search(phrase) and not _COUNTED.search(phrase)
    names_a_quantity = _OTHER_QUANTITY.search(phrase) or re.fullmatch(r"\w+_\w+", heading)
    if names_a_quantity or not (stands_apart or is_caption or is_title):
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
