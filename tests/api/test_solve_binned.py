"""`solve(age_bins=)`: near the optimum, honest about itself, and a policy like any other."""

import json
import zipfile

import numpy as np
import pytest
from support import BASELINES, DATA, agrees, baseline, chain

import qrepeater as qr
from qrepeater._api.binned import figures, goals
from qrepeater._api.binned.losses import Losses
from qrepeater._api.objective import fidelity_table
from qrepeater.physics.noise.curve import FIDELITY_WEIGHTS
from qrepeater.physics.noise.parts import curve_of
from qrepeater.physics.noise.table import qber_at
from qrepeater.rl.exact.binned import bounds
from qrepeater.rl.exact.binned.iteration import Iteration
from qrepeater.rl.model import limits

SHORT = chain(4, [0.05, 0.03, 0.04], 0.5, 24)
LONG = chain(4, 1e-5, 0.5, 10**5)
NOISE = qr.t1_t2(t1=200, t2=60)


@pytest.fixture(autouse=True, scope="module")
def with_less_effort():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(figures, "MOVES", 300_000)
        patch.setattr(bounds, "_MOST_GRID_POINTS", 12)
        patch.setattr(goals, "_KEY_CUT_WORK", goals._KEY_CUT_WORK[:13])
        yield


@pytest.fixture(scope="module")
def long_policy(with_less_effort):
    return qr.solve(LONG, age_bins=6)


def cost(policy, aim):
    found = qr.evaluate(SHORT, policy, noise=NOISE)
    if "key_rate" in aim:
        return 1 / found.key_rate if found.key_rate else np.inf
    return found.waiting_time + aim.get("fidelity_weight", 0) * (1 - found.fidelity)


@pytest.mark.slow
@pytest.mark.parametrize(
    "aim", [{}, {"fidelity_weight": 2000}, {"fidelity_weight": 1e5}, {"key_rate": True}], ids=str
)
def test_the_optimum_lies_between_the_bound_and_the_true_figure(aim):
    best = qr.solve(SHORT, noise=NOISE, **aim).upper_bound
    policy = qr.solve(SHORT, noise=NOISE, age_bins=12, **aim)
    about = policy.assessment
    assert isinstance(policy, qr.BinnedPolicy) and policy.age_bins <= 12
    assert "optim" not in policy.name + str(about) and "(exact)" in str(about)
    assert policy.upper_bound == pytest.approx(cost(policy, aim), rel=1e-12)
    assert 0.4 * best < policy.lower_bound <= best <= policy.upper_bound * (1 + 1e-6) < 1.01 * best
    rival = min(cost(baseline(SHORT, name), aim) for name in BASELINES)
    if rival == np.inf:
        assert "No baseline was seen to meet" in str(about)
    else:
        assert 0.05 < about.baseline_gain == pytest.approx(1 - policy.upper_bound / rival)


def test_the_last_gain_is_over_half_as_many_bins():
    coarse, fine = (qr.solve(SHORT, age_bins=bins) for bins in (3, 6))
    assert fine.assessment.coarser_bins == 3
    assert fine.assessment.last_gain == pytest.approx(1 - fine.upper_bound / coarse.upper_bound)


@pytest.mark.slow
@pytest.mark.parametrize("floor", [0.5, 0.88, 1.0])
def test_a_floor_is_met_on_the_true_chain(floor):
    policy = qr.solve(SHORT, noise=NOISE, min_fidelity=floor, age_bins=12)
    exact = qr.solve(SHORT, noise=NOISE, min_fidelity=floor)
    found, corner = (qr.evaluate(SHORT, each, noise=NOISE) for each in (policy, exact))
    assert found.fidelity >= floor - 1e-12 and found.waiting_time < 1.05 * corner.waiting_time
    weight = policy.objective["fidelity_weight"]
    assert policy.lower_bound <= qr.solve(SHORT, noise=NOISE, fidelity_weight=weight).upper_bound


def test_bins_that_lose_to_a_baseline_give_way_to_it():
    policy = qr.solve(SHORT, age_bins=1)
    best = min(qr.evaluate(SHORT, baseline(SHORT, name)).waiting_time for name in BASELINES)
    assert policy.assessment.is_baseline and "did not beat" in str(policy.assessment)
    assert qr.evaluate(SHORT, policy).waiting_time == pytest.approx(best, rel=1e-12)


