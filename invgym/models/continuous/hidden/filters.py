"""The belief about a hidden world, from the times of its demands or from their counts per step (chapter 3).

Beliefs are kept as normalised logarithms, so that a state which a long history has all but ruled out can
still come back.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from invgym.models.continuous.engine.distributions import LogExpm, log
from invgym.models.continuous.engine.world import SemiMarkovWorld
from invgym.models.continuous.hidden.scenario import Scenario
from invgym.runtime.errors import InputError
from invgym.runtime.jit import kernel
from invgym.runtime.memory import chunks
from invgym.runtime.types import Array
from invgym.scenarios.distributions import poisson_cutoff

MAX_WORK = 2e9
"""Limit on the number of terms that `_uniformize` adds."""
_MOVE = np.dtype([("source", "i8"), ("target", "i8"), ("log_rate", "f8")])
MAX_PHASES = 128


def log_count_matrices(generator: Array, rates: Array, span: float, counts: Array) -> Array:
    """``log P(count, phase at the end | phase at the start)`` for each of the sorted, distinct `counts`.

    This is uniformization over the numbers of demands and of other events. It adds only non-negative terms,
    and in logarithms, so every entry is accurate relative to itself however unlikely the count.
    """
    size = len(rates)
    silent = generator - np.diag(rates)
    fastest = float(-silent.diagonal().min())
    others = np.maximum(silent + fastest * np.eye(size), 0) * span
    moves = np.array(
        [(*place, math.log(rate)) for place, rate in np.ndenumerate(others) if rate > 0], dtype=_MOVE
    )
    mean_others = (fastest - rates.min()) * span
    most_others = int(mean_others + 10 * math.sqrt(mean_others)) + 20 + size
    largest = int(counts.max(initial=0))
    if largest * most_others * size * (size + len(moves)) > MAX_WORK:
        raise InputError(
            f"a count of {largest:,} in one step is beyond what the filter can take with {size} phases; "
            "count in larger units, or take a shorter step"
        )
    result = np.empty((len(counts), size, size))
    with np.errstate(divide="ignore"):
        log_rates = np.log(rates * span)
    terms = np.full((most_others, size, size), -np.inf)
    _uniformize(moves, log_rates, counts.astype(np.int64), terms, result)
    return result - fastest * span


@kernel
def _log_add(first: float, second: float) -> float:
    """``log(exp(first) + exp(second))``. A term below ``exp(-40)`` of the other is lost in rounding."""
    larger, smaller = max(first, second), min(first, second)
    return larger if smaller <= larger - 40 else larger + math.log1p(math.exp(smaller - larger))


@kernel
def _uniformize(moves: Array, log_rates: Array, counts: Array, terms: Array, result: Array) -> None:
    """``terms[m]`` is the part with m other events, and is carried from each count to the next."""
    size, done = len(log_rates), 0
    for count in range(counts[-1] + 1 if len(counts) else 0):
        for others in range(len(terms)):
            log_events = math.log(max(count + others, 1))
            for start in range(size):
                for end in range(size):
                    terms[others, start, end] += log_rates[end] - log_events
                if count + others == 0:
                    terms[0, start, start] = 0
                for index in range(len(moves) if others else 0):
                    move = moves[index]
                    moved = terms[others - 1, start, move.source] + move.log_rate - log_events
                    terms[others, start, move.target] = _log_add(terms[others, start, move.target], moved)
        if count == counts[done]:
            for start in range(size):
                for end in range(size):
                    total = -math.inf
                    for others in range(len(terms)):
                        total = _log_add(total, terms[others, start, end])
                    result[done, start, end] = total
            done += 1


class Filter(ABC):
    """A belief has an entry for each phase; `owner` gives the phase's state."""

    def __init__(self, scenario: Scenario, world: SemiMarkovWorld, owner: Array, start: Array) -> None:
        self.scenario, self.world, self.owner, self.start = scenario, world, owner, log(start)
        self.rates = np.array([state.demand_rate for state in scenario.states])[owner]
        self.largest_count = poisson_cutoff(self.rates.max() * scenario.step, 1e-18)
        """One step brings more demands than this with a probability below 1e-18."""

    @abstractmethod
    def step_matrices(self, steps: Array, counts: Array) -> tuple[Array, Array]:
        """Log matrices from belief to belief, and the index of the one for each step number and count."""

    @abstractmethod
    def without_demand(self, belief: Array, since: float, times: Array) -> Array:
        """The belief, not normalised, at each of these times if no demand has come `since`."""

    @abstractmethod
    def prior_at(self, times: Array) -> Array:
        """The belief at each of these times, if nothing has been observed."""

    @abstractmethod
    def on_nodes(self, beliefs: Array, times: Array) -> Array:
        """Convert rows of beliefs, as probabilities, to weights on the nodes of the world."""

    @abstractmethod
    def _interval_matrices(self, starts: Array, times: Array) -> tuple[Array, Array, Array]:
        """Log matrices for the intervals that end in a demand, their order, and the interval of each."""

    def after_counts(self, counts: Any) -> Array:
        counts = _history("counts", counts)
        for wrong in np.flatnonzero((counts % 1 != 0) | (counts > 1e15)):
            raise InputError(f"counts[{wrong}] is {counts[wrong]:g}; it must be a whole number of demands")
        belief = self.start.copy()
        for part in self._parts(len(counts)):
            table, order = self.step_matrices(part, counts[part].astype(np.int64))
            if (failed := _forward(belief[None], table, order, np.empty_like(belief))) >= 0:
                raise impossible(f"counts[{part[failed]}] = {counts[part[failed]]:g}")
        return belief

    def before_window(self, width: int, steps: Array) -> Array:
        """Each row's belief before the last `width` of its `steps`, if nothing earlier was seen."""
        firsts, place = np.unique(np.maximum(steps - width, 0), return_inverse=True)
        return np.asarray(self.prior_at(firsts * self.scenario.step)[place])

    def after_window(self, counts: Array, steps: Array) -> Array:
        """Each row's belief after its number of `steps`, of which only the latest `counts` were seen."""
        width = counts.shape[1]
        beliefs = self.before_window(width, steps)
        for column, step in enumerate(steps - np.arange(width, 0, -1)[:, None]):
            if len(rows := np.flatnonzero(step >= 0)):
                known = beliefs[rows]
                update_each(known, *self.step_matrices(step[rows], counts[rows, column]))
                beliefs[rows] = known
        return beliefs

    def after_times(self, times: Any, at: float) -> Array:
        times = _history("times", times)
        for wrong in np.flatnonzero(np.diff(times) < 0):
            raise InputError(f"times[{wrong + 1}] is earlier than the one before; sort them")
        starts = np.append(0.0, times)
        if not starts[-1] <= at < math.inf:
            raise InputError(f"at is {at}; it must be finite, and no earlier than {starts[-1]:g}")
        belief = self.start.copy()
        for part in self._parts(len(times)):
            table, order, interval = self._interval_matrices(starts[part], times[part])
            if (failed := _forward(belief[None], table, order, np.empty_like(belief))) >= 0:
                raise impossible(f"the demand at time {times[part[interval[failed]]]:g}")
        belief = self.without_demand(belief, starts[-1], np.array([float(at)]))[0]
        return np.asarray(belief - scipy.special.logsumexp(belief))

    def by_state(self, beliefs: Array) -> Array:
        return np.asarray(beliefs @ np.eye(len(self.scenario.states))[self.owner])

    def _parts(self, length: int) -> list[Array]:
        return chunks(np.arange(length), 4 * max(len(self.owner) ** 2, 100)) if length else []


