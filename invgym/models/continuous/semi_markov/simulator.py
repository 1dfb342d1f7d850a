"""A world that can be seen, with Poisson or renewal demand, with or without disposal."""

from typing import Any, NamedTuple

import numpy as np

from invgym.core.given_state import GivenState
from invgym.core.observations import Quantity, Sizes, one_hot
from invgym.core.simulator import Call, write_regret
from invgym.models.continuous.engine.clocks import PointClock
from invgym.models.continuous.engine.costs import costs_of
from invgym.models.continuous.engine.distributions import distribution_of
from invgym.models.continuous.engine.kernel.beliefs import (
    TERMS,
    Beliefs,
    Cells,
    cell_at,
    fit_weights,
    pack_beliefs,
    polynomial_at,
    regrets_by_belief,
    shortlists_of,
    tabulated_until,
)
from invgym.models.continuous.engine.kernel.records import pack_scenario
from invgym.models.continuous.engine.kernel.regret import RegretTables, pack_tables
from invgym.models.continuous.engine.policies import schedule
from invgym.models.continuous.engine.scenario import ItemT
from invgym.models.continuous.engine.simulator import ItemSimulator, can_last
from invgym.models.continuous.engine.times import Time
from invgym.models.continuous.engine.typical import TypicalStock, max_level_of, typical_stock
from invgym.models.continuous.engine.world import farthest_age
from invgym.models.continuous.semi_markov.enumerated_calendar import enumerated_calendar
from invgym.models.continuous.semi_markov.no_disposal import plan, relaxed_costs
from invgym.models.continuous.semi_markov.scenario import Scenario
from invgym.models.continuous.semi_markov.solver import best_policy, reference_of
from invgym.runtime.jit import kernel
from invgym.runtime.memory import recent
from invgym.runtime.progress import working
from invgym.runtime.types import Array

_MOST_LEVELS_TIMES_STATES = 2000
"""Beyond this, the table would be too large to be quicker."""
_CELL = np.dtype([("per_time", "f8"), ("best", "i8")], align=True)


class CostsByAge(NamedTuple):
    lookup: Cells
    """A curve for each state."""
    cells: Array
    terms: Array
    """The coefficients of the costs, by ``[cell, level, term]``."""


@recent(8)
@working("Tabulating regrets")
def pack_by_age(scenario: Scenario) -> CostsByAge | None:
    """A short cut to the regret under Poisson demand with disposal, or None where it does not apply.

    The belief's polynomials in the age are multiplied into the costs beforehand, on cells that also end
    wherever the best level changes. A step then needs two polynomials and no search.
    """
    if not scenario.is_poisson or not scenario.disposal:
        return None
    costs = costs_of(scenario)
    if costs.max_level * len(scenario.states) > _MOST_LEVELS_TIMES_STATES:
        return None
    starts, cells, terms = [], [], []
    for state, stay in enumerate(costs.process.world.stays):
        table = costs.per_step[costs.process.nodes(state)]
        until = tabulated_until(stay, farthest_age(scenario))
        best = schedule(stay.weights, table, stay.grid(until))
        pieces = fit_weights(stay.weights, np.union1d(stay.edges, best.times), until, len(stay))
        starts.append([piece[0] for piece in pieces])
        for start, end, first, weights in pieces:
            cells.append((1 / (end - start), best.at(np.array((start + end) / 2))))
            terms.append((weights @ table[first : first + weights.shape[1]]).T)
    packed = np.ascontiguousarray(terms).reshape(-1, costs.max_level + 1, TERMS)
    return CostsByAge(Cells.of(starts), np.array(cells, _CELL), packed)


@kernel
def regrets_by_age(
    by_age: CostsByAge, copies: Array, decisions: Array, reports: Array, start: int, stop: int
) -> int:
    """Write the expected reward and the regret of the step to come."""
    for row in range(np.uint64(start), np.uint64(stop)):
        copy, report = copies[row], reports[row]
        age = copy.now - copy.entered
        index = cell_at(by_age.lookup, copy.state, age)
        place = min((age - by_age.lookup.starts[index]) * by_age.cells[index].per_time, 1.0)
        cost = polynomial_at(by_age.terms[index, int(decisions[row, 0])], place)
        least = polynomial_at(by_age.terms[index, by_age.cells[index].best], place)
        report.expected_reward = -cost
        write_regret(report, cost - least)
    return 0


class VisibleSimulator(ItemSimulator[ItemT]):
    """Copies whose agent sees the state, its age, perhaps the time since a demand, and the stock."""

    shows_since_demand = False

    @property
    def labels(self) -> dict[str, Any]:
        return {"the list of states": self.scenario.names if len(self.scenario.names) > 1 else None}

    def _quantities(self, stock: TypicalStock) -> list[Quantity]:
        """A clock is squashed by the mean of its time, and half of that has passed as a rule."""
        scales = {"age": self.packed.states["age_scale"]}
        if self.shows_since_demand:
            scales["since_demand"] = self.packed.states["interarrival_scale"]
        clocks = [Quantity(name, 0.33, 0.2, scale, unit=0, kind="clock") for name, scale in scales.items()]
        return [one_hot("state", stock.shares), *clocks, stock.position, stock.net_inventory]

    def read_state(self, given: GivenState) -> dict[str, Array]:
        scenario = self.scenario
        given.allow(self.decode(self.observations[:1]))
        state = given.world_state(scenario.names)
        ages, since = given.numbers("age"), given.numbers("since_demand")
        # A fixed stay must end just on a step, though a decoded age is off by rounding.
        on_steps = np.rint(ages / scenario.step) * scenario.step
        ages = np.where(np.isclose(ages, on_steps, rtol=1e-5, atol=0), on_steps, ages)
        for index, name in enumerate(scenario.names):
            if (here := state == index).any() and not scenario.is_memoryless(index):
                lasts = can_last(scenario.exits(index), ages)
                given.require(~here | lasts, "age", f"a stay in {name!r} is over by then")
        return {"state": state, "age": ages, "since_demand": since, **self._read_stock(given)}

    def place(self, copies: Array, state: dict[str, Array]) -> None:
        self._enter_states(copies, state["state"], state["age"], state["since_demand"])
        self._put_stock(copies, state["position"], state["net_inventory"])
        start, stop = int(copies.min(initial=self.size)), int(copies.max(initial=-1)) + 1
        _observe(len(self.packed.states), self.copies, self.observations, self.report, start, stop)

    def _after_events(self) -> list[Call]:
        return [(_observe, len(self.packed.states), self.copies, self.observations)]


