"""The thesis's approximation: a step earns the profit rate (4.1) of the state at its start.

Dynamic pricing shares its decisions, its demand curves and its typical sizes.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from invgym.core.given_state import GivenState
from invgym.core.observations import Sizes, Usual, one_hot
from invgym.core.simulator import Call, Decision, draw_keys, write_regret
from invgym.models.continuous.engine.calendar import step_ages
from invgym.models.continuous.engine.costs import MAX_REFINEMENT, STAY_TOLERANCE
from invgym.models.continuous.engine.kernel.events import SNAP, change_state, rate_at
from invgym.models.continuous.engine.kernel.records import (
    EXPONENTIAL_CURVE,
    LINEAR_CURVE,
    Packed,
    pack_scenario,
)
from invgym.models.continuous.engine.process import DemandProcess
from invgym.models.continuous.engine.simulator import ItemSimulator
from invgym.models.continuous.engine.transforms import Propagator, lead_time_discount
from invgym.models.continuous.engine.typical import TypicalStock, typical_stock
from invgym.models.continuous.engine.world import SemiMarkovWorld
from invgym.models.continuous.pricing.scenario import PricedItem, Scenario
from invgym.models.continuous.pricing.solver import max_level_of, thesis_offers
from invgym.runtime.cache import on_disk
from invgym.runtime.jit import helper, kernel
from invgym.runtime.memory import recent
from invgym.runtime.progress import track, working
from invgym.runtime.streams import exponential, uniform
from invgym.runtime.types import Array, Record
from invgym.scenarios.schema import unchecked_copy

PRICE_FIELDS = (("price", "f8"), ("revenue", "f8"))
_MAX_NODES = 1_500
_SIMULATED_STEPS = 8e6
"""`state_visits` may simulate about this many steps."""


def price_choice(scenario: PricedItem) -> Decision:
    """A listed price's index, or a price in the range."""
    if scenario.prices:
        return Decision(0, len(scenario.prices) - 1)
    return Decision(scenario.lowest_price, scenario.highest_price, whole=False)


def pack_priced_scenario(scenario: PricedItem, reward: str, *, customers: bool) -> Packed:
    """With `customers`, the kernel draws arrivals at the lowest price's rate, which a higher price thins."""
    busiest = scenario.with_prices(scenario.lowest_price for _ in scenario.states)
    interarrivals = [state.interarrival_time if customers else None for state in busiest.states]
    packed = pack_scenario(scenario, interarrivals, max_level_of(scenario), realized=reward == "realized")
    for row, state in zip(packed.states, scenario.states, strict=True):
        curve = state.demand_curve
        row["curve"] = LINEAR_CURVE if curve.kind == "linear" else EXPONENTIAL_CURVE
        row["max_rate"], row["sensitivity"] = curve.max_rate, curve.sensitivity
    return packed


@helper
def price_of(prices: Array, decision: float) -> float:
    return float(prices[int(decision)]) if len(prices) else decision


def typical_offer(simulator: ItemSimulator[Any]) -> tuple[TypicalStock, Usual]:
    """The typical stock, whose `cost` takes in the margin, and the usual price or its place in the list.
    They are those at each state's price with the most margin, were stock free."""
    scenario, choice = simulator.scenario, simulator.choices[0]
    decisions = np.linspace(choice.low, choice.high, len(scenario.prices or ()) or 101)
    prices = np.array(scenario.prices or decisions)
    rates = scenario.rates_at(prices)
    margins = (prices[:, None] - scenario.unit_cost) * rates
    best = margins.argmax(axis=0)
    # The cost of stock raises the best prices above these, and so lowers the demand.
    stock = typical_stock(scenario, 0.6 * rates[best, np.arange(len(best))], simulator.max_level)
    margin = margins @ stock.shares
    reach = max(np.ptp(decisions[margin >= margin.max() / 2]) / 2, np.ptp(decisions[best]), choice.whole)
    price = Usual(decisions[margin.argmax()], reach, reach)
    return stock._replace(cost=stock.cost + scenario.step * margin.max()), price


class Visits(NamedTuple):
    rows: Array
    """The visits by state: one row if they are computed, or one for each episode if they are simulated."""
    error: float = 0.0
    """Their relative change at the last halving of the mesh; 0 if there is none."""


