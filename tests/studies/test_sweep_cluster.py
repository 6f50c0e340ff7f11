"""Sweeps on workers that differ, lack the package or die."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import pytest
from distributed import Client, LocalCluster
from support import EXAMPLE, ROOT

import qrepeater as qr
from qrepeater._base import progress
from qrepeater._studies.sweep import cluster, identity

GRID = {"p_swap": [0.5, 0.6, 0.7, 0.8, 0.9, 1.0]}


@pytest.fixture(autouse=True)
def short_fetches(monkeypatch):
    """A result that went down with its worker is otherwise awaited for ten seconds."""
    monkeypatch.setattr(cluster, "_FETCH_SECONDS", 0.5)


@contextmanager
def new_client():
    """Of a scheduler without workers."""
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with LocalCluster(n_workers=0, **options) as local, Client(local) as connected:
        yield connected


@pytest.fixture
def client():
    with new_client() as connected:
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


@pytest.fixture(scope="module")
def with_workers():
    """Gives a client and its workers' process ids. One test's survivors serve the next."""
    with new_client() as client, ExitStack() as started:

        def at_least(count):
            for _ in range(count - len(client.nthreads())):
                started.enter_context(worker(client))
            client.wait_for_workers(count, timeout=120)
            return client, list(client.run(os.getpid).values())

        yield at_least


def killing(victims, beyond):
    """Kills these processes once a sweep is beyond that fraction of its points."""

    def kill(task, fraction):
        while task == "Sweeping" and fraction > beyond and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    return progress.listening(kill)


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


class Fatal(qr.Plan):
    """Kills the process that unpacks it."""

    def __reduce__(self):
        return os._exit, (1,)


@pytest.mark.slow
def test_a_point_that_kills_its_worker_fails_alone_and_costs_two_workers(with_workers):
    plan = qr.nest(EXAMPLE, segments=[2, 1], lower="fixed")
    policies = ["fixed", "dynamic", Fatal(plan.chain, plan.upper, plan.segments), "fixed-paper"]
    client, _ = with_workers(3)
    found = qr.sweep({"p_swap": [0.5]}, policies=policies, client=client)
    assert len(client.nthreads()) == 1
    assert [row["error"] for row in found.rows] == [None, None, cluster._LOST["error"], None]
    assert found.rows[0]["waiting_time"] == pytest.approx(10.180649751)


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_table(with_workers, in_this_process):
    grid = {"p_link": [0.6, 0.3], "cutoff": [1, 2, 3], "seed": [1, 2]}
    options = {"policies": ["optimal", "dynamic"], "episodes": 2000}
    local = qr.sweep(grid, **options)
    client, (_, *victims) = with_workers(2)
    with killing(victims, beyond=0.1):
        assert qr.sweep(grid, client=client, **options).rows == local.rows
    assert not victims
    by_address = qr.sweep({"cutoff": [2]}, policies=["fixed"], scheduler=client.scheduler.address)
    assert by_address.rows[0]["waiting_time"] == pytest.approx(10.180649751)


@pytest.mark.slow
def test_the_last_worker_gone_ends_a_sweep_that_then_resumes(with_workers, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_NEXT_WORKER_SECONDS", 0.1)
    monkeypatch.setattr(cluster, "_COUNT_SECONDS", 0.1)
    grid, options = {"seed": range(40)}, {"policies": ["fixed"], "episodes": 20_000}
    client, victims = with_workers(1)
    with killing(victims, beyond=0), pytest.raises(ConnectionError, match="last worker is gone"):
        qr.sweep(grid, client=client, out=tmp_path, **options)
    assert 1 <= len((tmp_path / "sweep.jsonl").read_text().splitlines()) < 40
