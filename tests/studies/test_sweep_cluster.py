"""Sweeps on workers that differ, lack the package or die."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest
from distributed import Client, LocalCluster
from support import EXAMPLE, ROOT

import qrepeater as qr
from qrepeater._base import progress
from qrepeater._studies.sweep import cluster, identity

GRID = {"p_swap": [0.5, 0.6, 0.7, 0.8, 0.9, 1.0]}


@pytest.fixture
def client():
    """Of a scheduler without workers."""
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with LocalCluster(n_workers=0, **options) as local, Client(local) as connected:
        yield connected


@contextmanager
def worker(client, path=ROOT):
    """A worker that nothing restarts, and that finds qrepeater in `path`."""
    command = [sys.executable, "-m", "distributed.cli.dask_worker", client.scheduler.address]
    command += ["--host", "127.0.0.1", "--no-nanny", "--no-dashboard", "--nthreads", "2"]
    environment = os.environ | {"PYTHONPATH": str(path)}
    with subprocess.Popen(command, cwd=path, env=environment, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def copy_of_the_package(folder):
    ignore = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(ROOT / "qrepeater", folder / "qrepeater", ignore=ignore)


@pytest.mark.slow
def test_a_worker_with_other_code_is_refused_whenever_it_joins(client, tmp_path):
    rules = copy_of_the_package(tmp_path) / "rl/kernels/rules.py"
    rules.write_bytes(rules.read_bytes() + b"\nNONE = -2\n")
    message = r"the worker tcp://127.0.0.1:\d+ has qrepeater .* and this sweep runs"
    with worker(client, tmp_path):
        assert not client.nthreads()
        for _when in ("during the sweep", "before it"):
            with pytest.raises(ValueError, match=message):
                qr.sweep(GRID, client=client, out=tmp_path / "out")
    assert (tmp_path / "out/sweep.jsonl").read_text() == ""


def test_another_version_differs_and_other_line_endings_do_not(tmp_path):
    def found():
        code = f"from {identity.__name__} import IDENTITY; print(IDENTITY)"
        return subprocess.check_output([sys.executable, "-Bc", code], cwd=tmp_path, text=True)

    version = copy_of_the_package(tmp_path) / "_base/version.py"
    version.write_bytes(version.read_bytes().replace(b"\r", b"").replace(b"\n", b"\r\n"))
    assert found().strip() == identity.IDENTITY
    version.write_text('__version__ = "9.9"')
    assert found().startswith("9.9 (code ")


@pytest.mark.slow
def test_a_worker_without_the_package_and_then_none_end_the_sweep(client, tmp_path, monkeypatch):
    (tmp_path / "qrepeater.py").write_text("raise ModuleNotFoundError('no qrepeater here')")
    with worker(client, tmp_path), pytest.raises(ValueError, match="cannot import qrepeater"):
        qr.sweep(GRID, client=client)
    monkeypatch.setattr(cluster, "_FIRST_WORKER_SECONDS", 0.1)
    monkeypatch.setattr(cluster, "_NEXT_WORKER_SECONDS", 0.1)
    with pytest.raises((ValueError, ConnectionError), match="start one with `dask worker tcp"):
        qr.sweep(GRID, client=client)


@pytest.mark.slow
def test_the_last_worker_gone_ends_a_sweep_that_then_resumes(client, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_NEXT_WORKER_SECONDS", 0.1)
    monkeypatch.setattr(cluster, "_FETCH_SECONDS", 0.5)
    grid, options = {"seed": range(40)}, {"policies": ["fixed"], "episodes": 20_000}
    with worker(client) as process:
        client.wait_for_workers(1, timeout=120)

        def kill(task, fraction):
            if task == "Sweeping" and fraction > 0:
                process.send_signal(signal.SIGKILL)

        with progress.listening(kill), pytest.raises(ConnectionError, match="last worker is gone"):
            qr.sweep(grid, client=client, out=tmp_path, **options)
    assert 1 <= len((tmp_path / "sweep.jsonl").read_text().splitlines()) < 40


class Fatal(qr.Plan):
    """Kills the process that unpacks it."""

    def __reduce__(self):
        return os._exit, (1,)


@pytest.mark.slow
def test_a_point_that_kills_its_worker_fails_alone_and_costs_two_workers(client):
    plan = qr.nest(EXAMPLE, segments=[2, 1], lower="fixed")
    policies = ["fixed", "dynamic", Fatal(plan.chain, plan.upper, plan.segments), "fixed-paper"]
    with worker(client), worker(client), worker(client):
        client.wait_for_workers(3, timeout=120)
        found = qr.sweep({"p_swap": [0.5]}, policies=policies, client=client)
        assert len(client.nthreads()) == 1
    assert [row["error"] for row in found.rows] == [None, None, cluster._LOST["error"], None]
    assert found.rows[0]["waiting_time"] == pytest.approx(10.180649751)
