"""Hypothesis's search for a counterexample: seeded, silent, and leaving no file behind."""

import random
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from hypothesis import HealthCheck, Phase, Verbosity, configuration, find, settings
from hypothesis import strategies as st
from hypothesis.errors import NoSuchExample

from qrepeater._base.checks import instance
from qrepeater.physics.noise.age_rule import span_pairs
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.links import Links
from qrepeater.physics.noise.trials import Pairs, Tally

_home_lock = threading.RLock()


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

    with _temporary_home():
        options = settings(
            max_examples=examples,
            database=None,
            deadline=None,
            derandomize=False,
            phases=(Phase.generate, Phase.shrink),
            suppress_health_check=list(HealthCheck),
            verbosity=Verbosity.quiet,
        )
        try:
            return find(cases(), breaks_claim, settings=options, random=random.Random(seed))
        except NoSuchExample:
            return None


@contextmanager
def _temporary_home() -> Iterator[None]:
    """Even without a database, Hypothesis writes caches to ./.hypothesis. Divert them."""
    with _home_lock, tempfile.TemporaryDirectory(prefix="qrepeater-") as home:
        # There is a public setter but no getter.
        previous = vars(configuration).get("__hypothesis_home_directory")
        configuration.set_hypothesis_home_dir(home)
        try:
            yield
        finally:
            configuration.set_hypothesis_home_dir(previous)
