"""Strategies side by side on one scenario: the table behind `run`, `network` and `sweep`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from qrepeater._api.evaluate import assess
from qrepeater._api.objective import by_age
from qrepeater._api.solve import solve
from qrepeater._api.train import train
from qrepeater._base import checks as check
from qrepeater._lab.scenario import Scenario, objective_of
from qrepeater.rl.model import limits
from qrepeater.rl.model.objective import Objective
from qrepeater.rl.model.policies.baselines import baseline
from qrepeater.rl.model.policies.binned_policy import BinnedPolicy
from qrepeater.rl.model.policies.names import BASELINES, NAMES
from qrepeater.rl.model.policies.policy import Policy
from qrepeater.rl.model.policies.random_policy import random_policy
from qrepeater.rl.search.cutoffs import search_link_cutoffs

from .rows import AnyResult, Row, Strategy


@dataclass
class Comparison:
    """Rows by name, in the step model. A subclass finds and measures them on the network.

    Attributes:
        left_out: Why each strategy that was tried has no row.
        notes: What a reader of the figures must know.
    """

    scenario: Scenario
    max_states: int | None = None
    rows: dict[str, Row] = field(default_factory=dict, init=False)
    left_out: dict[str, str] = field(default_factory=dict, init=False)
    notes: list[str] = field(default_factory=list, init=False)

    @property
    def objective(self) -> Objective:
        """What the rows are ranked by."""
        return objective_of(self.scenario)

    def strategy(self, name: str) -> Strategy:
        """The one that a name stands for."""
        return named_policy(name, self.scenario, self.max_states)

    def measure(self, strategy: Any, **how: Any) -> AnyResult:
        """Exact where that fits, and otherwise sampled. `how` are arguments of `assess`."""
        scenario, how = self.scenario, {"max_states": self.max_states} | how
        return assess(scenario.chain, strategy, noise=scenario.noise, seed=scenario.seed, **how)

    def add(
        self, name: str, strategy: "Strategy | None" = None, result: "AnyResult | None" = None
    ) -> Row:
        """A new row. What is not given is found, or measured."""
        if strategy is None:
            strategy = self.strategy(name)
            name = strategy.name if name == "optimal" else name
        result = result or self.measure(strategy)
        self.rows[name] = row = Row(name, strategy, result, self.objective, self.scenario.hardware)
        return row

    @contextmanager
    def leaving_out(self, name: str, *errors: type[Exception]) -> Iterator[None]:
        """One of these errors costs only this row, and becomes the reason."""
        try:
            yield
        except errors as error:
            self.left_out[name] = getattr(error, "problem", str(error))

    def omissions(self, opening: str = "No") -> list[str]:
        """A sentence for each reason in `left_out`."""
        by_reason: dict[str, list[str]] = {}
        for name, reason in self.left_out.items():
            by_reason.setdefault(reason, []).append(name)
        return [f"{opening} {' or '.join(names)}: {reason}." for reason, names in by_reason.items()]


def goal_of(scenario: Scenario) -> dict[str, Any]:
    """The arguments that `solve`, `train` and `best_plan` all take from a scenario."""
    how = {"noise": scenario.noise, "age_bins": scenario.age_bins, "seed": scenario.seed}
    return objective_of(scenario).arguments() | how


def named_policy(
    name: str, scenario: Scenario, max_states: int | None = None, solved: Policy | None = None
) -> Policy:
    """The policy with one of the NAMES, for the scenario's objective.

    Where the table of all ages does not fit, "optimal" gives a policy that is named "binned".
    Given that `solved` policy, "q-learning" takes a floor's Lagrange multiplier from it, and so
    trains once where a search would train many times.
    """
    chain = scenario.chain
    if check.one_of("policy", name, NAMES) in BASELINES:
        return baseline(chain, name)
    if name == "random":
        return random_policy(chain)
    options = goal_of(scenario)
    if max_states is not None:
        options["max_states"] = max_states
    if name == "optimal":
        if scenario.age_bins is None and not limits.fits(chain, max_states or limits.MAX_STATES):
            options["age_bins"] = "auto"
        return solve(chain, **options)
    if name == "q-learning":
        if solved is not None:
            options.update(min_fidelity=None, fidelity_weight=solved.objective["fidelity_weight"])
        return train(chain, **options)
    aim = by_age(objective_of(scenario), chain, scenario.noise)
    policy = search_link_cutoffs(chain, False, aim, scenario.seed).policy
    policy.name = name
    return policy


def proven_bound(solved: Policy, scenario: Scenario) -> float | None:
    """No policy's cost is below this. None unless `solved` was solved for this scenario."""
    bound, objective = getattr(solved, "lower_bound", None), objective_of(scenario)
    made_for = (solved.chain, solved.noise, Objective.from_record(solved.objective))
    if bound is None or made_for != (scenario.chain, scenario.noise, objective):
        return None
    if objective.min_fidelity is None:
        return bound
    # The solver bounds time + weight * (1 - fidelity), and the floor caps the second term.
    return max(bound - solved.objective["fidelity_weight"] * (1 - objective.min_fidelity), 1.0)


def binned_notes(policy: Strategy) -> list[str]:
    """That ages were binned, if so, and for a solved policy what is known of its quality."""
    if not isinstance(policy, BinnedPolicy):
        return []
    bins = f"{policy.age_bins:,} bin" if policy.age_bins == 1 else f"{policy.age_bins:,} bins"
    note = f"The policy {policy.name} tells {bins} of ages apart (--age-bins)"
    if policy.assessment is None:
        return [f"{note}."]
    # A saved policy's objective can differ from the scenario's, and so can its noise.
    own = Objective.bounded_in(policy.objective)
    under = f"under {policy.objective.get('noise')!s:.200}" if own.argument else "in steps"
    aim = f"Its own objective, to which the next figures refer, is the {own.cost_name} {under}."
    return [f"{note}, so it is not optimal.", aim, *str(policy.assessment).splitlines()]
