"""The typical sizes of a world that can be seen."""

from typing import Any

import numpy as np

from invgym.core.typical import TypicalSizes, Usual, one_hot, share
from invgym.models.continuous.engine.demand.distributions import distribution_of
from invgym.models.continuous.engine.times import Time
from invgym.models.continuous.engine.typical import TypicalStock, typical_stock
from invgym.models.continuous.semi_markov.simulator import Simulator, VisibleBatch


def typical_sizes(system: Simulator) -> TypicalSizes:
    states = system.scenario.states
    rates = np.array([state.rate for state in states])
    dispersions = np.array([_dispersion(each.interarrival) if each.interarrival else 1.0 for each in states])
    stock = typical_stock(system.scenario, rates, system.max_level, dispersions)
    return visible_sizes(system, stock, [stock.level])


def visible_sizes(system: VisibleBatch[Any], stock: TypicalStock, decisions: list[Usual]) -> TypicalSizes:
    """A clock is squashed by the mean of its time, and half of that has passed as a rule."""
    states, places = system.packed.states, range(len(stock.shares), len(system.observation_low) - 2)
    clocks = dict(zip(places, (states["age_scale"], states["interarrival_scale"]), strict=False))
    entries = [*one_hot(stock.shares), *[share(0.33, 0.2)] * len(clocks), stock.position, stock.net_inventory]
    return TypicalSizes(entries, decisions, stock.cost, clocks)


def _dispersion(interarrival: Time) -> float:
    """In the long run it is the squared coefficient of variation of the time between demands."""
    times = distribution_of(interarrival).time_at(np.log((np.arange(64) + 0.5) / 64))
    return max(float(times.var() / times.mean() ** 2), 0.2)
