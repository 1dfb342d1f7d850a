"""Real processes. Every server here is on 127.0.0.1."""

import json
import os
import subprocess
import sys
import time
from dataclasses import replace
from types import SimpleNamespace

import distributed
import gymnasium
import psutil
import pytest

import invgym
from invgym.sweeps import local
from invgym.sweeps.cluster import run_on_cluster
from invgym.sweeps.functions import find_function
from invgym.sweeps.jobs import Job
from invgym.sweeps.local import run_locally

# With its dashboard off, a Dask server still opens an HTTP port, by default on every interface.
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def wait_until(condition):
    deadline = time.monotonic() + 180
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def short_job():
    return Job("steady", {**invgym.load_scenario("steady").to_dict(), "horizon": 10}, episodes=2)


class Fatal:
    """A job that kills the process which takes it."""

    def __reduce__(self):
        return os._exit, (9,)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
def test_a_killed_sweep_leaves_no_worker_and_resumes(cli, sweep, performed):
    sweep.write({"seeds": [0, 1, 2, 3], "settings": {"steps": 640}})
    caller = psutil.Popen([sys.executable, "-m", "invgym", *sweep.arguments, "--workers", "1"])
    try:
        wait_until(lambda: len(sweep.files()) >= 2)
        workers = caller.children()
    finally:
        caller.kill()
        caller.wait()
    wait_until(lambda: all(map(has_ended, workers)))
    before = sweep.files()
    assert workers and len(before) < 5
    result = cli(*sweep.arguments)
    assert len(performed) == 5 - len(before) and before.items() < sweep.files().items()
    assert result.json()["scenarios"]["shop.toml"]["agents"]["ppo"]["seeds"] == [0, 1, 2, 3]


def test_a_worker_that_dies_fails_only_its_own_job():
    died, done = (outcome for _, outcome in run_locally([Fatal(), short_job()], False, workers=1))
    assert died.error == "its worker died, with exit status 9"
    assert done.error is None and done.record["scores"]["optimal"]["gap_percent"] == 0


@pytest.fixture
def cluster(tmp_path_factory):
    folder, processes = tmp_path_factory.mktemp("cluster"), []

    def start(*arguments, first="pass"):
        program = f"import sys; {first}; from dask.__main__ import main; main()"
        command = [sys.executable, "-c", program, *arguments, *LOOPBACK]
        processes.append(psutil.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))

    try:
        no_invgym = "sys.modules['invgym'] = None"
        start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json", first=no_invgym)
        file = folder / "scheduler.json"
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        worker = ["worker", address, "--nthreads", "1", "--no-nanny", "--local-directory", "."]

        for _ in range(2):
            start(*worker)
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=180)
            yield SimpleNamespace(address=address, client=client, processes=processes)
    finally:
        for process in processes:
            if process.poll() is None:
                process.kill()
            process.wait()


@pytest.mark.slow
def test_a_dask_cluster_gives_the_local_results(cli, sweep, performed, cluster, tmp_path):
    sweep.write({"seeds": [0, 1, 2], "settings": {"action": "discrete", "distribution": "categorical"}})
    remote = cli(*sweep.arguments, "--scheduler", cluster.address, "--save-models")
    assert remote.status == 0 and not performed
    assert all(cluster.client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    sockets = [each for process in cluster.processes for each in process.net_connections()]
    assert {end.ip for each in sockets for end in (each.laddr, each.raddr) if end} == {"127.0.0.1"}
    assert len(list(sweep.out.glob("models/*/model.zip"))) == 3
    local = cli("sweep", sweep.grid, "--out", tmp_path / "local", "--json")
    here, there = (each.json()["scenarios"]["shop.toml"]["agents"]["ppo"] for each in (local, remote))
    assert there["gaps"] == here["gaps"] and len(set(here["gaps"])) == 3
    assert_runs_a_function_whose_file_it_lacks(cluster, tmp_path)  # the workers have now imported torch


def assert_runs_a_function_whose_file_it_lacks(cluster, tmp_path):
    source = "import multiprocessing\ndef train(*_): (pool := multiprocessing.Pool(1)).close(); pool.join(); "
    source += "return lambda _: [0.0]"
    (file := tmp_path / "absent.py").write_text(source)
    code = find_function("absent:train", tmp_path)
    file.unlink()
    job = replace(short_job(), algorithm="absent:train", seed=0, settings={"steps": 1}, code=code)
    ((_, outcome),) = run_on_cluster([job], False, cluster.address, print)
    env = gymnasium.make("invgym/SemiMarkov-v1", scenario=job.scenario)
    assert outcome.record["score"]["gap_percent"] == invgym.evaluate(lambda _: [0.0], env, 2).gap_percent


@pytest.mark.slow
def test_a_lost_dask_worker_is_reported_and_its_jobs_are_done(cluster):
    warnings = []
    outcomes = run_on_cluster([short_job()] * 12, False, cluster.address, warnings.append)
    done = [next(outcomes)]
    cluster.processes[1].kill()
    wait_until(lambda: len(cluster.client.nthreads()) == 1)
    done += outcomes
    assert [outcome.error for _, outcome in done] == [None] * 12
    assert len(warnings) == 1 and "is gone" in warnings[0]


@pytest.mark.slow
def test_a_job_that_kills_its_dask_workers_fails_alone(cluster):
    fatal = Fatal()
    outcomes = list(run_on_cluster([fatal, *[short_job()] * 4], False, cluster.address, lambda text: None))
    assert [outcome.error for job, outcome in outcomes if job is not fatal] == [None] * 4
    assert [outcome.error for job, outcome in outcomes if job is fatal] == [
        "its worker died in each of 2 attempts"
    ]


def test_other_versions_on_a_cluster_are_named(cluster, monkeypatch):
    def run():
        return [
            outcome.error for _, outcome in run_on_cluster([short_job()] * 2, False, address, said.append)
        ]

    address, said, (first, second) = cluster.address, [], cluster.client.nthreads()
    cluster.client.run(exec, "import invgym; invgym.__version__ = '0.0.1'", {}, workers=[first])
    assert run() == [None, None]
    assert len(said) == 1 and f"{first} gets no jobs: it has invgym 0.0.1" in said[0]
    cluster.client.run(exec, "import sys; sys.modules['invgym'] = None", {}, workers=[second])
    with pytest.raises(invgym.InputError, match="no worker can take a job"):
        run()
    assert any(second in text and "ModuleNotFoundError" in text for text in said)
    theirs = distributed.__version__
    monkeypatch.setattr(distributed, "__version__", "2020.1.0")
    with pytest.raises(invgym.InputError, match=f"the scheduler has distributed {theirs}"):
        run()


def test_more_workers_than_windows_can_wait_for_at_once(monkeypatch):
    class Worker:
        def __init__(self, keep_models):
            self.pipe = self

        def give(self, job):
            self.job = job

        def take(self):
            return -self.job

        def is_alive(self):
            return True

        def stop(self):
            pass

    def wait_as_on_windows(pipes, timeout):
        if len(pipes) > 63:
            raise ValueError("need at most 63 handles")
        return pipes

    monkeypatch.setattr(local, "_Worker", Worker)
    monkeypatch.setattr(local, "wait", wait_as_on_windows)
    assert dict(local.run_locally(range(150), False, 100)) == {job: -job for job in range(150)}
