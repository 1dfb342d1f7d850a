"""A Markov chain of states, each with its own distribution of one period's demand."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, model_validator

from invgym.runtime.errors import require_choice, suggest
from invgym.runtime.types import Array
from invgym.scenarios.criterion import LongRunAverage
from invgym.scenarios.schema import (
    FrozenDict,
    KeyProblem,
    Name,
    Probability,
    Table,
    require_sum_of_one,
    require_unique_names,
)

LONGEST_WARM_UP = 10_000


class World:
    """``moves[i, j]`` is the probability that state j follows i; ``probabilities[i, d]``, of demand d."""

    def __init__(self, moves: Array, probabilities: Array) -> None:
        self.moves, self.probabilities = moves, probabilities
        self.size, self.largest_demand = len(moves), probabilities.shape[1] - 1
        self.means: Array = probabilities @ np.arange(probabilities.shape[1])

    def demand_over(self, periods: int) -> Array:
        """By the present state, the probabilities of the total demand of this period and the following ones.

        Its generating function obeys ``phi[n] = phi[1] * (moves @ phi[n - 1])``.
        """
        if periods == 1:
            return self.probabilities
        size = periods * self.largest_demand + 1
        total = one = np.fft.rfft(self.probabilities, size + size % 2)
        for _ in range(periods - 1):
            total = one * (self.moves @ total)
        return np.fft.irfft(total)[:, :size].clip(0)

    def mean_over(self, periods: int) -> Array:
        """By the present state, the mean demand of this period and the following ones."""
        total = np.zeros(self.size)
        for _ in range(periods):
            total = self.means + self.moves @ total
        return total

    def moments_over(self, periods: int) -> tuple[Array, Array]:
        """By the present state, the mean and the standard deviation of that demand."""
        own_square = self.probabilities @ np.arange(self.largest_demand + 1) ** 2
        mean, square = np.zeros((2, self.size))
        for _ in range(periods):
            later = self.moves @ mean
            mean, square = self.means + later, own_square + 2 * self.means * later + self.moves @ square
        return mean, np.sqrt((square - mean**2).clip(0))

    def sample_states(self, generator: np.random.Generator, restarts: Array) -> Array:
        """A path of states from the first, to which it returns in each period that `restarts`."""
        states, below, state = np.zeros(len(restarts), dtype=np.int64), self.moves.cumsum(axis=1)[:, :-1], 0
        for period, share in enumerate(generator.random(len(restarts)).tolist() if self.size > 1 else ()):
            states[period] = state = 0 if restarts[period] else state
            state = int(below[state].searchsorted(share, side="right"))
        return states

    def sample_demands(self, generator: np.random.Generator, states: Array) -> Array:
        demands = np.zeros(len(states), dtype=np.int64)
        for state in np.unique(states):
            here = np.flatnonzero(states == state)
            demands[here] = generator.choice(self.largest_demand + 1, len(here), p=self.probabilities[state])
        return demands

    @cached_property
    def closed_sets(self) -> list[Array]:
        """The closed communicating classes: sets of states that the world never leaves once in them."""
        reaches = (self.moves > 0) | np.eye(self.size, dtype=bool)
        for state in range(self.size):  # Warshall's transitive closure
            reaches[reaches[:, state]] |= reaches[state]
        recurrent = (reaches <= reaches.T).all(axis=1)
        return [np.flatnonzero(reaches[first]) for first in np.unique(reaches[recurrent].argmax(axis=1))]

    @cached_property
    def shares(self) -> Array:
        """The long-run share of time in each state, from the first. Transient states get next to nothing."""
        visits = np.linalg.solve(np.eye(self.size) - (1 - 1e-10) * self.moves.T, np.eye(self.size)[0]).clip(0)
        return np.asarray(visits / visits.sum())

    @property
    def mean(self) -> float:
        return float(self.shares @ self.means)

    @property
    def variance(self) -> float:
        """The variance of one period's demand in the long run, over all states."""
        return float(self.shares @ self.probabilities @ (np.arange(self.largest_demand + 1) - self.mean) ** 2)

    def entries_by_name(self, names: Sequence[str], periods: int) -> dict[str, float]:
        """For each state that comes and goes in the long run, its mean number of stays in so many periods."""
        entries = (self.shares * (1 + (1 - self.moves.diagonal()) * periods)).tolist()
        return {names[state]: entries[state] for state in self.closed_sets[0] if self.moves[state, state] < 1}

    @cached_property
    def _moduli(self) -> Array:
        return np.abs(np.linalg.eigvals(self.moves))

    @property
    def period(self) -> int:
        """The length of a calendar, or 1. With one closed set, it is the number of eigenvalues of size 1."""
        return int((self._moduli > 1 - 1e-9).sum())

    @property
    def memory(self) -> int:
        """About how many periods it takes for the first state's influence to fall to a thousandth."""
        slowest = self._moduli[self._moduli <= 1 - 1e-9].max(initial=1e-9)
        transient = self.size - len(self.closed_sets[0])
        return transient + math.ceil(-7 / math.log(slowest))


