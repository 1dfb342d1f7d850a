"""Baselines: rules on decoded observations, wrapped in SB3's `predict` interface."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from typing import Any, Self, TypeAlias

import numpy as np

from invgym.core.actions import listed_shape
from invgym.core.interface import Interface
from invgym.core.simulator import BaseSimulator, Member
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array

Seen: TypeAlias = dict[str, Array]
Memory: TypeAlias = tuple[Array, ...] | None


class RuleWithMemory(ABC):
    draws = False
    """Whether it gives the probability of each action, in place of decisions."""

    @abstractmethod
    def decide(self, seen: Seen, memory: Memory, starting: Array) -> tuple[Array, Memory]:
        """Decisions, and the memory for the next step. `starting` marks the copies in a new episode."""

    def of_member(self, member: Member) -> "Rule":
        """In a family, the rule as it applies to one member's own observations."""
        return self


Rule: TypeAlias = Callable[[Seen], Array] | RuleWithMemory
"""From a batch of decoded observations to a row of decisions for each."""
Rules: TypeAlias = dict[str, Callable[[], Rule]]
"""By name, a function that builds each baseline's rule. Listing the names solves nothing."""


class Baseline:
    """With the probability `epsilon`, the action is drawn uniformly from the allowed ones instead."""

    def __init__(
        self,
        simulator: BaseSimulator[Any],
        interface: Interface,
        rule: Rule,
        epsilon: float = 0.0,
        seed: int = 0,
    ) -> None:
        self._simulator, self._interface, self._rule = simulator, interface, rule
        self.action_space, self.epsilon = interface.actions.space, epsilon
        self._draws = isinstance(rule, RuleWithMemory) and rule.draws
        self._seed, self._generator = seed, np.random.default_rng([seed, 1])

    @property
    def is_random(self) -> bool:
        return self.epsilon > 0 or self._draws

    def predict(
        self,
        observation: Array,
        state: Memory = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Memory]:
        """The action for one observation or for a batch, and the `state` to pass in at the next step."""
        decisions, state = self._decide(given := np.asarray(observation), state, episode_start)
        actions = self._interface.actions.encode(
            self._explore(decisions, given)[0] if self.is_random else decisions
        )
        return actions.reshape(*given.shape[:-1], *actions.shape[1:]) if given.ndim > 1 else actions[0], state

    def probabilities(self, observation: Array, state: Memory = None, episode_start: Any = None) -> Array:
        """For one observation or for a batch, the probability of every action, in the shape of the discrete
        actions. Under continuous actions, they are those of the whole quantities to which actions round."""
        given = np.asarray(observation)
        shape = listed_shape(
            self._simulator, "probabilities", np.size(observation) // len(self._simulator.entries)
        )
        table = self._table(self._decide(given, state, episode_start)[0], shape, given)
        return table.reshape(*given.shape[:-1], *shape)

    def _decide(self, observation: Array, state: Memory, episode_start: Any) -> tuple[Array, Memory]:
        """The rule's own decisions, in a row for each observation."""
        rows = self._interface.restore(observation)
        if not self._interface.is_in_range(rows):
            raise InputError(
                "this observation lies outside the range of the environment's. A baseline acts on those of "
                "the unwrapped environment that it was made for; use its scenario, without wrappers"
            )
        seen = self._simulator.decode(rows)
        if isinstance(self._rule, RuleWithMemory):
            starting = np.full(len(rows), False if episode_start is None else episode_start, bool)
            decisions, state = self._rule.decide(seen, state, starting)
        else:
            decisions = self._rule(seen)
        if not self._draws:
            decisions = np.asarray(decisions).reshape(len(rows), len(self._simulator.choices))
        return decisions, state

    def _explore(self, planned: Array, observation: Array) -> tuple[Array, Array]:
        """The decisions that are taken, and their probability. A draw from a continuous range has none."""
        low, high, whole = np.array(self._simulator.choices, dtype=np.float64).T
        allowed = self._allowed(observation)
        if self._draws or allowed is not None:
            return drawn_from(self._mixed(planned, (high + 1).astype(int).tolist(), allowed), self._generator)
        draws = self._generator.uniform(low, high + whole, size=planned.shape)
        luck = self._generator.random(len(planned)) if self.epsilon < 1 else np.zeros(len(planned))
        explores = luck < self.epsilon
        taken = np.where(explores[..., None], np.where(whole, np.floor(draws), draws), planned)
        uniform = self.epsilon * np.prod(1 / (high + 1)) if whole.all() else np.where(explores, np.nan, 0)
        return taken, uniform + (1 - self.epsilon) * (taken == planned).all(axis=1)

    def _allowed(self, observation: Array) -> Array | None:
        simulator = self._simulator
        return simulator.allowed(self._interface.decode(observation)) if simulator.has_masks else None

    def _table(self, planned: Array, shape: Sequence[int], observation: Array) -> Array:
        return self._mixed(planned, shape, self._allowed(observation))

    def _mixed(self, planned: Array, shape: Sequence[int], allowed: Array | None) -> Array:
        table = np.full((len(planned), *shape), self.epsilon / math.prod(shape))
        if allowed is not None:
            table = (self.epsilon * allowed / allowed.sum(axis=1, keepdims=True)).reshape(table.shape)
        if self._draws:
            return np.asarray(table + (1 - self.epsilon) * planned.reshape(table.shape))
        table[np.arange(len(planned)), *planned.astype(np.int64).T] += 1 - self.epsilon
        return table

    def _as_new(self, *seeds: int) -> Self:
        """The baseline as it was before its first call, so that scoring it twice gives one score. Further
        `seeds` give it other draws."""
        twin = copy(self)
        twin._generator = np.random.default_rng([self._seed, 1, *seeds])
        return twin

    def _of_member(self, member: Member) -> "Baseline":
        """The same policy on one member's own observations, which spares the family's scaling and context."""
        rule = self._rule.of_member(member) if isinstance(self._rule, RuleWithMemory) else self._rule
        own = Baseline(member.simulator, Interface(member.simulator), rule, self.epsilon, self._seed)
        own._generator = self._generator
        return own


class RandomBaseline(Baseline):
    def __init__(self, simulator: BaseSimulator[Any], interface: Interface, seed: int) -> None:
        super().__init__(
            simulator, interface, ConstantRule(*(each.low for each in simulator.choices)), 1.0, seed
        )


def drawn_from(table: Array, generator: np.random.Generator) -> tuple[Array, Array]:
    """For each row of probabilities in the shape of the actions, one action's decisions and probability."""
    totals = (flat := table.reshape(len(table), -1)).cumsum(axis=1)
    drawn = (totals <= generator.random((len(table), 1)) * totals[:, -1:]).sum(axis=1)
    return np.column_stack(np.unravel_index(drawn, table.shape[1:])), flat[np.arange(len(table)), drawn]


def count(seen: Seen) -> int:
    return len(next(iter(seen.values())))


class ConstantRule:
    """The rule that always takes the same decisions."""

    def __init__(self, *decisions: float) -> None:
        self._decisions = decisions

    def __call__(self, seen: Seen) -> Array:
        return np.tile(self._decisions, (count(seen), 1))
