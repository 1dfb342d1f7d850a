"""One period of the warehouse. Quantities are counted in steps of the grid until they are reported."""

import numpy as np

from invgym.core.simulator import write_regret
from invgym.runtime.jit import helper, kernel
from invgym.runtime.streams import STREAM, open_stream, uniform
from invgym.runtime.types import Array, Record

SYSTEM = np.dtype(
    [
        ("capacity", "i8"),
        ("horizon", "i8"),
        ("longest_interval", "f8"),
        ("unit", "f8"),
        ("disposal", "?"),
        ("realized", "?"),
        ("direct", "?"),  # regret is measured against `best_cost`, unless there is a plan
        ("recorded", "i8"),  # where the demand to replay starts in `tables`, or -1
    ],
    align=True,
)
ITEM = np.dtype(
    [
        ("holding", "f8"),
        ("backlog", "f8"),
        ("interval", "i8"),
        ("offset", "i8"),
        ("stride", "i8"),
        ("best_cost", "f8"),
        ("outcomes", "i8"),  # the number of values that a period's demand can take
        ("levels", "i8"),
        ("losses", "i8"),  # where the item's part of `bound.loss_table` starts
        # The last three fields say where the item's parts of `tables` start.
        ("costs", "i8"),  # the expected cost of a cycle, by level
        ("cdf", "i8"),
        ("guide", "i8"),  # at k, the least demand whose cdf reaches k / outcomes
    ],
    align=True,
)
COPY = np.dtype([("stream", STREAM), ("period", "i8"), ("stage", "i8")], align=True)
SHELF = np.dtype([("net", "i8"), ("wait", "i8")], align=True)
"""An item in one copy: its net inventory, and the periods until its next delivery."""
_SHARED = 3  # the entries of an observation that belong to no item


@helper
def _observe(system: Record, copy: Record, shelves: Array, observation: Array) -> None:
    count, free = len(shelves), system.capacity
    for index in range(count):
        shelf = shelves[index]
        free -= max(shelf.net, 0)
        observation[_SHARED + index] = max(shelf.net, 0) * system.unit
        observation[_SHARED + count + index] = max(-shelf.net, 0) * system.unit
        observation[_SHARED + 2 * count + index] = shelf.wait
    left = system.horizon - copy.period
    observation[0] = left
    observation[1] = left / (left + system.longest_interval)
    observation[2] = free * system.unit


@helper
def _draw(item: Record, tables: Array, stream: Record) -> int:
    probability = uniform(stream)
    demand = int(tables[item.guide + int(probability * item.outcomes)])
    while tables[item.cdf + demand] < probability:
        demand += 1
    return demand


@helper
def _deliver(
    system: Record, items: Array, tables: Array, plan: Array, copy: Record, shelves: Array, levels: Array,
    report: Record, orders: Array,
) -> None:  # fmt: skip
    free, before = system.capacity, 0
    for index in range(len(items)):
        shelf = shelves[index]
        kept = 0 if system.disposal and shelf.wait == 0 else max(shelf.net, 0)
        free -= kept
        before += kept * items[index].stride
    after, cost, best_cost, delivered = before, 0.0, 0.0, False
    for index in range(len(items)):
        item, shelf = items[index], shelves[index]
        orders[index] = 0
        if shelf.wait == 0:
            kept = 0 if system.disposal else max(shelf.net, 0)
            added = min(max(int(levels[index]) - kept, 0), free)
            free -= added
            after += added * item.stride
            orders[index] = (kept + added - shelf.net) * system.unit
            shelf.net, shelf.wait = kept + added, item.interval
            cost += tables[item.costs + shelf.net]
            best_cost += item.best_cost
            delivered = True
    report.occupied = (system.capacity - free) * system.unit
    report.expected_reward = 0.0 - cost
    write_regret(report, cost - best_cost if system.direct else 0.0)
    if delivered and len(plan):
        least = plan[copy.stage, plan[copy.stage, before].best].cost
        write_regret(report, plan[copy.stage, after].cost - least)
        copy.stage += 1


@helper
def _was_due(item: Record, shelf: Record, period: int) -> bool:
    return bool(shelf.wait == item.interval and period >= item.offset)