@working("Weighing the states")
def computed_visits(scenario: PricedItem) -> Visits | None:
    """The visits are exact where stays have phases or make a calendar, and otherwise within `STAY_TOLERANCE`.
    The result is None if no mesh reaches that, or if only some stays are fixed: a mesh cannot tell whether
    such a stay ends just before or just after a step begins."""
    if ages := step_ages(scenario, scenario.start):
        return Visits(np.array([[visits.sum() for visits in ages.visits]]))
    if scenario.has_fixed_stay:
        return None
    states = range(len(scenario.states))
    unpriced, previous = scenario.with_prices(scenario.highest_price for _ in states), None
    for refinement in range(MAX_REFINEMENT + 1):
        if len(SemiMarkovWorld(scenario, refinement).owner) > _MAX_NODES:
            break
        process = DemandProcess(unpriced, refinement)
        ahead = np.eye(len(process)) - scenario.gamma * Propagator(process).matrix(scenario.step)
        rows = process.entries[:1] @ np.linalg.solve(ahead, np.eye(len(states))[process.world.owner])
        if process.is_exact:
            return Visits(rows)
        if previous is not None and (change := np.abs(rows - previous).sum() / rows.sum()) <= STAY_TOLERANCE:
            return Visits(rows, float(change))
        previous = rows
    return None


class _Tables(NamedTuple):
    annuity: float
    """The discounted length of a step."""
    discount: float
    """The mean discount over a lead time."""
    lead_time: float
    prices: Array
    best: Array
    """The highest profit rate in each state."""


class Simulator(ItemSimulator[Scenario]):
    reference = "exact"
    _by_copy = (*ItemSimulator._by_copy, "_scratch")
    _fields = (*PRICE_FIELDS, ("purchase_cost", "f8"), ("position", "i8"), ("state", "i8"))

    def __init__(self, scenario: Scenario, size: int, reward: str = "realized", regret: bool = True) -> None:
        packed = pack_priced_scenario(scenario, reward, customers=False)
        super().__init__(scenario, size, packed, regret, price_choice(scenario), reward=reward)
        alpha = scenario.discount_rate
        self._tables = _Tables(
            annuity=-math.expm1(-alpha * scenario.step) / alpha,
            discount=lead_time_discount(scenario.lead_time, alpha),
            lead_time=scenario.mean_lead_time,
            prices=np.array(scenario.prices or ()),
            best=np.zeros(len(scenario.states)),
        )
        self._scratch = np.zeros((size, packed.system["stages"][0]))
        if regret:
            _write_best(packed, self._tables, *thesis_offers(scenario), self._scratch[0])

    @property
    def labels(self) -> dict[str, Any]:
        return {"prices": self.scenario.prices, "the list of states": self.scenario.names}

    def typical_sizes(self) -> Sizes:
        stock, price = typical_offer(self)
        return Sizes([one_hot("state", stock.shares)], [price, stock.level], stock.cost)

    def read_state(self, given: GivenState) -> dict[str, Array]:
        given.allow(["state"])
        return {"state": given.world_state(self.scenario.names)}

    def place(self, copies: Array, state: dict[str, Array]) -> None:
        """Each copy starts at age 0 of its state."""
        self._enter_states(copies, state["state"], *np.zeros((2, len(copies))))
        self._observe_start(copies)

    def _kernels(self) -> list[Call]:
        state = (self.copies, self._scratch)
        return [(_step, self.packed, self._tables, state, self.decisions, self.observations)]


@recent(8)
@on_disk
def state_visits(scenario: PricedItem) -> Visits:
    """The discounted visits to each state. They are computed where that is possible, and else simulated."""
    if computed := computed_visits(scenario):
        return computed
    endless: Any = unchecked_copy(scenario, horizon=None, lead_time=0.0)
    simulator = Simulator(
        endless, int(np.clip(_SIMULATED_STEPS / endless.episode_steps, 64, 8192)), regret=False
    )
    simulator.seed(draw_keys(np.random.default_rng(0), simulator.size))
    simulator.reset()
    simulator.decisions[:, 0] = simulator.choices[0].high
    rows = np.zeros((simulator.size, len(scenario.states)))
    criterion = endless.criterion
    for step in track(range(criterion.steps), "Simulating the world"):
        rows[np.arange(simulator.size), simulator.copies["state"]] += criterion.weight(step)
        simulator.step()
    return Visits(rows / (1 - criterion.left_out))


@kernel
def _step(
    packed: Packed,
    tables: _Tables,
    state: tuple[Array, Array],
    decisions: Array,
    observations: Array,
    reports: Array,
    start: int,
    stop: int,
) -> int:
    copies, scratch = state
    system = packed.system[0]
    for index in range(start, stop):
        copy, report = copies[index], reports[index]
        price, level = price_of(tables.prices, decisions[index, 0]), int(decisions[index, 1])
        rate = rate_at(packed.states[copy.state], price)
        profit = _profit_rate(packed, tables, price, rate, level, scratch[start])
        report.price, report.position, report.expected_reward = price, level, tables.annuity * profit
        write_regret(report, tables.annuity * (tables.best[copy.state] - profit))
        report.realized_reward = _sample(packed, tables, copy, report, rate)
        report.reward = report.realized_reward if system.realized else report.expected_reward
        copy.steps += 1
        observations[index, copy.state] = 0
        while copy.next_change <= (copy.steps + SNAP) * system.step:
            copy.now = copy.next_change
            change_state(packed, copy)
        observations[index, copy.state] = 1
        report.state, report.ended = copy.state, copy.steps >= system.episode_steps
    return 0


