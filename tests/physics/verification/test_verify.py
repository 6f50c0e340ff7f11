"""`verify`, its reports and figures, and `qrepeater.testing`."""

import io
import json
import math
import subprocess
import sys

import numpy as np
import pytest
import qutip

import qrepeater as qr
from qrepeater import (
    channel,
    dephasing,
    depolarizing,
    memories,
    pauli,
    plot_fidelity,
    plot_rule_error,
    relaxation,
    swap,
    t1_t2,
    testing,
    verify,
)
from qrepeater.physics import swap as swap_module
from qrepeater.physics.noise.age_rule.check import age_ladder
from qrepeater.physics.noise.curve import Curve

DEPHASING = dephasing(t2=10)
HARDWARE = t1_t2(t1=30, t2=20).with_hardware(fresh=0.97, swap_error=pauli(px=0.01, pz=0.02))


def rotation(axis):
    return channel((-0.05j * axis).expm())


def failed(report):
    return [check.name for check in report.checks if not check.ok]


@pytest.mark.parametrize(
    "noise",
    [
        DEPHASING,
        HARDWARE,
        memories(left=pauli(px=0.9), right=pauli(py=0.02)),
        rotation(qutip.sigmay()),
        relaxation(t1=10).twirled(),
    ],
)
def test_noise_that_obeys_the_rule_passes(noise):
    report = verify(noise)
    assert report.ok and report.counterexample is None
    assert all(check.cases > 0 and check.worst_error < 1e-12 for check in report.checks)


@pytest.mark.parametrize(
    ("noise", "swapped", "predicted"),
    [
        (relaxation(t1=10), 0.83067306933, 0.83516002302),
        (rotation(qutip.sigmaz()), 0.9802652485, 0.960530497),
    ],
)
def test_noise_that_breaks_the_rule_fails_at_one_and_one(noise, swapped, predicted):
    report = verify(noise)
    assert failed(report) == ["age addition", "chains of up to 12 links"]
    assert report.counterexample.ages == (1, 1)
    assert f"{swapped:.8f}" in str(report) and f"{predicted:.8f}" in str(report)


def test_states_decide_where_fidelities_agree():
    found = verify(memories(left=relaxation(t1=10), right=pauli())).counterexample
    assert found.ages == (0, 1)
    assert found.swapped_fidelity == pytest.approx(found.predicted_fidelity, abs=1e-14)
    assert found.state_error > 0.01


@pytest.fixture
def wrong_correction(monkeypatch):
    monkeypatch.setattr(swap_module, "_correction", lambda z, x: qutip.sigmax() ** x)
    swap_module._batched_operator.cache_clear()
    yield
    swap_module._batched_operator.cache_clear()


def test_a_wrong_correction_makes_verify_fail(wrong_correction):
    found = verify(DEPHASING).counterexample
    assert found.ages == (0, 0)
    assert found.swapped_fidelity == pytest.approx(0.5)
    assert not verify(HARDWARE).ok


def test_a_wrong_closed_form_fails_alone(monkeypatch):
    rates = Curve.rates.func
    monkeypatch.setattr(Curve, "rates", property(lambda curve: rates(curve) / 2))
    assert failed(verify(DEPHASING)) == ["closed-form state", "closed-form fidelity"]


@pytest.mark.parametrize(
    ("claim", "ages"),
    [
        ({"rule": max}, (1, 1)),
        ({"rule": lambda a, b: 0}, (0, 1)),
        ({"rule": lambda a, b: (a + b) / 2}, (0, 1)),
        ({"rule": lambda a, b: min(a + b, 77)}, (0, 78)),
        ({"rule": lambda a, b: a if a == 143 else a + b}, (143, 1)),
        ({"rule": lambda a, b: 0 if a + b == 217 else a + b}, (0, 217)),
        ({"formula": lambda f, g: f * g}, (1, 1)),
        ({"swap": lambda left, right: left}, (0, 1)),
    ],
)
def test_wrong_claims_get_the_smallest_counterexample(claim, ages):
    assert verify(dephasing(t2=500), **claim).counterexample.ages == ages


def test_random_ages_find_what_the_grid_skips():
    rungs = set(age_ladder(1000).tolist())

    def rule(a, b):
        on_grid = a in rungs or b in rungs or abs(a - b) < 2
        return a + b if on_grid else a

    assert verify(dephasing(t2=1e4), rule=rule, examples=1).ok
    assert verify(dephasing(t2=1e4), rule=rule).counterexample.ages == (41, 43)


def test_right_claims_pass():
    def dephased(f, g):
        return f * g + (1 - f) * (1 - g)

    assert verify(DEPHASING, rule=lambda a, b: a + b, formula=dephased, examples=20).ok
    assert verify(relaxation(t1=10), swap=swap, max_age=10, examples=10).ok
    assert not verify([DEPHASING, t1_t2(t1=10, t2=5)], formula=dephased, examples=20).ok


@pytest.mark.parametrize(
    ("noise", "floor"), [(depolarizing(p_error=0.075), 0.25), (dephasing(t2=3), 0.5)]
)
def test_rounding_takes_no_link_below_its_floor(noise, floor):
    def formula(f, g):
        assert min(f, g) >= floor
        return floor + (f - floor) * (g - floor) / (1 - floor)

    assert verify(noise, formula=formula).ok


