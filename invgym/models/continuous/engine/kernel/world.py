"""The world and its customers, inside a kernel. No draw here depends on an action."""

import math

from invgym.models.continuous.engine.kernel.draws import NEVER, draw, hazard_by, time_of_hazard
from invgym.models.continuous.engine.kernel.records import FORGET, LINEAR_CURVE, QUANTILE, UNPRICED, Packed
from invgym.runtime.jit import helper
from invgym.runtime.streams import exponential, uniform
from invgym.runtime.types import Array, Record


@helper
def change_state(packed: Packed, copy: Record) -> None:
    """Enter the next state at `copy.now`, draw its stay, and carry the time since a demand over into it."""
    old, new = packed.states[copy.state], packed.states[copy.next_state]
    copy.state, copy.entered, copy.next_change = copy.next_state, copy.now, math.inf
    if new.exits:
        way, drawn = new.first_exit, uniform(copy.world_stream)
        while way < new.first_exit + new.exits - 1 and packed.exits[way].cumulative < drawn:
            way += 1
        copy.next_state = packed.exits[way].target
        copy.next_change = copy.now + draw(packed.exits[way].stay, packed.numbers, copy.world_stream)
    if len(packed.recorded):
        copy.next_demand = packed.recorded[copy.replayed]
    elif not _carry_over(packed.system[0], packed.numbers, old.interarrival, new.interarrival, copy):
        copy.next_demand = copy.now + draw(new.interarrival, packed.numbers, copy.demand_stream)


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
    drop = state.sensitivity * copy.price
    fraction = 1 - drop if state.curve == LINEAR_CURVE else math.exp(-drop)
    return bool(uniform(copy.demand_stream) < fraction * state.max_rate * state.interarrival.scale)
