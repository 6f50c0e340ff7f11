"""Running a policy with a density matrix for every link."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from qrepeater._base import checks as check
from qrepeater._base import progress
from qrepeater.physics.algebra import quiet_underflow
from qrepeater.physics.noise.age_rule.links import Links
from qrepeater.physics.noise.counterexample import AgeRuleError
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.table import checked_table
from qrepeater.physics.swap import swap_batch
from qrepeater.rl.exact.evaluation import performance
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.limits import TooLargeError, fits
from qrepeater.rl.model.policies.policy import Policy, policy_on
from qrepeater.rl.sampling.episodes import Actor, is_compiled
from qrepeater.rl.sampling.estimates import Estimate
from qrepeater.rl.sampling.simulation import sample, unseen_failure

from .objective import fidelity_table
from .results import plain_fields

MAX_EPISODES = 1_000_000
MAX_STEPS = 20_000_000  # in all: about ten minutes
_MOST_EVALUATED_STATES = 1_000_000


@dataclass(frozen=True, kw_only=True)
class Replay:
    """What density matrices deliver, beside what the age model predicts for the same episodes.

    Attributes:
        fidelity: The mean fidelity of the delivered density matrices.
        target_state: The Bell state that the fidelities refer to.
        model: The noise of the prediction: the given one, or its twirl if it breaks the age rule.
        twirled: Whether `model` is the twirl.
        predicted_fidelity: The mean of the model's f(age).
        model_error: `predicted_fidelity` - `fidelity`. Both come from the same episodes, so its
            standard error is far smaller than theirs.
        worst_state_error: The largest difference, in any episode, between an entry of the
            delivered state and of the predicted one.

    Under age_rule="max" there is no prediction, and the last three are None.
    """

    episodes: int
    waiting_time: Estimate
    mean_age: Estimate
    fidelity: Estimate
    model: Noise
    twirled: bool
    target_state: str = "phi+"
    predicted_fidelity: Estimate | None = None
    model_error: Estimate | None = None
    worst_state_error: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """The attributes as plain values."""
        return plain_fields(self) | {"model": repr(self.model)}


@quiet_underflow
def replay(
    chain: Chain, policy: Policy, noise: Noise, *, episodes: int = 10_000, seed: int = 1
) -> Replay:
    """Run episodes on density matrices, under any channel, also one that breaks the age rule.

    The policy still sees ages. A swap averages over its four corrected outcomes, and the swaps of
    one run go from left to right. Limits: a million episodes, and 20 million steps in all.
    """
    policy, noise = policy_on(chain, policy), check.instance("noise", noise, Noise)
    episodes = check.whole("episodes", episodes, least=2, most=MAX_EPISODES)
    actor = Actor(chain, policy, seed)
    _require_affordable(policy, episodes)
    try:
        model, table = noise, fidelity_table(chain, noise)
    except AgeRuleError:
        if noise.is_pauli:  # Gaussian dephasing, which the twirl leaves as it is
            raise
        model, table = noise.twirled(), fidelity_table(chain, noise.twirled())

    times, ages = np.empty(episodes), np.empty(episodes, int)
    states, memories = np.empty((episodes, 4, 4), complex), _Memories(noise)
    for k in range(episodes):
        progress.report("Replaying on density matrices", k / episodes)
        times[k], ages[k], states[k] = memories.run(actor)
    fidelities = np.clip(Links(noise).fidelity(states, chain.segments), 0, 1)
    unseen = unseen_failure(policy)
    by_age = checked_table(model, cutoff=chain.cutoff, segments=chain.segments).fidelity
    reach = slice(max(ages.min() - unseen.age, 0), ages.max() + unseen.age + 1)
    unseen_change = unseen.age * float(np.abs(np.diff(by_age[reach])).max(initial=0))
    prediction: dict[str, Any] = {}
    if table is not None:
        unseen_error = 0.0 if model is noise else _twirl_error(noise, chain.segments, by_age, reach)
        prediction = {
            "predicted_fidelity": Estimate.of(table.fidelity[ages], unseen=unseen_change),
            "model_error": Estimate.of(table.fidelity[ages] - fidelities, unseen=unseen_error),
            "worst_state_error": _worst_state_error(Links(model), chain.segments, ages, states),
        }
    return Replay(
        episodes=episodes,
        waiting_time=Estimate.of(times, unseen=unseen.relative_time * times.mean()),
        mean_age=Estimate.of(ages, unseen=unseen.age),
        fidelity=Estimate.of(fidelities, unseen=unseen_change),
        model=model,
        twirled=model is not noise,
        target_state=noise.target_state(segments=chain.segments),
        **prediction,
    )


def _twirl_error(noise: Noise, segments: int, twirled: np.ndarray, reach: slice) -> float:
    """How far the twirl is off on one link of these ages. No episode may have shown that yet."""
    links, ages = Links(noise), np.arange(len(twirled))[reach]
    ages = ages[:: -max(len(ages) // 100, 1)]  # the oldest, and a spread of the others
    return float(np.abs(links.fidelity(links.at(ages, segments), segments) - twirled[ages]).max())


def _worst_state_error(model: Links, segments: int, ages: np.ndarray, states: np.ndarray) -> float:
    distinct = np.unique(ages)
    predicted = zip(distinct, model.at(distinct, segments), strict=True)
    return max(float(np.abs(states[ages == age] - state).max()) for age, state in predicted)


def _require_affordable(policy: Policy, episodes: int) -> None:
    """Either way, this also reports a policy that gets stuck."""
    if fits(policy.chain, _MOST_EVALUATED_STATES) and is_compiled(policy):
        steps = performance(policy.chain, policy).waiting_time
    else:
        try:
            steps = sample(policy.chain, policy, episodes=10, max_steps=MAX_STEPS // 4).times.mean()
        except TooLargeError:
            steps = MAX_STEPS
    if steps * episodes > MAX_STEPS:
        raise TooLargeError(
            f"a replay takes at most {MAX_STEPS:,} steps, and {episodes:,} episodes need about "
            f"{steps * episodes:.1e} or more; use fewer episodes, or `simulate` with twirled noise"
        )


class _Memories:
    """The density matrix of each link, by its left node."""

    def __init__(self, noise: Noise) -> None:
        self._fresh, self._ageing = noise.fresh_matrix.reshape(16), noise.step_matrix
        self._swap_error = noise.swap_error

    def _swap(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        pair = left.reshape(1, 4, 4), right.reshape(1, 4, 4)
        return swap_batch(*pair, swap_error=self._swap_error).reshape(16)

    def run(self, actor: Actor) -> tuple[int, int, np.ndarray]:
        """One episode's waiting time, and the delivered link's age and state."""
        time, matrices = 0, dict[int, np.ndarray]()
        for _, _, step in actor.episode():
            for run in step.joins:
                matrices[run[0].left] = reduce(self._swap, (matrices[link.left] for link in run))
            if step.took_time:
                time += 1
                matrices = {
                    left: self._ageing @ matrices[left] if age else self._fresh
                    for left, _, age in step.state.links
                }
        return time, step.state.links[0].age, matrices[1].reshape(4, 4)