def test_families():
    assert verify(testing.pauli_channels(), examples=50).ok
    first, again = (verify(testing.pauli_channels(), rule=max) for _ in range(2))
    assert first.counterexample == again.counterexample
    assert first.counterexample.ages == (1, 1)
    assert not verify(testing.channels()).counterexample.noise.is_pauli


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"rule": "max"}, TypeError, "rule must be a function"),
        ({"rule": lambda a, b: None}, TypeError, "must return a number"),
        ({"rule": lambda a, b: a - b}, ValueError, "age from 0"),
        ({"formula": lambda f, g: math.nan}, ValueError, "finite"),
        ({"swap": lambda a, b: np.full((4, 4), math.nan)}, ValueError, "finite"),
        ({"swap": qutip.tensor}, ValueError, "dims"),
        ({"links": 13}, ValueError, "from 2 to 12"),
    ],
)
def test_bad_claims(options, error, message):
    with pytest.raises(error, match=message):
        verify(DEPHASING, **options)


def test_reports_as_json_and_html():
    report = verify(relaxation(t1=10))
    data = report.to_dict()
    assert json.loads(json.dumps(data, allow_nan=False)) == data
    assert data["counterexample"]["ages"] == [1, 1]
    assert "0.83067307" in report._repr_html_()
    family = testing.pauli_channels().map(lambda noise: noise if "<b>" else None)
    assert "<b>" not in verify(family, examples=1)._repr_html_()


def test_every_kind_of_claim_gives_the_same_kind_of_counterexample():
    def product(f, g):
        return f * g

    quick = {"max_age": 4, "examples": 1}
    found = [
        verify(DEPHASING, rule=max, **quick).counterexample,
        verify(DEPHASING, formula=product, **quick).counterexample,
        qr.prove(DEPHASING, rule=max).counterexample,
        qr.prove(DEPHASING, formula=product).counterexample,
    ]
    once, twice = (1 + math.exp(-0.2)) / 2, (1 + math.exp(-0.4)) / 2
    for one, predicted in zip(found, [once, once**2] * 2, strict=True):
        assert type(one) is qr.Counterexample and (one.ages, one.quantity) == ((1, 1), "fidelity")
        assert one.swapped_fidelity == one.actual == pytest.approx(twice)
        assert one.predicted_fidelity == one.predicted == pytest.approx(predicted)
        assert one.gap == pytest.approx(abs(twice - predicted))
        assert one.to_dict().keys() == found[0].to_dict().keys()


def test_a_counterexample_outranks_an_exception_on_older_links():
    def formula(f, g):
        return f * g if f > 0.6 else 1 / 0

    assert verify(DEPHASING, formula=formula, max_age=20).counterexample.ages == (1, 1)


def test_a_rule_that_fails_only_on_a_chain_gets_its_schedule():
    found = verify(DEPHASING, rule=lambda a, b: min(a + b, 2), max_age=2).counterexample
    assert len(found.ages) == 3 and "at nodes" in str(found)
    state = qr.swap_chain(DEPHASING, found.ages, order=found.order, waits=found.waits)
    assert found.actual == pytest.approx(qr.bell_fidelity(state))
    assert found.predicted == pytest.approx(DEPHASING.fidelity(2))


def test_the_assertion_shows_the_report():
    with pytest.raises(AssertionError, match=r"ages \(1, 1\)"):
        testing.assert_verified(DEPHASING, rule=max)


@pytest.mark.slow
def test_verify_leaves_no_files_and_imports_hypothesis_only_for_a_strategy(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import sys\n"
        "from qrepeater.physics.noise.models import dephasing\n"
        "from qrepeater.physics.noise.table import checked_table\n"
        "from qrepeater.physics.verification.verify import verify\n"
        "noise = dephasing(t2=10)\n"
        "checked_table(noise, cutoff=2, segments=3)\n"
        "print(verify(noise, max_age=5).ok, verify(noise, rule=lambda a, b: a + b, max_age=5).ok)\n"
        "print('hypothesis' in sys.modules)\n"
        "from qrepeater import testing\n"
        "print(verify(testing.channels(), rule=max, max_age=2, examples=10).ok)\n"
    )
    done = subprocess.run([sys.executable, "mine.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.split() == ["True", "True", "False", "False"], done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["mine.py"]


def test_figures_draw_the_true_values():
    curve = plot_fidelity(relaxation(t1=10), target=0.9)
    ages, fidelities = curve.axes[0].lines[0].get_data()
    np.testing.assert_allclose(fidelities, (1 + np.exp(-ages / 5)) / 2)
    errors = plot_rule_error(DEPHASING, rule=lambda left, right: left, max_age=3)
    gaps = errors.axes[0].collections[0].get_array()
    assert gaps[1, 0] == pytest.approx((1 - math.exp(-0.2)) / 2)
    assert gaps[0, 1] == pytest.approx(0)
    for figure in (curve, errors):
        figure.savefig(io.BytesIO(), format="png")


@pytest.mark.parametrize(
    ("mistake", "hint"),
    [("dephasing", "only prove"), (lambda f1, f2: f1 * f2, "formula="), (np.eye(2), "channel")],
)
def test_what_is_no_noise_gets_the_hint_that_fits_it(mistake, hint):
    with pytest.raises(TypeError, match=hint):
        qr.verify(mistake)
