"""The typical stock of one item, and the highest level that an agent may ask for. Neither needs a solution.

In each state, the typical stock is that of a newsvendor who covers the lead time."""

import math
from typing import NamedTuple

import numpy as np

from invgym.core.observations import Quantity, Usual, newsvendor
from invgym.models.continuous.engine import distributions
from invgym.models.continuous.engine.costs import costs_of, first_max_level
from invgym.models.continuous.engine.kernel.records import supply_line
from invgym.models.continuous.engine.scenario import SingleItem, VisibleItem
from invgym.models.continuous.engine.times import erlang_shape
from invgym.runtime.errors import InputError, SolverError
from invgym.runtime.types import Array


class TypicalStock(NamedTuple):
    shares: Array
    """The share of time in each state, were all entered equally often."""
    position: Quantity
    net_inventory: Quantity
    level: Usual
    cost: float


def typical_stock(
    scenario: SingleItem, rates: Array, max_level: int, dispersions: Array | float = 1.0
) -> TypicalStock:
    """`dispersions` has the variance of a count of demands over its mean, which is 1 for Poisson demand."""
    stays = np.minimum([scenario.mean_stay(state) for state in range(len(rates))], 1 / scenario.discount_rate)
    shares, stages = stays / stays.sum(), supply_line(scenario.lead_time)
    means = rates * (scenario.mean_lead_time + scenario.step / 2)
    deviations = np.sqrt(means * dispersions + rates**2 * (0 if stages is None else stages @ stages))
    safety, cost = newsvendor(scenario.holding + scenario.interest, scenario.backlog - scenario.interest)
    levels = (means + safety * deviations).clip(0)
    level, noise = float(shares @ levels), max(float(shares @ deviations), 0.5)
    swing = math.sqrt(shares @ (levels - level) ** 2)
    room = np.maximum(deviations, np.sqrt(means))  # an agent needs room to explore, however regular demand is
    least, highest = max((levels - room).min(), 0), levels.max()
    if scenario.disposal:  # noise grows with the root of a level, as that of demand does
        most = (levels + 2 * deviations).max() + 1
        centre = ((math.sqrt(least) + math.sqrt(most)) / 2) ** 2
    else:  # a level that is too high cannot be undone, and any level below the position orders nothing
        most, centre = (levels + deviations / 2).max() + 1, least + 0.8 * (highest - least)
    return TypicalStock(
        shares,
        Quantity("position", level, 1.5 * math.hypot(swing, noise / 2), max_level),
        Quantity(
            "net_inventory",
            safety * noise,
            math.hypot(swing / 2, noise),
            max_level / 2,
            low=-1,
            kind="unbounded",
        ),
        Usual(centre, centre - least, most - centre),
        scenario.step * cost * math.hypot(swing / 2, noise),
    )


def max_level_of(scenario: VisibleItem, unsolved: bool) -> int:
    """`costs_of` doubles its first guess while a best level comes near it. So even an environment that is to
    stay `unsolved` must tabulate the costs if demand can come in bursts, or it would have other actions."""
    if not unsolved:
        return costs_of(scenario).max_level
    if scenario.max_level is not None:
        return scenario.max_level
    if not can_burst(scenario):
        return first_max_level(scenario)
    try:
        return costs_of(scenario).max_level
    except (InputError, SolverError):  # there is no solved environment to agree with
        return first_max_level(scenario)


def can_burst(scenario: VisibleItem) -> bool:
    """Whether lead-time demand may have a heavier tail than `first_max_level` allows for.

    It allows for Poisson demand at the highest rate, over a fixed or an Erlang lead time. An interarrival
    time whose hazard rate never falls gives more regular demand, unless a change of state can cut it short.
    """
    if not isinstance(scenario.lead_time, float) and not erlang_shape(scenario.lead_time):
        return True
    if scenario.is_poisson:
        return False
    times = [distributions.distribution_of(each.interarrival_time) for each in scenario.states if each.rate]
    if not all(map(_hazard_never_falls, times)):
        return True
    if len(scenario.states) == 1 or scenario.carry_over == "forget":
        return False
    shapes = {(type(time), round(time.variance / time.mean**2, 9)) for time in times}
    return scenario.carry_over == "keep" or len(shapes) > 1


def _hazard_never_falls(distribution: distributions.Distribution) -> bool:
    return isinstance(distribution, distributions.Uniform) or (
        isinstance(distribution, distributions.Gamma | distributions.Weibull) and distribution.shape >= 1
    )
