"""Whatever was released keeps working. data/released.json lists it."""

import importlib
import pickle
import subprocess
import sys

import pytest
import released
from released import PINNED
from support import DATA, EXAMPLE

import qrepeater as qr


def test_names_keep_their_arguments():
    today = released.names()
    for name, pinned in PINNED["names"].items():
        now = today[name]
        by_position = [p[0] for p in pinned if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert [p[0] for p in now[: len(by_position)]] == by_position, name
        defaults = {argument: default for argument, _, default in now}
        for argument, _, default in pinned:
            assert argument in defaults and default in (None, defaults[argument]), (name, argument)
        known = {p[0] for p in pinned}
        for argument, kind, default in now:
            assert argument in known or default or kind.startswith("VAR"), (name, argument)


@pytest.mark.parametrize("path", PINNED["modules"])
def test_module_paths_give_the_same_objects(path):
    module, star = importlib.import_module(path), {}
    exec(f"from {path} import *", star)
    for name in PINNED["modules"][path]:
        assert getattr(module, name) is star[name]
        if name in qr.__all__ and (path, name) != ("qrepeater.rl.rules", "check_state"):
            assert getattr(module, name) is getattr(qr, name)
    assert not hasattr(module, "no_such_name")


@pytest.mark.slow
def test_a_moved_path_works_as_the_first_import():
    code = "from qrepeater.rl import chain, learning; print(learning.q_learn, chain.Chain)"
    assert "rl.model.chain.Chain" in subprocess.check_output(
        [sys.executable, "-c", code], text=True
    )


def test_old_pickles_load():
    chain, noise, policy = pickle.loads((DATA / "released.pickle").read_bytes())
    assert (chain, noise) == (EXAMPLE, qr.dephasing(t2=10).with_hardware(swap_error=0.01))
    assert qr.evaluate(chain, policy).waiting_time == pytest.approx(9.418454)
    assert qr.evaluate(chain, policy, noise=noise).fidelity < 0.9095


def test_pickles_of_the_second_release_load():
    noise, protocol, estimate, plan = pickle.loads((DATA / "released-2.pickle").read_bytes())
    assert noise == qr.t1_t2(t1=20, t2=10).with_hardware(fresh=0.9, target="psi+")
    assert protocol == qr.Protocol(segments=[2, 1], cutoffs=[5, 2], node_cutoffs={2: 1})
    assert estimate == qr.Estimate(1.5, 0.25)
    assert qr.Network(p_link=[0.5] * 3, noise=noise).run(protocol, pairs=100).pairs == 100
    assert qr.simulate(EXAMPLE, plan, episodes=100).episodes == 100


@pytest.mark.parametrize("expression", PINNED["results"])
def test_results_keep_their_attributes(expression):
    assert set(PINNED["results"][expression]) <= set(released.attributes(expression))


def test_flags_stay():
    today = released.flags()
    for command, flags in PINNED["flags"].items():
        assert set(flags) <= set(today[command]), command


@pytest.mark.slow
@pytest.mark.parametrize("command", PINNED["json"])
def test_json_keys_stay(command, in_this_process):
    assert set(PINNED["json"][command]) <= set(released.json_keys(command))
