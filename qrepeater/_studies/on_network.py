"""The comparison in real time: local strategies, and policies with delayed local information."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from qrepeater._api.network.network import equipment_of, protocol_for, trained_for
from qrepeater._api.network.results import NetworkResult
from qrepeater._api.network.train import Trained
from qrepeater._api.pair_quality import losses_by_age, quality
from qrepeater._base import checks as check
from qrepeater._files.policies import moved_policy
from qrepeater._lab.scenario import (
    Scenario,
    for_local_policies,
    objective_on_network,
    with_instant_signals,
)
from qrepeater.rl.model.chain import MAX_CUTOFF
from qrepeater.rl.model.limits import MAX_STATES, ConvergenceError, fits
from qrepeater.rl.model.objective import KEY_FIGURES, Objective
from qrepeater.rl.model.plans import Plan
from qrepeater.rl.model.policies.policy import Policy
from qrepeater.rl.network.local.policy import require_local
from qrepeater.rl.network.protocol import Protocol
from qrepeater.rl.network.sampling import MAX_PAIRS
from qrepeater.rl.network.search.halving import check_effort
from qrepeater.rl.sampling.stopping import StopRule

from .comparison import Comparison, named_policy
from .rows import AnyResult, Row, Strategy

SWAP_ASAP, BEST_PROTOCOL = PROTOCOL_NAMES = ("swap-asap", "best-protocol")
LOCAL_POLICY = "local-policy"
LOCAL_NAMES = (*PROTOCOL_NAMES, LOCAL_POLICY)
_OF_A_RUN = ("pairs", "relative_error", "time_budget", "restart", "fidelity_floor")
_LEAST_KEY = 0.05  # of a fresh pair's, which the oldest pair of a policy for key may have
_MOST_LENGTHENINGS = 20  # of its cutoff, by a tenth each


@dataclass(frozen=True, kw_only=True)
class Measuring:
    """How a network is run and searched. The names are those of `run` and `best_protocol`.

    Pairs are counted below `fidelity_floor`. `aimed_floor` stands in for that of hardware.
    """

    pairs: int | None = None
    relative_error: float | None = None
    time_budget: float | None = None
    restart: bool = False
    fidelity_floor: float | None = None
    key: str = "bb84"
    effort: float = 1.0
    aimed_floor: float | None = None

    def __post_init__(self) -> None:
        """Checked now, so that a wrong limit is an error and not a strategy that is left out."""
        StopRule("pairs", 0).given(self.pairs, self.relative_error, self.time_budget, MAX_PAIRS)
        if self.fidelity_floor is not None:
            check.probability("the floor to count below", self.fidelity_floor)
        check.instance("restart", self.restart, bool)
        check.one_of("key", self.key, KEY_FIGURES)
        check_effort(check.positive("effort", self.effort, zero=True))

    def on(self, scenario: Scenario) -> "Measuring":
        """With the key that the scenario names, and its floor unless there is one already."""
        aimed = self.aimed_floor
        if aimed is None and scenario.hardware:
            aimed = scenario.hardware.fidelity_floor
        floors = (self.fidelity_floor, aimed, scenario.min_fidelity)
        floor = next((floor for floor in floors if floor is not None), None)
        key = self.key if scenario.key == Measuring.key else scenario.key
        return replace(self, key=key, fidelity_floor=floor, aimed_floor=aimed)


@dataclass
class NetworkComparison(Comparison):
    """Rows from runs of the scenario's network, in its unit of time."""

    measuring: Measuring = Measuring()
    _policies: dict[str, Policy] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        self.measuring = self.measuring.on(self.scenario)

    @property
    def objective(self) -> Objective:
        """That of the search, the learner and the advice. A scenario's weight is in steps."""
        own = objective_on_network(self.scenario, self.measuring.key, self.measuring.aimed_floor)
        return replace(own, fidelity_weight=own.fidelity_weight * self.scenario.network.step)

    @cached_property
    def searched(self) -> Protocol:
        return protocol_for(self.scenario.network, self.objective, **self._how_to_find())

    @cached_property
    def trained(self) -> Trained:
        network = self.scenario.network
        require_local(equipment_of(network))  # before the search, which takes a while
        return trained_for(network, self.objective, searched=self.searched, **self._how_to_find())

    def _how_to_find(self) -> dict[str, Any]:
        how = self.measuring
        return {"restart": how.restart, "effort": how.effort, "seed": self.scenario.seed}

    def strategy(self, name: str) -> Strategy:
        """One of the LOCAL_NAMES, or the policy of that name for the network's own chain.

        Where learning gains nothing, the local policy is the searched protocol.
        """
        if name == SWAP_ASAP:
            return self.scenario.network.swap_asap()
        if name == BEST_PROTOCOL:
            return self.searched
        if name == LOCAL_POLICY:
            return self.trained.best
        if name not in self._policies:
            steps = self._with_cutoff_for(name, for_local_policies(self.scenario))
            solved = self._policies.get("optimal")
            self._policies[name] = named_policy(name, steps, self.max_states, solved)
        return self._policies[name]

    def _with_cutoff_for(self, name: str, steps: Scenario) -> Scenario:
        """A floor binds no protocol that seeks key, so its cutoff must not bind such a policy.

        It grows while the oldest pair has key, and a table of all ages still fits if it did.
        """
        lab, most = self.scenario.hardware, self.max_states or MAX_STATES
        is_for_key = steps.key_rate and name in ("optimal", "q-learning")
        if not is_for_key or lab is None or lab.cutoff is not None:
            return steps
        chain, readout = steps.chain, equipment_of(self.scenario.network).key_readout
        for _ in range(_MOST_LENGTHENINGS):
            losses = losses_by_age(chain, steps.noise)(np.array([0, chain.cutoff]))
            pairs = quality(losses.T, readout)
            fresh, oldest = pairs.bb84 if steps.key == "bb84" else pairs.six_state
            longer = chain.replace(cutoff=min(chain.cutoff * 11 // 10 + 1, MAX_CUTOFF))
            if oldest <= _LEAST_KEY * fresh or (fits(chain, most) and not fits(longer, most)):
                break
            chain = longer
        return replace(steps, chain=chain)  # type: ignore[call-arg]

    def measure(self, strategy: Any, **how: Any) -> NetworkResult:
        """A run to the limits of `measuring`. `how` are arguments of `Network.run`."""
        while isinstance(strategy, Plan):
            if len(strategy.segments) > 1:
                raise ValueError(
                    "a nested plan does not run on the network; give its tree as a protocol's "
                    "segments"
                )
            strategy = strategy.segments[0]  # It only gives its one policy a shorter cutoff.
        usual = {name: getattr(self.measuring, name) for name in _OF_A_RUN}
        if self.objective.fidelity_floor is not None:
            usual["fidelity_floor"] = self.objective.fidelity_floor
        return self.scenario.network.run(strategy, seed=self.scenario.seed, **usual | how)

    def add(
        self, name: str, strategy: "Strategy | None" = None, result: "AnyResult | None" = None
    ) -> Row:
        """A run counts pairs against one floor, so it is repeated for a second one."""
        row, counted = super().add(name, strategy, result), self.measuring.fidelity_floor
        if self.objective.fidelity_floor not in (None, counted):
            share = self.measure(row.strategy, fidelity_floor=counted).below_floor
            self.rows[row.name] = row = replace(row, below_floor=share)
        return row

    def add_if_better(self) -> None:
        """The learned policy has a row only if it beats the protocol that it started from."""
        if self.trained.why_not is None:
            self.add(LOCAL_POLICY)
        elif self.trained.policy:
            self.left_out[LOCAL_POLICY] = f"what was learned did not clearly beat {BEST_PROTOCOL}"
        else:
            self.left_out[LOCAL_POLICY] = self.trained.why_not

    def try_to_add(self, name: str, strategy: "Strategy | None" = None) -> None:
        with self.leaving_out(name, ValueError, ConvergenceError):
            self.add(name, strategy)

    def idealised(self, policy: str | Policy) -> Row:
        """A policy's row in the step model, where classical communication is instantaneous."""
        steps = Comparison(with_instant_signals(self.scenario), self.max_states)
        if not isinstance(policy, str):
            return steps.add(policy.name, moved_policy(policy, steps.scenario.chain))
        steps = Comparison(self._with_cutoff_for(policy, steps.scenario), self.max_states)
        known = self._policies.get(policy)
        if known is not None and known.chain == steps.scenario.chain:
            return steps.add(known.name, known)
        return steps.add(policy)
