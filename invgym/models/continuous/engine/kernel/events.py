"""One item in continuous time: changes of the world, demands and deliveries, event by event.

The world, the demand and the supply line each draw from a stream of their own, and no draw depends on an
action. All models of one item that keep stock step through `play`.

The processor cannot predict which kind of event comes next in a copy, and a mispredicted branch costs more
than the event. So a block of copies goes in rounds: they are listed by their next event, a delivery or
another, and each list is played in turn.

`transit` has a row of `SHIPMENT` for each copy. With a fixed lead time, `stage_means` is None, and the row is
a ring buffer whose length is a power of two. Otherwise it has the stages of a supply line. Each hands all
that it holds to the next, at random times.
"""

import math

import numpy as np

from invgym.models.continuous.engine.kernel.draws import EXPONENTIAL, NEVER, draw, hazard_by, time_of_hazard
from invgym.models.continuous.engine.kernel.records import FORGET, LINEAR_CURVE, QUANTILE, UNPRICED, Packed
from invgym.runtime.jit import BLOCK, helper, kernel, new_list, prefetch, select
from invgym.runtime.streams import exponential, open_stream, uniform
from invgym.runtime.types import Array, Record

SNAP = 1e-9
"""An event due within this fraction of a step of its end happens at its end, so fixed times cannot drift."""
QUEUE_FULL = 1
_AHEAD = np.uint64(6)
"""A copy's queue of orders is prefetched this many copies before its turn."""
_MOST_TRIES = 100_000
"""If a time has lasted so long that no try outlasts it, the copy keeps the draw that it has."""


@helper
def change_state(packed: Packed, copy: Record) -> None:
    """Enter the next state at `copy.now`, draw its stay, and carry the time since a demand over into it."""
    old, new = packed.states[copy.state], packed.states[copy.next_state]
    copy.state, copy.entered, copy.next_change = copy.next_state, copy.now, math.inf
    if new.exits:
        copy.next_state, stay = _draw_stay(packed, new.first_exit, new.exits, copy.world_stream)
        copy.next_change = copy.now + stay
    if len(packed.recorded):
        copy.next_demand = packed.recorded[copy.replayed]
    elif not _carry_over(packed.system[0], packed.numbers, old.interarrival, new.interarrival, copy):
        copy.next_demand = copy.now + draw(new.interarrival, packed.numbers, copy.demand_stream)


@helper
def _draw_stay(packed: Packed, first: int, count: int, stream: Record) -> tuple[int, float]:
    """The next state and the length of the stay, by one of `count` exits from `first` on."""
    way, drawn = first, uniform(stream)
    while way < first + count - 1 and packed.exits[way].cumulative < drawn:
        way += 1
    return packed.exits[way].target, draw(packed.exits[way].stay, packed.numbers, stream)


@helper
def _carry_over(system: Record, numbers: Array | None, old: Record, new: Record, copy: Record) -> bool:
    """Apply the carry-over rule. Returns whether that has set the next demand, so that none need be drawn."""
    if numbers is None:
        copy.last_demand = copy.now
        return False
    elapsed = 0.0 if system.carry_over == FORGET else copy.now - copy.last_demand
    if system.carry_over == QUANTILE:
        elapsed = time_of_hazard(new, numbers, hazard_by(old, numbers, elapsed))
    copy.last_demand = copy.now - elapsed
    if elapsed == 0 or new.kind == NEVER:
        return False
    hazard = hazard_by(new, numbers, elapsed) + exponential(copy.demand_stream)
    copy.next_demand = copy.now + max(time_of_hazard(new, numbers, hazard) - elapsed, 0.0)
    return True


@helper
def buys(packed: Packed, copy: Record) -> bool:
    """Draw when the next customer comes, and whether this one accepts the price (thinning)."""
    state = packed.states[copy.state]
    copy.last_demand = copy.now
    if len(packed.recorded):
        copy.replayed += 1
        copy.next_demand = packed.recorded[copy.replayed]
    else:
        copy.next_demand = copy.now + draw(state.interarrival, packed.numbers, copy.demand_stream)
    if state.curve == UNPRICED:
        return True
    return bool(uniform(copy.demand_stream) < rate_at(state, copy.price) * state.interarrival.scale)


