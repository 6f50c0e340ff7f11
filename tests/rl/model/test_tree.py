"""The trees of segments that plans and protocols share."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import chain

import qrepeater as qr
from qrepeater.rl.model import tree

parts = st.recursive(st.integers(1, 3), lambda t: st.lists(t, min_size=1, max_size=3), max_leaves=5)


def test_all_trees_are_counted_by_the_little_schroeder_numbers():
    for segments, count in enumerate([1, 1, 3, 11, 45, 197], 1):
        found = list(tree.all_trees(segments))
        assert len(set(map(tree.simplified, found))) == len(found) == count
        assert set(map(tree.span, found)) == {segments}


@given(st.lists(parts, min_size=1, max_size=3))
def test_plans_and_protocols_take_the_same_trees(segments):
    line = chain(tree.span(segments) + 1)
    plan = qr.nest(line, segments=segments, lower="fixed")
    assert (plan.layout, len(plan.levels)) == (segments, tree.depth(segments))
    protocol = qr.Protocol(segments=plan.layout)
    assert tree.span(protocol.segments) == line.segments
    assert protocol.replace() == protocol


@pytest.mark.parametrize(
    ("given", "meant"), [(4, [4, 4]), ([None, 2], [6, 2]), ([math.inf, 2], [6, 2])]
)
def test_a_plan_takes_cutoffs_as_a_protocol_does(given, meant):
    plan = qr.nest(chain(5, cutoff=6), segments=[2, 2], lower="fixed", cutoffs=given)
    assert [level["cutoffs"] for level in plan.levels] == [[cutoff] for cutoff in meant]


def test_one_link_cutoff_serves_all_segments():
    assert qr.swap_asap(chain(4), link_cutoffs=1).link_cutoffs == (1, 1, 1)
