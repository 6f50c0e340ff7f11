"""Each bound for long memories, against the exact optimum and closed forms."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import chain

import qrepeater as qr
from qrepeater.rl.exact.binned import bounds, waits
from qrepeater.rl.exact.binned.age_cost import FREE, AgeCost
from qrepeater.rl.exact.binned.iteration import Iteration
from qrepeater.rl.exact.solver import optimise


@st.composite
def problems(draw):
    """A chain, and a cost by age that is nothing, rises, levels off or oscillates."""
    nodes = draw(st.integers(2, 4))
    chances = st.sampled_from([1e-4, 0.003, 0.03, 0.2, 0.9])
    line = chain(
        nodes,
        draw(st.lists(chances, min_size=nodes - 1, max_size=nodes - 1)),
        draw(st.sampled_from([0.3, 1.0])),
        draw(st.sampled_from([1, 5, 14])),
        age_rule=draw(st.sampled_from(["sum", "sum", "max"])),
    )
    ages = np.arange(line.cutoff + 1.0)
    shape = draw(st.sampled_from([0 * ages, ages / 10, 1 - 0.5**ages, 1 - np.cos(ages)]))
    return line, (shape + 0.1) * draw(st.sampled_from([0.3, 10])) * optimise(line)[1].waiting_time


@settings(max_examples=30)
@given(problems(), st.sampled_from([0.5, 1, 1.5]))
def test_no_bound_exceeds_the_optimum_however_wrong_the_guess(problem, misjudged):
    line, costs = problem
    cost = AgeCost.listed(costs)
    best = optimise(line, costs, tolerance=1e-6).policy.upper_bound - cost.unavoidable
    cells = bounds._Cells(line, cost, misjudged / best, is_fixed=False)
    found = [bounds.ageless_rate(line), max(bounds._by_counting(line, cells))]
    ticks, _ = bounds._tick_rewards(line, cells, misjudged / best, work=2000)
    if cells.rewards(cells.multiplier(0.0)).any():
        found.append(max(bounds._by_ticks(line, cells, ticks, 1 / best)))
    assert min(found) * best >= 1 - 1e-9


@pytest.mark.parametrize("p_link", [1e-5, 0.01, 0.5, 1])
def test_without_a_cutoff_three_nodes_wait_for_the_later_link(p_link):
    later = (3 - 2 * p_link) / (p_link * (2 - p_link))
    bound = 1 / bounds.ageless_rate(chain(3, p_link, 0.25, 10**7))
    assert later / 0.25 * (1 - 1e-8) <= bound <= later / 0.25


def test_a_cutoff_that_hardly_binds_leaves_the_optimum_of_none():
    line = chain(4, [0.9, 0.6, 0.8], 0.8, 30)
    assert 1 / bounds.ageless_rate(line) == pytest.approx(qr.solve(line).upper_bound, rel=1e-7)


@pytest.mark.parametrize(("p_link", "share"), [(1e-6, 0.9), (0.01, 0.6)])
def test_the_bound_is_far_tighter_than_without_a_cutoff_where_that_binds(p_link, share):
    line = chain(4, p_link, 0.5, 40)
    best = qr.solve(line, tolerance=1e-6).upper_bound
    assert 1 / bounds.ageless_rate(line) < 0.3 * best
    assert share * best < bounds.lower_bound(line, FREE, 1 / best, work=10**6) <= best


def test_the_volume_bounds_the_count_of_timely_links():
    births = np.array(list(itertools.product(range(21), repeat=4)))
    births = births[births.min(axis=1) == 0]  # in steps before the last one
    youngest = births.sum(axis=1) - np.minimum(births[:, 1:], births[:, :-1]).sum(axis=1)
    for age in (0, 3, 20):
        volume = bounds._weighted_orders(4) / math.factorial(3)
        assert volume * age**3 <= np.count_nonzero(youngest <= age) <= volume * (age + 2.5) ** 3


@pytest.mark.parametrize("age_rule", ["sum", "max"])
def test_a_grid_with_a_mark_for_each_age_is_the_true_chain(age_rule):
    line = chain(4, [0.3, 0.02, 0.1], 0.6, 7, age_rule=age_rule)
    with ThreadPoolExecutor(1) as pool:
        iteration = Iteration(waits.on_grid(line, 7, 1.0), pool, lambda _: np.ones(8))
        assert iteration.converge(1e-8, 5000)
    assert 1 / iteration.average_reward == pytest.approx(qr.solve(line).upper_bound, rel=1e-6)


@given(st.integers(0, 10**7), st.floats(1e-9, 10))
def test_the_horizon_is_the_last_age_that_earns(cutoff, price):
    horizon = AgeCost.rising(lambda ages: 5.0 + ages).horizon(price, cutoff)
    assert price * horizon < 1 and (horizon == cutoff or price * (horizon + 1) >= 1)
