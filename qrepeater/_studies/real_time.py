"""A scenario's protocols and policies on its network, and their figures as one flat record."""

from dataclasses import dataclass, replace

from qrepeater._api.network.results import NetworkResult
from qrepeater._base import checks as check
from qrepeater._lab.scenario import Scenario, for_local_policies
from qrepeater.rl.model.objective import KEY_FIGURES
from qrepeater.rl.model.plans import Plan
from qrepeater.rl.model.policies.policy import Policy
from qrepeater.rl.network.protocol import Protocol

from .scores import Score, named_policy

SWAP_ASAP, BEST_PROTOCOL = PROTOCOL_NAMES = ("swap-asap", "best-protocol")
NETWORK_FIGURES = (
    *("time_per_pair", "pair_rate", "fidelity", "key_rate", "six_state_key_rate", "below_floor"),
)

Strategy = Protocol | Policy | Plan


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
        """Checked here, so that a wrong limit is an error and not a strategy that is left out."""
        if self.pairs is not None:
            check.whole("pairs", self.pairs, least=2, most=10**12)
        for name in ("relative_error", "time_budget"):
            if getattr(self, name) is not None:
                check.positive(name, getattr(self, name))
        if self.fidelity_floor is not None:
            check.probability("the floor to count below", self.fidelity_floor)
        check.instance("restart", self.restart, bool)
        check.one_of("key", self.key, KEY_FIGURES)
        check.positive("effort", self.effort, zero=True)

    def for_scenario(self, scenario: Scenario) -> "Measuring":
        """With the key that the scenario's objective names, if it names one."""
        return self if scenario.key == Measuring.key else replace(self, key=scenario.key)

    def floor(self, scenario: Scenario) -> float | None:
        """The fidelity below which pairs are counted."""
        of_each_pair = scenario.hardware.fidelity_floor if scenario.hardware else None
        floors = (self.fidelity_floor, of_each_pair, scenario.min_fidelity)
        return next((floor for floor in floors if floor is not None), None)


def named_strategy(
    name: str, scenario: Scenario, measuring: Measuring, max_states: int | None = None
) -> Protocol | Policy:
    """One of the PROTOCOL_NAMES, or the policy of that name for the network's own chain."""
    if name == SWAP_ASAP:
        return scenario.network.swap_asap()
    if name == BEST_PROTOCOL:
        how = {name: getattr(measuring, name) for name in ("restart", "effort")}
        how |= {"key": measuring.key} if scenario.min_fidelity is None else {}
        return scenario.network.best_protocol(scenario.min_fidelity, seed=scenario.seed, **how)
    return named_policy(name, for_local_policies(scenario), max_states)


def run_on_network(scenario: Scenario, strategy: Strategy, measuring: Measuring) -> NetworkResult:
    while isinstance(strategy, Plan):
        if len(strategy.segments) > 1:
            raise ValueError(
                "a nested plan does not run on the network; give its tree as a protocol's segments"
            )
        strategy = strategy.segments[0]  # It only gives its one policy a shorter cutoff.
    limits = ("pairs", "relative_error", "time_budget", "restart")
    return scenario.network.run(
        strategy,
        fidelity_floor=measuring.floor(scenario),
        seed=scenario.seed,
        **{name: getattr(measuring, name) for name in limits},
    )


def network_score(result: NetworkResult) -> Score:
    """The NETWORK_FIGURES in the network's unit of time, each with its NAME_stderr."""
    record: Score = {"method": "network"}
    for name in NETWORK_FIGURES:
        if (value := getattr(result, name)) is not None:
            record |= {name: value.mean, f"{name}_stderr": value.stderr}
    return record | {"pairs": result.pairs, "stopped_by": result.stopped_by}


def time_unit(scenario: Scenario) -> str:
    return "s" if scenario.hardware else "step"
