"""The state of the one-item kernel, and a scenario packed for it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from invgym.models.continuous.engine.distributions import phase_form
from invgym.models.continuous.engine.kernel.draws import DISTRIBUTION, PLAIN, Numbers, pack_distribution
from invgym.models.continuous.engine.scenario import SingleItem
from invgym.models.continuous.engine.times import Time
from invgym.runtime.streams import STREAM
from invgym.runtime.types import Array

FORGET, KEEP, QUANTILE = range(3)
UNPRICED, LINEAR_CURVE, EXPONENTIAL_CURVE = range(3)

SYSTEM = np.dtype(
    [
        ("step", "f8"),
        ("episode_steps", "i8"),
        ("holding", "f8"),
        ("backlog", "f8"),
        ("unit_cost", "f8"),
        ("discount_rate", "f8"),
        ("annuity", "f8"),  # the integral of the discount factor over a step
        ("max_level", "i8"),
        ("lead_steps", "f8"),  # a fixed lead time, in steps
        ("stages", "i8"),  # of the supply line; 0 for a fixed lead time
        ("carry_over", "i8"),
        ("disposal", "?"),
        ("realized", "?"),
    ],
    align=True,
)
STATE = np.dtype(
    [
        ("interarrival", DISTRIBUTION),  # between demands; with prices, between customers who may turn away
        ("first_exit", "i8"),
        ("exits", "i8"),
        ("start_cumulative", "f8"),  # the probability of starting in this state or an earlier one
        ("age_scale", "f8"),
        ("interarrival_scale", "f8"),
        ("curve", "i8"),  # the rate at a price is max_rate * (1 - sensitivity * price), or * exp(-...)
        ("max_rate", "f8"),
        ("sensitivity", "f8"),
    ],
    align=True,
)
EXIT = np.dtype([("target", "i8"), ("cumulative", "f8"), ("stay", DISTRIBUTION)], align=True)
"""`cumulative` is the probability of this exit or an earlier one of the same state."""
COPY = np.dtype(
    [
        ("world_stream", STREAM),
        ("demand_stream", STREAM),
        ("supply_stream", STREAM),
        ("steps", "i8"),
        ("now", "f8"),
        ("state", "i8"),
        ("next_state", "i8"),
        ("entered", "f8"),
        ("next_change", "f8"),
        ("last_demand", "f8"),  # moved at a change of state, as the carry-over rule says
        ("next_demand", "f8"),
        ("next_delivery", "f8"),
        ("replayed", "i8"),  # the number of recorded demands so far
        ("net", "i8"),  # stock on hand, less the backlog
        ("position", "i8"),  # net inventory, plus what is in transit
        ("head", "i8"),  # of the queue of orders in transit
        ("tail", "i8"),
        ("hint", "i8"),  # the latest best level, where the next search starts
        ("shown", "i8"),  # the state whose entry in the observation is 1
        ("paused", "?"),  # its queue of orders is full, and must grow before the step can end
        ("level", "i8"),
        ("price", "f8"),
        ("end", "f8"),  # of the step
        # Totals over the step, if no further event came. Discounted ones are discounted to its start.
        ("demand", "i8"),
        ("filled", "i8"),
        ("received", "i8"),
        ("stock_time", "f8"),
        ("backlog_time", "f8"),
        ("discounted_stock", "f8"),
        ("discounted_backlog", "f8"),
        ("discounted_demand", "f8"),
    ],
    align=True,
)
SHIPMENT = np.dtype([("due", "f8"), ("quantity", "i8")], align=True)
"""An order in the queue of a fixed lead time, or a stage of a supply line with its next hand-over."""


class Packed(NamedTuple):
    """A scenario as arrays that a kernel can read: of `SYSTEM`, of `STATE`, of `EXIT`, and plain numbers.

    What a scenario does not have is None, so that the code for it is not compiled.
    """

    system: Array
    states: Array
    exits: Array
    numbers: Array | None
    """The distributions' tables; None if all times are exponential or Erlang, and nothing is carried over."""
    stage_means: Array | None
    """The mean time in each stage of the supply line; None for a fixed lead time."""
    recorded: Array
    """The times of the demands to replay; empty as a rule."""


def pack_scenario(
    scenario: SingleItem,
    interarrivals: Sequence[Time | None],
    max_level: int,
    *,
    realized: bool,
    carry_over: str = "forget",
) -> Packed:
    numbers, horizon = Numbers(), scenario.episode_steps * scenario.step
    stage_means = supply_line(scenario.lead_time)
    if stage_means is None:
        # Environments refuse such a lead time. `solve` simulates only expected costs, with no deliveries.
        stage_means = np.zeros(0)
    lead_steps = scenario.mean_lead_time / scenario.step
    if abs(lead_steps - round(lead_steps)) < 1e-12 * lead_steps:
        lead_steps = round(lead_steps)
    system = np.zeros(1, SYSTEM)
    for name in ("step", "episode_steps", "holding", "backlog", "unit_cost", "discount_rate", "disposal"):
        system[name] = getattr(scenario, name)
    system["annuity"] = -np.expm1(-scenario.discount_rate * scenario.step) / scenario.discount_rate
    system["lead_steps"], system["stages"] = lead_steps, len(stage_means)
    system["carry_over"] = ("forget", "keep", "quantile").index(carry_over)
    system["max_level"], system["realized"] = max_level, realized
    states = np.zeros(len(interarrivals), STATE)
    states["start_cumulative"] = np.cumsum(scenario.start)
    exits: list[tuple[object, ...]] = []
    for index, (state, interarrival) in enumerate(zip(states, interarrivals, strict=True)):
        ways = scenario.exits(index)
        state["interarrival"] = pack_distribution(
            interarrival, numbers, 0.0 if carry_over == "forget" else horizon
        )
        state["first_exit"], state["exits"] = len(exits), len(ways)
        state["age_scale"] = scenario.mean_stay(index) if ways else 1 / scenario.discount_rate
        state["interarrival_scale"] = interarrival.mean if interarrival else 1 / scenario.discount_rate
        for way, cumulative in zip(ways, np.cumsum([way.probability for way in ways]), strict=True):
            exits.append((way.target, cumulative, pack_distribution(way.duration, numbers)))
    ways_out = np.array(exits, dtype=EXIT)
    kinds = np.append(states["interarrival"]["kind"], ways_out["stay"]["kind"])
    tables = None if carry_over == "forget" and np.isin(kinds, PLAIN).all() else numbers.array()
    return Packed(system, states, ways_out, tables, stage_means if len(stage_means) else None, np.zeros(0))


def supply_line(lead_time: float | Time) -> Array | None:
    """The mean time in each stage of a random lead time; None if it is no chain of stages."""
    if isinstance(lead_time, float):
        return np.zeros(0)
    initial, generator = phase_form(lead_time)
    phase = int(initial.argmax())
    means: list[float] = []
    while initial.max() > 1 - 1e-9 and len(means) < len(initial):
        rate, onward = -generator[phase, phase], np.maximum(generator[phase], 0)
        means.append(1 / rate)
        if not onward.any():
            return np.array(means)
        if onward.max() < rate * (1 - 1e-9):
            break
        phase = int(onward.argmax())
    return None
