"""The library in a program that is not ours: a clone without links, threads and global state."""

import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT

IN_THREADS = """
import decimal, logging, os, random, signal, sys, warnings
from concurrent.futures import ThreadPoolExecutor
import hypothesis, matplotlib, numba, numpy as np, pint, qutip, scipy.special

def settings():
    return [
        dict(os.environ), os.getcwd(), os.listdir(), list(sys.path), sys.getrecursionlimit(),
        list(warnings.filters), warnings.showwarning, np.geterr(), np.get_printoptions(),
        repr(np.random.get_state()), random.getstate(), signal.getsignal(signal.SIGINT),
        logging.root.level, list(logging.root.handlers), decimal.getcontext().prec,
        dict(dict.items(matplotlib.rcParams)), dict(qutip.settings.core.options),
        repr(hypothesis.settings.default), pint.get_application_registry().get(),
    ]

before = settings()
import qrepeater as qr

chain = qr.Chain(nodes=3, p_link=0.6, p_swap=0.5, cutoff=2)
jobs = [
    lambda: qr.evaluate(chain, qr.solve(chain), noise=qr.dephasing(t2=10)).fidelity,
    lambda: qr.simulate(chain, qr.swap_asap(chain), episodes=500).waiting_time,
    lambda: qr.train(chain, preset="paper", episodes=50).action(qr.State()),
    lambda: qr.verify(qr.dephasing(t2=10), max_age=20).ok,
    lambda: qr.load_scenario(sys.argv[1]).chain,
    lambda: qr.plot_fidelity(qr.dephasing(t2=10))._repr_png_(),
]
with ThreadPoolExecutor(2 * len(jobs)) as pool:  # each import happens in a race too
    together = list(pool.map(lambda job: job(), 2 * jobs))
assert together == 2 * [job() for job in jobs]
changed = [(old, new) for old, new in zip(before, settings()) if old != new]
assert not changed, changed
"""


def python(code, *arguments, folder, path=""):
    command = [sys.executable, "-c", code, *arguments]
    environment = os.environ | {"PYTHONPATH": str(path)}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
def test_threads_get_the_same_results_and_nothing_global_changes(tmp_path):
    python(IN_THREADS, ROOT / "examples/calcium.toml", folder=tmp_path, path=ROOT)


@pytest.mark.slow
def test_a_clone_whose_links_are_plain_files(tmp_path):
    for name in ("physics", "rl"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    ignore = shutil.ignore_patterns("__pycache__", "physics", "rl")
    shutil.copytree(ROOT / "qrepeater", tmp_path / "qrepeater", ignore=ignore)
    for name in ("physics", "rl"):
        (tmp_path / "qrepeater" / name).write_text(f"../{name}")
    code = (
        "import qrepeater as qr, qrepeater.rl.chain as old, qrepeater.physics.key_rates as rates;"
        "assert old.Chain is qr.Chain and qr.secret_fraction(0, 0) == 1; print(rates.__file__)"
    )
    assert python(code, folder=tmp_path).strip() == str(tmp_path / "physics/key_rates.py")
