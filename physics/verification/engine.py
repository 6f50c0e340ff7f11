"""Hypothesis's engine, driven directly: seeded, silent, and leaving nothing changed.

The public `find` reseeds `random` and `np.random` for every thread, and writes to ./.hypothesis.
All names here are Hypothesis's private ones, so `search` tries this module before it trusts it.
"""

import random
from collections.abc import Callable
from typing import Any, TypeVar

from hypothesis import settings
from hypothesis.control import BuildContext
from hypothesis.errors import UnsatisfiedAssumption
from hypothesis.internal.conjecture.data import ConjectureData
from hypothesis.internal.conjecture.engine import ConjectureRunner
from hypothesis.internal.conjecture.providers import HypothesisProvider
from hypothesis.internal.conjecture.shrinker import sort_key
from hypothesis.internal.escalation import InterestingOrigin
from hypothesis.strategies import SearchStrategy

T = TypeVar("T")


def simplest(
    cases: SearchStrategy[T], fails: Callable[[T], bool], options: settings, seed: int
) -> T | None:
    failures: list[tuple[Any, T]] = []

    def attempt(data: ConjectureData) -> None:
        try:
            with BuildContext(data, wrapped_test=fails):
                case = data.draw(cases)
                has_failed = fails(case)
        except UnsatisfiedAssumption:
            data.mark_invalid()
        if has_failed:
            failures.append((sort_key(data.nodes), case))
            data.mark_interesting(InterestingOrigin.from_exception(AssertionError()))

    _Runner(attempt, settings=options, random=random.Random(seed)).run()
    return min(failures, key=lambda failure: failure[0])[1] if failures else None


class _SeededDraws(HypothesisProvider):
    """Draws that follow from the seed alone.

    Hypothesis's own mix in constants from whatever is imported, and cache them in ./.hypothesis.
    """

    def _maybe_draw_constant(self, *_: Any, **__: Any) -> None:
        return None


class _Runner(ConjectureRunner):
    """The engine with every draw made by `_SeededDraws`."""

    def generate_novel_prefix(self) -> tuple[()]:
        return ()

    def new_conjecture_data(self, *arguments: Any, **options: Any) -> ConjectureData:
        data = super().new_conjecture_data(*arguments, **options)
        data.provider = _SeededDraws(data)
        return data
