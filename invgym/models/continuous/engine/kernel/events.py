"""One item in continuous time: changes of the world, demands and deliveries, event by event.

The world, the demand and the supply line each draw from a stream of their own, and no draw depends on an
action. All models of one item step through `begin_step` and `finish_step`.
"""

import math

import numpy as np

from invgym._jit import helper, kernel, prefetch
from invgym._types import Array, Record
from invgym.core.streams import exponential, open_stream, uniform
from invgym.models.continuous.engine.kernel.draws import EXPONENTIAL, NEVER, draw, hazard_by, time_of_hazard
from invgym.models.continuous.engine.kernel.records import FORGET, LINEAR_CURVE, QUANTILE, UNPRICED, Packed

SNAP = 1e-9
"""An event due within this share of a step of its end happens at its end, so fixed times cannot drift."""


@kernel
def start_episodes(
    packed: Packed, copies: Array, transit: Array, chosen: Array, keys: Array, episodes: Array
) -> None:
    system = packed.system[0]
    for index in chosen:
        copy = copies[index]
        open_stream(copy.world_stream, keys[index], episodes[index], 1)
        open_stream(copy.demand_stream, keys[index], episodes[index], 2)
        open_stream(copy.supply_stream, keys[index], episodes[index], 3)
        chance = uniform(copy.world_stream) * packed.states[-1].start_chance
        while packed.states[copy.next_state].start_chance < chance:
            copy.next_state += 1
        change_state(packed, copy)
        copy.shown = copy.state
        if system.recorded >= 0:
            copy.next_demand = packed.numbers[system.recorded]
        copy.next_delivery = math.inf
        for stage in range(system.stages):
            transit[index, stage].quantity = 0
            transit[index, stage].due = packed.numbers[system.stage_means + stage] * exponential(
                copy.supply_stream
            )
            copy.next_delivery = min(copy.next_delivery, transit[index, stage].due)


@kernel
def change_state(packed: Packed, copy: Record) -> None:
    """Enter the next state at `copy.now`, draw its stay, and carry the wait for a demand over into it."""
    system, old, new = packed.system[0], packed.states[copy.state], packed.states[copy.next_state]
    copy.state, copy.entered, copy.next_change = copy.next_state, copy.now, math.inf
    if new.exits:
        way, chance = new.first_exit, uniform(copy.world_stream)
        while way < new.first_exit + new.exits - 1 and packed.exits[way].chance < chance:
            way += 1
        copy.next_state = packed.exits[way].target
        copy.next_change = copy.now + draw(packed.exits[way].stay, packed.numbers, copy.world_stream)
    waited = 0.0 if system.carry_over == FORGET else copy.now - copy.last_demand
    if system.carry_over == QUANTILE:
        waited = time_of_hazard(
            new.interarrival, packed.numbers, hazard_by(old.interarrival, packed.numbers, waited)
        )
    copy.last_demand = copy.now - waited
    if system.recorded >= 0:
        return
    if waited == 0 or new.interarrival.kind == NEVER:
        copy.next_demand = copy.now + draw(new.interarrival, packed.numbers, copy.demand_stream)
    else:
        hazard = hazard_by(new.interarrival, packed.numbers, waited) + exponential(copy.demand_stream)
        copy.next_demand = copy.now + max(
            time_of_hazard(new.interarrival, packed.numbers, hazard) - waited, 0.0
        )


@helper
def prefetch_queue(copies: Array, transit: Array, index: int) -> None:
    """Fetch both ends of a later copy's queue. They lie too far apart for the processor to guess."""
    later, last = min(index + 2, len(copies) - 1), transit.shape[1] - 1
    for place in (copies[later].head, copies[later].head + 3, copies[later].tail, copies[later].tail + 3):
        prefetch(transit[later, place & last])


@helper
def begin_step(system: Record, copy: Record, transit: Array, level: int) -> None:
    """Clear the step's totals, and move the position to the level if that is allowed."""
    copy.demand = copy.filled = copy.received = 0
    copy.stock_time = copy.backlog_time = 0.0
    copy.discounted_stock = copy.discounted_backlog = copy.discounted_demand = 0.0
    _hold(copy, max(copy.net, 0), max(-copy.net, 0), system.step, system.annuity)
    if level != copy.position and (system.disposal or level > copy.position):
        _order(system, copy, transit, level - copy.position, (copy.steps + system.lead_steps) * system.step)


@helper
def finish_step(packed: Packed, copy: Record, transit: Array, level: int, price: float) -> bool:
    """Play the events up to the end of the step. False means that the queue of orders is full: the copy is
    then `paused`, and goes on from the same event when called again with a longer one."""
    system = packed.system[0]
    start, end = copy.steps * system.step, (copy.steps + 1) * system.step
    early, late = end - SNAP * system.step, end + SNAP * system.step
    room = len(transit) - 1
    while True:
        event = min(copy.next_delivery, copy.next_demand, copy.next_change)
        copy.paused = copy.tail - copy.head >= room and system.stages == 0
        if event > late or copy.paused:
            break
        copy.now = event if event < early else end
        net, annuity = copy.net, _annuity(system.discount_rate, copy.now - start)
        if event == copy.next_delivery:
            _deliver(packed, copy, transit)
        elif copy.next_demand > event + SNAP * system.step:  # a demand goes before a change at the same time
            change_state(packed, copy)
        elif _buys(packed, copy, price):
            copy.discounted_demand += 1 - system.discount_rate * annuity
            _meet_demand(system, copy, transit, level)
        stock, backlog = max(copy.net, 0) - max(net, 0), max(-copy.net, 0) - max(-net, 0)
        _hold(copy, stock, backlog, end - copy.now, system.annuity - annuity)
    if not copy.paused:
        copy.now = end
        copy.steps += 1
    return not copy.paused


