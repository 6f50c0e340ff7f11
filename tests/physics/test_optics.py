"""Heralded links: reference values, and the closed forms against their optics in Fock spaces."""

from functools import partial

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qrepeater as qr
from qrepeater.physics.links.heralded import Optics
from qrepeater.physics.links.optics import closed_form_error

OPTICS = {"detection": (0.3, 0.1), "visibility": 0.9, "dark_count": 1e-3}


@pytest.mark.parametrize(
    ("bright", "resolves", "chance", "fidelity"),
    [
        ((0.1, 0.25), False, 0.056047896, 0.7860468809),
        ((0.1, 0.25), True, 0.055282662, 0.7961351844),
        (None, False, 0.01567961367, 0.9178672040),
        (None, True, 0.01562056694, 0.9195059787),
    ],
)
def test_reference_values(bright, resolves, chance, fidelity):
    optics = OPTICS | {"number_resolving": resolves}
    link = qr.single_click(bright=bright, **optics) if bright else qr.double_click(**optics)
    assert link.probability == pytest.approx(chance, rel=1e-8)
    assert link.fidelity == pytest.approx(fidelity, abs=1e-10)
    assert qr.bell_weights(link.state)["psi+"] == pytest.approx(fidelity, abs=1e-10)


chances = st.floats(1e-12, 1)


@pytest.mark.slow
@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.tuples(chances, chances),
    st.none() | st.tuples(st.floats(1e-4, 0.99), st.floats(1e-4, 0.99)),
    st.floats(0, 1),
    st.floats(0, 0.5),
    st.booleans(),
)
def test_the_closed_forms_are_the_optics(detection, bright, visibility, dark_count, resolves):
    assert closed_form_error(Optics(detection, bright, visibility, dark_count, resolves)) < 1e-12


def test_one_bright_is_that_of_the_node_that_is_detected_less():
    one, both = (qr.single_click(bright=b, **OPTICS) for b in (0.3, (0.1, 0.3)))
    assert one.populations == pytest.approx(both.populations)


@pytest.mark.parametrize("dark_count", [0, 1e-3, 0.02, 0.3])
@pytest.mark.parametrize("scheme", [partial(qr.single_click, bright=0.6), qr.double_click])
def test_a_link_says_whether_it_is_entangled(scheme, dark_count, recwarn):
    link = scheme(detection=0.01, dark_count=dark_count)
    warns = any("not entangled" in str(warning.message) for warning in recwarn)
    assert ("not entangled" in str(link)) == warns == (not qr.is_entangled(link.state))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"detection": (0.1, 0.2, 0.3)}, "detection must have 2 entries"),
        ({"visibility": 1.1}, "visibility must be a number from 0 to 1"),
        ({"bright": 0}, "chance above 0"),
        ({"number_resolving": "yes"}, "number_resolving must be a bool"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        qr.single_click(**{"detection": 0.1, "bright": 0.1} | change)
