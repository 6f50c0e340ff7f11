"""Hypothesis's search for a counterexample: seeded, silent, and leaving nothing changed.

This drives Hypothesis's engine directly. Its `find` and `given` reseed `random` and `np.random`
for every thread, and refuse to run inside the user's own `@given` test.
"""

import random
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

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
from qrepeater.physics.algebra import Array
from qrepeater.physics.density import density_matrix
from qrepeater.physics.noise.age_rule import span_pairs
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.links import Links
from qrepeater.physics.noise.trials import Pairs, Tally

from .link_trials import LinkTally, tally_for

T = TypeVar("T")
_BROKEN_CLAIM = InterestingOrigin.from_exception(AssertionError())


class Case(NamedTuple):
    """Links of a noise by their ages and spans, or else two states."""

    noise: Noise | None
    links: Any

    def add_to(self, tally: Any) -> Any:
        if self.noise is None:
            return tally.add_states(*(state[None] for state in self.links))
        return tally.add(Links(self.noise), [self.links])


def search(
    tally: Tally | LinkTally,
    family: Noise | st.SearchStrategy[Any],
    *,
    oldest: int,
    older_pairs: Callable[[Noise], Array | None],
    segments: int,
    examples: int,
    seed: int,
) -> Case | None:
    """The simplest case found to break the tally's claim.

    `older_pairs` gives more ages for a noise, if it needs them. The tally counts every case tried,
    but keeps no counterexample from them.
    """
    members = st.just(family) if isinstance(family, Noise) else family

    @st.composite
    def cases(draw: st.DrawFn) -> Case:
        member, name = draw(members), "each member of the family"
        if isinstance(tally, LinkTally) and not isinstance(member, Noise):
            return Case(None, [density_matrix(name, state) for state in (member, draw(members))])
        noise = instance(name, member, Noise)
        # Strong noise shows its differences only while links are young.
        total = draw(st.integers(0, min(oldest, 8)) | st.integers(0, oldest))
        left = draw(st.integers(0, total))
        ages = np.array([[left, total - left]])
        if (older := older_pairs(noise)) is not None:
            ages = np.concatenate([ages, older])
        spans = span_pairs(noise, segments)
        if isinstance(tally, LinkTally) and tally.claim.distils:
            spans = [(one, other) for one, other in spans if one == other]
        return Case(noise, Pairs(ages, draw(st.sampled_from(spans))))

    def breaks_claim(case: Case) -> bool:
        trial = case.add_to(tally_for(tally.claim, tally.tolerance))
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