def left_over(probabilities: Array, levels: Array) -> Array:
    """``E(y - D)+`` by state and for each of these whole levels y, which may lie anywhere."""
    table = np.pad(probabilities.cumsum(axis=1).cumsum(axis=1), ((0, 0), (1, 0)))
    last = table.shape[1] - 1
    return np.asarray(table[:, np.clip(levels, 0, last)] + np.maximum(levels - last, 0))


def fractiles(probabilities: Array, share: float) -> Array:
    """By state, the least level y with ``P(D <= y) >= share``."""
    return np.asarray((probabilities.cumsum(axis=1) < min(share, 1 - 1e-10) - 1e-12).sum(axis=1))


def stacked(rows: Sequence[Array]) -> Array:
    """Rows of different lengths as a table, padded with 0."""
    table = np.zeros((len(rows), max(map(len, rows))))
    for place, row in zip(table, rows, strict=True):
        place[: len(row)] = row
    return table


class WorldState(Table):
    """A model adds the state's `demand`."""

    name: Name
    next: Annotated[dict[str, Probability], AfterValidator(FrozenDict)] | None = None

    @model_validator(mode="after")
    def _next_sums_to_one(self) -> Self:
        if self.next is not None:
            require_sum_of_one("next", self.next.values())
        return self


def require_known_states(states: Sequence[Any]) -> None:
    """Each state has a `name`, and in `next` the names of those that may follow it."""
    require_unique_names("states", names := [state.name for state in states])
    for index, state in enumerate(states):
        for name in sorted((state.next or {}).keys() - names):
            raise KeyProblem(f"states[{index}].next", f"unknown state {name!r}; {suggest(name, names)}")


def require_one_closed_set(world: World, names: Sequence[str], other_remedy: str = "") -> None:
    first, *others = world.closed_sets
    if others:
        raise KeyProblem(
            "states",
            f"the world never gets from {names[first[0]]!r} to {names[others[0][0]]!r} or back, so the "
            "long-run cost depends on which closed set of states it falls into; link them by "
            f"next{other_remedy}",
        )


def moves_of(states: Sequence[WorldState] | None) -> Array:
    """The transition matrix. A state with no `next` lasts for ever, and a world with no states has one."""
    if not states:
        return np.ones((1, 1))
    numbers, moves = {state.name: index for index, state in enumerate(states)}, np.zeros((len(states),) * 2)
    for index, state in enumerate(states):
        for name, probability in (state.next or {state.name: 1.0}).items():
            moves[index, numbers[name]] = probability
    return np.asarray(moves / moves.sum(axis=1, keepdims=True))


def state_number(state: str | None, names: Sequence[str]) -> int:
    """The number of a state that a user names. A world with only one needs no name."""
    return 0 if state is None and len(names) == 1 else require_choice("state", state, names)


def long_run_episode(world: World, delay: float, horizon: int | None) -> LongRunAverage:
    """The warm-up lasts for five times the `delay` with which the stock reacts, and until the world has
    forgotten its start. By default, whole calendars of at least four times that length follow."""
    warm_up, period = min(max(100, math.ceil(5 * delay), world.memory), LONGEST_WARM_UP), world.period
    steps = horizon or warm_up + period * math.ceil(max(900, 4 * warm_up) / period)
    return LongRunAverage(steps, warm_up=warm_up, period=period)