@pytest.mark.parametrize("age_bins", [25, 10**9, "auto"])
def test_a_bin_for_each_age_gives_the_optimum(age_bins):
    policy = qr.solve(SHORT, age_bins=age_bins)
    assert (policy.name, policy.upper_bound) == ("optimal", qr.solve(SHORT).upper_bound)


@pytest.mark.parametrize("age_bins", [0, -1, 2.5, True, "many", [3], float("nan")], ids=repr)
def test_bad_bins_are_refused(age_bins):
    with pytest.raises((TypeError, ValueError), match="age_bins must be a whole number"):
        qr.solve(LONG, age_bins=age_bins)


def test_too_many_bins_are_refused_before_any_table_is_made(monkeypatch):
    monkeypatch.setattr("qrepeater.rl.model.codes.state_index", pytest.fail)
    with pytest.raises(qr.TooLargeError, match="age_bins must be at most 15 on 7 nodes.*got 16"):
        qr.solve(chain(7, cutoff=1000), age_bins=16)
    with pytest.raises(qr.TooLargeError, match="not even one age bin"):
        qr.solve(chain(5000, cutoff=1000), age_bins="auto")
    with pytest.raises(qr.TooLargeError, match="age_bins='auto'"):
        qr.solve(LONG)


def test_the_work_grows_with_neither_the_cutoff_nor_the_wait(monkeypatch):
    monkeypatch.setattr("qrepeater.physics.noise.table._table", pytest.fail)
    settle, sweeps = Iteration._settle, {}

    def counted(self, *arguments):
        before, found = self.sweeps, settle(self, *arguments)
        sweeps[cutoff] = sweeps.get(cutoff, 0) + self.sweeps - before
        return found

    monkeypatch.setattr(Iteration, "_settle", counted)
    for cutoff in (10**3, 10**7):
        line, noise = chain(4, 1 / cutoff, 0.5, cutoff), qr.dephasing(t2=cutoff)
        policy = qr.solve(line, noise=noise, fidelity_weight=100 * cutoff, age_bins=5)
        assert policy.result.waiting_time.mean > 10 * cutoff
    assert sweeps[10**7] < 1.3 * sweeps[10**3]


@pytest.mark.parametrize(
    "noise",
    [
        NOISE.with_hardware(fresh=0.97, target="psi+"),
        qr.memories(left=qr.pauli(px=0.9), right=qr.pauli(pz=0.01)),
        qr.pauli(),
    ],
)
def test_losses_on_demand_are_those_of_the_table(noise):
    table, ages = fidelity_table(SHORT, noise), np.arange(25)
    losses = Losses(SHORT, noise)
    assert (qber_at(curve_of(noise, SHORT.segments), ages) == table.qber).all()
    assert (table.infidelity == curve_of(noise, SHORT.segments).loss(ages, FIDELITY_WEIGHTS)).all()
    assert (losses.error_outline("six-state")[-25:] == table.qber).all()


def test_a_noise_that_breaks_the_age_rule_is_refused():
    with pytest.raises(qr.AgeRuleError):
        qr.solve(LONG, noise=qr.relaxation(t1=1e4), age_bins=3)


def test_a_sampled_figure_says_so_and_agrees_with_the_simulator(long_policy):
    own, other = long_policy.result.waiting_time, qr.simulate(LONG, long_policy).waiting_time
    assert abs(own.mean - other.mean) < 4 * np.hypot(own.stderr, other.stderr) < 0.1 * own.mean
    assert "(sampled)" in str(long_policy.assessment) and long_policy.upper_bound is None
    assert long_policy.assessment == qr.solve(LONG, age_bins=6).assessment


def test_a_figure_that_is_out_of_reach_is_not_made_up():
    with pytest.warns(qr.UnmeasuredWarning, match="too seldom to sample"):
        policy = qr.solve(chain(4, 0.01, 1e-4, 10**6), age_bins=2)
    assert policy.result is None and policy.assessment.objective is None
    assert policy.lower_bound > 1e10


