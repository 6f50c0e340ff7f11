"""Exact evaluation of a plan: by series where its cutoffs are long, by states where short."""

import numpy as np

from qrepeater._base import checks as check
from qrepeater.rl.exact.evaluation import Performance
from qrepeater.rl.exact.graph import Graph
from qrepeater.rl.exact.visit_counts import expected_visits
from qrepeater.rl.kernels.rules import NONE
from qrepeater.rl.model import limits
from qrepeater.rl.model.plans import Plan
from qrepeater.rl.model.policies.policy import Policy

from .cutoff_bound import require_harmless_cutoffs
from .series import Series
from .states import plan_graph
from .tree import InexactPlanError, tree_of


def plan_model(
    plan: Policy | Plan, max_states: int = limits.MAX_STATES, *, needs_ages: bool = True
) -> Series | Graph:
    """What the plan's exact figures follow from. Raises InexactPlanError if nothing fits."""
    chain, max_states = plan.chain, check.whole("max_states", max_states, least=1)
    tree = tree_of(plan)
    try:
        if needs_ages and chain.age_rule == "max":
            raise InexactPlanError("age_rule 'max' needs short cutoffs")
        series = Series(tree, chain.p_swap, max_states)
        require_harmless_cutoffs(series)
        return series
    except InexactPlanError as by_series:
        try:
            return plan_graph(chain, tree, max_states)
        except InexactPlanError as by_states:
            raise InexactPlanError(f"{by_series.reason}; {by_states.reason}") from None


def graph_performance(graph: Graph) -> Performance:
    try:
        visits = expected_visits(graph)
    except limits.ConvergenceError:
        raise InexactPlanError(f"its {len(graph.keys):,} states mix too slowly") from None
    delivers = graph.ages != NONE
    flows = visits[graph.sources[delivers]] * graph.chances[delivers]
    by_age = np.bincount(graph.ages[delivers], flows, minlength=graph.chain.cutoff + 1)
    return Performance(float(visits.sum()), by_age / by_age.sum())


def exact_waiting_time(plan: Policy | Plan, max_states: int) -> float | None:
    """None where the plan must be simulated."""
    try:
        model = plan_model(plan, max_states, needs_ages=False)
        return (
            model.top.mean if isinstance(model, Series) else graph_performance(model).waiting_time
        )
    except ValueError:  # also a wait too long for a float, which must not end a search
        return None
