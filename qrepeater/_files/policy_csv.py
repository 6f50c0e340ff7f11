"""Reading policies from tables that people can edit."""

import re
from collections.abc import Iterator
from typing import Any

from qrepeater._base import checks as check
from qrepeater._base.writing import FilePath, file_name
from qrepeater.rl.model import rules
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.policies.policy import TablePolicy, same_shape
from qrepeater.rl.model.state import Action, State

from .cells import NumberReader
from .tables import Table, column_name, open_table
from .text import MEGABYTE

_DASH = r"\s*[-–—‐‑]\s*"
_PATTERNS = {
    "links": (re.compile(rf"(\d{{1,5}}){_DASH}(\d{{1,5}})\s*:\s*(\d{{1,8}})"), "1-2:0 2-4:1"),
    "swaps": (re.compile(r"(\d{1,5})(?:[.,]0+)?(?![\d.])"), "2 3"),
    "requests": (re.compile(rf"(\d{{1,5}}){_DASH}(\d{{1,5}})"), "1-2 3-4"),
}
Rows = Iterator[tuple[int, dict[str, str]]]
"""Each action's line, and its cells under the names of the plain table."""

_TRUTH = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False, "": False}
_SCIENTIFIC = re.compile(r"\d(?:[.,]\d+)?[eE]\+?0*\d")
_SENTENCE = re.compile(
    r"(?:(?P<probability>[\d.,e+-]+): *)?"
    r"(?:nothing|(?:swap (?P<swaps>[\d ]+?)(?P<sequential> in turn)?)?[,; ]*"
    r"(?:request (?P<requests>.+))?)"
)
_PARTS = ("swaps", "requests", "sequential", "probability")


class UnnamedChainError(ValueError):
    """The table does not say which chain it is for."""


def read_policy_csv(path: FilePath, chain: Chain | None, column: str | None) -> TablePolicy:
    name = file_name(path)
    with open_table(path, required=["links"], limit=200 * MEGABYTE) as table:
        readers = _policies_in(table)
        chosen = _chosen(name, list(readers), column)
        rows = list(readers[chosen])
        numbers = NumberReader(name, table.separator)
    if not rows:
        raise ValueError(f"{name} has a header but no states")
    chain = _chain(name, rows, chain)
    decisions: dict[State, dict[Action, float]] = {}
    for line, cells in rows:
        given = cells.get("probability")
        weight = float(numbers.read("probability", [given], [line])[0]) if given else 1.0
        try:
            state = rules.check_state(chain, State.of(_items("links", cells)))  # type: ignore[arg-type]
            decision, action = decisions.setdefault(state, {}), _action(chain, cells)
            if action in decision or (decision and not given):
                raise ValueError(f"state '{state}' is listed twice")
            decision[action] = check.probability("probability", weight)
        except ValueError as error:
            raise ValueError(f"{name}, line {line}: {error}") from None
    try:  # A probability is at most 1, so no decimal mark is in doubt and none needs `finish`.
        return TablePolicy.from_decisions(chain, chosen or "table", decisions)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def _policies_in(table: Table) -> dict[str, Rows]:
    """By name: those in columns of swaps and requests or, as `analyze` writes them, in words."""
    ends = (name.removesuffix("requests") for name in table.columns if name.endswith("requests"))
    prefixes = [prefix for prefix in ends if f"{prefix}swaps" in table.columns]
    if prefixes:
        return {p.rstrip("_"): _cells(table, {k: p + k for k in _PARTS}) for p in prefixes}
    names = [name for name in table.columns if name not in ("", "links", "differs", "chain")]
    if not names or {"swaps", "requests"}.intersection(names):
        raise ValueError(
            f"{table.name} is no policy: it is neither a saved one nor a table with the columns "
            "links, swaps and requests"
        )
    return {name: _rows_in_words(table, name) for name in names}


def _chosen(file: str, names: list[str], column: str | None) -> str:
    if column is not None:
        return check.one_of(f"the policy in {file}", column_name(str(column)), names)
    if len(names) > 1:
        raise ValueError(
            f"{file} holds the policies {', '.join(names)}; choose one with column= "
            f"(on the command line, {file}:{names[0]})"
        )
    return names[0]


def _cells(table: Table, columns: dict[str, str]) -> Rows:
    wanted = {"links": "links", "chain": "chain"} | columns
    places = {key: table.position(name) for key, name in wanted.items() if name in table.columns}
    for line, cells in table.rows():
        yield line, {key: cells[place].lstrip("'") for key, place in places.items()}


def _rows_in_words(table: Table, column: str) -> Rows:
    for line, cells in _cells(table, {"words": column}):
        for sentence in cells["words"].lower().split("|"):
            match = _SENTENCE.fullmatch(" ".join(sentence.split())[:1000])
            if not match or not match[0]:
                raise ValueError(
                    f"{table.name}, line {line}: {column} must read like 'swap 2, request 3-4' "
                    f"or 'nothing', got {cells['words'][:100]!r}"
                )
            in_turn = "yes" if match["sequential"] else "no"
            yield line, cells | match.groupdict("") | {"sequential": in_turn}


def _chain(name: str, rows: list[tuple[int, dict[str, str]]], given: Chain | None) -> Chain:
    named = {cells["chain"]: line for line, cells in reversed(rows) if cells.get("chain")}
    if len(named) > 1:
        raise ValueError(f"{name} names different chains, on lines {sorted(named.values())[:2]}")
    text, line = next(iter(named.items()), ("", 0))
    if not text:
        if given is None:
            raise UnnamedChainError(f"{name} does not name its chain; pass the chain with chain=")
        return check.instance("chain", given, Chain)
    try:
        settings: dict[str, Any] = dict(item.split("=") for item in text.lower().split())
        for key in settings.keys() - {"age_rule"}:
            values = [float(part.replace(",", ".")) for part in settings[key].split("/")]
            settings[key] = values if len(values) > 1 else values[0]
        own = Chain(**settings)
    except (ValueError, TypeError) as error:
        cause = f" ({error})" if " must " in str(error) else ""
        raise ValueError(
            f"{name}, line {line}: chain must read like 'nodes=4 p_link=0.6 p_swap=0.5 cutoff=2', "
            f"got {text[:200]!r}{cause}"
        ) from None
    return own if given is None else same_shape(given, own)


def _items(column: str, cells: dict[str, str]) -> list[tuple[int, ...]]:
    pattern, example = _PATTERNS[column]
    text = "" if cells[column].lower() in ("empty", "none", "-") else cells[column]
    if column == "swaps" and _SCIENTIFIC.fullmatch(text):  # a spreadsheet's format for a lone node
        text = f"{float(text.replace(',', '.')):.12g}"
    if pattern.sub("", text).strip(" ,;"):
        hint = "; a spreadsheet may have made it a date, so import the column as text"
        hint = hint if column != "swaps" and re.search(r"\d", text) else ""
        raise ValueError(f"{column} must read like '{example}', got {text[:100]!r}{hint}")
    return [tuple(map(int, match.groups())) for match in pattern.finditer(text)]


def _action(chain: Chain, cells: dict[str, str]) -> Action:
    segments = _items("requests", cells)
    if any(right != left + 1 for left, right in segments):
        raise ValueError(f"requests must join neighbouring nodes, got {cells['requests']!r}")
    in_turn = check.one_of("sequential", cells.get("sequential", "").lower(), _TRUTH)
    action = Action(
        swaps=[node for (node,) in _items("swaps", cells)],
        requests=[left for left, _ in segments],
        sequential=_TRUTH[in_turn],
    )
    return rules.check_action(chain, action)
