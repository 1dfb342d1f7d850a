"""A world that can be seen, with Poisson or renewal demand, with or without disposal."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from invgym._jit import helper, kernel
from invgym._types import Array, Record
from invgym.core.batch import Decision, report_dtype
from invgym.core.progress import working
from invgym.core.scaling import squash, unsquash
from invgym.core.states import GivenState
from invgym.models.continuous.engine import placing
from invgym.models.continuous.engine.costs import costs_of
from invgym.models.continuous.engine.demand.clocks import PointClock
from invgym.models.continuous.engine.demand.laws import law_of
from invgym.models.continuous.engine.kernel.beliefs import Beliefs, belief_at, pack_beliefs
from invgym.models.continuous.engine.kernel.events import begin_step, finish_step, prefetch_queue, report_step
from invgym.models.continuous.engine.kernel.records import Packed, pack_scenario
from invgym.models.continuous.engine.kernel.regret import Tables, cost_and_regret, pack_tables
from invgym.models.continuous.engine.scenario import ItemT
from invgym.models.continuous.engine.simulator import ITEM_FIELDS, QUEUE_FULL, ItemBatch
from invgym.models.continuous.semi_markov.by_age import CostsByAge, cost_and_regret_by_age, pack_by_age
from invgym.models.continuous.semi_markov.no_disposal import plan, relaxed_costs
from invgym.models.continuous.semi_markov.scenario import Scenario
from invgym.models.continuous.semi_markov.solver import reference_of
from invgym.models.continuous.semi_markov.timetable import timetable


class VisibleBatch(ItemBatch[ItemT]):
    """Copies whose agent sees the state, its age, perhaps the time since a demand, and the stock."""

    def __init__(
        self, scenario: ItemT, size: int, packed: Packed, shows_since_demand: bool, **batch: Any
    ) -> None:
        low = [0.0] * (len(packed.states) + shows_since_demand + 2) + [-1.0]
        super().__init__(scenario, size, packed, observation_low=low, **batch)

    @property
    def scales(self) -> dict[str, Any]:
        states, scales = self.packed.states, {**super().scales, "the list of states": self.scenario.names}
        if len(self.observation_low) > len(states) + 3:
            scales["the mean time between demands"] = states["interarrival_scale"].round(9).tolist()
        return {**scales, "the scale of each state's age": states["age_scale"].round(9).tolist()}

    def decode(self, observations: Array) -> dict[str, Array]:
        states = self.packed.states
        state, clocks = observations[:, : len(states)].argmax(axis=1), observations[:, len(states) : -2]
        seen = {"state": state, "age": unsquash(clocks[:, 0], states["age_scale"][state])}
        if clocks.shape[1] > 1:
            seen["since_demand"] = unsquash(clocks[:, 1], states["interarrival_scale"][state])
        seen["position"] = np.rint(observations[:, -2] * np.float64(self.max_level)).astype(np.int64)
        seen["net_inventory"] = np.rint(unsquash(observations[:, -1], self.max_level / 2)).astype(np.int64)
        return seen

    def read_state(self, given: GivenState) -> dict[str, Array]:
        scenario = self.scenario
        given.allow(self.decode(self.observations[:1]))
        state, ages, waits = (
            given.world_state(scenario.names),
            given.numbers("age"),
            given.numbers("since_demand"),
        )
        # A fixed stay must end just on a step, though a decoded age is off by rounding.
        on_steps = np.rint(ages / scenario.step) * scenario.step
        ages = np.where(np.isclose(ages, on_steps, rtol=1e-5, atol=0), on_steps, ages)
        for index, name in enumerate(scenario.names):
            if (here := state == index).any() and not scenario.is_memoryless(index):
                lasts = placing.can_last(scenario.exits(index), ages)
                given.require(~here | lasts, "age", f"a stay in {name!r} is over by then")
        return {"state": state, "age": ages, "since_demand": waits, **placing.read_stock(self, given)}

    def place(self, copies: Array, state: dict[str, Array]) -> None:
        for index in np.unique(state["state"]).tolist():
            here, ways = state["state"] == index, self.scenario.exits(index)
            placing.enter(self, copies[here], index, ways, state["age"][here], state["since_demand"][here])
        placing.put_stock(self, copies, state["position"], state["net_inventory"])
        _observe_each(self.packed, self.copies, self.observations, copies)

    def _observe_start(self, copies: Array) -> None:
        self.observations[copies] = 0
        self.observations[copies, self.copies["state"][copies]] = 1


@helper
def observe(packed: Packed, copy: Record, observation: Array) -> None:
    states, state, max_level = len(packed.states), packed.states[copy.state], packed.system[0].max_level
    observation[copy.shown], observation[copy.state], copy.shown = 0, 1, copy.state
    observation[states] = squash(copy.now - copy.entered, state.age_scale)
    if len(observation) > states + 3:
        observation[states + 1] = squash(copy.now - copy.last_demand, state.interarrival_scale)
    observation[-2] = copy.position / max_level
    observation[-1] = squash(float(copy.net), max_level / 2)


@kernel
def _observe_each(packed: Packed, copies: Array, observations: Array, rows: Array) -> None:
    for row in rows:
        observe(packed, copies[row], observations[row])


class Simulator(VisibleBatch[Scenario]):
    _by_copy = (*VisibleBatch._by_copy, "_scratch")

    def __init__(self, scenario: Scenario, size: int, reward: str = "realized") -> None:
        self._beliefs, scratch, self._tables = regret_tables(scenario)
        max_level = self._tables.max_level
        packed = pack_scenario(
            scenario,
            [state.interarrival_time for state in scenario.states],
            max_level,
            realized=reward == "realized",
            carry_over=scenario.carry_over if scenario.has_interarrivals else "forget",
        )
        super().__init__(
            scenario,
            size,
            packed,
            scenario.has_interarrivals,
            options={"reward": reward},
            choices=[Decision(0, max_level)],
            report=report_dtype(*ITEM_FIELDS),
        )
        self.reference = reference_of(scenario)
        self._by_age = pack_by_age(scenario)
        self._scratch = np.zeros((size, scratch))

    def read_state(self, given: GivenState) -> dict[str, Array]:
        scenario, state = self.scenario, super().read_state(given)
        waits = state["since_demand"]
        if scenario.carry_over == "forget":
            given.require(waits <= state["age"] * (1 + 1e-5), "since_demand", "here it is at most the age")
        for index, each in enumerate(scenario.states):
            if each.interarrival and (here := state["state"] == index).any():
                waiting = law_of(each.interarrival).log_survival(waits) > -np.inf
                given.require(~here | waiting, "since_demand", f"in {each.name!r} a demand has come by then")
        _snap_to_tables(scenario, given, state)
        return state

    def _kernel(self) -> tuple[Callable[..., int], tuple[Any, ...]]:
        state = (self.copies, self.transit, self._scratch)
        return _step, (
            self.packed,
            self._beliefs,
            self._tables,
            self._by_age,
            state,
            (self.decisions, self.observations, self.report),
        )


@lru_cache(maxsize=8)
@working("Tabulating regrets")
def regret_tables(scenario: Scenario) -> tuple[Beliefs, int, Tables]:
    if known := timetable(scenario):
        return *pack_beliefs(known.process), pack_tables(known.per_step)
    if scenario.disposal or not scenario.is_poisson:
        costs = costs_of(scenario)
        tables = pack_tables(costs.per_step if scenario.disposal else relaxed_costs(costs))
        return *pack_beliefs(costs.process), tables
    best = plan(scenario)
    tables = pack_tables(best.step_costs, best.action_values)
    return *pack_beliefs(best.process), tables


def _snap_to_tables(scenario: Scenario, given: GivenState, state: dict[str, Array]) -> None:
    """On some calendars, regret is known only at the ages and waits at which a step can begin."""
    known = timetable(scenario)
    if not known and (scenario.disposal or not scenario.is_poisson):
        return
    process, reason = (known or plan(scenario)).process, "on this calendar, no step begins there"
    for index in np.unique(state["state"]).tolist():
        here, stay = state["state"] == index, process.world.stays[index]
        clocks = {"age": stay.clocks[0]} if scenario.exits(index) else {}
        for name, clock in (clocks | {"since_demand": process.interarrivals[index]}).items():
            if isinstance(clock, PointClock) and (name == "age" or scenario.states[index].rate):
                nearest = clock.ages[np.searchsorted(clock.edges, state[name], side="right") - 1]
                given.require(~here | np.isclose(state[name], nearest, rtol=1e-4), name, reason)
                state[name][here] = nearest[here]
        if known:
            pairs, place = np.unique([state["age"], state["since_demand"]], axis=1, return_inverse=True)
            listed = [process.interpolate(known.per_step, index, *pair[:, None]).any() for pair in pairs.T]
            given.require(~here | np.array(listed)[place.ravel()], "pair of age and since_demand", reason)


@kernel
def _step(
    packed: Packed,
    beliefs: Beliefs,
    tables: Tables,
    by_age: CostsByAge,
    state: tuple[Array, Array, Array],
    exchange: tuple[Array, Array, Array],
    start: int,
    stop: int,
) -> int:
    copies, transit, scratch = state
    decisions, observations, reports = exchange
    system, status = packed.system[0], 0
    for index in range(start, stop):
        copy, report, level = copies[index], reports[index], int(decisions[index, 0])
        prefetch_queue(copies, transit, index)
        if not system.resuming:
            age, since_demand = copy.now - copy.entered, copy.now - copy.last_demand
            if len(by_age.starts):
                cost, report.regret = cost_and_regret_by_age(by_age, copy.state, age, level)
            else:
                belief = belief_at(beliefs, copy.state, age, since_demand, scratch[start])
                cost, report.regret, copy.hint = cost_and_regret(
                    tables, belief, copy.position, level, copy.hint
                )
            report.expected_reward = -cost
            begin_step(system, copy, transit[index], level)
        elif not copy.paused:
            continue
        if not finish_step(packed, copy, transit[index], level, 0.0):
            status = QUEUE_FULL
            continue
        cost = report_step(system, copy, report)
        report.reward = -cost if system.realized else report.expected_reward
        observe(packed, copy, observations[index])
    return status
