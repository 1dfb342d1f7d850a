"""Logged steps, and the file in which they are kept: a NumPy archive with no pickles."""

import json
import os
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from invgym.environments.single import make
from invgym.runtime.errors import InputError
from invgym.runtime.files import checked_record, replacing, require_free
from invgym.runtime.types import Array

DATA_FORMAT = 1


@dataclass(frozen=True, eq=False)
class LoggedData:
    """What `collect` returns. Each array has a row for each step, with one episode after another.

    Attributes:
        observations: Before the step.
        actions: In the environment's action space.
        rewards: As the environment gives them. Times `reward_scale`, they are money.
        probabilities: Of the action taken, or under continuous actions of the whole quantities that it
            rounds to. It is NaN where the agent drew its action and has no `probabilities`, and for a draw
            from a continuous range of prices.
        regrets: In money. It is NaN where the environment's info has no `regret`.
        terminations: Whether the problem ended with the step.
        truncations: Whether the episode was cut off after it.
        final_observations: A row for each episode, with what followed its last step.
        reward_scale: The environment's.
        arguments: Those that make the environment again, as plain data.
    """

    observations: Array = field(repr=False)
    actions: Array = field(repr=False)
    rewards: Array = field(repr=False)
    probabilities: Array = field(repr=False)
    regrets: Array = field(repr=False)
    terminations: Array = field(repr=False)
    truncations: Array = field(repr=False)
    final_observations: Array = field(repr=False)
    reward_scale: float
    arguments: dict[str, Any]

    def __len__(self) -> int:
        return len(self.rewards)

    @property
    def next_observations(self) -> Array:
        """After each step. This builds a new array."""
        following = np.roll(self.observations, -1, axis=0)
        following[self.terminations | self.truncations] = self.final_observations
        return following

    @property
    def episodes(self) -> list[slice]:
        """The rows of each episode."""
        ends = (np.flatnonzero(self.terminations | self.truncations) + 1).tolist()
        return list(map(slice, [0, *ends], ends))

    def make_env(self) -> Any:
        """The environment in which the data were logged, without the user's wrappers."""
        return make(**self.arguments)

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write a file of that very name, for `load_data`. `numpy.load` reads it too."""
        require_free(path := Path(path), overwrite, "choose another path, or pass overwrite=True")
        about = {
            "format_version": DATA_FORMAT,
            "reward_scale": self.reward_scale,
            "arguments": self.arguments,
        }
        arrays: dict[str, Any] = {name: getattr(self, name) for name in _ARRAYS}
        with replacing(path) as file:
            np.savez_compressed(file, about=json.dumps(about, default=np.generic.item), **arrays)

    def to_minari(self, dataset_id: str, **metadata: Any) -> Any:
        """Make a local Minari data set, whose infos have each step's `probability` and `regret`.

        Args:
            dataset_id: Such as ``"invgym/lost-sales/noisy-v0"``.
            **metadata: For `minari.create_dataset_from_buffers`, such as `author` and `description`.

        Returns:
            The data set. Its `recover_environment()` gives what `make_env` gives.
        """
        try:
            import minari
            from minari.data_collector import EpisodeBuffer
        except ImportError as error:
            raise ImportError('to_minari needs Minari: pip install "minari[create,hdf5]"') from error
        buffers = [
            EpisodeBuffer(
                id=number,
                observations=np.vstack([self.observations[own], self.final_observations[number]]),
                **{
                    name: getattr(self, name)[own]
                    for name in ("actions", "rewards", "terminations", "truncations")
                },
                # Minari's infos begin with that of the reset.
                infos={
                    "probability": np.append(1.0, self.probabilities[own]),
                    "regret": np.append(0.0, self.regrets[own]),
                },
            )
            for number, own in enumerate(self.episodes)
        ]
        return minari.create_dataset_from_buffers(dataset_id, buffers, env=self.make_env(), **metadata)


_ARRAYS = [each.name for each in fields(LoggedData) if not each.repr]


def load_data(path: str | os.PathLike[str]) -> LoggedData:
    """Read logged data. This runs no code from the file.

    Args:
        path: What `LoggedData.save` wrote.

    Returns:
        The `LoggedData`.
    """
    try:
        with Path(path).open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
            about = checked_record(Path(path), json.loads(archive["about"].item()), DATA_FORMAT)
            arrays = {name: archive[name] for name in _ARRAYS}
            data = LoggedData(
                **arrays, reward_scale=float(about["reward_scale"]), arguments=dict(about["arguments"])
            )
        lengths = {len(each) for name, each in arrays.items() if name != "final_observations"}
        if len(lengths) > 1 or len(data.episodes) != len(data.final_observations):
            raise ValueError("its arrays differ in length")
        if (ends := data.terminations | data.truncations).dtype != bool or not ends[-1:].any():
            raise ValueError("its terminations and truncations must be booleans that end every episode")
    except InputError:
        raise
    except Exception as error:  # a damaged archive can fail in a dozen ways
        raise InputError(f"{path}: cannot be read as logged data: {error}") from None
    return data
