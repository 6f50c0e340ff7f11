"""Exact evaluation of a policy, from the mean number of visits to each state in an episode.

The waiting time is the sum of the visits to the time steps of the policy's Markov chain. The chance
of delivering an age is the flow along the edges that deliver it: visits times probability.
"""

from typing import NamedTuple

import numpy as np

from qrepeater.rl.kernels.rules import NONE
from qrepeater.rl.model import limits
from qrepeater.rl.model.chain import Chain
from qrepeater.rl.model.policies.policy import Policy, TablePolicy

from .graph import Graph, explore, require_delivery
from .visit_counts import expected_visits


class Performance(NamedTuple):
    waiting_time: float
    age_distribution: np.ndarray

    @property
    def mean_age(self) -> float:
        return float(self.age_distribution @ np.arange(len(self.age_distribution)))

    def cost(self, age_cost: np.ndarray) -> float:
        """The mean waiting time plus the mean cost of the delivered age."""
        return self.waiting_time + float(self.age_distribution @ age_cost)


def delivering_graph(chain: Chain, policy: Policy, max_states: int = limits.MAX_STATES) -> Graph:
    graph = explore(chain, policy, max_states)
    require_delivery(graph, policy.name)
    return graph


def performance(chain: Chain, policy: Policy, max_states: int = limits.MAX_STATES) -> Performance:
    """The exact mean waiting time and the distribution of the delivered age."""
    if isinstance(policy, TablePolicy) and policy._evaluation:
        solved_chain, waiting_time, ages = policy._evaluation
        if solved_chain == chain:
            return Performance(waiting_time, ages.copy())
    graph = delivering_graph(chain, policy, max_states)
    visits = expected_visits(graph)
    delivers = graph.ages != NONE
    flows = visits[graph.sources[delivers]] * graph.chances[delivers]
    by_age = np.bincount(graph.ages[delivers], flows, minlength=chain.cutoff + 1)
    return Performance(float(visits[graph.is_time_step].sum()), by_age / by_age.sum())
