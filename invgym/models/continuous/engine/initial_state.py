"""Copies are put into a given state here. What it leaves open, such as the rest of the present stay, is drawn
from its conditional distribution, so that regrets stay exact."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from invgym.core.given_state import GivenState
from invgym.models.continuous.engine.distributions import distribution_of, normalised
from invgym.models.continuous.engine.kernel.draws import EXPONENTIAL, NEVER
from invgym.models.continuous.engine.scenario import Exit
from invgym.models.continuous.engine.simulator import ItemSimulator
from invgym.runtime.streams import spare_uniforms
from invgym.runtime.types import Array

_LEAST_LOG_SURVIVAL = np.log(1e-9)


def read_stock(simulator: ItemSimulator[Any], given: GivenState) -> dict[str, Array]:
    """Where only one of the position and the net inventory is given, as little as possible is in transit."""
    limits, scenario = {"high": simulator.max_level}, simulator.scenario
    position = given.whole("position", **limits)
    net = given.whole("net_inventory", position, low=-1e9, **limits)
    position = position if "position" in given else np.maximum(net, 0)
    if scenario.lead_time == 0:
        given.require(net == position, "net_inventory", "with no lead time, it equals the position")
    elif not scenario.disposal:
        given.require(net <= position, "net_inventory", "without disposal, it is at most the position")
    return {"position": position, "net_inventory": net}


def can_last(ways: Sequence[Exit], ages: Array) -> Array:
    """Whether a stay reaches these ages with a probability of 1e-9 or more."""
    if not ways:
        return np.ones(len(ages), dtype=bool)
    log_survival = [distribution_of(way.duration).log_survival(ages) for way in ways]
    return np.asarray(np.max(log_survival, axis=0) >= _LEAST_LOG_SURVIVAL)


def enter(
    simulator: ItemSimulator[Any], copies: Array, state: int, ways: Sequence[Exit], ages: Array, since: Array
) -> None:
    """Put these copies into a state, `ages` after its start and `since` after the last demand."""
    rows = simulator.copies[copies]
    # Streams 1 to 3 are those of the world, the demand and the supply line.
    exit_draw, stay_draw, demand_draw = spare_uniforms(
        simulator.keys[copies], simulator.episodes[copies], 4, 3
    ).T
    rows["state"], rows["entered"], rows["last_demand"] = state, rows["now"] - ages, rows["now"] - since
    rows["next_change"] = rows["next_demand"] = np.inf
    if ways:
        distributions = [distribution_of(way.duration) for way in ways]
        log_survival = np.stack([distribution.log_survival(ages) for distribution in distributions], axis=1)
        probabilities = normalised(log_survival + np.log([way.probability for way in ways]))
        chosen = (probabilities.cumsum(axis=1)[:, :-1] < exit_draw[:, None]).sum(axis=1)
        for number, (way, distribution) in enumerate(zip(ways, distributions, strict=True)):
            here = chosen == number
            ends = distribution.time_at(log_survival[here, number] + np.log(stay_draw[here]))
            rows["next_state"][here] = way.target
            rows["next_change"][here] = rows["entered"][here] + np.maximum(ends, ages[here])
    packed = simulator.packed.states["interarrival"][state]
    if packed["kind"] == EXPONENTIAL:
        rows["next_demand"] = rows["now"] - packed["scale"] * np.log(demand_draw)
    elif packed["kind"] != NEVER:
        distribution = distribution_of(simulator.scenario.states[state].interarrival)
        ends = distribution.time_at(distribution.log_survival(since) + np.log(demand_draw))
        rows["next_demand"] = rows["last_demand"] + np.maximum(ends, since)
    simulator.copies[copies] = rows


def enter_states(
    simulator: ItemSimulator[Any], copies: Array, states: Array, ages: Array, since: Array
) -> None:
    """As `enter`, with a state for each copy."""
    for state in np.unique(states).tolist():
        here = states == state
        enter(simulator, copies[here], state, simulator.scenario.exits(state), ages[here], since[here])


def put_stock(simulator: ItemSimulator[Any], copies: Array, position: Array, net: Array) -> None:
    """What is in transit counts as one order that has just been placed."""
    rows, transit, system = simulator.copies[copies], simulator.transit[copies], simulator.packed.system[0]
    rows["position"], rows["net"] = position, net
    transit["quantity"][:, 0] = position - net
    if system["stages"]:
        transit["due"] += rows["now"][:, None]
        rows["next_delivery"] = transit["due"].min(axis=1)
    else:
        transit["due"][:, 0] = (rows["steps"] + system["lead_steps"]) * system["step"]
        rows["tail"] = position != net
        rows["next_delivery"] = np.where(position != net, transit["due"][:, 0], np.inf)
    simulator.copies[copies], simulator.transit[copies] = rows, transit
