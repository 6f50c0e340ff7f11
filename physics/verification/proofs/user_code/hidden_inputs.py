"""Signs that a function depends on more than its arguments' values, which no symbol can notice.

They are read from the instructions that it ran. They show the usual ways, and not every way.
"""

import dis
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from types import CodeType

from .watching import Path

ASKS_TYPE = "it asks for a value's type{}, so it may branch; leave that test out"
_IDENTITY = "it compares two values by `is`{}, so it may branch; prove each branch by itself"
_REFUSED_NAMES = {
    ASKS_TYPE: "type isscalar",
    "it draws a random number{}; write the average over its outcomes": (
        "random rand randint randrange integers uniform choice choices binomial multinomial"
    ),
}
_SHARED_NAME = re.compile("(LOAD|STORE)_(ATTR|GLOBAL|DEREF)")


def hidden_inputs(path: Path) -> Iterator[tuple[str, CodeType]]:
    """Each reason, in which {} stands for the place, with its code."""
    codes = dict.fromkeys(code for code, _ in path)
    for code, (reason, names) in itertools.product(codes, _REFUSED_NAMES.items()):
        if not set(names.split()).isdisjoint(code.co_names):
            yield reason, code

    steps = {(code, step.offset): step for code in codes for step in dis.get_instructions(code)}
    reads: Counter[str] = Counter()
    is_carried: dict[str, CodeType | None] = {}  # whether it was read before it was first written
    previous = ""
    for code, at in filter(steps.__contains__, dict.fromkeys(path)):
        action, name = steps[code, at].opname, steps[code, at].argval
        if action == "IS_OP" and previous.startswith("LOAD_FAST"):
            yield _IDENTITY, code
        previous = action
        if _SHARED_NAME.match(action) and name not in code.co_cellvars:
            if action.startswith("LOAD"):
                reads[name] += 1
            else:
                is_carried.setdefault(name, code if reads[name] else None)
    for name, where in is_carried.items():
        if where and reads[name] > 1:  # a mere count of calls is read once, to add to it
            yield f"it carries {name!r} from call to call{{}}; make that a constant", where
