"""A world that cannot be seen. The kernel filters the counts of demand, for the regret and the belief."""

import math
from typing import Any, NamedTuple

import numpy as np

from invgym.core.given_state import GivenState
from invgym.core.observations import Quantity, Sizes, one_hot
from invgym.core.simulator import STOCK_FIELDS, Call, Decision, report_dtype, write_regret
from invgym.models.continuous.engine.checks import MAX_TABLE
from invgym.models.continuous.engine.initial_state import put_stock
from invgym.models.continuous.engine.kernel.records import pack_scenario
from invgym.models.continuous.engine.kernel.regret import (
    RegretTables,
    cost_and_regret,
    pack_tables,
    plain_belief,
)
from invgym.models.continuous.engine.simulator import ITEM_FIELDS, ItemSimulator
from invgym.models.continuous.engine.typical import max_level_of, typical_stock
from invgym.models.continuous.engine.world import NEGLIGIBLE
from invgym.models.continuous.hidden import initial_state
from invgym.models.continuous.hidden.filters import Filter, impossible
from invgym.models.continuous.hidden.scenario import Scenario
from invgym.models.continuous.hidden.solver import costs_and_filter, filter_of
from invgym.models.continuous.semi_markov.no_disposal import relaxed_costs
from invgym.runtime.errors import InputError, require_choice
from invgym.runtime.jit import helper, kernel
from invgym.runtime.memory import recent
from invgym.runtime.progress import working
from invgym.runtime.types import Array, Record

MAX_WINDOW = 1024
_FLOOR = 1e-150
"""No phase that is possible gets less weight than this in an update, so that none is lost for good."""
_IMPOSSIBLE_COUNT = 2
"""This is a kernel's status, and must differ from `events.QUEUE_FULL`."""


class Evidence(NamedTuple):
    updates: Array
    """Bayes' rule as unnormalised matrices, by ``[step, count, end phase, start phase]``. The last step
    stands for all later ones, and the last count for all larger ones, whose probability is below 1e-18."""
    window: int
    """The number of counts in an observation; 0 where it holds the belief."""