@helper
def rate_at(state: Record, price: float) -> float:
    drop = state.sensitivity * price
    return float(state.max_rate * (max(1 - drop, 0.0) if state.curve == LINEAR_CURVE else math.exp(-drop)))


@helper
def _draw_hand_overs(stage_means: Array | None, copy: Record, transit: Array, now: float) -> None:
    if stage_means is not None:
        copy.next_delivery = math.inf
        for index in range(len(stage_means)):
            transit[index].due = now + stage_means[index] * exponential(copy.supply_stream)
            copy.next_delivery = min(copy.next_delivery, transit[index].due)


@helper
def is_full(stage_means: Array | None, copy: Record, transit: Array) -> bool:
    return stage_means is None and copy.tail - copy.head >= len(transit) - 1


@helper
def prefetch_ends(stage_means: Array | None, copy: Record, transit: Array) -> None:
    """Different copies' ring buffers lie too far apart for the processor to prefetch their ends by itself."""
    if stage_means is None:
        for place in (copy.head, copy.head + 3, copy.tail, copy.tail + 3):
            prefetch(transit, place & (len(transit) - 1))


@helper
def order(stage_means: Array | None, copy: Record, transit: Array, quantity: int, due: float) -> None:
    """An order of nothing is written too, and then overwritten: that is quicker than a branch."""
    copy.position += quantity
    if stage_means is None:
        shipment = transit[np.uint64(copy.tail & (len(transit) - 1))]
        shipment.due, shipment.quantity = due, quantity
        copy.tail += quantity != 0
        copy.next_delivery = min(copy.next_delivery, select(quantity != 0, due, math.inf))
    else:
        transit[0].quantity += quantity


@helper
def deliver(stage_means: Array | None, copy: Record, transit: Array) -> int:
    """Play the event at `copy.next_delivery`. Returns the units that arrive."""
    if stage_means is None:
        arrived = transit[np.uint64(copy.head & (len(transit) - 1))].quantity
        copy.head += 1
        due = transit[np.uint64(copy.head & (len(transit) - 1))].due
        copy.next_delivery = select(copy.head < copy.tail, due, math.inf)
        return int(arrived)
    due, arrived, copy.next_delivery = copy.next_delivery, 0, math.inf
    for index in range(len(stage_means)):
        stage = transit[index]
        if stage.due == due:
            if index + 1 < len(stage_means):
                transit[index + 1].quantity += stage.quantity
            else:
                arrived = stage.quantity
            stage.quantity, stage.due = 0, due + stage_means[index] * exponential(copy.supply_stream)
        copy.next_delivery = min(copy.next_delivery, stage.due)
    return int(arrived)


@helper
def _open_streams(copy: Record, key: np.uint64, episode: int) -> None:
    open_stream(copy.world_stream, key, episode, 1)
    open_stream(copy.demand_stream, key, episode, 2)
    open_stream(copy.supply_stream, key, episode, 3)


@kernel
def start_episodes(
    packed: Packed, copies: Array, transit: Array, chosen: Array, keys: Array, episodes: Array
) -> None:
    for index in chosen:
        copy = copies[index]
        _open_streams(copy, keys[index], episodes[index])
        drawn = uniform(copy.world_stream) * packed.states[-1].start_cumulative
        while packed.states[copy.next_state].start_cumulative < drawn:
            copy.next_state += 1
        change_state(packed, copy)
        copy.shown = copy.state
        copy.next_delivery = math.inf
        for stage in range(packed.system[0].stages):
            transit[index, stage].quantity = 0
        _draw_hand_overs(packed.stage_means, copy, transit[index], 0.0)


