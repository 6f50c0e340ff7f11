"""The search for protocols, against protocols made by hand."""

import math
import warnings

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qrepeater as qr
from qrepeater._api.network.network import equipment_of, protocol_for
from qrepeater._base import progress
from qrepeater.rl.model.objective import Objective
from qrepeater.rl.model.tree import all_trees, depth
from qrepeater.rl.network.protocol import all_cutoffs
from qrepeater.rl.network.search import halving
from qrepeater.rl.network.search.rules import Rules, TimeScales

D = qr.dephasing
NET = qr.Network(nodes=4, p_link=0.3, p_swap=0.8, noise=D(t2=60))
KEY = Objective.of(key_rate=True)


@pytest.fixture(autouse=True)
def on_one_core(monkeypatch):
    """The winner is the same, and trials this short spend their time waiting for each other."""
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 1)


def assert_no_worse(found, by_hand, share=0.98):
    assert by_hand.mean > 0
    assert found.mean > share * by_hand.mean - 3 * math.hypot(found.stderr, by_hand.stderr)


def random_network(rng):
    segments = int(rng.integers(2, 6))
    p_link = 10 ** rng.uniform(-1.7, -0.2, segments)
    t2 = segments / p_link.min() * 10 ** rng.uniform(0, 2, segments + 1)
    return qr.Network(
        p_link=p_link.tolist(),
        period=rng.choice([1, 2], segments).tolist(),
        lanes=int(rng.choice([1, 1, 2, 4])),
        p_swap=float(rng.choice([0.5, 0.9, 1])),
        fresh=float(rng.choice([1, 0.99, 0.97])),
        noise=[D(t2=time) for time in t2.tolist()],
    )


def random_protocol(rng, net):
    def time():
        return round(10 ** rng.uniform(-0.7, 1.3) / min(net.p_link))

    trees = list(all_trees(net.segments))
    tree = trees[rng.integers(len(trees)) * rng.integers(2)]
    sides = {node: (time(), time()) for node in range(2, net.nodes) if rng.random() < 0.5}
    extras = [{}, {"age_cutoffs": time()}, {"age_cutoffs": sides}, {"node_cutoffs": sides}]
    return qr.Protocol(
        segments=[tree] if isinstance(tree, int) else tree,
        cutoffs=[time() for _ in range(depth(tree))],
        distill=int(rng.integers(min(net.lanes)) * rng.integers(2)),
        **extras[rng.integers(4)],
    )


