"""Learning a policy under a checked noise."""

import warnings
from dataclasses import replace

from qrepeater.physics.noise.link_noise import Noise
from qrepeater.rl.analysis.fidelity_floor import learn_to_floor
from qrepeater.rl.analysis.training_check import losses
from qrepeater.rl.exact.age_objective import AgeObjective
from qrepeater.rl.learning.q_learning import Learned, planned_bins, q_learn
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.objective import Objective
from qrepeater.rl.model.policies.training import TrainingWarning

from .objective import by_age, described


def train(
    chain: Chain,
    *,
    noise: Noise | None = None,
    fidelity_weight: float = 0,
    min_fidelity: float | None = None,
    key_rate: bool = False,
    key: str = "bb84",
    age_bins: int | str | None = None,
    seed: int = 1,
    preset: str = "default",
    reward: str = "time",
    warm_start: Learned | None = None,
    curve: bool = False,
    max_states: int | None = None,
    **hyperparameters: float | None,
) -> Learned:
    """Q-learn an objective of `solve` from sampled steps alone.

    If the training has not settled, or its policy loses to swap-asap or to a quick solution, a
    TrainingWarning says what to raise, and `policy.training.warnings` keeps the message. The
    paper's preset never warns.

    A training has not settled if a Q-value got fewer than 300 updates, or if the learner's estimate
    moved by over 5% between the last two quarters. The policy loses if it gets stuck, gives no key,
    or is over 1% worse than a rival. Swap-asap is compared exactly up to cutoff 300 and 100,000
    states. Beyond that, each is sampled for a million busy steps, the loss must exceed the 1% by
    four standard errors, and nothing is said if deliveries are too rare to tell. The solver is
    compared up to cutoff 300 and 2 million states, if the training had ten updates for each state.
    For the key rate it takes one step of its ascent, so the true loss can be larger.

    By default every age is kept up to cutoff 47 on 3 or 4 nodes, 27 on 5, 11 on 6 and 7 on 7.
    Beyond that there are at most 32, 22, 11 and 5 even bins; a cutoff below 8 is binned only on
    request. Pilot trainings, of a million updates each and not counted in `updates`, can change the
    bins. For the waiting time, one is enough if the cutoff exceeds 4 * nodes * the wait. With a
    fidelity weight or the key rate, they end at three times the objective, or where a link has lost
    its worth. The last bin holds all older links, so a delivery in it is valued at up to 4/3 of the
    bin's own age.

    `min_fidelity` usually takes 3 to 8 trainings, and at most 17; `updates` and the curve are those
    of one. A sampled fidelity must clear the floor by two standard errors. A warm start with too
    few updates to settle takes only tiny steps.

    The paper's preset takes plain samples of single steps, from random states and over all useful
    actions. It rewards -1 for each action and 100 on delivery, or 100 / (1 + age) with
    `reward="fidelity"`. That does not minimise the waiting time, and it takes neither bins nor an
    objective.

    Args:
        chain: The chain to sample.
        noise, fidelity_weight, key_rate, key: The objective, as in `solve`.
        min_fidelity: Train several times, with different weights on fidelity, and give the fastest
            policy that is measured to meet this floor. Its `objective` has the weight.
        age_bins: How many bins of ages the policy tells apart, or "auto". By default ages are
            binned where there are too many to learn; `policy.training.age_bins` then says how.
            More bins than the cutoff give a table of all ages.
        seed: Of the samples.
        preset: "default", or "paper" for the settings and actions of arXiv:2303.00777.
        reward: With the paper's preset, its "time" or its "fidelity" reward.
        warm_start: A policy from an earlier `train`, whose bins and Q-table are the starting point.
        curve: Record a learning curve in `policy.training.curve`.
        max_states: The size limit: by default 2 million, or 200,000 with the paper's preset.
        **hyperparameters: These follow, with the default and then the paper's value. Training
            stops at `updates` or `episodes`: 6,000 updates for each Q-value, from 2 to 40 million
            in all (80 for a table of all ages past cutoff 11) but at least 600 for each; the paper
            has a million episodes. The step size is `learning_rate` (1, 0.01) over 1 + `decay`
            (0.1, 0) * visits. `discount` (1, 0.8) applies to each action and each skipped step.
            `exploration` (0.2, 0.85) is the chance of a random action, `episode_length` (3, 200)
            the most actions before a restart, and `averaging` (0.5, 0) the last share of the
            training over which Q is averaged.

    Returns:
        The greedy policy, with the record of its `training`.

    Raises:
        FidelityFloorError: No training met `min_fidelity`.
        NoKeyError: The objective is the key rate, and no policy gives key.

    >>> import qrepeater as qr
    >>> chain = qr.Chain(nodes=3, p_link=0.5, p_swap=1, cutoff=1)
    >>> round(qr.evaluate(chain, qr.train(chain, updates=50_000)).waiting_time, 9)
    3.0
    """
    planned_bins(chain, preset, age_bins, warm_start, max_states)  # before the noise is tabulated
    objective = Objective.of(fidelity_weight, min_fidelity, key_rate, key)
    if preset == "paper" and objective.argument:
        raise ValueError(
            f"{objective.argument} needs preset='default', got preset='paper', which has its own "
            "reward='time' or reward='fidelity'"
        )

    def learn(aim: AgeObjective) -> Learned:
        return q_learn(
            chain,
            aim,
            preset=preset,
            reward=reward,
            seed=seed,
            warm_start=warm_start,
            curve=curve,
            max_states=max_states,
            age_bins=age_bins,
            **hyperparameters,
        )

    aim, multiplier = by_age(objective, chain, noise), 0.0
    if objective.min_fidelity is None:
        policy = learn(aim)
    else:
        policy, multiplier, *_ = learn_to_floor(learn, aim)
        aim = aim.weighted(multiplier)
    policy.objective = described(objective, noise, multiplier)
    if preset == "paper":
        policy.objective["reward"] = f"paper-{reward}"
    elif training := policy.training:
        messages = training.warnings + losses(policy, training, aim)
        policy.training = replace(training, warnings=messages)
        for message in messages:
            warnings.warn(message, TrainingWarning, stacklevel=2)
    return policy
