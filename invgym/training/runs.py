"""A trained agent, and the folder in which it is kept."""

import os
import platform
import warnings
from contextlib import closing
from dataclasses import dataclass, field, fields
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from invgym.environments.single import make
from invgym.runtime.errors import InputError
from invgym.runtime.files import read_record, rename_over, write_record
from invgym.scenarios.base import BaseScenario
from invgym.scenarios.loading import env_id, load_scenario
from invgym.scenarios.registry import CLASSES
from invgym.scoring.training_env import TRAINED_ON
from invgym.stored.runs import FORMAT, upgrade
from invgym.training import building
from invgym.training.model_file import ModelFile, load_bare_model
from invgym.training.presets import Settings, algorithm_name, with_changes
from invgym.training.sb3_internals import set_unsaved

_PACKAGES = ("invgym", "gymnasium", "numpy", "numba", "scipy", "stable-baselines3", "sb3-contrib", "torch")
_NEW_MODEL, _NEW_RECORD = ".model.partial.zip", ".run.partial.json"


def versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: version(name) for name in _PACKAGES}}


@dataclass(frozen=True)
class Run:
    model: Any
    scenario: BaseScenario
    algorithm: str
    seed: int
    settings: dict[str, Any]
    steps: int
    seconds: float
    """The time spent on training, without the scoring for the curve."""
    interrupted: bool
    curve: list[tuple[int, float]]
    reward_statistics: list[float] | None = None
    """The mean, the variance and the count by which rewards were scaled at the end."""
    resumed_at: list[int] = field(default_factory=list)
    edition: str = ""
    """For a user's own finite model, the hash of the tables on which it was trained."""

    def __post_init__(self) -> None:
        """The model takes its scenario along, also into its file, so that scoring knows its options."""
        options = {key: value for key, value in self.settings["env"].items() if key != "reward"}
        setattr(self.model, TRAINED_ON, {"scenario": self.scenario.to_dict(), "options": options})

    def make_env(self, scenario: BaseScenario | None = None, **changes: Any) -> Any:
        """An environment with the options that the agent was trained with, and realized rewards."""
        scenario = scenario or self.scenario
        options = {**self.settings["env"], "action": self.settings["action"], "reward": "realized"}
        options["scaling"] = self.settings["scaling"]
        options.pop("threads", None)  # only a vector environment has them
        return make(scenario, **options | changes)

    def record(self) -> dict[str, Any]:
        """All that it takes to repeat the run."""
        return {
            **{name: getattr(self, name) for name in _RECORDED},
            "env_id": env_id(self.scenario),
            "scenario": self.scenario.to_dict(),
            "versions": versions(),
        }

    def save(self, folder: Path) -> None:
        """An earlier run in the folder is replaced only once both files are written."""
        folder.mkdir(parents=True, exist_ok=True)
        model, record = folder / _NEW_MODEL, folder / _NEW_RECORD
        if record_file(folder) == record:
            rename_over(record, folder / "run.json")
        try:
            with model.open("wb") as file:
                self.model.save(file)
                file.flush()
                os.fsync(file.fileno())
            write_record(record, FORMAT, self.record())
        except BaseException:
            record.unlink(missing_ok=True)
            model.unlink(missing_ok=True)
            raise
        rename_over(model, folder / "model.zip")
        rename_over(record, folder / "run.json")

    @classmethod
    def load(cls, folder: Path) -> "Run":
        """Opening a run executes nothing that its files hold."""
        try:
            record = upgrade(read_record(record_file(folder), FORMAT))
            scenario = load_scenario(record["scenario"])
            recorded = {name: record[name] for name in _RECORDED}
        except KeyError as error:
            raise InputError(
                f"{folder / 'run.json'}: lacks or misnames {error}; is it a whole run?"
            ) from None
        try:
            with warnings.catch_warnings(action="ignore"):  # the settings got their warnings in training
                model = _rebuilt(ModelFile(folder / "model.zip"), scenario, record)
        except Exception as error:
            raise InputError(f"{folder / 'model.zip'}: cannot be loaded: {error}") from None
        return cls(model=model, scenario=scenario, **recorded)


_RECORDED = [each.name for each in fields(Run) if each.name not in ("model", "scenario")]
"""The fields that run.json holds as they are."""


def _rebuilt(file: ModelFile, scenario: BaseScenario, record: dict[str, Any]) -> Any:
    """Make the model as training made it, and give it the saved weights and counters."""
    unbuilt = with_changes(record["settings"], {"sb3": {"_init_setup_model": False}})
    settings = Settings.parse(unbuilt, "run.json: settings")
    algorithm = algorithm_name(record["algorithm"])
    with closing(building.make_env(scenario, settings)) as env:
        model = building.make_model(env, scenario, algorithm, settings, record["seed"])
    # A class may be edited. A logistic policy's weights would fit its new actions, and mean other quantities.
    if scenario._base.model in CLASSES:
        has_same_sizes = file.attributes["policy_kwargs"].get("sizes") == model.policy_kwargs.get("sizes")
        if not has_same_sizes or file.space("action_space") != model.action_space:
            raise ValueError("it has other actions than its scenario has now")
    file.restore(model, env=None)
    file.restore_training(model)
    return model


def record_file(folder: Path) -> Path:
    """The record that belongs to model.zip. A kill between the renames of `save` leaves it a hidden file."""
    is_between = (folder / _NEW_RECORD).exists() and not (folder / _NEW_MODEL).exists()
    return folder / (_NEW_RECORD if is_between else "run.json")


def load_agent(folder: str | os.PathLike[str], *, trust: bool = False) -> Any:
    """Load a saved run. It is rebuilt from its record and its weights, and no code in its files is run.

    Args:
        folder: What `invgym train` or `invgym compare` saved. It may also be an SB3 model file by itself,
            which is loaded for acting only.
        trust: Whether to unpickle such a file, which can run any code. Only a policy with classes of your
            own needs this.

    Returns:
        The SB3 model. It needs no normaliser. Its `learn` warns, since its hyperparameters only suit
        the shifted and scaled rewards that it was trained on: use ``invgym train --resume`` to train it on.
    """
    path = Path(folder)
    run = run_folder(path)
    if run is None and path.is_file():
        return load_bare_model(path, trust)
    return as_agent(Run.load(run or path).model, run or path)


def run_folder(path: Path) -> Path | None:
    """A run's own model file stands for the run, whose record has the options that it was trained with."""
    if path.name == "model.zip" and path.with_name("run.json").is_file():
        return path.parent
    return path if path.is_dir() else None


def as_agent(model: Any, folder: str | os.PathLike[str]) -> Any:
    set_unsaved(model, "learn", partial(_warn_and_learn, model, folder))  # the class stays SB3's own
    return model


def _warn_and_learn(model: Any, folder: str | os.PathLike[str], /, *arguments: Any, **named: Any) -> Any:
    warnings.warn(
        f"This model was trained with techniques that `learn` lacks, such as scaled and shifted rewards. Its "
        f"gamma = {model.gamma:g} and its learning rate are meant for those, and without them it may learn "
        f"nothing, or get worse. To train it further, run: invgym train --resume {folder} --steps N",
        stacklevel=2,
    )
    return type(model).learn(model, *arguments, **named)
