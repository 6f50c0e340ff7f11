"""Work on all cores must end when it is no longer wanted."""

import _thread
import itertools
import threading
import time

import pytest
from support import chain

import qrepeater as qr
from qrepeater._base import progress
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
