"""Training from Python, and into a folder, so that little is lost however the process ends."""

import filecmp
import os
import shutil
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import torch

from invgym.runtime.errors import InputError
from invgym.runtime.files import read_record, require_free
from invgym.runtime.progress import working
from invgym.runtime.signals import deferred_stops
from invgym.scenarios.base import ScenarioLike
from invgym.scoring.comparison import SCORES_FORMAT
from invgym.training.presets import with_changes
from invgym.training.runs import Run, as_agent, record_file
from invgym.training.train import Training

SECONDS_BETWEEN_SAVES = 10.0


def train(
    scenario: ScenarioLike,
    algo: str = "ppo",
    steps: int | None = None,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    observation: str | None = None,
    **settings: Any,
) -> Any:
    """Train one of Stable-Baselines3's algorithms with its preset, as ``invgym train`` does.

    Args:
        scenario: A shipped name, a path, a dict or a loaded scenario. An id stands for its default scenario.
        algo: ``"ppo"``, ``"a2c"``, ``"dqn"``, ``"sac"`` or ``"recurrent-ppo"``.
        steps: The length of training; by default the preset's.
        seed: Of all random numbers.
        out: A folder in which to save the run, at intervals and at the end. By default nothing is saved.
        overwrite: Whether that folder may hold something already.
        observation: For a hidden world, ``"history"`` or ``"belief"``.
        **settings: Changes to the preset, such as ``learning_rate=1e-3`` or ``sb3={"n_epochs": 2}``.

    Returns:
        The SB3 model, as `load_agent` gives it. It acts in `gymnasium.make` of the scenario's id; DQN needs
        ``action="discrete"`` there. With no `out`, Ctrl-C returns the model so far.
    """
    if not isinstance(seed, int | np.integer) or not 0 <= seed < 2**31:
        raise InputError(f"seed is {seed!r}; it must be a whole number from 0 to {2**31 - 1:,}")
    if out is not None:
        require_free(Path(out), overwrite, "choose another out, or pass overwrite=True")
    if steps is not None:
        settings["steps"] = steps
    if observation is not None:
        settings = with_changes(settings, {"env": {"observation": observation}})
    threads = torch.get_num_threads()
    try:
        training = Training(scenario, algo, int(seed), settings)
        if out is not None:
            return as_agent(train_into(training, Path(out)).model, out)
        with working(f"Training {training.algorithm}", training.settings.steps) as task:
            run = training.run(task.set_done)
    finally:
        torch.set_num_threads(threads)
    if run.interrupted:
        warnings.warn(f"training was interrupted after {run.steps:,} steps", stacklevel=2)
    return as_agent(run.model, "FOLDER")


def train_into(
    training: Training, folder: Path, on_interrupt: Callable[[Run], None] = lambda run: None
) -> Run:
    """Train, and save in the folder at intervals and at the end. This replaces any run that is there.

    Ctrl-C, SIGTERM and SIGHUP end the training at its next step. The run is saved, `on_interrupt` is called,
    and then the signal has its usual effect. If the weights diverge, the folder is put back as it was.
    """
    _ = training.curve  # this solves the scenario, during which a signal should act at once
    run_files = [folder / "model.zip", folder / "run.json"]
    earlier = {path: path.read_bytes() for path in (*run_files, *_score_files(folder)) if path.is_file()}
    due, has_saved = time.monotonic() + SECONDS_BETWEEN_SAVES, False

    def save(run: Run) -> None:
        nonlocal has_saved
        run.save(folder)
        has_saved = True
        for path in _score_files(folder):  # they would pass for the new model's
            path.unlink(missing_ok=True)

    def report(steps: int) -> None:
        nonlocal due
        task.set_done(steps)
        if stops:
            raise KeyboardInterrupt
        if time.monotonic() >= due:
            with suppress(PermissionError):  # on Windows, a reader holds the model; a later save will do
                save(training.so_far())
            due = time.monotonic() + SECONDS_BETWEEN_SAVES

    with deferred_stops() as stops:
        folder.mkdir(parents=True, exist_ok=True)
        try:
            with working(f"Training {training.algorithm}", training.settings.steps) as task:
                run = training.run(report)
        except InputError:  # the saves on the way to diverging are worth less than what they replaced
            if has_saved:
                for path in run_files:
                    path.unlink()
                for path, content in earlier.items():
                    path.write_bytes(content)
            raise
        try:
            save(run)
        except PermissionError as error:
            spare = _new_subfolder(folder, run.steps)
            run.save(spare)
            raise InputError(f"{folder}: cannot be written: {error}. The run is saved in {spare}") from None
        if run.interrupted:
            on_interrupt(run)
    return run


@contextmanager
def keeping(folder: Path, steps: int) -> Iterator[Path]:
    """Copy the folder's run, scores and plots to a new subfolder. It stays if the block replaces the run."""
    kept = _new_subfolder(folder, steps)
    shutil.copy2(record_file(folder), kept / "run.json")
    for path in filter(Path.is_file, (folder / "model.zip", *_score_files(folder))):
        shutil.copy2(path, kept)
    try:
        yield kept
    finally:
        if filecmp.cmp(folder / "model.zip", kept / "model.zip", shallow=False):
            shutil.rmtree(kept)


def _new_subfolder(folder: Path, steps: int) -> Path:
    subfolder = folder / f"steps-{steps}"
    while subfolder.exists():
        subfolder = folder / f"{subfolder.name}-again"
    subfolder.mkdir()
    return subfolder


def _score_files(folder: Path) -> list[Path]:
    """The plots and the scores that `invgym compare` wrote."""
    try:
        plots = read_record(folder / "scores.json", SCORES_FORMAT).get("plots", [])
    except InputError:
        return []
    return [*(folder / Path(name).with_suffix(".png").name for name in plots), folder / "scores.json"]
