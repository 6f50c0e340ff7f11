"""The steps of `Network.train`: search, learn from the best flat protocol, compare, and measure."""

from typing import NamedTuple

from qrepeater._base import checks as check
from qrepeater.rl.model.limits import TooLargeError
from qrepeater.rl.model.objective import Objective
from qrepeater.rl.network.equipment import Equipment
from qrepeater.rl.network.learning.choice import Trials, final_chances
from qrepeater.rl.network.learning.start import starting_point
from qrepeater.rl.network.learning.training import learn, planned_decisions
from qrepeater.rl.network.local.policy import (
    LocalPolicy,
    LocalTraining,
    require_local,
    with_training,
)
from qrepeater.rl.network.protocol import Protocol
from qrepeater.rl.network.search.halving import check_effort, search

from .best_protocol import Run, fresh_run, measured_winner

_FLAT_EFFORT = 0.2  # of the search's, where its winner is nested and so no rule to start from
_TRIAL_EVENTS, _TRIAL_SHARE = (
    1e7,
    0.25,
)  # of a run that compares: these, and this for each decision
_PILOT_SHARE = 0.02
_PAIRS_TO_MEASURE = 50
_LEAST_PAIRS = 500  # in the whole of a training


class Trained(NamedTuple):
    """Each strategy has a fresh run as its `result`, except a policy that hardly delivers."""

    protocol: Protocol  # the best that the search found
    policy: LocalPolicy | None  # None where there is no repeater
    why_not: str | None  # If the policy is not the better one, a sentence that says so.

    @property
    def best(self) -> LocalPolicy | Protocol:
        return self.protocol if self.why_not or self.policy is None else self.policy


def trained(
    run: Run,
    equipment: Equipment,
    objective: Objective,
    time_unit: str,
    *,
    effort: float = 1,
    seed: int = 1,
    restart: bool = False,
    searched: Protocol | None = None,
) -> Trained:
    """`searched` is the winner of `best_protocol` for the same objective, if there is one yet."""
    require_local(equipment)
    effort, seed = check_effort(check.positive("effort", effort)), check.whole("seed", seed)
    trials = Trials(equipment, objective, check.instance("restart", restart, bool), seed)
    decisions = planned_decisions(equipment, effort)
    _require_pairs(trials, Protocol(), decisions, leniency=10)  # Cutoffs may make it faster.
    protocol = searched or measured_winner(
        run, equipment, objective, time_unit, effort=effort, seed=seed, restart=restart
    )
    if len(equipment.nodes) == 2:
        return Trained(protocol, None, "a network of 2 nodes has no repeater that could learn")
    flat = protocol
    if len(protocol.cutoffs) > 1:
        brief = _FLAT_EFFORT * effort
        flat = search(
            equipment,
            objective,
            distills=False,
            restart=restart,
            effort=brief,
            seed=seed,
            flat=True,
        ).protocol
    _require_pairs(trials, flat, decisions)
    start, events = (
        starting_point(equipment, flat),
        _TRIAL_EVENTS * effort + _TRIAL_SHARE * decisions,
    )
    learned = learn(trials, start, decisions)
    chances = final_chances(trials, start.age_edges, learned.preferences, events / 2)
    policy = LocalPolicy(age_edges=start.age_edges, rule=chances, time_unit=time_unit)
    ours, theirs = trials.run(policy, events), trials.run(protocol, events)
    reached, to_beat = trials.figure(ours), trials.figure(theirs)
    training = LocalTraining(objective, seed, learned.curve, reached, to_beat, learned.visits)
    result = None
    if ours.pairs >= _PAIRS_TO_MEASURE:  # A policy that has learned too little may never deliver.
        result = fresh_run(
            run, equipment, policy, objective, ours.pairs, restart=restart, seed=seed
        )
    why_not = None
    if not (result and objective.admits(result.fidelity.mean) and trials.is_better(ours, theirs)):
        why_not = (
            f"the learned policy did not measurably beat the best protocol found ({protocol}) for "
            f"the {objective}"
        )
    return Trained(protocol, with_training(policy, training, result), why_not)


def _require_pairs(trials: Trials, protocol: Protocol, decisions: float, leniency: int = 1) -> None:
    """Refuse, after a short run, a training that would see too few pairs to learn from."""
    pairs = trials.run(protocol, _PILOT_SHARE * decisions, warm_up=0).pairs / _PILOT_SHARE
    if pairs * leniency < _LEAST_PAIRS:
        raise TooLargeError(
            f"the network is too slow to learn on: at this effort, training would see about "
            f"{pairs:,.0f} pairs of {protocol}, and it needs {_LEAST_PAIRS}",
            "Raise effort, or use `best_protocol`, whose nested groups deliver sooner",
        )
