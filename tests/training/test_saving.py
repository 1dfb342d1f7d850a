"""Training into a folder: signals, saves at intervals, and kills."""

import itertools
import json
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch

import invgym
from invgym.training import api, callbacks
from invgym.training.api import train_into
from invgym.training.runs import Run
from invgym.training.train import ResumedTraining, Training
from tests.sweeps.test_workers import wait_until
from tests.training.test_learning_curve import CASES
from tests.training.test_resume import SHORT, TINY, files, stop_at

STOPS = [name for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


def at_step(monkeypatch, steps, act):
    on_step = callbacks.Reporting._on_step

    def acting(self):
        if self.num_timesteps == steps:
            act(self.model)
        return on_step(self)

    monkeypatch.setattr(callbacks.Reporting, "_on_step", acting)


def save_at(monkeypatch, *moments):
    """Make the clock jump by an interval at these steps."""
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(api, "time", clock)
    for steps in moments:
        at_step(monkeypatch, steps, lambda _: setattr(clock, "now", clock.now + api.SECONDS_BETWEEN_SAVES))


@pytest.fixture
def handle():
    """Set a signal's handler for the time of a test."""
    usual = {}
    yield lambda stop, handler: usual.setdefault(stop, signal.signal(stop, handler))
    for stop, handler in usual.items():
        signal.signal(stop, handler)


@pytest.mark.parametrize("name", STOPS)
def test_a_signal_and_another_during_the_save_act_once_the_run_is_saved(name, tmp_path, monkeypatch, handle):
    stop, seen, record = getattr(signal, name), [], Run.record
    handle(stop, usual := lambda *_: seen.append(sorted(files(tmp_path))))
    at_step(monkeypatch, 100, lambda _: signal.raise_signal(stop))
    monkeypatch.setattr(Run, "record", lambda run: signal.raise_signal(stop) or record(run))
    train_into(Training(SHORT, changes=TINY), tmp_path)
    saved = Run.load(tmp_path)
    assert saved.interrupted and saved.steps == saved.model.num_timesteps == 100
    assert seen == [["model.zip", "run.json"]] and signal.getsignal(stop) is usual


def test_an_ignored_signal_stays_so_and_another_thread_can_train(tmp_path, monkeypatch, handle):
    handle(signal.SIGTERM, signal.SIG_IGN)
    at_step(monkeypatch, 100, lambda _: signal.raise_signal(signal.SIGTERM))
    assert not train_into(Training(SHORT, changes=TINY), tmp_path).interrupted
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(train_into, Training(SHORT, changes=TINY), tmp_path).result().steps == 256


@pytest.mark.parametrize("case", ["logistic", "categorical", "dqn", "sde"])
@pytest.mark.slow
def test_saves_on_the_way_can_be_resumed_and_change_nothing(case, tmp_path, monkeypatch):
    scenario, algorithm, changes = CASES[case]
    plain = Training(scenario, algorithm, changes=changes).run()
    save_at(monkeypatch, 40, 80)
    at_step(monkeypatch, 88, lambda _: shutil.copytree(tmp_path / "run", tmp_path / "killed"))
    saved = train_into(Training(scenario, algorithm, changes=changes), tmp_path / "run")
    assert saved.curve == plain.curve and not Run.load(tmp_path / "run").interrupted
    torch.testing.assert_close(
        saved.model.policy.state_dict(), plain.model.policy.state_dict(), rtol=0, atol=0
    )
    monkeypatch.undo()
    killed = Run.load(tmp_path / "killed")
    assert killed.interrupted and killed.steps == killed.model.num_timesteps == 80
    assert np.array(killed.curve) == pytest.approx(np.array([each for each in plain.curve if each[0] < 80]))
    assert ResumedTraining(killed, {}).run().steps >= changes["steps"]


def test_a_resumed_run_saves_on_the_way_and_is_put_back_if_it_diverges(tmp_path, monkeypatch):
    def diverge(model):
        saved.update(json.loads((tmp_path / "run.json").read_text()), names=sorted(files(tmp_path)))
        model.policy.value_net.bias.data.fill_(np.nan)

    first, saved = train_into(Training(SHORT, changes=TINY), tmp_path), {}
    (tmp_path / "scores.json").write_text('{"format_version": 1}')
    before = files(tmp_path)
    save_at(monkeypatch, 300, 308)
    at_step(monkeypatch, 304, diverge)
    with pytest.raises(invgym.InputError, match="diverged"):
        train_into(ResumedTraining(Run.load(tmp_path), {"steps": 512}), tmp_path)
    assert (saved["steps"], saved["resumed_at"], saved["names"]) == (300, [256], ["model.zip", "run.json"])
    assert list(map(tuple, saved["curve"])) == first.curve and files(tmp_path) == before


def test_a_kill_before_any_rename_leaves_a_matching_pair(tmp_path, monkeypatch):
    def copy_and_replace(path, target):
        states.append(shutil.copytree(path.parent, tmp_path / str(len(states))))
        return replace(path, target)

    early, late = (Training(SHORT, changes=TINY).run(stop_at(steps)) for steps in (8, 16))
    early.save(tmp_path / "run")
    states, replace = [], Path.replace
    monkeypatch.setattr(Path, "replace", copy_and_replace)
    late.save(tmp_path / "run")
    early.save(
        shutil.copytree(states[-1], tmp_path / "again")
    )  # this save follows a kill between the renames
    runs = list(map(Run.load, states))
    assert (
        [run.steps for run in runs] == [run.model.num_timesteps for run in runs] == [8, 8, 16, 16, 16, 16, 8]
    )


@pytest.mark.parametrize(("refusals", "place"), [(3, ""), (60, ""), (10_000, "steps-256")])
def test_a_reader_that_holds_the_model_as_on_windows_costs_no_training(
    refusals, place, tmp_path, monkeypatch
):
    def replace_unless_held(path, target):
        if target == tmp_path / "model.zip" and next(attempts) < refusals:
            raise PermissionError(13, "Access is denied")
        return replace(path, target)

    attempts, replace = itertools.count(), Path.replace
    monkeypatch.setattr(Path, "replace", replace_unless_held)
    monkeypatch.setattr("invgym.runtime.files.time", SimpleNamespace(sleep=lambda seconds: None))
    save_at(monkeypatch, 100)
    with pytest.raises(invgym.InputError, match=f"saved in .*{place}") if place else nullcontext():
        train_into(Training(SHORT, changes=TINY), tmp_path)
    assert Run.load(tmp_path / place).steps == 256


def test_a_run_that_was_stopped_at_its_last_step_is_finished_by_resuming(cli, tmp_path):
    Training(SHORT, changes=TINY).run(stop_at(256)).save(tmp_path)
    record = cli("train", "--resume", tmp_path, "--json").json()
    assert (record["steps"], record["interrupted"], record["curve"][-1][0]) == (256, False, 256)


@pytest.mark.slow
@pytest.mark.parametrize(("command", "stop"), [("train", "SIGKILL"), ("compare", "SIGTERM")])
def test_a_process_that_is_ended_can_be_resumed(cli, tmp_path, command, stop):
    program = "import invgym.cli, invgym.training.api as s; s.SECONDS_BETWEEN_SAVES = 0; invgym.cli.main()"
    arguments = [command, "steady", "--steps", "1000000000", "--out", tmp_path]
    process = subprocess.Popen([sys.executable, "-c", program, *arguments])
    try:
        wait_until((tmp_path / "run.json").exists)
        process.send_signal(getattr(signal, stop))
        assert process.wait(timeout=180) == -getattr(signal, stop)
    finally:
        process.kill()
    run = Run.load(tmp_path)
    assert run.interrupted and run.steps == run.model.num_timesteps
    record = cli("train", "--resume", tmp_path, "--steps", run.steps + 1, "--json").json()
    assert record["resumed_at"] == [run.steps] and sorted(files(tmp_path))[-2:] == ["model.zip", "run.json"]
