"""The effective share of episodes that visit each state, which says how rare it is for a discounted score."""

import numpy as np

from invgym.models.continuous.engine.demand.distributions import distribution_of
from invgym.models.continuous.engine.scenario import SingleItem
from invgym.runtime.types import Array

_QUANTILES = (np.arange(500) + 0.5) / 500
_NO_WEIGHT = 1e-9


def episode_shares(scenario: SingleItem) -> dict[str, float]:
    """By state, the effective share of episodes that meet it, to a few per cent.

    A state first entered at the time ``T`` has the weight ``w = exp(-alpha T)`` in an episode. The share is
    ``E[w]**2 / E[w**2]``: 1 if every episode meets it at the same time, and ``p`` if only that share do.
    """
    mean, square = (
        scenario.start @ _first_passages(scenario, power * scenario.discount_rate) for power in (1, 2)
    )
    return {
        name: float(first**2 / second)
        for name, first, second in zip(scenario.names, mean, square, strict=True)
        if first > _NO_WEIGHT and second > 0
    }


def _first_passages(scenario: SingleItem, rate: float) -> Array:
    """``E[exp(-rate T)]`` for the first-passage time ``T`` from each state to each. For a single stay, that
    is the probability that it ends before an exponential time with this rate."""
    size, times = len(scenario.states), -np.log(_QUANTILES) / rate
    moves = np.zeros((size, size))
    for state in range(size):
        for way in scenario.exits(state):
            distribution = distribution_of(way.duration)
            if distribution.mean * rate < 1 or distribution.variance == 0:
                ended = np.exp(-rate * distribution.time_at(np.log(_QUANTILES))).mean()
            else:
                ended = -np.expm1(distribution.log_survival(times)).mean()
            moves[state, way.target] += way.probability * ended
    entries = np.linalg.inv(np.eye(size) - moves)
    return np.asarray(entries / entries.diagonal())