@kernel
def _write_best(packed: Packed, tables: _Tables, prices: Array, levels: Array, scratch: Array) -> None:
    """Write the best offers' profit rates by the step's own arithmetic, so that their regret is exactly 0."""
    for state in range(len(prices)):
        rate = rate_at(packed.states[state], prices[state])
        tables.best[state] = _profit_rate(packed, tables, prices[state], rate, levels[state], scratch)


@helper
def _profit_rate(
    packed: Packed, tables: _Tables, price: float, rate: float, level: int, scratch: Array
) -> float:
    system = packed.system[0]
    left_over, demand = _over_lead_time(system, tables, packed.stage_means, rate, level, scratch)
    cost = (system.holding + system.backlog) * left_over + system.backlog * (demand - level)
    return float(
        rate * price - tables.discount * (cost + system.unit_cost * (rate + system.discount_rate * level))
    )


@helper
def _sample(packed: Packed, tables: _Tables, copy: Record, report: Record, rate: float) -> float:
    """Draw a step's sales and, independently, a lead time's demand. Each takes one random number."""
    system = packed.system[0]
    lead_time, discount = _draw_lead_time(system, tables, packed.stage_means, copy)
    report.demand = _poisson_quantile(rate * system.step, uniform(copy.demand_stream))
    net = report.position - _poisson_quantile(rate * lead_time, uniform(copy.demand_stream))
    report.filled = report.demand if net > 0 or lead_time == 0 else 0
    report.stock, report.backlog = max(net, 0), max(-net, 0)
    sales, later = report.demand / system.step, tables.annuity * discount
    report.revenue = tables.annuity * sales * report.price
    report.holding_cost = later * system.holding * report.stock
    report.backlog_cost = later * system.backlog * report.backlog
    report.purchase_cost = later * system.unit_cost * (sales + system.discount_rate * report.position)
    return float(report.revenue - report.holding_cost - report.backlog_cost - report.purchase_cost)


@helper
def _draw_lead_time(
    system: Record, tables: _Tables, stage_means: Array | None, copy: Record
) -> tuple[float, float]:
    """A lead time, and its discount."""
    if stage_means is None:
        return tables.lead_time, tables.discount
    lead_time = 0.0
    for stage in range(system.stages):
        lead_time += stage_means[stage] * exponential(copy.supply_stream)
    return lead_time, math.exp(-system.discount_rate * lead_time)


@helper
def _poisson_support(mean: float) -> tuple[int, int, float]:
    """The first and the last count that matter, to 1e-17, and the probability of the first."""
    spread = 9 * math.sqrt(mean)
    first, last = int(max(mean - spread, 0.0)), int(mean + spread) + 20
    return first, last, math.exp(first * math.log(mean) - math.lgamma(first + 1) - mean if first else -mean)


@helper
def _poisson_quantile(mean: float, drawn: float) -> int:
    count, last, probability = _poisson_support(mean)
    while drawn > probability and count < last:
        count += 1
        drawn -= probability
        probability *= mean / count
    return count


@helper
def _left_over(mean: float, level: int) -> float:
    """``E[max(level - D, 0)]`` for Poisson demand."""
    first, last, probability = _poisson_support(mean)
    if level > last:
        return level - mean
    total = 0.0
    for count in range(first, level):
        total += (level - count) * probability
        probability *= mean / (count + 1)
    return total


@helper
def _over_lead_time(
    system: Record, tables: _Tables, stage_means: Array | None, rate: float, level: int, after: Array
) -> tuple[float, float]:
    """The mean stock left and the mean demand, with each lead time weighted by its discount. Each stage adds
    a geometric demand, and the scratch array `after` has the present count's probability after each."""
    if stage_means is None:
        return _left_over(rate * tables.lead_time, level), rate * tables.lead_time
    left_over = demand = 0.0
    for count in range(max(level, 1)):
        probability = 1.0 if count == 0 else 0.0
        for stage in range(system.stages):
            ending = 1 / stage_means[stage] + system.discount_rate
            probability = (ending * probability + (rate * after[stage] if count else 0.0)) / (ending + rate)
            after[stage] = probability
            demand += rate / ending if count == 0 else 0.0
        left_over += (level - count) * probability
    return left_over, demand