class Simulator(ItemSimulator[Scenario]):
    _by_copy = (*ItemSimulator._by_copy, "_beliefs")
    hidden_keys = ("state",)

    def __init__(
        self,
        scenario: Scenario,
        size: int,
        reward: str = "realized",
        observation: str = "history",
        window: int = 16,
        regret: bool = True,
    ) -> None:
        require_choice("observation", observation, ("history", "counts", "belief"))
        if not isinstance(window, int) or not 1 <= window <= MAX_WINDOW:
            raise InputError(f"window is {window!r}; it must be a whole number from 1 to {MAX_WINDOW:,}")
        self._has_costs = regret or reward == "expected"
        window_shown = 0 if observation == "belief" else window
        self._runs_filter = self._has_costs or not window_shown
        phases = len(filter_of(scenario).owner) if self._runs_filter else 0
        visible = scenario.made_visible()
        max_level = max_level_of(visible, unsolved=not self._has_costs)
        if self._has_costs:
            _tables(scenario)
        self._evidence = Evidence(
            updates_of(scenario) if self._runs_filter else np.zeros((0, 0, 0, 0)), window_shown
        )
        interarrivals = [state.interarrival_time for state in visible.states]
        super().__init__(
            scenario,
            size,
            pack_scenario(
                scenario, interarrivals, max_level, realized=reward == "realized", start=scenario.start
            ),
            options={"reward": reward, "observation": observation, "window": window},
            regret=regret,
            choices=[Decision(0, max_level)],
            report=report_dtype(*STOCK_FIELDS, *ITEM_FIELDS),
        )
        self.window = self._evidence.window
        self.reference = "exact" if scenario.disposal else "bound"
        self._beliefs = np.zeros((size, 2, phases))  # the second row is scratch

    @property
    def filter(self) -> Filter:
        return filter_of(self.scenario)

    def replay(self, times: Array) -> None:
        """From the next reset on, all copies meet demands at these sorted times, and no others.

        A step takes the times after its start, up to and including its end. Only the realized costs then
        mean anything: the true state and the regret belong to the model.
        """
        self.packed = self.packed._replace(recorded=np.append(times, np.inf))
        ends = (np.arange(self.scenario.episode_steps + 1) + 1e-9) * self.scenario.step
        largest = int(np.diff(np.searchsorted(times, ends[1:], side="right"), prepend=0).max())
        if self._runs_filter and largest > self.filter.largest_count:
            self._evidence = self._evidence._replace(updates=_updates(self.filter, largest))
        self._bound = None

    @property
    def labels(self) -> dict[str, Any]:
        if self.window:
            return {"step": self.scenario.step}
        return {"the state of each phase": [self.scenario.names[each] for each in self.filter.owner]}

    def typical_sizes(self) -> Sizes:
        scenario = self.scenario
        rates = np.array([state.demand_rate for state in scenario.states])
        stock = typical_stock(scenario, rates, self.max_level)
        if self.window:
            counts = rates * scenario.step
            mean = float(stock.shares @ counts)
            spread = max(math.sqrt(mean / 4 + stock.shares @ (counts - mean) ** 2), 0.25)
            evidence = Quantity(
                "counts", np.full(self.window, mean), spread, max(1.0, counts.max()), kind="unbounded"
            )
        else:
            owner = self.filter.owner
            evidence = one_hot("belief", stock.shares[owner] / np.bincount(owner)[owner])
            evidence = evidence._replace(unit=0, kind="bounded")
        time = Quantity("time", 0.6, 0.25, 1 / scenario.discount_rate, unit=0, kind="clock")
        position = [] if self.options["observation"] == "counts" else [stock.position]
        return Sizes([evidence, time, *position], [stock.level], stock.cost)

    def decode(self, observations: Array) -> dict[str, Array]:
        seen, step = super().decode(observations), self.scenario.step
        return seen | {"time": np.rint(seen["time"] / step) * step}  # an agent's observation has 32 bits

    def read_state(self, given: GivenState) -> dict[str, Array]:
        return initial_state.read_state(self, self.filter, given)

    def place(self, copies: Array, state: dict[str, Array]) -> None:
        times = state["steps"] * self.scenario.step
        self.copies["steps"][copies], self.copies["now"][copies] = state["steps"], times
        initial_state.draw_true_state(self, copies, state["belief"])
        put_stock(self, copies, state["position"], state["net_inventory"])
        if self._runs_filter:
            self._beliefs[copies, 0] = state["belief"]
        evidence = state["counts" if self.window else "belief"]
        self.observations[copies] = np.column_stack([evidence, times, state["position"]])[
            :, : len(self.entries)
        ]

    def _redraw(self, copies: Array) -> None:
        if self._runs_filter:
            belief = self._beliefs[copies, 0]
        else:  # the belief then rests on the counts that the observation shows
            counts = self.decode(self.observations[copies])["counts"]
            belief = np.exp(self.filter.after_window(counts, self.copies["steps"][copies]))
        initial_state.redraw_true_state(self, copies, belief)

    def _observe_start(self, copies: Array) -> None:
        self.observations[copies] = 0
        if self._runs_filter:
            self._beliefs[copies, 0] = np.exp(self.filter.start)
        if not self.window:
            self.observations[copies, :-2] = self._beliefs[copies, 0]

    def _before_events(self) -> list[Call]:
        if not self._has_costs:
            return []
        last = len(self._evidence.updates) - 1
        return [(_regrets, _tables(self.scenario), last, self._beliefs, self.copies, self.decisions)]

    def _after_events(self) -> list[Call]:
        state = (self._beliefs, self.copies, self.observations)
        return [(_filter_and_observe, self._evidence, *state)]

    def _fail(self, status: int) -> None:
        raise impossible("the demand of this step")


@recent(8)
@working("Tabulating the filter")
def updates_of(scenario: Scenario) -> Array:
    return _updates(filter_of(scenario), filter_of(scenario).largest_count)


@recent(8)
@working("Tabulating regrets")
def _tables(scenario: Scenario) -> RegretTables:
    """Where the costs change with time, node ``step * phases + phase`` is that phase at that step."""
    costs, filter_ = costs_and_filter(scenario)
    table = costs.per_step if scenario.disposal else relaxed_costs(costs)
    if scenario.is_general_change_point:
        phases, updates = len(filter_.owner), updates_of(scenario)
        _require_fits(len(updates) * phases * table[0].size)
        times = np.repeat(np.arange(len(updates)) * scenario.step, phases)
        table = np.tensordot(
            filter_.on_nodes(np.tile(np.eye(phases), (len(updates), 1)), times), table, axes=1
        )
    return pack_tables(table)


