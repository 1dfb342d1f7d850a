"""Playing episodes through a user's wrappers.

Underneath them, a `_Recorder` stands in for the simulator. It starts the episodes that the scoring seed
names, and adds up every step that really takes place, however many of those one step of a wrapper makes.
"""

import random
from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import gymnasium
import numpy as np

from invgym.core.ledger import Ledger, Totals, Watcher
from invgym.core.rollout import Agent, steps
from invgym.core.simulator import BaseSimulator
from invgym.runtime.errors import InputError
from invgym.runtime.progress import track
from invgym.runtime.types import Array
from invgym.scenarios.criterion import Criterion
from invgym.scoring import wrapper_kinds
from invgym.scoring.stack import Stack

_MOST_IDLE_STEPS = 10_000
"""A wrapper may take this many actions in a row without stepping the simulator."""


class UnevenEpisodesError(InputError):
    """The wrappers make some episodes longer than others."""


class _Recorder:
    def __init__(self, simulator: BaseSimulator[Any], watcher: Watcher | None) -> None:
        self._simulator, self._watcher = simulator, watcher

    def __getattr__(self, name: str) -> Any:
        return getattr(self._simulator, name)

    def __deepcopy__(self, memo: dict[int, Any]) -> BaseSimulator[Any]:
        """The steps of a wrapper's clone are no part of the episode."""
        return deepcopy(self._simulator, memo)

    def prepare(self, keys: Array, wanted: Array, criterion: Criterion) -> None:
        """Every reset starts these episodes, for as long as `starting` is true. Some may not be wanted."""
        self._keys, self._criterion, self._wanted = keys, criterion, wanted
        self.lengths = np.zeros(len(keys), dtype=np.int64)
        self.running, self.starting = np.ones(len(keys), dtype=bool), True

    def seed(self, keys: Array, copies: Array | slice = slice(None)) -> None:
        """The wrappers' seeds decide no demand."""

    def reset(self, copies: Array | None = None) -> None:
        chosen = slice(None) if copies is None else copies
        self.running[chosen] = self.starting
        if self.starting:
            self._simulator.seed(self._keys[chosen], chosen)
            self.lengths[chosen] = 0
            self.ledger = Ledger(
                self._simulator, self._criterion, self._keys, self._watcher, True, self._wanted
            )
        self._simulator.reset(copies)

    def place(self, copies: Array, state: dict[str, Array]) -> None:
        raise InputError(
            "a wrapper starts episodes from a given state, and the optimal value is that of the usual start; "
            "pass the environment without it"
        )

    def step(self) -> None:
        (self.ledger if self.running.any() else self._simulator).step()
        self.lengths += self.running
        if self.ledger.is_full:  # as it also is once all episodes have reached a terminal state
            self.lengths[self.running] = self._criterion.steps
            self.running[:] = False
        else:  # a score may need more steps than the horizon has
            self._simulator.report["ended"] = False


class Wrapped:
    """The episodes of a borrowed stack: one in each of its copies at a time."""

    def __init__(
        self, stack: Stack, criterion: Criterion, as_rows: bool = False, watcher: Watcher | None = None
    ) -> None:
        """With `as_rows`, a single environment's observations and actions go in lists, unchanged."""
        self._env, self._as_rows, self.criterion = stack.top, as_rows, criterion
        self._recorders = [
            _Recorder(stack.simulator.resized(core._simulator.size), watcher) for core in stack.cores
        ]
        for core, recorder in zip(stack.cores, self._recorders, strict=True):
            vars(core).update(_simulator=recorder, _interface=stack.interface)
        self._watcher, self._has_played = watcher, False
        self._edges = np.cumsum([recorder.size for recorder in self._recorders])
        self.size = int(self._edges[-1])

    def reset(self, keys: Array) -> Any:
        parts = (np.split(each, self._edges[:-1]) for each in (keys, np.arange(self.size) < self._wanted))
        for recorder, own, counts in zip(self._recorders, *parts, strict=True):
            recorder.prepare(own, counts, self.criterion)
        seed = int(keys[0]) % 2**31  # for the wrappers' own random numbers
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        if wrapper_kinds.is_sb3(self._env, "VecEnv"):
            self._env.seed(seed)
            observations = self._env.reset()
        else:
            observations = self._env.reset(seed=seed)[0]
        for recorder in self._recorders:
            recorder.starting = False
        self._idle_steps = self._progress = 0
        return self._batched(observations)

    def step(self, chosen: Any) -> Any:
        if isinstance(self._env, gymnasium.Env):
            chosen = chosen[0] if self._as_rows else row_of(chosen, 0)
        observations, _, *ends, _ = self._env.step(chosen)
        done = np.any([np.atleast_1d(np.asarray(end)) for end in ends], axis=0)
        if done.any():
            for recorder, own in zip(self._recorders, np.split(done, self._edges[:-1]), strict=True):
                recorder.running &= ~own
        progress = sum(int(recorder.lengths.sum()) for recorder in self._recorders)
        self._idle_steps, self._progress = (self._idle_steps + 1) * (progress == self._progress), progress
        if self._idle_steps > _MOST_IDLE_STEPS:
            raise InputError("a wrapper no longer steps the environment inside it; pass one without it")
        return self._batched(observations)

    @property
    def ended(self) -> bool:
        return not any(recorder.running.any() for recorder in self._recorders)

    def _batched(self, observations: Any) -> Any:
        if not isinstance(self._env, gymnasium.Env):
            return observations
        return [observations] if self._as_rows else _as_batch(observations)

    def play(self, agent: Agent, keys: Array) -> Totals:
        """The totals of these episodes. `criterion` is cut to the length that the wrappers give them."""
        played = []
        for start in track(range(0, len(keys), self.size), "Scoring through the wrappers"):
            own = keys[start : start + self.size]
            lengths = self._round(agent, own)
            is_first, self._has_played = not self._has_played, True
            if is_first and 0 < lengths[0] < self.criterion.steps:
                self.criterion = self.criterion.truncated(int(lengths[0]))
                if self._watcher:
                    self._watcher.clear()
                lengths = self._round(agent, own)
            if (other := lengths[lengths != self.criterion.steps]).size:
                raise UnevenEpisodesError(
                    "a wrapper changes the length of an episode from one to the next "
                    f"({self.criterion.steps:,} steps, then {other[0]:,}), so there is no optimum to compare "
                    "with; pass the environment without it, or with a fixed time limit"
                )
            played += [recorder.ledger.totals() for recorder in self._recorders]
        return Totals.joined(played).select(np.arange(len(keys)))

    def _round(self, agent: Agent, keys: Array) -> Array:
        """Copies for which no episode is left play one of the others again."""
        self._wanted = len(keys)
        for _ in steps(agent, self, np.resize(keys, self.size)):
            pass
        return np.concatenate([recorder.lengths for recorder in self._recorders])


def row_of(batch: Any, index: int) -> Any:
    """One copy's part of a batch of observations or actions, which may be a dict or a tuple of arrays."""
    if isinstance(batch, Mapping):
        return {key: row_of(part, index) for key, part in batch.items()}
    return tuple(row_of(part, index) for part in batch) if isinstance(batch, tuple) else batch[index]


def _as_batch(observation: Any) -> Any:
    if isinstance(observation, Mapping):
        return {key: _as_batch(part) for key, part in observation.items()}
    if isinstance(observation, tuple):
        return tuple(map(_as_batch, observation))
    return observation[None] if hasattr(observation, "shape") else np.array([observation])
