import json
import math
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import BASELINES, agrees, baseline, chain

import qrepeater as qr
from qrepeater._api.objective import fidelity_table
from qrepeater._api.results import exact_result
from qrepeater.rl.exact.evaluation import Performance
from qrepeater.rl.exact.nested.cutoff_bound import CutoffBound
from qrepeater.rl.exact.nested.evaluation import graph_performance, plan_model
from qrepeater.rl.exact.nested.series import Series
from qrepeater.rl.exact.nested.states import plan_graph
from qrepeater.rl.exact.nested.tree import tree_of

LONG = 10_000_000
NOISE = qr.t1_t2(t1=900, t2=500).with_hardware(fresh=0.995, swap_error=0.002)
FIGURES = ("waiting_time", "mean_age", "fidelity", "secret_fraction", "key_rate")
CHANCES = st.sampled_from([1.0, 0.5]) | st.floats(0.3, 0.99)


def halves(links):
    return links if links <= 2 else [halves(links // 2), halves(links - links // 2)]


def halving(line, **options):
    return qr.nest(line, segments=halves(line.segments), **{"lower": "fixed"} | options)


def by_states(plan):
    """With every cutoff obeyed, whether or not it matters."""
    return graph_performance(plan_graph(plan.chain, tree_of(plan), 10**8))


def assert_same(found, expected):
    for name in FIGURES:
        value = getattr(expected, name)
        assert getattr(found, name) == (None if value is None else pytest.approx(value, 1e-9, 1e-9))
    assert np.abs(found.age_distribution - expected.age_distribution).max() < 1e-11


def test_the_doubling_scheme_to_all_its_digits():
    """Shchukin, Schmidt and van Loock, arXiv:1710.06214."""
    line = chain(5, cutoff=LONG)
    assert qr.evaluate(line, halving(line)).waiting_time == pytest.approx(15.0939068, abs=5e-8)


def test_nine_nodes_match_the_program_of_li_coopmans_and_elkouss():
    line = chain(9, 0.1, 0.5, LONG)
    noise = qr.depolarizing(p_error=0.75 * (1 - math.exp(-1 / 800))).with_hardware(fresh=0.985)
    found = qr.evaluate(line, halving(line), noise=noise)
    assert found.waiting_time == pytest.approx(242.3483724, abs=5e-8)
    assert found.fidelity == pytest.approx(0.6846084731, abs=5e-11)


@pytest.mark.parametrize(
    ("p", "cutoff"), [(0.3, 0), (0.3, 4), (1e-3, 700), (1e-4, LONG), (1e-9, 9)]
)
def test_three_nodes_have_a_closed_form(p, cutoff):
    line, kept = chain(3, p, 0.4, cutoff), -math.expm1((cutoff + 1) * math.log1p(-p))
    expected = (1 - 2 * p + 2 * kept) / (0.4 * p * (2 * kept - p))
    found = qr.evaluate(line, qr.nest(line, segments=[1, 1], lower="fixed"))
    assert found.waiting_time == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize(("links", "p"), [(1024, 0.2), (13, 1e-3)])
def test_certain_swaps_wait_for_the_last_link(links, p):
    """Then each swap adds the gap between two maxima of geometric times to the age."""
    steps = np.arange(60 / p)

    def slowest(count):
        return (1 - (1 - (1 - p) ** steps) ** count).sum()

    def age(count):
        left, right = count // 2, count - count // 2
        return left and 2 * slowest(count) - slowest(left) - slowest(right) + age(left) + age(right)

    line = chain(links + 1, p, 1, LONG)
    found = qr.evaluate(line, halving(line))
    assert (found.waiting_time, found.mean_age) == pytest.approx(
        (slowest(links), age(links)), 1e-11
    )
    deadlines = np.round(np.array([2, 7, 20]) / p)
    assert qr.waiting_time_distribution(line, halving(line)).delivered_by(deadlines) == (
        pytest.approx((1 - (1 - p) ** deadlines) ** links, abs=1e-12)
    )


@pytest.mark.parametrize("p_swap", [0.3, 0.9, 0.999])
def test_a_level_over_certain_links_is_a_link(p_swap):
    """With p_link = 1 a pair delivers with p_swap in each step, at age 0."""
    nodes = 9 if p_swap < 0.5 else 257
    fine, coarse = chain(2 * nodes - 1, 1, p_swap, LONG), chain(nodes, p_swap, p_swap, LONG)
    noise = qr.dephasing(t2=1e5)
    found, expected = (qr.evaluate(line, halving(line), noise=noise) for line in (fine, coarse))
    for name in FIGURES:
        assert getattr(found, name) == pytest.approx(getattr(expected, name), rel=1e-10)


def as_flat_policy(line, inner, kept):
    """On 4 nodes: `inner` swaps first, and the other node only after it."""

    def decide(state):
        spans = {(link.left, link.right): link.age for link in state.links}
        pair, lone = (inner - 1, inner + 1), (3, 4) if inner == 2 else (1, 2)
        if (inner - 1, inner) in spans and (inner, inner + 1) in spans:
            return qr.Action(swaps=[inner])
        if pair in spans and lone in spans:
            return qr.Action(swaps=[5 - inner])
        held = [span for span, age in spans.items() if age < kept.get(span, line.cutoff)]
        return qr.Action(requests=[i for i in (1, 2, 3) if not any(a <= i < b for a, b in held)])

    return qr.policy_from_function(line, decide)


@settings(max_examples=15)
@given(
    p_link=st.lists(CHANCES, min_size=3, max_size=3),
    p_swap=CHANCES,
    kept=st.lists(st.integers(0, 4), min_size=4, max_size=4),
    rule=st.sampled_from(["sum", "max"]),
    mirrored=st.booleans(),
)
def test_short_cutoffs_match_the_flat_evaluator(p_link, p_swap, kept, rule, mirrored):
    line = chain(4, p_link, p_swap, 4, age_rule=rule)
    first = int(mirrored)
    lower = [lambda part: qr.swap_asap(part, link_cutoffs=kept[:2]), "dynamic-paper"]
    plan = qr.nest(
        line,
        segments=[1, 2] if mirrored else [2, 1],
        lower=lower[::-1] if mirrored else lower,
        upper=lambda top: qr.swap_asap(top, link_cutoffs=kept[2:]),
    )
    spans = [(first + 1, first + 2), (first + 2, first + 3), (1, 3 - first), (3 - first, 4)]
    flat = as_flat_policy(line, first + 2, dict(zip(spans, kept, strict=True)))
    assert_same(qr.evaluate(line, plan, noise=NOISE), qr.evaluate(line, flat, noise=NOISE))
    found, expected = (qr.waiting_time_distribution(line, each) for each in (plan, flat))
    steps = np.array([0, 1, 2, 7, 40, 3000])
    assert found.delivered_by(steps) == pytest.approx(expected.delivered_by(steps), abs=1e-11)


@pytest.mark.parametrize("name", [*BASELINES, "optimal"])
@pytest.mark.parametrize("segments", [[1, 1], [2], [[[1], 1]]], ids=str)
def test_trivial_nestings_equal_the_flat_chain_exactly(name, segments):
    line = chain(3, [0.2, 0.6], 0.7, 5)
    flat = qr.solve(line) if name == "optimal" else baseline(line, name)
    plan = qr.nest(line, segments=segments, lower=name, upper=name.replace("optimal", "fixed"))
    assert_same(qr.evaluate(line, plan, noise=NOISE), qr.evaluate(line, flat, noise=NOISE))


@pytest.mark.parametrize(
    "noise",
    [
        NOISE,
        qr.memories(left=qr.pauli(px=0.9), right=qr.dephasing(t2=300)),
        qr.depolarizing(p_error=0.75),
        qr.dephasing(t2=1e12),
        qr.dephasing(t2=400).with_hardware(
            fresh=np.array([[0, 0, 0, 0], [0, 1, 1, 0], [0, 1, 1, 0], [0, 0, 0, 0]]) / 2
        ),
        qr.channel([[[math.cos(0.01), -math.sin(0.01)], [math.sin(0.01), math.cos(0.01)]]]),
        qr.dephasing(t2=400).with_hardware(
            fresh=[[0.02, 0, 0, 0], [0, 0.49, 0.49, 0], [0, 0.49, 0.49, 0], [0, 0, 0, 0]]
        ),
    ],
    ids=["t1_t2", "alternating", "erasing", "slow", "psi+", "rotation", "single-click"],
)
def test_series_match_states_where_both_apply(noise):
    line = chain(4, [0.5, 0.7, 0.4], 0.8, 110)
    plan = qr.nest(line, segments=[2, 1], lower="fixed", cutoffs=[110, 3])
    assert isinstance(plan_model(plan), Series)
    expected = exact_result(by_states(plan), fidelity_table(line, noise))
    assert_same(qr.evaluate(line, plan, noise=noise), expected)


@settings(max_examples=25)
@given(
    p_link=st.lists(st.floats(0.6, 1), min_size=4, max_size=4),
    p_swap=st.floats(0.7, 1),
    cutoff=st.integers(20, 30),
    segments=st.sampled_from([[2, 2], [[2, 1], 1], [1, [[1, 1], 1]]]),
)
def test_the_bound_on_cutoffs_holds(p_link, p_swap, cutoff, segments):
    line = chain(5, p_link, p_swap, cutoff)
    plan = qr.nest(line, segments=segments, lower="fixed")
    true, series = by_states(plan), Series(tree_of(plan), p_swap, 10**8)
    bound = CutoffBound(series)
    for each in bound.cutoffs:
        bound.sharpen(each)
    touched, delay = bound.effect
    assert -1e-12 <= true.waiting_time - series.top.mean <= delay + 1e-12
    assert abs(true.mean_age - series.top.mean_age) <= 2 * (cutoff + 1) * touched + 1e-12
    for rate in (-0.01, -1.0):
        power = true.age_distribution @ np.exp(rate * np.arange(cutoff + 1))
        assert abs(power - series.mean_power(rate)) <= touched + 1e-12


def test_the_bound_is_nearly_sharp():
    """The series take over only once they are right, and before the cutoff has grown by half."""
    free = qr.evaluate(chain(5, 0.7, 0.8, LONG), halving(chain(5, 0.7, 0.8, LONG)))
    for cutoff, is_proven, is_right in [(40, False, False), (75, True, True)]:
        plan = halving(chain(5, 0.7, 0.8, cutoff))
        assert isinstance(plan_model(plan), Series) == is_proven
        assert (abs(by_states(plan).mean_age / free.mean_age - 1) < 1e-9) == is_right


@pytest.mark.parametrize(
    ("segments", "cutoffs"),
    [([[2, 1], [1, [2, 2]]], [9000, 9000, 4000, 2]), ([[[2, 1]], [2, 1]], [7, 4, 6, 3])],
    ids=["series", "states"],
)
def test_unequal_trees_match_the_simulator(segments, cutoffs):
    links = 8 if cutoffs[0] > 100 else 6
    line = chain(links + 1, np.linspace(0.4, 0.9, links), 0.8, cutoffs[0])
    plan = qr.nest(line, segments=segments, lower="fixed-paper", upper="dynamic", cutoffs=cutoffs)
    exact = qr.evaluate(line, plan, noise=NOISE)
    sampled = qr.simulate(line, plan, noise=NOISE, episodes=60_000)
    for name in ("waiting_time", "mean_age", "fidelity", "key_rate"):
        assert agrees(getattr(sampled, name), getattr(exact, name)), name
    wait = qr.waiting_time_distribution(line, plan)
    for share in (0.1, 0.5, 0.95):
        steps = wait.quantile(share)
        assert wait.delivered_by(steps - 1) < share <= wait.delivered_by(steps)
        assert agrees(qr.Estimate.of(sampled.waiting_times <= steps), wait.delivered_by(steps))
    assert agrees(qr.Estimate.of(sampled.ages <= 3), exact.age_distribution[:4].sum())


@st.composite
def layouts(draw, links):
    if links == 1 or (links == 2 and draw(st.booleans())):
        return links
    left = draw(st.integers(1, links - 1))
    return [draw(layouts(left)), draw(layouts(links - left))]


def mirror(layout):
    return layout if isinstance(layout, int) else [mirror(part) for part in layout[::-1]]


@settings(max_examples=20)
@given(st.data(), st.lists(CHANCES, min_size=3, max_size=7), CHANCES)
def test_laws_of_long_cutoffs(data, p_link, p_swap):
    layout, line = data.draw(layouts(len(p_link))), chain(len(p_link) + 1, p_link, p_swap, 10**6)
    plan = qr.nest(line, segments=layout, lower="fixed")
    found = qr.evaluate(line, plan, noise=NOISE)
    back = line.replace(p_link=p_link[::-1])
    mirrored = qr.evaluate(back, qr.nest(back, segments=mirror(layout), lower="fixed"), noise=NOISE)
    for name in FIGURES:
        assert getattr(mirrored, name) == pytest.approx(getattr(found, name), 1e-11, 1e-11)
    better = line.replace(p_link=np.sqrt(p_link), p_swap=math.sqrt(p_swap))
    assert qr.evaluate(better, plan).waiting_time <= found.waiting_time + 1e-11
    assert found.fidelity >= NOISE.fidelity_bound(found.mean_age, segments=line.segments) - 1e-12
    wait = qr.waiting_time_distribution(line, plan)
    steps = np.arange(60 * math.ceil(found.waiting_time))
    assert wait.probability(steps) @ steps == pytest.approx(found.waiting_time, rel=1e-10)
    first_try = math.prod(p_link) * p_swap ** (len(p_link) - 1)
    assert wait.probability(1) == pytest.approx(first_try, abs=1e-14)
    assert wait.delivered_by(1e15) == 1


def test_ages_come_on_demand_and_json_gets_only_those_that_occur():
    line = chain(9, 0.3, 0.7, 10**6)
    found = qr.evaluate(line, halving(line), noise=NOISE)
    assert "age_distribution" not in vars(found) and isinstance(found, qr.Result)
    found = pickle.loads(pickle.dumps(found))
    ages = found.age_distribution
    assert len(ages) == 10**6 + 1 and ages.sum() == pytest.approx(1, abs=1e-11)
    assert_same(
        found, exact_result(Performance(found.waiting_time, ages), fidelity_table(line, NOISE))
    )
    plain = json.loads(json.dumps(found.to_dict()))
    of_every_result = {"method", "time_unit", "time_per_pair", "pair_rate", "six_state_key_rate"}
    assert set(plain) == {*FIGURES, *of_every_result, "age_distribution"}
    assert plain["age_distribution"] == ages[: len(plain["age_distribution"])].tolist()
    assert len(plain["age_distribution"]) < 2000 and sum(plain["age_distribution"]) > 1 - 1e-11


def test_rare_links_work_and_say_where_their_ages_are():
    line = chain(5, 1e-3, 0.5, LONG)
    found = qr.evaluate(line, halving(line), max_states=2_000_000)
    # As p_link falls, p_link * wait tends to a limit linearly.
    near = [
        p * qr.evaluate(line.replace(p_link=p), halving(line)).waiting_time for p in (2e-3, 3e-3)
    ]
    assert 1e-3 * found.waiting_time == pytest.approx(2 * near[0] - near[1], rel=1e-6)
    assert found.to_dict()["age_distribution"] is None and found.to_dict()["age_distribution_note"]
    with pytest.raises(qr.TooLargeError, match="distribution of its age.*max_states"):
        _ = found.age_distribution


@pytest.mark.parametrize(
    ("line", "options", "message"),
    [
        (chain(4), {"segments": [1, 1, 1]}, "one joins 3"),
        (chain(5), {"segments": [3, 1]}, "one joins 3"),
        (chain(4), {"segments": [2, 1], "lower": qr.random_policy}, "'random' may not"),
        (chain(4), {"segments": [2, 1], "upper": "optimal"}, "'optimal' may not"),
        (chain(9, 0.1, 0.5, 300), {}, "cutoff of 300 matters"),
        (chain(9, 0.1, 0.5, 1500), {}, "cutoff of 1,500 may matter"),
        (chain(9, 0.1, 0.5, LONG), {"cutoffs": [LONG, 400, 400]}, "cutoff of 400 may matter"),
        (chain(9, 0.1, 0.5, LONG, age_rule="max"), {}, "age_rule 'max'"),
        (chain(9, 1e-5, 0.5, LONG), {}, "long waits.*max_states"),
        (chain(3, 1e-300, 0.5, LONG), {"segments": [1, 1]}, "long waits"),
        (chain(1025, 0.5, 0.01, LONG), {}, "matters"),
    ],
)
def test_other_plans_are_refused_before_memory_is_taken(line, options, message):
    plan = qr.nest(line, **{"segments": halves(line.segments), "lower": "fixed"} | options)
    qr.evaluate(chain(5, cutoff=LONG), halving(chain(5, cutoff=LONG)))  # loads the kernel
    tracemalloc.start()
    try:
        with pytest.raises(qr.TooLargeError, match=f"{message}.*only in `simulate`") as caught:
            qr.evaluate(line, plan)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()
    assert isinstance(caught.value, TypeError)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_bad_arguments_with_a_plan():
    line = chain(5, cutoff=1000)
    plan = halving(line)
    with pytest.raises(qr.AgeRuleError):
        qr.evaluate(line, plan, noise=qr.relaxation(t1=50))
    with pytest.raises(qr.AgeRuleError):
        qr.evaluate(line, plan, noise=qr.gaussian_dephasing(t2=50))
    with pytest.raises(TypeError, match="noise must be"):
        qr.evaluate(line, plan, noise="dephasing")
    with pytest.raises(ValueError, match="cutoff 999"):
        qr.evaluate(line.replace(cutoff=999), plan)
    with pytest.raises(ValueError, match="max_states must be"):
        qr.evaluate(line, plan, max_states=0)