@kernel
def play(
    packed: Packed, copies: Array, transit: Array, decisions: Array, resuming: bool, reports: Array,
    start: int, stop: int,
) -> int:  # fmt: skip
    """Play one step, with the last decision as the level, and report on it.

    A copy whose queue of orders is full is `paused`, and the result is then `QUEUE_FULL`. While `resuming`,
    only such copies are played, from the event at which they stopped.
    """
    system, status = packed.system[0], 0
    block, deliveries, others = new_list(), new_list(), new_list()
    for first in range(start, stop, BLOCK):
        size = delivering = waiting = 0
        for index in range(np.uint64(first), np.uint64(min(first + BLOCK, stop))):
            copy, later = copies[index], min(index + _AHEAD, np.uint64(stop - 1))
            prefetch_ends(packed.stage_means, copies[later], transit[later])
            if not resuming:
                _begin_step(packed, copy, transit[index], int(decisions[index, -1]))
            elif not copy.paused:
                continue
            copy.paused = is_full(packed.stage_means, copy, transit[index])
            block[size] = deliveries[delivering] = others[waiting] = index
            size += 1
            if not copy.paused:
                delivering, waiting = _enlist(system, copy, delivering, waiting)
        while delivering or waiting:
            listed, delivering = delivering, 0
            for place in range(listed):
                deliveries[delivering] = others[waiting] = index = deliveries[place]
                copy = copies[index]
                _receive(packed, copy, transit[index])
                delivering, waiting = _enlist(system, copy, delivering, waiting)
            listed, waiting = waiting, 0
            for place in range(listed):
                deliveries[delivering] = others[waiting] = index = others[place]
                copy, event = copies[index], min(copies[index].next_demand, copies[index].next_change)
                _advance(system, copy, event)
                if copy.next_demand > event + SNAP * system.step:  # a demand goes before a change at its time
                    change_state(packed, copy)
                else:
                    _meet_customer(packed, copy, transit[index])
                if is_full(packed.stage_means, copy, transit[index]):
                    copy.paused = True
                else:
                    delivering, waiting = _enlist(system, copy, delivering, waiting)
        for place in range(size):
            if copies[block[place]].paused:
                status = QUEUE_FULL
            else:
                _end_step(system, copies[block[place]], reports[block[place]])
    return status


@helper
def _enlist(system: Record, copy: Record, delivering: int, waiting: int) -> tuple[int, int]:
    """The copy has been written just past the end of both lists. Return their lengths, with the copy kept in
    the list of its next event, or in neither if that falls after this step."""
    other, last = min(copy.next_demand, copy.next_change), copy.end + SNAP * system.step
    delivers = copy.next_delivery <= min(other, last)
    return delivering + delivers, waiting + ((other <= last) & ~delivers)


@helper
def _advance(system: Record, copy: Record, event: float) -> None:
    copy.now = select(event < copy.end - SNAP * system.step, event, copy.end)


@helper
def _receive(packed: Packed, copy: Record, transit: Array) -> None:
    _advance(packed.system[0], copy, copy.next_delivery)
    arrived = deliver(packed.stage_means, copy, transit)
    copy.received += arrived
    _move_stock(packed.system[0], copy, arrived)


@helper
def _begin_step(packed: Packed, copy: Record, transit: Array, level: int) -> None:
    """Start the step's totals, and move the position to the level if that is allowed."""
    system, stock, backlog = packed.system[0], max(copy.net, 0), max(-copy.net, 0)
    copy.level, copy.end = level, (copy.steps + 1) * system.step
    copy.demand = copy.filled = copy.received = 0
    copy.stock_time, copy.backlog_time = stock * system.step, backlog * system.step
    copy.discounted_stock, copy.discounted_backlog = stock * system.annuity, backlog * system.annuity
    copy.discounted_demand = 0.0
    quantity = level - copy.position if system.disposal else max(level - copy.position, 0)
    order(packed.stage_means, copy, transit, quantity, (copy.steps + system.lead_steps) * system.step)


