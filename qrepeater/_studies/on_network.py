"""The comparison in real time: protocols, and policies with delayed local information."""

from dataclasses import dataclass, field, replace
from typing import Any

from qrepeater._api.network.results import NetworkResult
from qrepeater._base import checks as check
from qrepeater._files.policies import moved_policy
from qrepeater._lab.scenario import Scenario, for_local_policies, objective_of, with_instant_signals
from qrepeater.rl.model.limits import ConvergenceError
from qrepeater.rl.model.objective import KEY_FIGURES, Objective
from qrepeater.rl.model.plans import Plan
from qrepeater.rl.model.policies.policy import Policy
from qrepeater.rl.network.sampling import MAX_PAIRS
from qrepeater.rl.sampling.stopping import StopRule

from .comparison import Comparison, named_policy
from .rows import Row, Strategy

SWAP_ASAP, BEST_PROTOCOL = PROTOCOL_NAMES = ("swap-asap", "best-protocol")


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
        check.positive("effort", self.effort, zero=True)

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
            steps, solved = for_local_policies(self.scenario), self._policies.get("optimal")
            self._policies[name] = named_policy(name, steps, self.max_states, solved)
        return self._policies[name]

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
        known = self._policies.get(policy)
        if known is not None and known.chain == steps.scenario.chain:
            return steps.add(known.name, known)
        return steps.add(policy)
