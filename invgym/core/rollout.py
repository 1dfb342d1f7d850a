"""Playing an agent through whole episodes, all at once."""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from invgym._types import Array
from invgym.core.actions import Actions
from invgym.core.batch import Batch, draw_keys

_WEIGHTED = ("reward", "expected_reward", "regret")
_SUMMED = ("demand", "filled", "stock", "backlog")
_COPIES_AT_ONCE = 2048
_SCORING_STREAM = 0x5C03E


class Agent(Protocol):
    def predict(
        self, observation: Any, state: Any, episode_start: Any, deterministic: bool
    ) -> tuple[Any, Any]: ...


class Totals(dict[str, Array]):
    """By episode: rewards and regret under the criterion's weights, and plain sums of demand and stock."""

    def __init__(self, episodes: int) -> None:
        super().__init__({name: np.zeros(episodes) for name in (*_WEIGHTED, *_SUMMED)})

    def add(self, episodes: slice, report: Array, weight: float) -> None:
        for name, total in self.items():
            total[episodes] += report[name] * weight if name in _WEIGHTED else report[name]


def episode_keys(seed: int, episodes: int) -> Array:
    """Keys of episodes to score on. They differ from those that training with the same seed meets."""
    return draw_keys(np.random.default_rng([seed, _SCORING_STREAM]), episodes)


class Copies:
    """The copies of a simulator, as an agent meets them. Scoring through wrappers overrides the methods."""

    def __init__(self, batch: Batch[Any], actions: Actions) -> None:
        self.batch, self.actions = batch, actions

    def reset(self, keys: Array) -> Any:
        """Begin an episode in each copy, and return the observations."""
        self.batch.seed(keys)
        self.batch.reset()
        return self.batch.observations.copy()

    def step(self, chosen: Any) -> Any:
        """Take an action in each copy, and return the observations."""
        self.actions.decode(chosen, self.batch.decisions)
        self.batch.step()
        return self.batch.observations.copy()


def steps(agent: Agent, copies: Copies, keys: Array) -> Iterator[float]:
    """Play one episode in each copy. After each step, yield its weight; ``copies.batch`` holds the rest."""
    observations, state, criterion = copies.reset(keys), None, copies.batch.scenario.criterion
    for step in range(criterion.steps):
        starting = np.full(len(keys), step == 0)
        chosen, state = agent.predict(observations, state=state, episode_start=starting, deterministic=True)
        observations = copies.step(chosen)
        yield criterion.weight(step)


def play(agent: Agent, system: Batch[Any], actions: Actions, keys: Array) -> Totals:
    """Play an episode for each key. The same keys give every agent the same demand.

    `system` is only a pattern, and is left as it was.
    """
    totals = Totals(len(keys))
    for start in range(0, len(keys), _COPIES_AT_ONCE):
        part = slice(start, start + _COPIES_AT_ONCE)
        batch = system.resized(len(keys[part]))
        for weight in steps(agent, Copies(batch, actions), keys[part]):
            totals.add(part, batch.report, weight)
    return totals