@helper
def _meet_customer(packed: Packed, copy: Record, transit: Array) -> None:
    """A sale is reordered at once, unless the position is still at or above the level."""
    system, sold = packed.system[0], int(buys(packed, copy))
    copy.demand += sold
    copy.filled += sold & ((copy.net > 0) | (system.lead_steps == 0))
    copy.position -= sold
    due = copy.now + system.lead_steps * system.step
    order(packed.stage_means, copy, transit, sold & (copy.position < copy.level), due)
    copy.discounted_demand += sold * (1 - system.discount_rate * _move_stock(system, copy, -sold))


@helper
def _move_stock(system: Record, copy: Record, change: int) -> float:
    """Change the net inventory, and the totals from now to the end of the step. Returns the integral of the
    discount factor over the step so far, by a series that is off by less than 1e-11 of it."""
    time = copy.now - copy.steps * system.step
    x = system.discount_rate * time
    if x > 0.05:
        annuity = -math.expm1(-x) / system.discount_rate
    else:
        annuity = time * (
            (1 - x * 0.5) + x * x * ((1 / 6 - x * (1 / 24)) + x * x * (1 / 120 - x * (1 / 720)))
        )
    stock = max(copy.net + change, 0) - max(copy.net, 0)
    copy.net += change
    copy.stock_time += stock * (copy.end - copy.now)
    copy.backlog_time += (stock - change) * (copy.end - copy.now)
    copy.discounted_stock += stock * (system.annuity - annuity)
    copy.discounted_backlog += (stock - change) * (system.annuity - annuity)
    return float(annuity)


@helper
def _end_step(system: Record, copy: Record, report: Record) -> None:
    """Write the fields of `ITEM_FIELDS`, and the common ones but for the expected reward and the regret."""
    copy.steps, copy.now = copy.steps + 1, copy.end
    report.demand, report.filled, report.received = copy.demand, copy.filled, copy.received
    # The totals are sums of changes, so rounding could leave one just below 0.
    report.stock = max(copy.stock_time, 0.0) / system.step
    report.backlog = max(copy.backlog_time, 0.0) / system.step
    report.holding_cost = system.holding * max(copy.discounted_stock, 0.0)
    report.backlog_cost = system.backlog * max(copy.discounted_backlog, 0.0)
    interest = system.discount_rate * system.unit_cost
    report.purchase_cost = interest * (copy.discounted_stock - copy.discounted_backlog)
    report.net_inventory, report.position, report.state = copy.net, copy.position, copy.state
    report.ended = copy.steps >= system.episode_steps
    report.realized_reward = -(report.holding_cost + report.backlog_cost + report.purchase_cost)
    report.reward = report.realized_reward if system.realized else report.expected_reward


@kernel
def redraw(
    packed: Packed, copies: Array, transit: Array, chosen: Array, keys: Array, episodes: Array, ways: Array
) -> None:  # fmt: skip
    """Another future for a copy in mid-episode.

    A copy has already drawn the end of its stay, its next demand and the next hand-overs of its supply
    line. Each is drawn again, given that it has not happened yet: by rejection, since that serves every
    distribution.

    For each chosen copy, `ways` has the first of the exits by which its stay may end, and their number.
    """
    for place, index in enumerate(chosen):
        copy = copies[index]
        _open_streams(copy, keys[index], episodes[index])
        now, margin = copy.steps * packed.system[0].step, SNAP * packed.system[0].step
        first, count = ways[place, 0], ways[place, 1]
        if not count:
            copy.next_change = math.inf
        for _ in range(_MOST_TRIES if count else 0):
            target, stay = _draw_stay(packed, first, count, copy.world_stream)
            if copy.entered + stay > now + margin:
                copy.next_state, copy.next_change = target, copy.entered + stay
                break
        interarrival = packed.states[copy.state].interarrival
        began = now if interarrival.kind <= EXPONENTIAL else copy.last_demand
        for _ in range(_MOST_TRIES):
            due = began + draw(interarrival, packed.numbers, copy.demand_stream)
            if due > now + margin:
                copy.next_demand = due
                break
        _draw_hand_overs(packed.stage_means, copy, transit[index], now)
