"""The comparison in real time: protocols, and policies with delayed local information."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qrepeater._api.network.network import equipment_of
from qrepeater._api.network.results import NetworkResult
from qrepeater._api.pair_quality import losses_by_age, quality
from qrepeater._base import checks as check
from qrepeater._files.policies import moved_policy
from qrepeater._lab.scenario import Scenario, for_local_policies, objective_of, with_instant_signals
from qrepeater.rl.model.chain import MAX_CUTOFF
from qrepeater.rl.model.limits import MAX_STATES, ConvergenceError, fits
from qrepeater.rl.model.objective import KEY_FIGURES, Objective
from qrepeater.rl.model.plans import Plan
from qrepeater.rl.model.policies.policy import Policy
from qrepeater.rl.network.sampling import MAX_PAIRS
from qrepeater.rl.network.search.halving import check_effort
from qrepeater.rl.sampling.stopping import StopRule

from .comparison import Comparison, named_policy
from .rows import Row, Strategy

SWAP_ASAP, BEST_PROTOCOL = PROTOCOL_NAMES = ("swap-asap", "best-protocol")
_LEAST_KEY = 0.05  # of a fresh pair's, which the oldest pair of a policy for key may have
_MOST_LENGTHENINGS = 20  # of its cutoff, by a tenth each


@dataclass(frozen=True, kw_only=True)
class Measuring:
    """How a network is run and searched. The names are those of `run` and `best_protocol`."""

    pairs: int | None = None
    relative_error: float | None = None
    time_budget: float | None = None
    restart: bool = False
    fidelity_floor: float | None = None
    key: str = "bb84"
    effort: float = 1.0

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
        of_each_pair = scenario.hardware.fidelity_floor if scenario.hardware else None
        floors = (self.fidelity_floor, of_each_pair, scenario.min_fidelity)
        floor = next((floor for floor in floors if floor is not None), None)
        key = self.key if scenario.key == Measuring.key else scenario.key
        return replace(self, key=key, fidelity_floor=floor)


@dataclass
class NetworkComparison(Comparison):
    """Rows from runs of the scenario's network, in its unit of time."""

    measuring: Measuring = Measuring()
    _policies: dict[str, Policy] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        self.measuring = self.measuring.on(self.scenario)

    @property
    def objective(self) -> Objective:
        """The scenario's floor or weight, which it gives in steps. With neither, the key rate."""
        own = objective_of(self.scenario)
        if own.argument in (None, "key_rate"):
            return Objective.of(key_rate=True, key=self.measuring.key)
        return replace(own, fidelity_weight=own.fidelity_weight * self.scenario.network.step)

    def strategy(self, name: str) -> Strategy:
        """One of the PROTOCOL_NAMES, or the policy of that name for the network's own chain."""
        network, how = self.scenario.network, self.measuring
        if name == SWAP_ASAP:
            return network.swap_asap()
        if name == BEST_PROTOCOL:
            aim, seed = self.objective.arguments(), self.scenario.seed
            return network.best_protocol(restart=how.restart, effort=how.effort, seed=seed, **aim)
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
        return replace(steps, chain=chain)

    def measure(self, strategy: Any, **how: Any) -> NetworkResult:
        """A run to the limits of `measuring`. `how` are arguments of `Network.run`."""
        while isinstance(strategy, Plan):
            if len(strategy.segments) > 1:
                raise ValueError(
                    "a nested plan does not run on the network; give its tree as a protocol's "
                    "segments"
                )
            strategy = strategy.segments[0]  # It only gives its one policy a shorter cutoff.
        usual = {n: v for n, v in vars(self.measuring).items() if n not in ("key", "effort")}
        return self.scenario.network.run(strategy, seed=self.scenario.seed, **usual | how)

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
