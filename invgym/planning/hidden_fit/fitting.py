"""Maximum likelihood from several starts, and the choice of the number of states."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from invgym.planning.hidden_fit.likelihood import Counts, Likelihood, PoissonWorld
from invgym.planning.options import MAX_STATES, SHORTEST_STAY, STARTS
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array

MIN_PERIODS = 10
_LONGEST_STAY = 1e6  # in periods; it bounds the search, far beyond the length of any history
_SMALLEST_ROOT = 1e-4  # keeps the rates positive and distinct, and every transition possible
_ROUGH, _FINE = 1e-4, 1e-8
"""A search ends when a step adds less than this to the log-likelihood, per thousand periods."""
_POLISHED = 3  # the number of rough fits that are refined to the fine tolerance


class Fit(NamedTuple):
    world: PoissonWorld
    log_likelihood: float
    periods: int
    converged: bool = True

    @property
    def bic(self) -> float:
        return self.world.size**2 * math.log(self.periods) - 2 * self.log_likelihood


class Search(NamedTuple):
    min_stay: float = 1.0
    starts: int = STARTS
    seed: int = 0


def fit_worlds(counts: Array, states: int | None, search: Search) -> list[Fit]:
    """Fit worlds of 1, 2, ... states: up to `states`, or else until one more does not lower the BIC."""
    if not SHORTEST_STAY <= search.min_stay <= _LONGEST_STAY / 10:
        raise InputError(
            f"--min-stay is {search.min_stay:g}; it must be from {SHORTEST_STAY:g} "
            f"to {_LONGEST_STAY / 10:,.0f}"
        )
    history = Counts(counts)
    steady = PoissonWorld(np.array([max(counts.mean(), _SMALLEST_ROOT**2)]), np.zeros((1, 1)))
    fits = [Fit(steady, Likelihood(steady, history).total, len(counts))]
    for size in range(2, (states or MAX_STATES) + 1):
        if states is None and periods_needed(size) > len(counts):
            break
        fits.append(_best(history, fits[-1].world, search))
        if states is None and fits[-1].bic >= fits[-2].bic:
            break
    return fits


def periods_needed(states: int) -> int:
    """A fit needs at least two periods for each parameter."""
    return max(MIN_PERIODS, 2 * states**2)


def _best(counts: Counts, smaller: PoissonWorld, search: Search) -> Fit:
    size = smaller.size + 1
    space = _ParameterSpace(size, counts, search.min_stay)
    starts = [*_grown_starts(smaller, counts.values), *_quantile_starts(size, counts.values, search)]
    rough = sorted((space.maximise(start, _ROUGH) for start in starts), key=lambda fit: -fit.log_likelihood)
    return max(
        (space.maximise(fit.world, _FINE) for fit in rough[:_POLISHED]), key=lambda fit: fit.log_likelihood
    )


def _grown_starts(world: PoissonWorld, counts: Array) -> Iterator[PoissonWorld]:
    """Yield starts with one more state: each state split in two, or a rare state at either extreme."""
    generator = world.generator
    for state in range(world.size):
        copies = np.sort([*range(world.size), state])
        flows = np.maximum(generator, 0)[np.ix_(copies, copies)] / np.bincount(copies)[copies]
        flows[state, state + 1] = flows[state + 1, state] = 0.1
        roots = np.sqrt(world.rates[copies])
        roots[state : state + 2] += (-0.25, 0.25)
        yield _ordered(np.maximum(roots, 0) ** 2, flows)
    for extreme in (counts.min(), counts.max()):
        flows = np.pad(np.maximum(generator, 0), (0, 1), constant_values=2 / len(counts))
        flows[-1, :-1] = world.shares + 0.01
        yield _ordered(np.append(world.rates, extreme), flows)


def _quantile_starts(size: int, counts: Array, search: Search) -> Iterator[PoissonWorld]:
    """Yield starts whose rates are quantiles of the counts: evenly spaced ones first, then random ones."""
    random = np.random.default_rng([search.seed, size])
    for start in range(search.starts):
        quantiles = random.beta(0.7, 0.7, size) if start else (np.arange(size) + 0.5) / size
        stays = search.min_stay * np.exp(random.uniform(0, 4, size))
        flows = random.dirichlet(np.ones(size), size) / stays[:, None]
        yield _ordered(np.quantile(counts, quantiles) + random.uniform(0, 0.5, size), flows)


def _ordered(rates: Array, flows: Array) -> PoissonWorld:
    order = np.argsort(rates)
    flows = flows[np.ix_(order, order)] * (1 - np.eye(len(rates)))
    return PoissonWorld(rates[order], flows - np.diag(flows.sum(axis=1)))


class _ParameterSpace:
    """Worlds as points of a box, in which the likelihood curves about equally in all directions.

    A point holds the gaps between the square roots of the rates, the logs of the rates of leaving, and the
    square roots of the odds of each next state.
    """

    def __init__(self, size: int, counts: Counts, min_stay: float) -> None:
        self._size, self._counts = size, counts
        self._others = ~np.eye(size, dtype=bool)
        # Counts far more spread than Poisson ones fix the rates less tightly than sqrt(rate) would suggest.
        self._unit = max(1.0, float(np.sqrt(counts.values).std()) / 2)
        self._bounds = np.array(
            [(_SMALLEST_ROOT / self._unit, math.sqrt(counts.distinct[-1] + 1) * 2 / self._unit)] * size
            + [(-math.log(_LONGEST_STAY), -math.log(min_stay))] * size
            + [(_SMALLEST_ROOT, 1.0)] * (size * (size - 1))
        )

    def maximise(self, start: PoissonWorld, tolerance: float) -> Fit:
        periods = len(self._counts.values)
        result = minimize(
            self._loss,
            self._point(start),
            jac=True,
            method="SLSQP",
            bounds=self._bounds,
            options={"ftol": tolerance / 1000, "maxiter": 1000},
        )
        return Fit(self._world(result.x), -float(result.fun) * periods, periods, bool(result.success))

    def _point(self, world: PoissonWorld) -> Array:
        odds = world.generator[self._others].reshape(self._size, -1)
        odds = np.maximum(odds / odds.max(axis=1, keepdims=True), 1e-4)
        gaps = np.diff(np.sqrt(world.rates), prepend=0) / self._unit
        point = np.concatenate([gaps, np.log(world.leaving), 0.9 * np.sqrt(odds).ravel()])
        return np.asarray(np.clip(point, *self._bounds.T))

    def _parts(self, point: Array) -> tuple[Array, Array, Array]:
        size, point = self._size, np.clip(point, *self._bounds.T)
        roots = np.cumsum(point[:size]) * self._unit
        return roots, np.exp(point[size : 2 * size]), point[2 * size :].reshape(size, -1)

    def _world(self, point: Array) -> PoissonWorld:
        roots, leaving, odds = self._parts(point)
        generator = np.diag(-leaving)
        generator[self._others] = (odds**2 * (leaving / (odds**2).sum(axis=1))[:, None]).ravel()
        return PoissonWorld(roots**2, generator)

    def _loss(self, point: Array) -> tuple[float, Array]:
        """Minus the log-likelihood per period, and its gradient."""
        (roots, leaving, odds), world = self._parts(point), self._world(point)
        likelihood = Likelihood(world, self._counts)
        by_rates, by_generator = likelihood.gradient()
        by_flows = (by_generator - np.diag(by_generator)[:, None])[self._others].reshape(odds.shape)
        by_log_leaving = (by_generator * world.generator).sum(axis=1)
        by_odds = 2 * odds * (leaving[:, None] * by_flows - by_log_leaving[:, None])
        by_odds /= (odds**2).sum(axis=1, keepdims=True)
        by_gaps = np.cumsum((2 * roots * by_rates)[::-1])[::-1] * self._unit
        periods = len(self._counts.values)
        gradient = np.concatenate([by_gaps, by_log_leaving, by_odds.ravel()])
        return -likelihood.total / periods, -gradient / periods
