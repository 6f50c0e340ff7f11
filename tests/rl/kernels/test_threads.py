"""Work on all cores must end when it is no longer wanted."""

import _thread
import itertools
import threading
import time

import numpy as np
import pytest
from scipy.sparse import linalg
from support import chain

import qrepeater as qr
from qrepeater._base import progress
from qrepeater.rl.exact import visit_counts
from qrepeater.rl.exact.solver import _Iteration
from qrepeater.rl.kernels.threads import on_all_cores


def test_an_error_cancels_work_that_only_reports_progress():
    def work(number, halt):
        while number:
            progress.report("endless")
            time.sleep(0.001)
        raise ArithmeticError

    before = threading.active_count()
    with pytest.raises(ArithmeticError):
        list(on_all_cores(work, range(9)))
    assert threading.active_count() <= before


def test_reports_of_the_work_reach_the_caller_unless_it_watches():
    heard = []
    with progress.listening(lambda task, fraction: heard.append(task)):
        list(on_all_cores(lambda task, halt: progress.report(task), ["heard"]))
        list(on_all_cores(lambda task, halt: progress.report(task), ["not"], lambda done: None))
    assert heard == ["heard"]


def test_lazy_work_may_be_endless():
    squares = on_all_cores(lambda n, halt: n * n, itertools.count(), lazily=True)
    assert list(itertools.islice(squares, 4)) == [0, 1, 4, 9]
    squares.close()


def test_ctrl_c_ends_a_simulation_and_its_threads():
    line, before = chain(60, 0.5, 0.5, 1), threading.active_count()

    def interrupt(task, fraction):
        if task == "Simulating":
            _thread.interrupt_main()

    with pytest.raises(KeyboardInterrupt), progress.listening(interrupt):
        qr.simulate(line, qr.swap_asap(line), max_steps=10**15)
    assert threading.active_count() <= before


@pytest.mark.parametrize("solver", ["newton", "visit_counts"])
def test_sparse_factors_are_freed_in_the_thread_that_made_them(monkeypatch, solver):
    """Anywhere else SciPy keeps their memory for ever."""
    made, freed, splu = [], [], linalg.splu

    class Factors:
        def __init__(self, *arguments, **options):
            self.solve_now = splu(*arguments, **options).solve
            made.append(threading.current_thread())

        def solve(self, right_side):
            return self.solve_now(right_side)

        def __del__(self):
            freed.append(threading.current_thread())

    monkeypatch.setattr(linalg, "splu", Factors)
    line = qr.Chain(nodes=4, p_link=[1e-3, 0.9, 1e-3], p_swap=0.5, cutoff=8)
    if solver == "newton":
        always = property(lambda _: True, lambda *_: None)
        monkeypatch.setattr(_Iteration, "_is_slow", always, raising=False)
        qr.solve(line)
    else:
        monkeypatch.setattr(visit_counts, "_iterate", lambda g, sweeps: (np.ones(1), False))
        qr.evaluate(line, qr.swap_asap(line))
    assert made and freed == made
