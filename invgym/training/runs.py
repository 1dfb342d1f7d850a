"""A trained agent, and the folder in which it is kept."""

import os
import platform
import warnings
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import gymnasium

from invgym._errors import InputError
from invgym._files import read_record, write_record
from invgym.core.loading import env_id, load_scenario
from invgym.core.scenario import BaseScenario
from invgym.scoring.origin import TRAINED_ON
from invgym.training.presets import ALGORITHMS

RUN_FORMAT = 1
_PACKAGES = ("invgym", "gymnasium", "numpy", "numba", "scipy", "stable-baselines3", "sb3-contrib", "torch")
_RECORDED = ("algorithm", "seed", "settings", "steps", "seconds", "interrupted", "curve")


@dataclass(frozen=True)
class Run:
    model: Any
    scenario: BaseScenario
    algorithm: str
    seed: int
    settings: dict[str, Any]
    steps: int
    seconds: float
    """Spent on training, without the scoring for the curve."""
    interrupted: bool
    curve: list[tuple[int, float]]

    def __post_init__(self) -> None:
        """The model takes its scenario along, also into its file, so that scoring can say what differs."""
        options = {key: value for key, value in self.settings["env"].items() if key != "reward"}
        setattr(self.model, TRAINED_ON, {"scenario": self.scenario.to_dict(), "options": options})

    def make_env(self, scenario: BaseScenario | None = None) -> Any:
        """An environment with the options that the agent was trained with, and realized rewards."""
        scenario = scenario or self.scenario
        options = {**self.settings["env"], "action": self.settings["action"], "reward": "realized"}
        return gymnasium.make(env_id(scenario), scenario=scenario, **options)

    def record(self) -> dict[str, Any]:
        """All that it takes to repeat the run."""
        return {
            **{name: getattr(self, name) for name in _RECORDED},
            "env_id": env_id(self.scenario),
            "scenario": self.scenario.to_dict(),
            "versions": {"python": platform.python_version(), **{name: version(name) for name in _PACKAGES}},
        }

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        partial = folder / ".model.partial.zip"
        self.model.save(partial)
        partial.replace(folder / "model.zip")
        write_record(folder / "run.json", RUN_FORMAT, self.record())

    @classmethod
    def load(cls, folder: Path) -> "Run":
        record = read_record(folder / "run.json", RUN_FORMAT)
        try:
            algorithm, scenario = ALGORITHMS[record["algorithm"]], load_scenario(record["scenario"])
            fields = {name: record[name] for name in _RECORDED}
        except KeyError as error:
            raise InputError(
                f"{folder / 'run.json'}: lacks or misnames {error}; is it a whole run?"
            ) from None
        try:
            with warnings.catch_warnings():
                # On loading, SB3 takes the n-step buffer that it chose itself for a user's.
                warnings.filterwarnings("ignore", r"`n_steps=\d+` is ignored")
                model = algorithm.load(folder / "model.zip", device="cpu")
        except (OSError, ValueError, AssertionError, KeyError, RuntimeError) as error:
            raise InputError(f"{folder / 'model.zip'}: cannot be loaded: {error}") from None
        return cls(model=model, scenario=scenario, **fields)


def load_agent(folder: str | os.PathLike[str]) -> Any:
    """Load a saved run. A model file holds pickles, which can run any code: load only what you trust.

    Args:
        folder: What `invgym train` or `invgym compare` saved.

    Returns:
        The SB3 model. It acts on plain observations.
    """
    return Run.load(Path(folder)).model