@kernel
def _observe(
    age_entry: int, copies: Array, observations: Array, reports: Array, start: int, stop: int
) -> int:
    for index in range(np.uint64(start), np.uint64(stop)):
        copy, observation = copies[index], observations[index]
        observation[copy.shown], observation[copy.state], copy.shown = 0, 1, copy.state
        observation[age_entry] = copy.now - copy.entered
        if len(observation) > age_entry + 3:
            observation[age_entry + 1] = copy.now - copy.last_demand
        observation[-2] = copy.position
        observation[-1] = copy.net
    return 0


class Simulator(VisibleSimulator[Scenario]):
    _by_copy = (*VisibleSimulator._by_copy, "_scratch")

    def __init__(self, scenario: Scenario, size: int, reward: str = "realized", regret: bool = True) -> None:
        self._has_costs = regret or reward == "expected"
        scratch, max_level = 0, max_level_of(scenario, unsolved=not self._has_costs)
        if self._has_costs and not pack_by_age(scenario):
            scratch = regret_tables(scenario)[1]
        self.reference = reference_of(scenario, None if self._has_costs else max_level)
        self.measures_loss = self.reference in ("exact", "bound")
        packed = pack_scenario(
            scenario,
            [state.interarrival_time for state in scenario.states],
            max_level,
            realized=reward == "realized" or not self.measures_loss,
            carry_over=scenario.carry_over if scenario.has_interarrivals else "forget",
        )
        super().__init__(scenario, size, packed, regret, reward=reward)
        self.shows_since_demand = scenario.has_interarrivals
        self._scratch = np.zeros((size, scratch))

    def typical_sizes(self) -> Sizes:
        states = self.scenario.states
        rates = np.array([state.rate for state in states])
        dispersions = np.array(
            [_dispersion(each.interarrival) if each.interarrival else 1.0 for each in states]
        )
        stock = typical_stock(self.scenario, rates, self.max_level, dispersions)
        return Sizes(self._quantities(stock), [stock.level], stock.cost)

    def read_state(self, given: GivenState) -> dict[str, Array]:
        scenario, state = self.scenario, super().read_state(given)
        since = state["since_demand"]
        if scenario.carry_over == "forget":
            given.require(since <= state["age"] * (1 + 1e-5), "since_demand", "here it is at most the age")
        for index, each in enumerate(scenario.states):
            if each.interarrival and (here := state["state"] == index).any():
                possible = distribution_of(each.interarrival).log_survival(since) > -np.inf
                given.require(~here | possible, "since_demand", f"in {each.name!r} a demand has come by then")
        if self._has_costs:
            _snap_to_tables(scenario, given, state)
        return state

    def _before_events(self) -> list[Call]:
        if not self._has_costs:
            return []
        if by_age := pack_by_age(self.scenario):
            return [(regrets_by_age, by_age, self.copies, self.decisions)]
        tables = regret_tables(self.scenario)[0]
        return [(regrets_by_belief, *tables, self._scratch, self.copies, self.decisions)]

    def _after_events(self) -> list[Call]:
        return [*super()._after_events(), *([] if self.measures_loss else [(_expect_realized,)])]


@kernel
def _expect_realized(reports: Array, start: int, stop: int) -> int:
    """The costs on a blurred mesh have the wrong mean, so the realized reward stands in for them."""
    for index in range(start, stop):
        reports[index].expected_reward = reports[index].realized_reward
    return 0


@recent(8)
@working("Tabulating regrets")
def regret_tables(scenario: Scenario) -> tuple[tuple[Beliefs, RegretTables, Array], int]:
    """The tables of `regrets_by_belief`, and the length of its scratch."""
    process, table = best_policy(scenario)
    if scenario.disposal:
        tables = pack_tables(table)
    elif scenario.is_poisson:
        tables = pack_tables(plan(scenario).step_costs, table)
    else:
        tables = pack_tables(relaxed_costs(costs_of(scenario)))
    beliefs, scratch = pack_beliefs(process)
    return (beliefs, tables, shortlists_of(beliefs, tables)), scratch


def _snap_to_tables(scenario: Scenario, given: GivenState, state: dict[str, Array]) -> None:
    """On some calendars, regret is known only at the ages and times since a demand at which steps begin."""
    known = enumerated_calendar(scenario)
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


def _dispersion(interarrival: Time) -> float:
    """In the long run it is the squared coefficient of variation of the time between demands."""
    times = distribution_of(interarrival).time_at(np.log((np.arange(64) + 0.5) / 64))
    return max(float(times.var() / times.mean() ** 2), 0.2)
