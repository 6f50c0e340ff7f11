"""Trees of segments, which say which swaps wait for which. Plans and protocols share them.

A number n is a *leaf*: n neighbouring segments that are joined on one level. A sequence is a group
of the trees in it, left to right. So [[2, 2], 3] joins a nested four segments to a flat three.
"""

import itertools
import numbers
from collections.abc import Iterator, Sequence

from qrepeater._base import checks as check

MAX_LEVELS = 30

Tree = int | Sequence["Tree"]


def checked_tree(segments: object, levels: int = MAX_LEVELS) -> list[Tree]:
    """A user's `segments` as nested lists of whole numbers."""
    parts = check.listed("segments", segments)
    if not parts or not levels:
        raise ValueError(
            f"segments must be lists that are not empty, at most {MAX_LEVELS} levels deep, "
            f"got {'more levels' if parts else 'an empty one'}"
        )
    return [
        check.whole("a segment's length in segments", part, least=1)
        if isinstance(part, numbers.Real | str)
        else checked_tree(part, levels - 1)
        for part in parts
    ]


def require_span(tree: Tree, segments: int, whole: str) -> None:
    """Refuse a tree that does not cover that many segments, which the message calls `whole`."""
    if span(tree) != segments:
        raise ValueError(
            f"segments must add up to {whole}, got {as_lists(tree)}, which make {span(tree)}"
        )


def leaves(tree: Tree) -> list[int]:
    """The lengths of the leaves, left to right."""
    return [tree] if isinstance(tree, int) else [n for part in tree for n in leaves(part)]


def with_leaves(parts: Sequence[Tree], lengths: Iterator[int]) -> list[Tree]:
    """The same group with other lengths for its leaves, left to right."""
    return [next(lengths) if isinstance(p, int) else with_leaves(p, lengths) for p in parts]


def span(tree: Tree) -> int:
    """The number of segments."""
    return sum(leaves(tree))


def depth(tree: Tree) -> int:
    """The number of levels, of which the leaves are the lowest."""
    return 1 if isinstance(tree, int) else 1 + max(map(depth, tree))


def as_lists(tree: Tree) -> Tree:
    """The tree as users write it."""
    return tree if isinstance(tree, int) else [as_lists(part) for part in tree]


def simplified(tree: Tree) -> Tree:
    """One hashable spelling for each order of swaps: [[2, 2]] is (2, 2), and [1, 1, 1] is 3.

    A plan keeps its own spelling, because there each level has a policy and a cutoff.
    """
    if isinstance(tree, int):
        return tree
    parts = tuple(map(simplified, tree))
    if set(parts) == {1}:
        return len(parts)
    return parts[0] if len(parts) == 1 else parts


def all_trees(segments: int) -> Iterator[Tree]:
    """Every simplified tree, the flat one first. There are 1, 1, 3, 11, 45, … (Schröder)."""
    yield segments
    for count in range(1, segments - 1):
        for cuts in itertools.combinations(range(1, segments), count):
            lengths = [right - left for left, right in itertools.pairwise((0, *cuts, segments))]
            yield from itertools.product(*map(all_trees, lengths))


def even_tree(segments: int, branches: int, levels: int) -> Tree:
    """At most `levels` deep, with each group cut into `branches` parts as equal as can be."""
    if levels == 1 or segments <= branches:
        return segments
    each, extra = divmod(segments, branches)
    return tuple(even_tree(each + (k < extra), branches, levels - 1) for k in range(branches))
