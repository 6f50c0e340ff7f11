"""Gate and readout errors as settings: in swaps, and in the key of every result and optimiser."""

import pytest

import qrepeater as qr
from qrepeater._lab.scenario import build_scenario

CHAIN = qr.Chain(nodes=3, p_link=0.3, p_swap=0.9, cutoff=8)
MEMORIES = qr.depolarizing(p_error=0.004)
ENDS = [0.03, 0, 0.02]
READ = MEMORIES.with_hardware(readout_error=ENDS)
# A depolarizing swap error that shrinks the correlations as much gives the same key.
TWIN = MEMORIES.with_hardware(swap_error=0.75 * (1 - 0.94 * 0.96))


def test_a_swap_of_werner_links_in_both_models():
    found = build_scenario(
        nodes=3, fresh=0.9, gate_error=0.01, readout_error=0.01, noise=qr.pauli()
    )
    assert found.noise.fidelity(0, segments=2) == pytest.approx(0.79290236, abs=1e-8)
    assert found.network.run(pairs=100).fidelity.mean == pytest.approx(0.79290236, abs=1e-8)


def test_repeaters_that_differ_multiply():
    noise = qr.pauli().with_hardware(gate_error=[0.5, 0.1, 0.3, 0.5])
    assert noise.fidelity(0, segments=3) == pytest.approx((1 + 3 * 0.9 * 0.7) / 4)


@pytest.mark.parametrize(
    "result",
    [
        lambda noise: qr.evaluate(CHAIN, qr.swap_asap(CHAIN), noise=noise),
        lambda noise: qr.simulate(CHAIN, qr.swap_asap(CHAIN), noise=noise, episodes=500),
        lambda noise: qr.evaluate(CHAIN, qr.best_plan(CHAIN), noise=noise),
        lambda noise: qr.Network(p_link=[0.3, 0.3], noise=noise).run(pairs=500),
    ],
)
def test_the_ends_readout_counts_for_key_only(result):
    read, twin, perfect = map(result, (READ, TWIN, MEMORIES))
    assert float(read.fidelity) == pytest.approx(float(perfect.fidelity))
    for key in ("key_rate", "six_state_key_rate"):
        assert 0 < float(getattr(read, key)) == pytest.approx(float(getattr(twin, key)))


@pytest.mark.parametrize(
    "best",
    [
        lambda noise: qr.solve(CHAIN, noise=noise, key_rate=True),
        lambda noise: qr.solve(CHAIN, noise=noise, key_rate=True, age_bins=4),
        lambda noise: qr.train(CHAIN, noise=noise, key_rate=True, episodes=3000),
        lambda noise: qr.best_plan(CHAIN, noise=noise, key_rate=True),
    ],
)
@pytest.mark.filterwarnings("ignore::qrepeater.TrainingWarning")
def test_optimisers_aim_for_the_key_that_is_read(best):
    read, twin = (qr.evaluate(CHAIN, best(noise), noise=READ) for noise in (READ, TWIN))
    assert read.key_rate == pytest.approx(twin.key_rate, rel=1e-3)
    with pytest.raises(qr.NoKeyError):
        best(MEMORIES.with_hardware(readout_error=[0.1, 0, 0.1]))


def test_errors_count_once_and_survive_saving(tmp_path):
    errors = {"swap_error": 0.01, "gate_error": 0.02, "readout_error": ENDS}
    noise = MEMORIES.with_hardware(**errors)
    qr.swap_asap(CHAIN).save(tmp_path / "p.qrp", noise=noise)
    assert qr.load_policy(tmp_path / "p.qrp").noise == noise == noise.with_hardware(**errors)
    network = qr.Network(p_link=[0.3, 0.3], noise=noise)
    assert network == qr.Network(p_link=[0.3, 0.3], noise=MEMORIES, **errors)
    with pytest.raises(ValueError, match="give readout_error once"):
        network.replace(readout_error=0.01)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"swap_time": 1}, "step model cannot describe swaps that take time"),
        ({"distill_time": 1}, "step model cannot describe distillation"),
        ({"gate_error": [0, 0.1, 0.2, 0]}, "gate_error that differs by repeater"),
        ({"readout_error": 0.6}, "readout_error must be at most 0.5"),
        ({"swap_time": "1 ms"}, "a time with a unit needs hardware"),
    ],
)
def test_bad_input(settings, message):
    with pytest.raises(ValueError, match=message):
        build_scenario(**settings).chain  # noqa: B018


@pytest.mark.parametrize(
    "use",
    [
        lambda noise: qr.evaluate(CHAIN, qr.swap_asap(CHAIN), noise=noise),
        lambda noise: qr.simulate(CHAIN, qr.swap_asap(CHAIN), noise=noise, episodes=100),
        lambda noise: qr.evaluate(CHAIN, qr.best_plan(CHAIN), noise=noise),
        lambda noise: qr.solve(CHAIN, noise=noise, key_rate=True, age_bins=4),
        lambda noise: qr.Network(p_link=[0.3, 0.3], noise=noise),
    ],
)
def test_errors_by_node_must_fit_the_chain(use):
    with pytest.raises(ValueError, match="gate_error must have 3 entries"):
        use(MEMORIES.with_hardware(gate_error=[0.01, 0.02]))


@pytest.mark.parametrize("link", [{}, {"fresh": 0.9, "target": "psi+"}])
def test_a_noise_prints_that_it_counts_the_herald(link):
    emitted = READ.with_hardware(**link)
    noise = emitted.with_hardware(herald_noise=True)
    assert noise.fidelity(0) == pytest.approx(emitted.fidelity(1))
    assert eval(repr(noise), {"depolarizing": qr.depolarizing}) == noise != emitted
    assert noise.with_hardware(herald_noise=True) == noise
    assert noise.with_hardware(herald_noise=False) == emitted
    assert "herald" not in repr(noise.then(MEMORIES))
