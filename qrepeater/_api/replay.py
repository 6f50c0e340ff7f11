"""Running a policy with a density matrix for every link."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qrepeater._base import checks as check
from qrepeater._base import progress
from qrepeater.physics.algebra import quiet_underflow
from qrepeater.physics.circuits import stated_errors
from qrepeater.physics.gates import GateErrors
from qrepeater.physics.noise.age_rule.links import Links
from qrepeater.physics.noise.counterexample import AgeRuleError
from qrepeater.physics.noise.link_noise import Noise
from qrepeater.physics.noise.parts import gates_of
from qrepeater.physics.noise.table import checked_table
from qrepeater.physics.swap import swap_batch
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.limits import TooLargeError
from qrepeater.rl.model.policies.policy import Policy, policy_on
from qrepeater.rl.sampling.deliveries import unseen_failure
from qrepeater.rl.sampling.episodes import Actor
from qrepeater.rl.sampling.estimates import BatchSums, Estimate, in_batches

from .evaluate import assess
from .objective import fidelity_table
from .results import SampledSteps

MAX_EPISODES = 1_000_000
MAX_STEPS = 20_000_000  # in all: about ten minutes


@dataclass(frozen=True, kw_only=True)
class Replay(SampledSteps):
    """What density matrices deliver, beside what the age model predicts for the same episodes.

    Attributes:
        waiting_time, mean_age: As in `SimulationResult`, in steps.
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

    >>> import qrepeater as qr
    >>> link = qr.Chain(nodes=2, p_link=1, p_swap=1, cutoff=0)
    >>> print(qr.replay(link, qr.swap_asap(link), qr.dephasing(t2=10), episodes=10))
    1 ± 0 steps per pair, fidelity 1 ± 0 (replayed)
    """

    method: str = field(default="replayed", init=False)
    episodes: int
    fidelity: Estimate
    model: Noise
    twirled: bool
    target_state: str = "phi+"
    predicted_fidelity: Estimate | None = None
    model_error: Estimate | None = None
    worst_state_error: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """The attributes as plain values."""
        return self._plain() | {"model": repr(self.model)}


@quiet_underflow
def replay(
    chain: Chain,
    policy: Policy,
    noise: Noise,
    *,
    episodes: int = 10_000,
    seed: int = 1,
    gate_error: float | None = None,
    readout_error: float | None = None,
) -> Replay:
    """Run episodes on density matrices, under any channel, also one that breaks the age rule.

    The policy still sees ages. A swap averages over its four corrected outcomes, and the swaps of
    one run go from left to right. Limits: a million episodes, and 20 million steps in all.
    Under Pauli noise with Bell-diagonal links, every state is the predicted one to 1e-10.

    Args:
        chain, policy: As for `evaluate`, but no plan.
        noise: The channel that acts on each stored link in each step.
        episodes: How many deliveries to follow.
        seed: Of the random stream.
        gate_error, readout_error: Those of every swap's circuit; by default the noise's own.

    Returns:
        A `Replay`, which holds the true fidelity beside the one predicted from ages.

    >>> import qrepeater as qr
    >>> chain = qr.Chain(nodes=3, p_link=0.5, p_swap=1, cutoff=2)
    >>> qr.replay(chain, qr.swap_asap(chain), qr.relaxation(t1=10), episodes=20).twirled
    True
    """
    policy, noise = policy_on(chain, policy), check.instance("noise", noise, Noise)
    if errors := stated_errors(gate_error, readout_error):
        noise = noise.with_hardware(**errors)
    for name, error in gates_of(noise).stated().items():
        check.one_or_each(name, error, length=chain.nodes, per="node")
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
    # Each figure's value in every episode, and how far a failure that was not seen would move it.
    columns = {
        "waiting_time": (times, unseen.relative_time * times.mean()),
        "mean_age": (ages, unseen.age),
        "fidelity": (fidelities, unseen_change),
    }
    worst = None
    if table is not None:
        unseen_error = 0.0 if model is noise else _twirl_error(noise, chain.segments, by_age, reach)
        columns["predicted_fidelity"] = table.fidelity[ages], unseen_change
        columns["model_error"] = table.fidelity[ages] - fidelities, unseen_error
        worst = _worst_state_error(Links(model), chain.segments, ages, states)
    values, changes = zip(*columns.values(), strict=True)
    sums = BatchSums(in_batches(values), np.array([0, *changes]))
    figures: dict[str, Any] = {
        name: sums.estimate(sums.means[:, column]) for column, name in enumerate(columns, 1)
    }
    return Replay(
        episodes=episodes,
        model=model,
        twirled=model is not noise,
        target_state=noise.target_state(segments=chain.segments),
        worst_state_error=worst,
        **figures,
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
    """This also reports a policy that gets stuck."""
    try:
        pilot = assess(policy.chain, policy, episodes=10, max_steps=MAX_STEPS // 4)
        steps = float(pilot.waiting_time)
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
        self._errors = gates_of(noise)

    def _swap(self, left: np.ndarray, right: np.ndarray, node: int) -> np.ndarray:
        """With the circuit of that node, whose errors the age model has only in closed form."""
        *errors, swap_error = self._errors
        gates = GateErrors(*(e[node - 1] if isinstance(e, tuple) else e for e in errors))
        pair = left.reshape(1, 4, 4), right.reshape(1, 4, 4)
        return swap_batch(*pair, swap_error=swap_error, gates=gates).reshape(16)

    def run(self, actor: Actor) -> tuple[int, int, np.ndarray]:
        """One episode's waiting time, and the delivered link's age and state."""
        time, matrices = 0, dict[int, np.ndarray]()
        for _, _, step in actor.episode():
            for (start, _, _), *others in step.joins:
                for node, _, _ in others:
                    matrices[start] = self._swap(matrices[start], matrices[node], node)
            if step.took_time:
                time += 1
                matrices = {
                    left: self._ageing @ matrices[left] if age else self._fresh
                    for left, _, age in step.state.links
                }
        return time, step.state.links[0].age, matrices[1].reshape(4, 4)
