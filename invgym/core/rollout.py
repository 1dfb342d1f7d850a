"""Playing an agent through whole episodes, all at once."""

import itertools
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from invgym.core.interface import Interface
from invgym.core.ledger import Ledger, Totals
from invgym.core.simulator import BaseSimulator, draw_keys
from invgym.runtime.progress import track
from invgym.runtime.types import Array
from invgym.scenarios.criterion import Criterion

_COPIES_AT_ONCE = 2048
_SCORING_STREAM = 0x5C03E


class Agent(Protocol):
    def predict(
        self, observation: Any, state: Any, episode_start: Any, deterministic: bool
    ) -> tuple[Any, Any]: ...


def episode_keys(seed: int, episodes: int) -> Array:
    """Keys of episodes to score on. They differ from those that training with the same seed meets."""
    return draw_keys(np.random.default_rng([seed, _SCORING_STREAM]), episodes)


class Episodes(Protocol):
    """Some copies of a system, as an agent meets them."""

    def reset(self, keys: Array) -> Any:
        """Begin an episode in each copy, and return the observations."""

    def step(self, chosen: Any) -> Any:
        """Take an action in each copy, and return the observations."""

    @property
    def ended(self) -> bool:
        """Whether all the episodes are over."""


class Copies:
    """The `Episodes` of a bare simulator. With a `ledger`, they last for as long as that one's criterion."""

    def __init__(
        self, simulator: BaseSimulator[Any], interface: Interface, ledger: Ledger | None = None
    ) -> None:
        self.simulator, self.interface, self._ledger = simulator, interface, ledger

    @property
    def ended(self) -> bool:
        return self._ledger.is_full if self._ledger else bool(self.simulator.report["ended"].all())

    def reset(self, keys: Array) -> Any:
        self.simulator.seed(keys)
        self.simulator.reset()
        self._first = self.interface.observe(self.simulator.observations)
        return self._first.copy()

    def step(self, chosen: Any) -> Any:
        self.interface.actions.decode(chosen, self.simulator.decisions)
        (self._ledger or self.simulator).step()
        return self.observe()

    def observe(self) -> Array:
        shown = self.interface.observe(self.simulator.observations)
        if self.simulator.terminates:  # no agent need know what to do once its episode has ended
            over = self.simulator.terminations(self.simulator.report)
            shown[over] = self._first[over]
        return shown


class Alongside:
    """A simulator that only draws the demand for steps which are computed elsewhere. Sweeps count its
    steps."""

    def __init__(self, simulator: BaseSimulator[Any]) -> None:
        self._simulator = simulator

    def step(self) -> Array:
        self._simulator.step()
        field = "demands" if "demands" in self._simulator.info_keys else "demand"
        return self._simulator.report[field].astype(np.float64)


def steps(agent: Agent, episodes: Episodes, keys: Array) -> Iterator[int]:
    """Play one episode in each copy. After each step, yield its number."""
    observations, state = episodes.reset(keys), None
    for step in itertools.count():
        starting = np.full(len(keys), step == 0)
        chosen, state = agent.predict(observations, state=state, episode_start=starting, deterministic=True)
        observations = episodes.step(chosen)
        yield step
        if episodes.ended:
            return


def play(
    agent: Agent,
    simulator: BaseSimulator[Any],
    interface: Interface,
    keys: Array,
    criterion: Criterion | None = None,
    **keeping: Any,
) -> Totals:
    """Play an episode for each key. The same keys give every agent the same demand.

    `simulator` is only a pattern, and is left as it was. `keeping` has the options of a `Ledger`.
    """
    criterion, parts = criterion or simulator.scenario.criterion.for_scoring(), []
    for own in np.split(keys, range(_COPIES_AT_ONCE, len(keys), _COPIES_AT_ONCE)):
        ledger = Ledger(batch := simulator.resized(len(own)), criterion, own, **keeping)
        for _ in track(steps(agent, Copies(batch, interface, ledger), own), "Simulating", criterion.steps):
            pass
        parts.append(ledger.totals())
    return Totals.joined(parts)


def episode(
    agent: Agent, simulator: BaseSimulator[Any], interface: Interface, length: int
) -> tuple[Array, Array]:
    """The reports and the observations after each of the first steps of one episode, always the same one."""
    batch = simulator.resized(1)
    played = zip(range(length), steps(agent, Copies(batch, interface), episode_keys(0, 1)), strict=False)
    reports, observations = zip(
        *((batch.report.copy(), batch.observations.copy()) for _ in played), strict=True
    )
    return np.concatenate(reports), np.concatenate(observations)
