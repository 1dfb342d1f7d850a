"""The events of one period, which the environment and the search for heuristics' parameters share.

A row of `units` has the stock by age, oldest first, and then what is due in 1, 2, ... `lead_time` periods. So
an order with the lead time ``k`` goes to ``units[ages - 1 + k]``. A backlog is a negative stock.
"""

from typing import NamedTuple

import numpy as np

from invgym.models.periodic.cutoffs import cutoffs_of
from invgym.models.periodic.scenario import Scenario
from invgym.runtime.jit import helper, select, short_loop
from invgym.runtime.types import Array

ORDER_CUT, POSITION_CUT, BACKLOG_CUT = 1, 2, 4
"""The bits by which `apply_cutoffs` says which cut-offs have changed an order."""


class System(NamedTuple):
    """A scenario's parameters, in a form that kernels can read."""

    holding: float
    shortage: float
    """The cost of a unit that is lost, or that waits for a period."""
    waste: float
    unit_cost: float
    fixed_cost: float
    express_cost: float
    lead_time: int
    fastest_lead_time: int
    ages: int
    max_order: int
    max_position: int
    max_backlog: int
    has_express: bool
    has_backlog: bool
    perishes: bool
    newest_first: bool


def system_of(scenario: Scenario) -> System:
    fastest = scenario.expedite or scenario
    return System(
        scenario.holding,
        scenario.lost_sale or scenario.backlog or 0.0,
        scenario.waste,
        scenario.unit_cost,
        scenario.fixed_cost,
        fastest.unit_cost,
        scenario.lead_time,
        fastest.lead_time,
        scenario.ages,
        *cutoffs_of(scenario),
        has_express=bool(scenario.expedite),
        has_backlog=bool(scenario.backlog),
        perishes=bool(scenario.shelf_life),
        newest_first=scenario.issue == "lifo",
    )


@helper
def positions(system: System, units: Array) -> tuple[int, int]:
    """The inventory position, and `near`, the part of it that is on hand within the fastest lead time."""
    position = near = 0
    for place in range(len(units)):
        short_loop()
        position += units[place]
        near = position if place < system.ages + system.fastest_lead_time else near
    return position, near


@helper
def apply_cutoffs(system: System, position: int, near: int, order: int, express: int) -> tuple[int, int, int]:
    """Return the regular and the express order within the cut-offs, and the bits of those that applied.

    The express order has the first claim on the room below `max_position`. A backlog beyond `max_backlog` is
    not forgiven: the fastest supplier covers the excess, at the usual price. So cut-offs only remove choices.
    """
    cuts = ORDER_CUT * (max(order, express) > system.max_order)
    order, express = min(order, system.max_order), min(express, system.max_order)
    forced = -system.max_backlog - near if system.has_backlog else 0
    if forced > (express if system.has_express else order):
        cuts |= BACKLOG_CUT
        order, express = (order, forced) if system.has_express else (forced, 0)
    room = system.max_position - position
    cuts |= POSITION_CUT * (order + express > room)
    express = select(express > room, room, express)
    return select(order + express > room, room - express, order), express, cuts


@helper
def place_orders(system: System, units: Array, order: int, express: int) -> None:
    units[np.uint64(system.ages - 1 + system.lead_time)] += order
    units[np.uint64(system.ages - 1 + system.fastest_lead_time)] += express


@helper
def sell(system: System, units: Array, demand: int) -> tuple[int, int, int]:
    """Meet the demand, and discard what expires. Return the units sold and wasted, and the net inventory."""
    if not system.perishes:
        sold = min(demand, max(units[0], 0))
        units[0] -= demand if system.has_backlog else sold
        return sold, 0, int(units[0])
    sold = kept = 0
    for turn in range(system.ages):
        short_loop()
        age = np.uint64(system.ages - 1 - turn if system.newest_first else turn)
        taken = min(demand - sold, units[age])
        units[age] -= taken
        sold += taken
        kept += units[age]
    wasted, units[0] = units[0], 0
    return sold, wasted, kept - wasted


@helper
def age(units: Array) -> None:
    """Begin the next period: the stock ages, the pipeline advances, and what is due joins the stock."""
    carried = units[0]
    for place in range(1, len(units)):
        short_loop()
        units[place - 1] = units[place]
    units[len(units) - 1] = 0
    units[0] += carried


@helper
def purchase_cost(system: System, order: int, express: int) -> float:
    return system.unit_cost * order + system.fixed_cost * (order > 0) + system.express_cost * express


@helper
def period_cost(system: System, order: int, express: int, unmet: int, wasted: int, net: int) -> float:
    short = max(-net, 0) if system.has_backlog else unmet
    buying = purchase_cost(system, order, express)
    return buying + system.holding * max(net, 0) + system.shortage * short + system.waste * wasted
