"""Hypothesis's search for a counterexample: seeded, silent, and leaving nothing changed.

This drives Hypothesis's engine directly. Its `find` and `given` reseed `random` and `np.random`
for every thread, and refuse to run inside the user's own `@given` test.
"""

import random
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from hypothesis import HealthCheck, Phase, Verbosity, settings
from hypothesis import strategies as st
from hypothesis.control import BuildContext
from hypothesis.errors import UnsatisfiedAssumption
from hypothesis.internal.conjecture.data import ConjectureData
from hypothesis.internal.conjecture.engine import ConjectureRunner
from hypothesis.internal.conjecture.providers import HypothesisProvider
from hypothesis.internal.conjecture.shrinker import sort_key
from hypothesis.internal.escalation import InterestingOrigin

from qrepeater._base.checks import instance
from qrepeater.physics.noise.age_rule import span_pairs
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.links import Links
from qrepeater.physics.noise.trials import Pairs, Tally

T = TypeVar("T")
_BROKEN_CLAIM = InterestingOrigin.from_exception(AssertionError())


def search(
    tally: Tally,
    family: Noise | st.SearchStrategy[Noise],
    *,
    oldest: int,
    segments: int,
    examples: int,
    seed: int,
) -> tuple[Noise, Pairs] | None:
    """The simplest noise and swap found to break the tally's claim.

    The tally counts every case tried, but keeps no counterexample from them.
    """
    noises = st.just(family) if isinstance(family, Noise) else family

    @st.composite
    def cases(draw: st.DrawFn) -> tuple[Noise, Pairs]:
        noise = instance("each member of the family", draw(noises), Noise)
        # Strong noise shows its differences only while links are young.
        total = draw(st.integers(0, min(oldest, 8)) | st.integers(0, oldest))
        left = draw(st.integers(0, total))
        spans = draw(st.sampled_from(span_pairs(noise, segments)))
        return noise, Pairs(np.array([[left, total - left]]), spans)

    def breaks_claim(case: tuple[Noise, Pairs]) -> bool:
        noise, pairs = case
        trial = Tally(tally.claim, tally.tolerance).add(Links(noise), [pairs])
        tally.cases += 1
        tally.worst_error = max(tally.worst_error, trial.worst_error)
        return trial.counterexample is not None

    tried_before = tally.cases
    found = _simplest(cases(), breaks_claim, examples, seed)
    if tally.cases == tried_before:
        raise ValueError(f"noise must be a strategy that yields a Noise, got {family!r:.100}")
    return found


def _simplest(
    cases: st.SearchStrategy[T], fails: Callable[[T], bool], examples: int, seed: int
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
            data.mark_interesting(_BROKEN_CLAIM)

    options = settings(
        backend="hypothesis",
        max_examples=examples,
        database=None,
        deadline=None,
        derandomize=False,
        phases=(Phase.generate, Phase.shrink),
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
        verbosity=Verbosity.quiet,
    )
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
