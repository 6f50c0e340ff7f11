import numpy as np
import pytest
from support import agrees, baseline, chain

import qrepeater as qr

PAULI = qr.memories(left=qr.pauli(px=0.01, py=0.02, pz=0.05), right=qr.t1_t2(t1=30, t2=9))


@pytest.mark.parametrize("noise", [PAULI, PAULI.with_hardware(fresh=0.97, swap_error=0.02)])
@pytest.mark.parametrize(
    "make", [qr.solve, lambda c: baseline(c, "fixed-paper"), lambda c: baseline(c, "dynamic-paper")]
)
def test_under_pauli_noise_every_episode_has_the_state_of_its_age(noise, make):
    line = chain(5, 0.7, 0.8, 4)
    policy = make(line)
    found, exact = (
        qr.replay(line, policy, noise, episodes=600),
        qr.evaluate(line, policy, noise=noise),
    )
    assert found.worst_state_error < 1e-10 and not found.twirled
    assert agrees(found.fidelity, exact.fidelity) and agrees(found.waiting_time, exact.waiting_time)


def test_relaxation_shows_how_far_the_twirl_is_off():
    """On three nodes one link is always fresh, so the true state is one swap of two known links."""
    line, noise = chain(3, 0.3, 1, 8), qr.relaxation(t1=10)
    policy = qr.swap_asap(line)
    shares = qr.evaluate(line, policy).age_distribution
    true = [qr.bell_fidelity(qr.swap(noise.state(age), noise.state(0))) for age in range(9)]
    twirled = noise.twirled().fidelity(np.arange(9))
    found = qr.replay(line, policy, noise, episodes=3000)
    assert found.twirled and found.worst_state_error > 0.05
    assert agrees(found.fidelity, shares @ true)
    assert agrees(found.predicted_fidelity, shares @ twirled)
    assert agrees(found.model_error, shares @ (twirled - true))


def test_the_maximum_rule_flatters_the_true_fidelity_and_gets_no_prediction():
    line, noise = chain(5, 0.5, 1, 4, age_rule="max"), qr.dephasing(t2=10)
    found = qr.replay(line, qr.swap_asap(line), noise, episodes=500)
    flattered = qr.evaluate(line, qr.swap_asap(line)).age_distribution @ noise.fidelity(range(5))
    assert found.predicted_fidelity is None
    assert found.fidelity.mean + 4 * found.fidelity.stderr < flattered


def test_a_replay_that_would_take_days_is_refused():
    line = chain(4, 1e-4)
    with pytest.raises(qr.TooLargeError, match="at most 20,000,000 steps"):
        qr.replay(line, qr.swap_asap(line), PAULI)


def test_a_failure_too_rare_to_be_seen_leaves_an_error():
    chain = qr.Chain(nodes=3, p_link=0.9999, p_swap=0.9999, cutoff=2)
    found = qr.replay(chain, qr.swap_asap(chain), qr.dephasing(t2=10), episodes=50)
    assert found.waiting_time.mean == 1
    assert min(e.stderr for e in (found.waiting_time, found.mean_age, found.fidelity)) > 1e-3


def test_the_error_of_a_twirl_is_not_zero_for_want_of_old_links():
    line = qr.Chain(nodes=4, p_link=0.9999, p_swap=1, cutoff=2)
    found = qr.replay(line, qr.swap_asap(line), qr.relaxation(t1=10), episodes=50)
    assert found.mean_age.mean == 0 and found.model_error.stderr > 1e-4
