import matplotlib
import numpy as np
import pytest

import qrepeater as qr


@pytest.mark.parametrize(("segments", "label"), [(1, "Ψ⁺"), (2, "Φ⁺ over 2"), (3, "Ψ⁺ over 3")])
def test_the_axis_names_the_bell_state(segments, label):
    noise = qr.dephasing(t2=10).with_hardware(fresh=0.98, target="psi+")
    (axes,) = qr.plot_fidelity(noise, segments=segments).axes
    assert label in axes.get_ylabel() and axes.lines[0].get_ydata()[0] > 0.9


def test_gaussian_dephasing():
    noise = qr.gaussian_dephasing(t2=20)
    ages, fidelities = qr.plot_fidelity(noise, target=0.9).axes[0].lines[0].get_data()
    assert fidelities == pytest.approx((1 + np.exp(-2 * (ages / 20) ** 2)) / 2)
    errors = qr.plot_rule_error(noise, max_age=10).axes[0].collections[0].get_array()
    assert errors[10, 10] == pytest.approx((np.exp(-2) - np.exp(-1)) / 2)


def test_figures_draw_when_the_user_has_set_latex():
    chain, noise = qr.Chain(nodes=3, p_link=0.5, p_swap=0.5, cutoff=2), qr.dephasing(t2=10)
    with matplotlib.rc_context({"text.usetex": True}):
        figures = [qr.plot_fidelity(noise, target=0.9), qr.plot_episode(chain, qr.swap_asap(chain))]
        for figure in figures:
            assert figure._repr_png_().startswith(b"\x89PNG")
        assert matplotlib.rcParams["text.usetex"]
