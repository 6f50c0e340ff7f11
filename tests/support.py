"""Shared cases, and a slow solver over the plain rules that shares no code with the fast one."""

import json
from pathlib import Path

import numpy as np
from hypothesis import strategies as st

import qrepeater as qr
from qrepeater.rl.model import rules

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
EXAMPLES = ROOT / "examples"
REFERENCE = json.loads((DATA / "reference.json").read_text())
PAPER_POLICIES = ROOT / "qrepeater" / "_studies" / "paper" / "paper_policies.csv"
EXAMPLE = qr.Chain(nodes=4, p_link=0.6, p_swap=0.5, cutoff=2)
BASELINES = ("fixed", "dynamic", "fixed-paper", "dynamic-paper")


def chain(nodes, p_link=0.5, p_swap=0.5, cutoff=2, **more):
    return qr.Chain(nodes=nodes, p_link=p_link, p_swap=p_swap, cutoff=cutoff, **more)


def chain_of(row):
    return chain(len(row["p_link"]) + 1, row["p_link"], row["p_swap"], row["cutoff"])


def baseline(chain, name, link_cutoffs=None):
    style = {"dynamic": "dynamic" in name, "paper": "paper" in name}
    return qr.swap_asap(chain, link_cutoffs=link_cutoffs, **style)


def agrees(estimate, exact):
    """Within four standard errors, which are themselves small enough to mean something."""
    is_tight = estimate.stderr <= 0.05 * abs(exact)
    return is_tight and abs(estimate.mean - exact) <= 4 * estimate.stderr + 1e-12


@st.composite
def small_chains(draw, most_nodes=4):
    nodes = draw(st.integers(2, most_nodes))
    chances = st.sampled_from([1.0, 0.5]) | st.floats(0.05, 0.95)
    return chain(
        nodes,
        draw(st.lists(chances, min_size=nodes - 1, max_size=nodes - 1)),
        draw(chances),
        draw(st.integers(0, 3 if nodes < 4 else 2)),
        age_rule=draw(st.sampled_from(["sum", "sum", "max"])),
    )


class SlowModel:
    """Dense matrices over the non-terminal states. The empty state is the first."""

    def __init__(self, chain):
        self.chain = chain
        states = [s for s in rules.all_states(chain) if rules.delivered_age(chain, s) is None]
        self.states = {state: k for k, state in enumerate(states)}

    def row(self, state, decision):
        """The chances of the next states, of each delivered age, and of a time step."""
        onward, ages, time = np.zeros(len(self.states)), np.zeros(self.chain.cutoff + 1), 0.0
        for action, weight in decision.items():
            for (after, timed), chance in rules.outcomes(self.chain, state, action).items():
                time += weight * chance * timed
                if after in self.states:
                    onward[self.states[after]] += weight * chance
                else:
                    ages[rules.delivered_age(self.chain, after)] += weight * chance
        return onward, ages, time

    def matrices(self, policy):
        rows = [self.row(state, policy.actions(state)) for state in self.states]
        return map(np.array, zip(*rows, strict=True))

    def evaluate(self, policy):
        onward, ages, times = self.matrices(policy)
        visits = np.linalg.solve(np.eye(len(onward)) - onward.T, np.eye(len(onward))[0])
        return visits @ times, visits @ ages

    def optimum(self, age_cost):
        """Policy iteration over every action of the paper, from swap-asap."""
        onward, ages, times = self.matrices(qr.swap_asap(self.chain))
        costs, actions = times + ages @ age_cost, rules.all_actions(self.chain)
        options = [[self.row(state, {a: 1}) for a in actions] for state in self.states]
        while True:
            values, changed = np.linalg.solve(np.eye(len(costs)) - onward, costs), False
            for k, rows in enumerate(options):
                totals = [time + age @ age_cost + row @ values for row, age, time in rows]
                if min(totals) < values[k] * (1 - 1e-11) - 1e-11:
                    onward[k], age, time = rows[int(np.argmin(totals))]
                    costs[k], changed = time + age @ age_cost, True
            if not changed:
                return values[0]
