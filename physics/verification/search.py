"""Hypothesis's search of a user's family for the simplest counterexample."""

import contextvars
import random
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

import numpy as np
from hypothesis import HealthCheck, Phase, Verbosity, find, settings
from hypothesis import strategies as st
from hypothesis.errors import NoSuchExample, Unsatisfiable

from qrepeater._base.checks import instance
from qrepeater.physics.algebra import Array
from qrepeater.physics.density import density_matrix
from qrepeater.physics.noise.age_rule.check import span_pairs
from qrepeater.physics.noise.age_rule.links import Links
from qrepeater.physics.noise.age_rule.trials import ClaimTally, LinkPairs, Pairs
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.parts import gates_of

from .link_functions import LinkFunction

T = TypeVar("T")


def search(
    tally: ClaimTally,
    family: st.SearchStrategy[Any],
    *,
    oldest: int,
    older_pairs: Callable[[Noise], Array | None],
    segments: int,
    examples: int,
    seed: int,
) -> LinkPairs | None:
    """The simplest case found to break the tally's claim.

    `older_pairs` gives more ages for a noise, if it needs them. The tally counts every case tried,
    but keeps no counterexample from them.
    """

    @st.composite
    def cases(draw: st.DrawFn) -> LinkPairs:
        member, name = draw(family), "each member of the family"
        if isinstance(tally.claim, LinkFunction) and not isinstance(member, Noise):
            left, right = (density_matrix(name, state) for state in (member, draw(family)))
            return LinkPairs.given(left[None], right[None])
        noise = instance(name, member, Noise)
        if isinstance(tally.claim, LinkFunction) and (errors := gates_of(noise).stated()):
            raise ValueError(
                f"for a function, give verify the errors of gates, and not {name}; got {errors}"
            )
        # Strong noise shows its differences only while links are young.
        total = draw(st.integers(0, min(oldest, 8)) | st.integers(0, oldest))
        first = draw(st.integers(0, total))
        ages = np.array([[first, total - first]])
        if (older := older_pairs(noise)) is not None:
            ages = np.concatenate([ages, older])
        spans = list(filter(tally.claim.takes, span_pairs(noise, segments)))
        return LinkPairs.aged(Links(noise), Pairs(ages, draw(st.sampled_from(spans))))

    def breaks_claim(case: LinkPairs) -> bool:
        trial = ClaimTally(tally.claim, tally.tolerance).add_pairs(case)
        tally.cases += 1
        tally.worst_error = max(tally.worst_error, trial.worst_error)
        return trial.counterexample is not None

    tried_before = tally.cases
    found = _searcher()(cases(), breaks_claim, _options(examples), seed)
    if tally.cases == tried_before:
        raise ValueError(f"noise must be a strategy that yields a Noise, got {family!r:.100}")
    return found


@cache
def _searcher() -> Callable[..., Any]:
    """The engine if it passes a trial with this version of Hypothesis, or else the public way."""
    with suppress(Exception):
        from .engine import simplest

        if simplest(st.integers(0, 100), lambda number: number >= 7, _options(20), 0) == 7:
            return simplest
    return _simplest_by_find


def _simplest_by_find(
    cases: st.SearchStrategy[T], fails: Callable[[T], bool], options: settings, seed: int
) -> T | None:
    def run() -> T | None:
        try:
            return find(cases, fails, settings=options, random=random.Random(seed))
        except (NoSuchExample, Unsatisfiable):
            return None

    # `find` refuses to run in the thread of the user's own `@given` test.
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(contextvars.copy_context().run, run).result()


def _options(examples: int) -> settings:
    return settings(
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