class PhaseFilter(Filter):
    """This filter is exact, for any world whose stays have phases."""

    def __init__(self, scenario: Scenario, world: SemiMarkovWorld) -> None:
        if len(world.owner) > MAX_PHASES:
            raise InputError(
                f"states: the stays have {len(world.owner)} phases; the filter's limit is {MAX_PHASES}"
            )
        super().__init__(scenario, world, world.owner, np.array(scenario.start) @ world.entries)
        self._generator = world.generator.toarray()
        self._counts, self._table = np.zeros(0, dtype=np.int64), np.zeros((0, *self._generator.shape))

    @cached_property
    def _no_demand(self) -> LogExpm:
        return LogExpm(self._generator - np.diag(self.rates))

    def step_matrices(self, steps: Array, counts: Array) -> tuple[Array, Array]:
        if not np.isin(counts, self._counts).all():
            wanted = np.union1d(np.append(self._counts, counts), np.arange(self.largest_count + 1))
            self._table = log_count_matrices(self._generator, self.rates, self.scenario.step, wanted)
            self._counts = wanted
        return self._table, np.searchsorted(self._counts, counts)

    def without_demand(self, belief: Array, since: float, times: Array) -> Array:
        return self._no_demand.evolve(belief, times - since)

    def prior_at(self, times: Array) -> Array:
        return LogExpm(self._generator).evolve(self.start, times)

    def on_nodes(self, beliefs: Array, times: Array) -> Array:
        return beliefs

    def _interval_matrices(self, starts: Array, times: Array) -> tuple[Array, Array, Array]:
        taken, squares, left = self._no_demand.factors(times - starts)
        interval, factor = np.nonzero(np.pad(taken, ((0, 0), (0, 1)), constant_values=True))
        order = np.where(factor < len(squares), factor, len(squares) + interval)
        return np.concatenate([squares, left + log(self.rates)]), order, interval


def impossible(what: str) -> InputError:
    return InputError(
        f"{what} is impossible under this scenario: no state that the world can be in has demand"
    )


def update_each(beliefs: Array, table: Array, order: Array) -> None:
    """Take each row of log beliefs, in place, through its own matrix of the table."""
    if _forward(beliefs, table, order, np.empty(beliefs.shape[1])) >= 0:
        raise impossible("the demand observed")


def _history(name: str, values: Any) -> Array:
    try:
        history = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        history = np.zeros(())
    if history.ndim != 1:
        raise InputError(f"{name} must be a flat list of numbers")
    if (wrong := np.flatnonzero(~np.isfinite(history) | (history < 0))).size:
        raise InputError(f"{name}[{wrong[0]}] is {history[wrong[0]]:g}; it must be finite and not negative")
    return history


@kernel
def _bayes_update(belief: Array, matrix: Array, scratch: Array) -> bool:
    """Update a log belief in place by a log matrix. Returns False if the observation is impossible."""
    top = -math.inf
    for end in range(len(belief)):
        largest, total = -math.inf, 0.0
        for start in range(len(belief)):
            largest = max(largest, belief[start] + matrix[start, end])
        for start in range(len(belief)):
            term = belief[start] + matrix[start, end]
            total += math.exp(term - largest) if term > largest - 40 else 0.0
        scratch[end] = largest + math.log(max(total, 1.0))
        top = max(top, scratch[end])
    total = 0.0
    for end in range(len(belief)):
        total += math.exp(scratch[end] - top)
    for end in range(len(belief)):
        belief[end] = scratch[end] - top - math.log(total)
    return top > -math.inf


@kernel
def _forward(beliefs: Array, table: Array, order: Array, scratch: Array) -> int:
    """Apply the matrices in `order`, each to its own row of beliefs, or all to the only one. Returns the
    place of an impossible observation, or -1."""
    for index in range(len(order)):
        if not _bayes_update(beliefs[min(index, len(beliefs) - 1)], table[order[index]], scratch):
            return index
    return -1
