"""How far `verify` looks for one claim: a grid, a search, older ages, and smaller failures."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qrepeater._base.progress import report
from qrepeater.physics.algebra import Array
from qrepeater.physics.noise.age_rule.check import (
    age_pairs,
    each_age_once,
    pairs_by_sum,
    span_pairs,
)
from qrepeater.physics.noise.age_rule.links import Links
from qrepeater.physics.noise.age_rule.trials import Claim, ClaimTally, LinkPairs, Pairs
from qrepeater.physics.noise.link_noise import Noise

from .link_trials import bell_diagonal_pairs
from .weak_noise import acting_age, barely_acts, older_pairs

# With imperfect hardware, two links are tried up to this summed span.
SEGMENTS = 4
# The grid leaves out no younger pair.
_FIRST_GAP = 40
_BATCH = 10_000


@dataclass(frozen=True, kw_only=True)
class Effort:
    oldest: int
    may_go_older: bool
    tolerance: float
    examples: int
    seed: int
    # The noises tried that had barely acted by `oldest`.
    weak: list[Noise] = field(default_factory=list)

    def on_noise(self, claim: Claim, noise: Noise, search: bool) -> ClaimTally:
        tally = ClaimTally(claim, self.tolerance)
        self._on_grid(tally, noise)
        if search and tally.counterexample is None:
            # A user's function may go wrong between the ages of the grid.
            tally.add(Links(noise), [Pairs(each_age_once(min(self.oldest, claim.exhaustive_to)))])
        if search and tally.counterexample is None:
            tally.add(Links(noise), self._random_pairs(noise))
        self._minimise(tally)
        if tally.counterexample is None and (ages := self._older_pairs(noise)) is not None:
            tally.add(Links(noise), (Pairs(ages, spans) for spans in span_pairs(noise, SEGMENTS)))
        return tally

    def on_family(self, claim: Claim, strategy: Any) -> ClaimTally:
        tally = ClaimTally(claim, self.tolerance)
        if found := self._search(tally, strategy):
            tally.add_pairs(found)
            if found.origin.noise is not None:
                self._on_grid(tally, found.origin.noise)
                self._minimise(tally)
        return tally

    def on_bell_diagonal_links(self, claim: Claim) -> ClaimTally:
        pairs = bell_diagonal_pairs(self.examples, self.seed)
        return ClaimTally(claim, self.tolerance).add_pairs(pairs)

    def notes(self) -> list[str]:
        """What became of noise that barely acts."""
        if not self.weak:
            return []
        weakest = max(self.weak, key=acting_age)
        age, noise = acting_age(weakest), "The noise" if len(set(self.weak)) == 1 else "Some noise"
        if not self.may_go_older:
            return [
                f"{noise} barely acts within max_age={self.oldest:,}, so a pass says little; "
                f"without max_age, links of ages up to {age:,} are tried."
            ]
        notes = [
            f"{noise} barely acts by age {self.oldest:,}, so ages up to {age:,} were tried too."
        ]
        if barely_acts(weakest, 2 * age):
            notes.append(
                "It barely acts even then, and older links drown in rounding; prove decides it."
            )
        return notes

    def _older_pairs(self, noise: Noise) -> Array | None:
        if not barely_acts(noise, self.oldest):
            return None
        self.weak.append(noise)
        return older_pairs(noise, self.oldest) if self.may_go_older else None

    def _on_grid(self, tally: ClaimTally, noise: Noise) -> None:
        ages = age_pairs(int(min(self.oldest, tally.claim.grid_to)))
        tally.add(Links(noise), (Pairs(ages, spans) for spans in span_pairs(noise, SEGMENTS)))

    def _random_pairs(self, noise: Noise) -> Iterator[Pairs]:
        """`examples` pairs for each pair of spans, with sums of every size up to the oldest."""
        random = np.random.default_rng(self.seed)
        sizes = np.geomspace(_FIRST_GAP, max(self.oldest, _FIRST_GAP), self.examples)
        most = np.minimum(sizes.round().astype(np.int64), self.oldest)
        for spans in span_pairs(noise, SEGMENTS):
            totals = random.integers(most // 2, most, endpoint=True)
            lefts = random.integers(totals, endpoint=True)
            for first in range(0, self.examples, _BATCH):
                batch = slice(first, first + _BATCH)
                yield Pairs(np.stack([lefts[batch], (totals - lefts)[batch]], axis=1), spans)

    def _search(self, tally: ClaimTally, family: Any) -> LinkPairs | None:
        from .search import search

        report("Searching for a counterexample")
        return search(
            tally,
            family,
            oldest=self.oldest,
            older_pairs=self._older_pairs,
            segments=SEGMENTS,
            examples=self.examples,
            seed=self.seed,
        )

    def _minimise(self, tally: ClaimTally) -> None:
        """Try every smaller pair of ages, since the grid and the searches leave gaps."""
        first = 0
        while (found := tally.counterexample) is not None and sum(found.ages) <= self.oldest:
            last = min(first + 20, sum(found.ages), tally.claim.exhaustive_to)
            if first > last:
                return
            left, right = found.segments
            tally.add(Links(found.noise), [Pairs(pairs_by_sum(first, last), (left, right))])
            first = last + 1