@helper
def _hold(copy: Record, stock: int, backlog: int, time: float, annuity: float) -> None:
    """Charge for this much more stock and backlog from now to the end of the step."""
    copy.stock_time += stock * time
    copy.backlog_time += backlog * time
    copy.discounted_stock += stock * annuity
    copy.discounted_backlog += backlog * annuity


@helper
def report_step(system: Record, copy: Record, report: Record) -> float:
    """Write the fields of `ITEM_FIELDS` and the common ones but for rewards. Returns the realized cost."""
    report.demand, report.filled, report.received = copy.demand, copy.filled, copy.received
    # The totals are sums of changes, so rounding could leave one just below 0.
    report.stock, report.backlog = (
        max(copy.stock_time, 0) / system.step,
        max(copy.backlog_time, 0) / system.step,
    )
    report.holding_cost = system.holding * max(copy.discounted_stock, 0)
    report.backlog_cost = system.backlog * max(copy.discounted_backlog, 0)
    interest = system.discount_rate * system.unit_cost
    report.purchase_cost = interest * (copy.discounted_stock - copy.discounted_backlog)
    report.net_inventory, report.position, report.state = copy.net, copy.position, copy.state
    report.ended = copy.steps >= system.episode_steps
    return float(report.holding_cost + report.backlog_cost + report.purchase_cost)


@helper
def _annuity(rate: float, time: float) -> float:
    """The integral of the discount factor from 0 to `time`. The series is off by less than 1e-11 of it."""
    x = rate * time
    if x > 0.05:
        return -math.expm1(-x) / rate
    return time * ((1 - x * 0.5) + x * x * ((1 / 6 - x * (1 / 24)) + x * x * (1 / 120 - x * (1 / 720))))


@helper
def _buys(packed: Packed, copy: Record, price: float) -> bool:
    """Draw when the next customer comes, and whether this one accepts the price (thinning)."""
    system, state = packed.system[0], packed.states[copy.state]
    copy.last_demand = copy.now
    if system.recorded >= 0:
        copy.replayed += 1
        copy.next_demand = packed.numbers[system.recorded + copy.replayed]
    elif state.interarrival.kind == EXPONENTIAL:
        copy.next_demand = copy.now + state.interarrival.scale * exponential(copy.demand_stream)
    else:
        copy.next_demand = copy.now + draw(state.interarrival, packed.numbers, copy.demand_stream)
    if state.curve == UNPRICED:
        return True
    share = (
        1 - state.sensitivity * price if state.curve == LINEAR_CURVE else math.exp(-state.sensitivity * price)
    )
    return bool(uniform(copy.demand_stream) < share * state.max_rate * state.interarrival.scale)


@helper
def _meet_demand(system: Record, copy: Record, transit: Array, level: int) -> None:
    copy.demand += 1
    copy.filled += np.int64(copy.net > 0) | np.int64(system.lead_steps == 0)
    copy.net -= 1
    copy.position -= 1
    if copy.position < level:
        _order(system, copy, transit, 1, copy.now + system.lead_steps * system.step)


@helper
def _order(system: Record, copy: Record, transit: Array, quantity: int, due: float) -> None:
    copy.position += quantity
    if system.stages:
        transit[0].quantity += quantity
    else:
        shipment = transit[np.uint64(copy.tail & (len(transit) - 1))]
        shipment.due, shipment.quantity = due, quantity
        copy.tail += 1
        copy.next_delivery = min(copy.next_delivery, due)


@helper
def _deliver(packed: Packed, copy: Record, transit: Array) -> None:
    system, arrived = packed.system[0], 0
    if system.stages == 0:
        arrived = transit[np.uint64(copy.head & (len(transit) - 1))].quantity
        copy.head += 1
        copy.next_delivery = (
            transit[np.uint64(copy.head & (len(transit) - 1))].due if copy.head < copy.tail else math.inf
        )
    else:
        due, copy.next_delivery = copy.next_delivery, math.inf
        for index in range(system.stages):
            stage = transit[index]
            if stage.due == due:
                if index + 1 < system.stages:
                    transit[index + 1].quantity += stage.quantity
                else:
                    arrived = stage.quantity
                stage.quantity = 0
                stage.due = due + packed.numbers[system.stage_means + index] * exponential(copy.supply_stream)
            copy.next_delivery = min(copy.next_delivery, stage.due)
    copy.net += arrived
    copy.received += arrived
