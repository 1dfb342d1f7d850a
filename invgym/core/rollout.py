"""Playing an agent through whole episodes, all at once."""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from invgym._types import Array
from invgym.core.actions import Actions
from invgym.core.batch import Batch, draw_keys

_DISCOUNTED = ("reward", "expected_reward", "regret")
_SUMMED = ("demand", "filled", "stock", "backlog")
_COPIES_AT_ONCE = 2048
_SCORING_STREAM = 0x5C03E


class Agent(Protocol):
    def predict(
        self, observation: Any, state: Any, episode_start: Any, deterministic: bool
    ) -> tuple[Any, Any]: ...


class Totals(dict[str, Array]):
    def __init__(self, episodes: int) -> None:
        super().__init__({name: np.zeros(episodes) for name in (*_DISCOUNTED, *_SUMMED)})

    def add(self, episodes: slice, report: Array, discount: float) -> None:
        for name, total in self.items():
            total[episodes] += report[name] * discount if name in _DISCOUNTED else report[name]


def episode_keys(seed: int, episodes: int) -> Array:
    """Keys of episodes to score on. They differ from those that training with the same seed meets."""
    return draw_keys(np.random.default_rng([seed, _SCORING_STREAM]), episodes)


def steps(agent: Agent, batch: Batch, actions: Actions, keys: Array) -> Iterator[float]:
    """Play one episode in each copy. After each step, yield its discount; `batch` holds the rest."""
    batch.seed(keys)
    batch.reset()
    state, starting = None, np.ones(batch.size, dtype=bool)
    for step in range(batch.scenario.episode_steps):
        chosen, state = agent.predict(
            batch.observations.copy(), state=state, episode_start=starting, deterministic=True
        )
        actions.decode(chosen, batch.decisions)
        batch.step()
        starting = np.zeros(batch.size, dtype=bool)
        yield batch.scenario.gamma**step


def play(agent: Agent, system: Batch, actions: Actions, keys: Array) -> dict[str, Array]:
    """Each episode's totals: discounted for rewards and regret, plain for demand and stock.

    `system` is only a pattern, and is left as it was. The same keys give every agent the same demand.
    """
    totals = Totals(len(keys))
    for start in range(0, len(keys), _COPIES_AT_ONCE):
        part = slice(start, start + _COPIES_AT_ONCE)
        batch = system.resized(len(keys[part]))
        for discount in steps(agent, batch, actions, keys[part]):
            totals.add(part, batch.report, discount)
    return totals
