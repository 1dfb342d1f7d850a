"""A user's function that starts processes of its own."""

import json
import signal
import subprocess
import sys
from dataclasses import replace
from functools import partial

import psutil
import pytest
import tomli_w

from invgym.sweeps.functions import find_function
from invgym.sweeps.local import run_locally
from tests.sweeps.test_workers import has_ended, short_job, wait_until

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the functions use a POSIX shell")

UNRULY = """
import ctypes, os, pathlib, subprocess, time
from invgym.runtime.threads import solver_threads

here = pathlib.Path(__file__).parent
os.system(f"sleep 600 & echo $! >> '{here}/pids'")  # its shell ends, which makes it an orphan
with open(here / "pids", "a") as file:
    print(subprocess.Popen(["sleep", "600"], start_new_session=True).pid, file=file)
subprocess.run(["echo", "from a child"])
ctypes.CDLL(None).puts(b"from C")
os.write(1, f"threads: {solver_threads()}\\n".encode())

def returns(*_):
    return lambda observation: [0.0]

def waits(*_):
    (here / "waiting").touch()
    time.sleep(600)
"""
CRASHING = """
import os
def train(*_):
    os.system(f"sleep 600 & echo $! > '{os.path.dirname(__file__)}/pids'")  # it inherits the worker's pipe
    os._exit(7)
"""
PARALLEL = """
import functools, multiprocessing, subprocess, sys
import gymnasium as gym, invgym
from stable_baselines3.common.vec_env import SubprocVecEnv

def play(env_id, steps):
    env = gym.make(env_id)
    env.reset()
    for _ in range(steps):
        env.step([0.0])

@functools.cache
def pool():  # it outlasts the first run
    return multiprocessing.get_context("spawn").Pool(1)

def train(env_id, scenario, seed, steps):
    play(env_id, 1)
    pool().apply(play, (env_id, 300))
    makers = [lambda: gym.make(f"invgym:{env_id}", scenario=scenario)]
    forked = gym.vector.AsyncVectorEnv(makers * 2, context="fork")
    for env, count in ((forked, 10), (SubprocVecEnv(makers), 4000)):
        env.reset()
        for _ in range(count):
            env.step([[0.0]] * env.num_envs)
    program = f"import gymnasium, invgym; e = gymnasium.make_vec({env_id!r}, 50_000); e.reset(); "
    subprocess.run([sys.executable, "-c", program + "e.step(e.action_space.sample())"], check=True)
    return (lambda observation: [0.0]), gym.make(env_id, scenario=scenario)
"""


def job_of(folder, source, function):
    (folder / "mine.py").write_text(source)
    code = find_function(f"mine:{function}", folder)
    return replace(short_job(), algorithm=f"mine:{function}", seed=0, settings={"steps": 1}, code=code)


def require_ended(folder, count):
    pids = [int(pid) for pid in (folder / "pids").read_text().split()]
    assert len(pids) == count
    for process in psutil.process_iter():
        if process.pid in pids:
            wait_until(partial(has_ended, process))


def test_a_worker_keeps_output_off_stdout_has_one_thread_and_ends_its_children(tmp_path, capfd, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    check = replace(job_of(tmp_path, UNRULY, "returns"), seed=None)
    ((_, outcome),) = run_locally([check], False, 1)
    out, err = capfd.readouterr()
    assert outcome.error is None and out == ""
    assert {"from a child", "from C", "threads: 1"} <= set(err.splitlines())
    require_ended(tmp_path, 2)


@pytest.mark.slow
def test_a_crash_is_noticed_though_a_child_holds_the_pipe(tmp_path):
    ((_, outcome),) = run_locally([job_of(tmp_path, CRASHING, "train")], False, 1)
    assert outcome.error == "its worker died, with exit status 7"
    require_ended(tmp_path, 1)


@pytest.mark.slow
def test_steps_in_other_processes_are_counted_in_each_run(tmp_path):
    outcomes = [outcome for _, outcome in run_locally([job_of(tmp_path, PARALLEL, "train")] * 2, False, 1)]
    assert [(outcome.error, outcome.record.get("steps")) for outcome in outcomes] == [(None, 54_321)] * 2


@pytest.mark.slow
@pytest.mark.parametrize(("stop", "status"), [(None, 0), ("SIGINT", 130), ("SIGTERM", -15), ("SIGKILL", -9)])
def test_however_a_sweep_ends_no_child_is_left(sweep, tmp_path, stop, status):
    sweep.write({})
    (tmp_path / "mine.py").write_text(UNRULY)
    block = {
        "scenarios": ["shop.toml"],
        "algorithms": ["mine:waits" if stop else "mine:returns"],
        "seeds": [0],
    }
    sweep.grid.write_text(tomli_w.dumps({"episodes": 2, "grid": [block]}))
    caller = subprocess.Popen(
        [sys.executable, "-m", "invgym", *sweep.arguments, "--workers", "1"],
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        if stop:
            wait_until((tmp_path / "waiting").exists)
            caller.send_signal(getattr(signal, stop))
        out, _ = caller.communicate(timeout=180)
    finally:
        caller.kill()
    assert caller.returncode == status and (out == b"" if stop else json.loads(out)["failed"] == [])
    require_ended(tmp_path, 4)  # the module is loaded for the check, and for the run
