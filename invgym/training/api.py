"""`invgym.train`: what the command of that name does, from Python."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import torch

from invgym.runtime.errors import InputError
from invgym.runtime.files import require_free
from invgym.runtime.progress import working
from invgym.scenarios.base import ScenarioLike
from invgym.training.presets import with_changes
from invgym.training.runs import as_agent
from invgym.training.saving import train_into
from invgym.training.train import Training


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