@helper
def _measure_losses(
    system: Record, items: Array, losses: Array, copy: Record, shelves: Array, report: Record, own: Array
) -> None:
    """Against the bound, after the deliveries. Idle space is charged to the items due, or else to all."""
    idle, total, due = system.capacity, 0.0, 0
    for index in range(len(items)):
        item, shelf = items[index], shelves[index]
        idle -= max(shelf.net, 0)
        own[index] = 0.0
        if _was_due(item, shelf, copy.period):
            delivery = (copy.period - item.offset) // item.interval
            own[index] = losses[item.losses + delivery * item.levels + shelf.net]
            total += own[index]
            due += 1
    charge = losses[copy.period] * idle
    for index in range(len(items)):
        if not due:
            own[index] = charge / len(items)
        elif _was_due(items[index], shelves[index], copy.period):
            own[index] += charge / due
    write_regret(report, total + charge)


@helper
def _sell(
    system: Record, items: Array, tables: Array, copy: Record, shelves: Array, report: Record, demands: Array
) -> None:
    total = filled = stock = backlog = 0
    for index in range(len(items)):
        shelf = shelves[index]
        if system.recorded < 0:
            demand = _draw(items[index], tables, copy.stream)
        else:
            demand = int(tables[system.recorded + copy.period * len(items) + index])
        demands[index] = demand * system.unit
        total += demand
        filled += min(demand, max(shelf.net, 0))
        shelf.net -= demand
        shelf.wait -= 1
        stock += max(shelf.net, 0)
        backlog += max(-shelf.net, 0)
    report.demand, report.filled = total * system.unit, filled * system.unit
    report.stock, report.backlog = stock * system.unit, backlog * system.unit


@helper
def _charge(
    system: Record, items: Array, tables: Array, copy: Record, shelves: Array, report: Record
) -> None:
    """Charge the cycles that end with this period, and at the horizon all that have begun."""
    report.ended = copy.period + 1 == system.horizon
    holding_cost = backlog_cost = 0.0
    for index in range(len(items)):
        item, shelf = items[index], shelves[index]
        if copy.period >= item.offset and (shelf.wait == 0 or report.ended):
            net = shelf.net
            for _ in range(shelf.wait if system.recorded < 0 else 0):
                net -= _draw(item, tables, copy.stream)
            holding_cost += item.holding * max(net, 0)
            backlog_cost += item.backlog * max(-net, 0)
    report.holding_cost, report.backlog_cost = holding_cost, backlog_cost
    report.realized_reward = 0.0 - holding_cost - backlog_cost
    report.reward = report.realized_reward if system.realized else report.expected_reward


@helper
def _idle(report: Record, flows: Array) -> None:
    report.reward = report.expected_reward = report.realized_reward = 0.0
    report.holding_cost = report.backlog_cost = 0.0
    write_regret(report, 0.0)
    report.demand = report.filled = 0
    for index in range(len(flows)):
        flows[index] = 0


@kernel
def step(
    systems: Array, items: Array, tables: Array, plan: Array, losses: Array, copies: Array, shelves: Array,
    decisions: Array, observations: Array, outputs: tuple[Array, Array], start: int, stop: int,
) -> int:  # fmt: skip
    """Play one period. A row of `flows` receives each item's order, then its demand, and then its loss."""
    system, (reports, flows) = systems[0], outputs
    for row in range(start, stop):
        copy, report = copies[row], reports[row]
        if copy.period == system.horizon:
            _idle(report, flows[row])
            continue
        _deliver(system, items, tables, plan, copy, shelves[row], decisions[row], report, flows[row])
        if len(losses):
            _measure_losses(system, items, losses, copy, shelves[row], report, flows[row, 2 * len(items) :])
        _sell(system, items, tables, copy, shelves[row], report, flows[row, len(items) :])
        _charge(system, items, tables, copy, shelves[row], report)
        copy.period += 1
        _observe(system, copy, shelves[row], observations[row])
    return 0


@kernel
def begin(
    systems: Array, items: Array, copies: Array, shelves: Array, observations: Array, keys: Array,
    episodes: Array, rows: Array,
) -> None:  # fmt: skip
    for row in rows:
        copy = copies[row]
        open_stream(copy.stream, keys[row], episodes[row], 0)
        copy.period = copy.stage = 0
        for index in range(len(items)):
            shelves[row, index].net, shelves[row, index].wait = 0, items[index].offset
        _observe(systems[0], copy, shelves[row], observations[row])


@kernel
def observe(systems: Array, copies: Array, shelves: Array, observations: Array, rows: Array) -> None:
    for row in rows:
        _observe(systems[0], copies[row], shelves[row], observations[row])
