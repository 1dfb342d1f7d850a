"""A sample of an agent's steps, of bounded size however many it takes.

This is priority sampling (Duffield, Lund and Thorup, 2007). Each step gets the priority ``importance / u``,
with ``u`` uniform on (0, 1), and the highest are kept. With ``t`` the highest priority that was
dropped, a kept step stands for ``max(1, t / importance)`` steps, which makes every sum unbiased. Importance
grows with regret, so a rare and costly mistake is sure to be kept.
"""

from typing import Any, NamedTuple

import numpy as np

from invgym.core.description import Description
from invgym.core.simulator import BaseSimulator
from invgym.runtime.types import Array

_SIZES = (4_000, 30_000)
_SHARE = 1 / 12
"""The sample holds this share of all steps, but its size stays within `_SIZES`."""
_MOST_NUMBERS = 20_000_000
"""The limit on the size of the sample times the length of an observation, which bounds the memory."""
_MOST_TRIED = 200_000_000
"""The limit on that product times the number of decisions, each of which is tried in each step."""


class Steps(NamedTuple):
    """A row for each step that was kept."""

    priority: Array
    importance: Array
    weight: Array
    """The weight that the criterion gives to the step, such as its discount."""
    regret: Array
    observation: Array
    """The observation before the step, as the unwrapped environment gives it."""
    asked: Array
    taken: Array
    best: Array
    """The best decisions. It has no columns if the optimal baseline can give them from the observation."""
    regrets: Array
    """The regret by decision. It has no columns if the model does not know it."""


class Sampler:
    """A `Watcher` that keeps a priority sample of a rollout's steps."""

    def __init__(self, description: Description[Any], episodes: int | None, seed: int) -> None:
        self._description, self._generator = description, np.random.default_rng([seed, 14])
        simulator = description.simulator
        steps = (episodes or np.inf) * simulator.scenario.episode_steps
        numbers = _MOST_NUMBERS
        if description.regrets(simulator) is None:
            numbers = min(numbers, _MOST_TRIED // len(simulator.choices))
        self._size = min(int(np.clip(_SHARE * steps, *_SIZES)), max(numbers // len(simulator.entries), 16))
        self.clear()

    def clear(self) -> None:
        self._parts: list[Steps] = []
        self._by_step = np.zeros((64, 2))
        self._held, self._threshold, self._regret, self._weight, self._cost = 0, 0.0, 0.0, 0.0, 0.0

    def tally(self, step: int, regrets: Array) -> None:
        self._by_step[(step + 1).bit_length() - 1] += regrets.sum(), regrets.size

    def by_step(self) -> list[tuple[int, float]]:
        """For the steps 1, 2 to 3, 4 to 7 and so on, the first of them and their mean regret."""
        return [
            (2**power, total / count) for power, (total, count) in enumerate(self._by_step.tolist()) if count
        ]

    def watch(self, simulator: BaseSimulator[Any], before: Array, weights: Array) -> None:
        regret = simulator.report["regret"]
        self._weight += weights.sum()
        self._regret += weights @ regret
        self._cost = max(self._cost, abs(simulator.report["expected_reward"][0]))
        # Adding the mean regret keeps steps without any in the sample: they show how common a situation is.
        usual = max(self._regret / (self._weight or 1), 1e-4 * self._cost, 1e-200)
        importance = weights * (regret + usual)
        priority = importance / (1 - self._generator.random(simulator.size))
        if not len(kept := np.flatnonzero(priority > self._threshold)):
            return
        known = self._description.best(simulator), self._description.regrets(simulator)
        columns = (
            priority,
            importance,
            weights,
            regret,
            before,
            self._description.asked(simulator),
            self._description.taken(simulator),
        )
        optional = (before[:, :0] if each is None else each for each in known)
        self._parts.append(Steps(*(column[kept] for column in (*columns, *optional))))
        self._held += len(kept)
        if self._held > 2 * self._size:
            self._drop_lowest()

    def _drop_lowest(self) -> None:
        steps = Steps(*map(np.concatenate, zip(*self._parts, strict=True)))
        if (excess := self._held - self._size) > 0:
            self._threshold = float(np.partition(steps.priority, excess - 1)[excess - 1])
            kept = np.flatnonzero(steps.priority > self._threshold)
            steps = Steps(*(column.take(kept, axis=0) for column in steps))
        self._parts, self._held = [steps], len(steps.priority)

    @property
    def is_complete(self) -> bool:
        return self._threshold == 0

    def result(self) -> tuple[Steps, Array]:
        """The steps, and the share of all steps, weighted by the criterion, for which each stands."""
        self._drop_lowest()
        (steps,) = self._parts
        shares = steps.weight * np.maximum(1, self._threshold / steps.importance)
        return steps, shares / shares.sum()