def test_it_is_saved_with_what_is_known_of_it(long_policy, tmp_path):
    long_policy.save(tmp_path / "long.qrp")
    loaded = qr.load_policy(tmp_path / "long.qrp")
    assert (loaded.edges, loaded.assessment) == (long_policy.edges, long_policy.assessment)
    assert (loaded._codes == long_policy._codes).all()
    assert qr.load_policy(tmp_path / "long.qrp", chain=LONG.replace(p_swap=1)).lower_bound is None


def test_the_sample_of_format_2_keeps_opening():
    policy = qr.load_policy(DATA / "policies" / "format-2-binned.qrp")
    found = qr.evaluate(policy.chain, policy, noise=policy.noise)
    assert policy.age_bins == 4 and policy.upper_bound == pytest.approx(1 / found.key_rate)


@pytest.mark.parametrize(
    "damage",
    [
        {"edges": [0, 1]},
        {"edges": [0, 5, 3, 7]},
        {"edges": [0, 1, 2, 10**6]},
        {"edges": []},
        {"edges": 4},
        {"assessment": {"lower_bound": 1}},
    ],
    ids=str,
)
def test_a_damaged_file_is_refused(damage, tmp_path):
    with (
        zipfile.ZipFile(DATA / "policies" / "format-2-binned.qrp") as source,
        zipfile.ZipFile(tmp_path / "bad.qrp", "w") as copy,
    ):
        for name in source.namelist():
            data = source.read(name)
            copy.writestr(name, json.dumps(json.loads(data) | damage) if "json" in name else data)
    with pytest.raises(ValueError, match="bad.qrp is damaged"):
        qr.load_policy(tmp_path / "bad.qrp")


@pytest.mark.slow
def test_in_a_plan_it_acts_as_its_full_table_does(tmp_path):
    line, part = chain(7, 0.05, 0.8, 24), qr.solve(chain(4, 0.05, 0.8, 24), age_bins=5)
    plans = [
        qr.nest(line, segments=[3, 3], lower=each, upper="fixed") for each in (part, part._table())
    ]
    plans[0].save(tmp_path / "plan.qrp")
    first, second = (
        qr.simulate(line, plan, episodes=1500, seed=seed).waiting_time
        for seed, plan in enumerate([qr.load_policy(tmp_path / "plan.qrp"), plans[1]])
    )
    assert abs(first.mean - second.mean) < 4 * np.hypot(first.stderr, second.stderr)


def test_tables_show_ranges_of_ages(long_policy):
    table = qr.policy_table(LONG, long_policy, qr.swap_asap(LONG))
    assert table.is_sampled and "sampled run" in repr(table.differences())
    assert f"1-2:0..{long_policy.edges[1] - 1}" in [row.cells()[0] for row in table.rows]
    for state, (ours, theirs) in table.rows:
        assert (ours, theirs) == (long_policy.actions(state), qr.swap_asap(LONG).actions(state))
    everything = qr.policy_table(LONG, long_policy, reachable=False)
    assert len(everything.rows) == 1 + 5 * 6 + 5 * 6**2 + 6**3


def test_sampled_discards_and_states_agree_with_exact_ones(monkeypatch):
    line = SHORT.replace(p_link=[0.05, 0.001, 0.004])
    policy = qr.solve(line, age_bins=5)
    exact, states = qr.discard_ages(line, policy), qr.policy_table(line, policy).rows
    monkeypatch.setattr(limits, "QUICK_CUTOFF", -1)
    for link, age in qr.discard_ages(line, policy).items():
        assert agrees(age, exact[link]), link
    met = {row.state for row in qr.policy_table(line, policy).rows}
    assert met <= {row.state for row in states} and len(met) > 0.6 * len(states)


def test_an_episode_and_correlations_need_no_true_table(long_policy):
    assert "delivery after" in qr.plot_episode(LONG, long_policy).axes[0].get_title()
    found = qr.equal_time_correlations(LONG, long_policy, samples=200)
    others = found.stderr[~np.eye(*found.stderr.shape, dtype=bool)]
    assert found.between("swap 2", "swap 3") and (others[~np.isnan(others)] > 0).all()
