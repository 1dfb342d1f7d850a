"""The typical stock of one item: in each state, that of a newsvendor who covers the lead time."""

import math
from typing import NamedTuple

import numpy as np

from invgym.core.observations import Quantity, Usual, newsvendor
from invgym.models.continuous.engine.kernel.records import supply_line
from invgym.models.continuous.engine.scenario import SingleItem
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