def search_and_hand(seed, protocols, effort, pairs):
    """The key of the search's winner, and that of the best random protocol in a run of its own."""
    rng = np.random.default_rng(seed)
    net = random_network(rng)
    rivals = [random_protocol(rng, net) for _ in range(protocols)]
    rival = max(rivals, key=lambda each: net.run(each, pairs=pairs // 20).key_rate.mean)
    best = net.best_protocol(effort=effort)
    return [net.run(each, pairs=pairs, seed=2).key_rate for each in (best, rival)]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_no_random_protocol_beats_the_search_on_a_random_network(seed):
    assert_no_worse(*search_and_hand(seed, protocols=12, effort=0.02, pairs=6000))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("net", "by_hand"),
    [
        pytest.param(
            qr.Network(nodes=3, p_link=0.5, p_swap=1, lanes=16, fresh=0.65, noise=D(t2=1e5)),
            qr.Estimate(0.0209, 0.0002),  # distill=5
            id="deep distillation",
        ),
        pytest.param(
            qr.Network(
                p_link=[0.05] * 5,
                p_swap=0.9,
                fresh=0.99,
                noise=[D(t2=15 if node == 3 else 1e4) for node in range(1, 7)],
            ),
            qr.Estimate(0.00156, 0.00002),  # node_cutoffs={3: 4}
            id="one bad memory",
        ),
        pytest.param(
            qr.Network(p_link=[0.5] * 5 + [0.01], noise=D(t2=1e5)),
            qr.Estimate(0.004448, 0.00004),  # segments=[[2, 3], 1]
            id="one slow segment",
        ),
        pytest.param(
            qr.Network(nodes=17, p_link=0.1, p_swap=1, lanes=2, noise=D(t2=5000)),
            qr.Estimate(0.048, 0.0005),  # a tree of pairs; swap-asap has 0.0083
            id="lanes that block each other",
        ),
        pytest.param(
            qr.Network(nodes=5, p_link=0.05, p_swap=0.9, noise=D(t2=80)),
            qr.Estimate(0.002266, 0.00001),  # without age cutoffs, 0.001986
            id="age cutoffs",
        ),
    ],
)
def test_the_search_finds_what_a_designer_would(net, by_hand):
    assert_no_worse(net.best_protocol(effort=0.04).result.key_rate, by_hand)


@pytest.mark.slow
def test_the_search_distils_deeply_to_reach_a_floor():
    net = qr.Network(nodes=3, p_link=0.5, p_swap=1, lanes=8, fresh=0.85, noise=D(t2=1e5))
    best = net.best_protocol(0.995, effort=0.02)
    assert sum(best.distill) == 4 and best.result.fidelity.mean >= 0.995


@pytest.mark.slow
def test_the_search_finds_the_best_cutoff_that_a_scan_finds():
    net = qr.Network(nodes=3, p_link=0.05, p_swap=1, noise=D(t2=30), ends="measure")
    scan = [net.run(qr.Protocol(cutoffs=c), pairs=30_000).key_rate for c in (4, 8, 12, 20, 40)]
    best = net.best_protocol(effort=0.05)
    assert best.result.key_rate.mean > 0.98 * max(rate.mean for rate in scan)
    assert best.result.key_rate.mean > 1.1 * net.run().key_rate.mean
    fresh = net.run(best, pairs=best.result.pairs)
    assert fresh.key_rate == best.result.key_rate


@pytest.mark.slow
def test_the_search_nests_and_distils_where_only_that_reaches_the_floor():
    net = qr.Network(nodes=5, p_link=0.5, p_swap=0.5, lanes=3, fresh=0.95)
    best = net.best_protocol(0.85, effort=0.02)
    assert any(best.distill)
    assert best.segments == (2, 2)
    assert best.result.fidelity.mean >= 0.85
    tried = r"min_fidelity .* tried \d+ protocols, on 11 trees and with no distillation"
    with pytest.raises(ValueError, match=rf"{tried}.* mean fidelity of 0\.819.* got 0\.85"):
        net.best_protocol(0.85, distill=False, effort=0.01)


def test_a_winner_that_misses_the_floor_in_its_fresh_run_gives_way(monkeypatch):
    lucky = halving.Winner(qr.Protocol(), True, 2000, [qr.Protocol(cutoffs=1)], "")
    monkeypatch.setattr("qrepeater._api.network.best_protocol.search", lambda *_, **__: lucky)
    best = NET.best_protocol(0.9)
    assert best == qr.Protocol(cutoffs=1)
    assert NET.run().fidelity.mean < 0.9 <= best.result.fidelity.mean


def test_a_search_that_finds_no_key_says_what_it_tried_and_keeps_a_useful_rate():
    net = NET.replace(fresh=0.8)
    with pytest.warns(
        qr.ProtocolWarning, match=r"does not prove .* tried \d+ protocols, on 3 trees"
    ):
        best = net.best_protocol(effort=0.01)
    assert best.result.key_rate.mean == 0
    assert min(all_cutoffs(best), default=math.inf) > 2


def test_without_key_the_winner_is_still_entangled():
    net = qr.Network(nodes=3, p_link=1e-3, fresh=0.88, noise=D(t2=50))
    with pytest.warns(qr.ProtocolWarning):
        best = net.best_protocol(effort=0.01).result
    assert net.run(pairs=500).fidelity.mean < 0.5 < 0.65 < best.fidelity.mean


def test_the_rate_above_a_floor_has_its_closed_form():
    # Only links that are made in the same slot are good enough, and the others are not dropped.
    p, net = 0.5, qr.Network(nodes=3, p_link=0.5, p_swap=1, delay=0, noise=D(t2=10))
    found = net.replace(herald_noise=False).run(fidelity_floor=0.999, restart=True)
    share, wait = p / (2 - p), (3 - 2 * p) / (p * (2 - p))
    rate = found.pair_rate_above_floor
    assert rate.mean == pytest.approx(share / wait, abs=4 * rate.stderr)
    assert 0.005 < rate.stderr / rate.mean < 0.03
    assert Objective.of(fidelity_floor=0.999).cost(found) == pytest.approx(1 / rate.mean)
    with pytest.raises(ValueError, match="needs a network's run with that fidelity_floor"):
        Objective.of(fidelity_floor=0.9).cost(found)


@pytest.mark.slow
def test_the_search_finds_the_most_pairs_above_a_floor():
    def above(protocol):
        return NET.run(protocol, fidelity_floor=0.88).pair_rate_above_floor

    best = NET.best_protocol(fidelity_floor=0.88, effort=0.02).result.pair_rate_above_floor
    assert_no_worse(best, max((above(qr.Protocol(cutoffs=c)) for c in (1, 2, 3, 5)), key=float))
    assert best.mean > 1.2 * above(qr.Protocol()).mean


def test_the_simplest_protocol_wins_where_nothing_tells_them_apart():
    assert qr.Network(nodes=3, p_link=0.3).best_protocol(effort=0.01) == qr.Protocol()


@pytest.mark.slow
def test_a_start_is_refined_cheaply_and_one_that_cannot_run_is_passed_over(monkeypatch):
    spent, run = [], halving.Race.run

    def counted(race, protocols, budget):
        spent[-1] += budget * race.events
        return run(race, protocols, budget)

    monkeypatch.setattr(halving.Race, "run", counted)
    net, keys = NET.replace(p_link=0.05, noise=D(t2=80)), []
    for start in (None, qr.Protocol(age_cutoffs=60), qr.Protocol(segments=[2, 2])):
        spent.append(0)
        keys.append(protocol_for(net, KEY, effort=0.02, start=start).result.key_rate)
    assert spent[1] < 0.35 * spent[0]
    assert_no_worse(keys[1], keys[0], share=0.96)
    assert_no_worse(keys[2], keys[0], share=0.96)


@pytest.mark.slow
def test_a_flat_search_keeps_to_one_group_and_reports_progress():
    net, shown = qr.Network(nodes=5, p_link=0.5, p_swap=0.3), []
    with progress.listening(lambda task, done: "Search" in task and shown.append(done)):
        assert protocol_for(net, KEY, effort=0.01, flat=True).segments is None
    assert shown == sorted(shown) and shown[0] < 0.1 and 0.5 < shown[-1] <= 1
    assert net.best_protocol(effort=0.01).segments == (2, 2)


@given(st.lists(st.integers(0, 3), max_size=9), st.data())
def test_a_protocol_comes_back_from_its_arrays(levels, data):
    segments, times = len(levels) + 1, st.sampled_from([None, 0, 2, 7])
    tree = Rules.of(qr.Protocol(), segments).with_levels(np.array(levels))
    sides = st.dictionaries(st.integers(2, max(segments, 2)), st.tuples(times, times))
    own, ages = (data.draw(sides) if levels else {} for _ in range(2))
    scales = TimeScales(equipment_of(qr.Network(p_link=[0.5] * segments)))
    protocol = scales.protocol(tree).replace(
        cutoffs=5, node_cutoffs=own, age_cutoffs=ages, distill=data.draw(st.integers(0, 1))
    )
    before = Rules.of(protocol, segments)
    after = Rules.of(scales.protocol(before), segments)
    assert np.array_equal(before.levels, tree.levels) and before.rounds == after.rounds
    for name in ("levels", "held", "ages"):
        assert np.array_equal(getattr(before, name), getattr(after, name))


def test_swap_asap_says_that_its_lanes_block_each_other():
    with pytest.warns(qr.ProtocolWarning, match="block each other.* cutoff 39,"):
        NET.replace(lanes=2).run(pairs=100)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        NET.run(pairs=100)
        NET.replace(nodes=3, lanes=2).run(pairs=100)


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({"effort": 1e308}, "effort must be at most 1,000,000"),
        ({"fidelity_floor": 1.5}, "fidelity_floor must be a number from 0 to 1"),
        ({"fidelity_floor": 0.9, "min_fidelity": 0.9}, "min_fidelity or fidelity_floor, not both"),
        ({"fidelity_floor": 0.9, "key_rate": True}, "fidelity_floor or key_rate, not both"),
    ],
)
def test_a_bad_request_is_refused(given, complaint):
    with pytest.raises(ValueError, match=complaint):
        NET.best_protocol(**given)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 3])
def test_a_good_cutoff_does_not_hide_a_better_age_cutoff(seed):
    net = qr.Network(nodes=4, p_link=0.3, p_swap=0.5, noise=qr.dephasing(t2=51))
    by_hand = net.run(qr.Protocol(age_cutoffs=2), pairs=20_000)
    assert by_hand.fidelity.mean > 0.89
    found = net.best_protocol(0.89, effort=0.15, seed=seed)
    assert found.result.pair_rate.mean > 0.95 * by_hand.pair_rate.mean