def _updates(filter_: Filter, largest_count: int) -> Array:
    scenario, phases = filter_.scenario, len(filter_.owner)
    steps = 1
    if scenario.is_general_change_point:  # once the change has surely come, all steps are alike
        changed = filter_.world.stays[0].age_at(-NEGLIGIBLE)
        steps = min(scenario.episode_steps, math.ceil(changed / scenario.step) + 2)
    shape = (steps, largest_count + 1)
    _require_fits(shape[0] * shape[1] * phases**2)
    table, order = filter_.step_matrices(*np.indices(shape).reshape(2, -1))
    table = table[order].reshape(*shape, phases, phases).swapaxes(2, 3)
    relative = np.exp(table - np.maximum(table.max(axis=(2, 3), keepdims=True), -1e300))
    return np.ascontiguousarray(np.where(table > -np.inf, np.maximum(relative, _FLOOR), 0))


def _require_fits(entries: int) -> None:
    if entries > MAX_TABLE:
        raise InputError(
            f"states: filtering this world takes a table of {entries:,} entries; the limit is "
            f"{MAX_TABLE:,}, so use fewer phases, a shorter horizon or larger units"
        )


@helper
def _filter(updates: Array, count: int, belief: Array, scratch: Array) -> bool:
    update, total = updates[min(count, len(updates) - 1)], 0.0
    for end in range(len(belief)):
        weight = 0.0
        for start in range(len(belief)):
            weight += belief[start] * update[end, start]
        scratch[end] = weight
        total += weight
    for end in range(len(belief)):
        belief[end] = scratch[end] / total
        if 0 < belief[end] < _FLOOR:
            belief[end] = _FLOOR
    return total > 0


@helper
def _observe(evidence: Evidence, copy: Record, belief: Array, observation: Array) -> None:
    if evidence.window:
        for index in range(evidence.window - 1):
            observation[index] = observation[index + 1]
        observation[evidence.window - 1] = copy.demand
    else:
        for phase in range(len(belief)):
            observation[phase] = belief[phase]
    observation[-1] = copy.position  # the time takes its place, where only counts are shown
    observation[evidence.window or len(belief)] = copy.now


@kernel
def filter_windows(updates: Array, counts: Array, steps: Array, beliefs: Array, scratch: Array) -> None:
    """Take each row's belief through its counts, of which the last is that of step ``steps - 1``."""
    for row in range(len(counts)):
        first = steps[row] - counts.shape[1]
        for step in range(max(first, 0), steps[row]):
            _filter(updates[min(step, len(updates) - 1)], counts[row, step - first], beliefs[row], scratch)


@kernel
def _regrets(
    tables: RegretTables, last_step: int, beliefs: Array, copies: Array, decisions: Array, reports: Array,
    start: int, stop: int,
) -> int:  # fmt: skip
    """Write the expected reward and the regret of the step to come."""
    for index in range(np.uint64(start), np.uint64(stop)):
        copy, report, belief = copies[index], reports[index], beliefs[index, 0]
        mixture = plain_belief(min(copy.steps, last_step) * len(belief), belief, beliefs[index, 1])
        cost, regret, copy.hint = cost_and_regret(
            tables, mixture, copy.position, int(decisions[index, 0]), copy.hint, tables.max_level
        )
        report.expected_reward = -cost
        write_regret(report, regret)
    return 0


@kernel
def _filter_and_observe(
    evidence: Evidence,
    beliefs: Array,
    copies: Array,
    observations: Array,
    reports: Array,
    start: int,
    stop: int,
) -> int:
    status = 0
    for index in range(np.uint64(start), np.uint64(stop)):
        copy, belief = copies[index], beliefs[index, 0]
        if len(belief):
            updates = evidence.updates[min(copy.steps, len(evidence.updates)) - 1]
            if not _filter(updates, copy.demand, belief, beliefs[index, 1]):
                status = _IMPOSSIBLE_COUNT
        _observe(evidence, copy, belief, observations[index])
    return status
