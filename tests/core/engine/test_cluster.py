"""A real Dask scheduler and worker processes, all started here on loopback."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import distributed
import numpy as np
import pytest

import sarchange
from sarchange.core.base.errors import Cancelled, UserError
from sarchange.core.base.run import Run
from sarchange.core.engine import cluster
from sarchange.core.methods.detectors.base import make_detector
from sarchange.core.stack.request import StackRequest
from sarchange.core.workflows.detection import map_changes
from support.rasters import read, speckled, write_stack
from support.tools import run_tool

#: Dask's command line, in a Python that cannot import QGIS.
DASK = "import sys; sys.modules['qgis'] = None; from dask.__main__ import main; main()"
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def started(folder, workers, worker_environment=None):
    """The address, the scheduler's process and the workers' processes."""
    processes = []

    def start(*arguments, environment=None):
        command = [sys.executable, "-c", DASK, *arguments, *LOOPBACK]
        with (folder / "dask.log").open("a") as log:
            processes.append(subprocess.Popen(command, cwd=folder, stderr=log, env=environment))

    try:
        announcement = folder / "scheduler.json"
        start("scheduler", "--port", "0", "--scheduler-file", str(announcement))
        for _ in range(1200):
            if announcement.exists() and announcement.read_text().endswith("}"):
                break
            time.sleep(0.1)
        address = json.loads(announcement.read_text())["address"]
        for _ in range(workers):
            start("worker", address, "--nthreads=1", "--no-nanny", environment=worker_environment)
        if workers:
            with distributed.Client(address, set_as_default=False) as client:
                client.wait_for_workers(workers, timeout=120)
        yield address, processes[0], processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture
def stack(tmp_path):
    db = speckled((20, 100, 120))
    db[9:, 20:50, 30:70] += 9
    db[4, 60:] = np.nan
    return write_stack(tmp_path / "stack.tif", db)


def changes(stack, folder, tool="pelt", **run):
    outputs = {"CHANGES": str(folder / "changes.tif")}
    request, detector = StackRequest((stack,)), make_detector(tool, {})
    map_changes(request, detector, outputs=outputs, run=Run(block_size=16, **run))
    return read(outputs["CHANGES"])


def executed(address):
    """The number of tasks that each living worker has done."""
    with distributed.Client(address, set_as_default=False) as client:
        return client.run(lambda dask_worker: dask_worker.state.executed_count)


def killing(process):
    """A progress callback that kills the process midway."""
    return lambda done: done > 0.4 and process.kill()


def test_sites_equal_those_of_the_local_run(stack, tmp_path):
    local = sarchange.map_sites(stack, tmp_path / "local")
    with started(tmp_path, 1) as (address, _, _):
        remote = sarchange.map_sites(stack, tmp_path / "remote", scheduler=address)
        assert all(executed(address).values())
    assert "lasting rise" in local["TABLE"].read_text()
    assert remote["TABLE"].read_text() == local["TABLE"].read_text()
    np.testing.assert_array_equal(read(remote["BACKDROP"]), read(local["BACKDROP"]))


def test_results_equal_the_local_run_also_when_a_worker_is_killed(project, stack, tmp_path):
    local = changes(stack, tmp_path)
    with started(tmp_path, 2) as (address, scheduler, workers):
        result = run_tool("pelt", INPUT=[stack], SCHEDULER=address, CHANGES=tmp_path / "tool.tif")
        np.testing.assert_array_equal(read(result["CHANGES"]), local)

        with_margins = changes(stack, tmp_path, "detect", scheduler=address)
        np.testing.assert_array_equal(with_margins, changes(stack, tmp_path, "detect"))

        before = executed(address)
        remote = changes(stack, tmp_path, scheduler=address, progress=killing(workers[0]))
        np.testing.assert_array_equal(remote, local)
        assert workers[0].wait() < 0
        [(survivor, done)] = executed(address).items()
        assert done - before[survivor] >= 28  # at least half of the 56 blocks

        with pytest.raises(UserError, match=r"cluster at .* failed"):
            changes(stack, tmp_path, scheduler=address, progress=killing(scheduler))
        np.testing.assert_array_equal(read(tmp_path / "changes.tif"), local)


def test_a_cluster_without_workers_can_be_cancelled_and_is_an_error(stack, tmp_path, monkeypatch):
    with started(tmp_path, 0) as (address, _, _):
        deadline = time.monotonic() + 2
        with pytest.raises(Cancelled):
            changes(
                stack, tmp_path, scheduler=address, cancelled=lambda: time.monotonic() > deadline
            )
        monkeypatch.setattr(cluster, "IDLE_SECONDS", 0)
        with pytest.raises(UserError, match="has no workers"):
            changes(stack, tmp_path, scheduler=address)


def test_workers_without_the_package_are_named_as_the_cause(stack, tmp_path):
    with started(tmp_path, 1, {**os.environ, "PYTHONPATH": ""}) as (address, _, [worker]):
        with pytest.raises(UserError, match="No module named 'sarchange'"):
            changes(stack, tmp_path, scheduler=address)
        assert worker.poll() is None


def test_an_unreachable_scheduler_is_a_clear_error(stack, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))  # ours, and not listening
        for address in (f"tcp://127.0.0.1:{own.getsockname()[1]}", "nonsense://"):
            with pytest.raises(UserError, match=f"No Dask scheduler answers at '{address}'"):
                changes(stack, tmp_path, scheduler=address)
    assert not (tmp_path / "changes.tif").exists()
