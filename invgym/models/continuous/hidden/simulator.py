"""A world that cannot be seen. The kernel filters the counts of demand, for the regret and the belief."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from invgym.core.given_state import GivenState
from invgym.core.observations import Quantity, Sizes, one_hot
from invgym.core.simulator import Call, write_regret
from invgym.models.continuous.engine.checks import MAX_TABLE
from invgym.models.continuous.engine.distributions import phase_form
from invgym.models.continuous.engine.kernel.draws import Numbers, pack_distribution
from invgym.models.continuous.engine.kernel.events import redraw
from invgym.models.continuous.engine.kernel.records import EXIT, pack_scenario
from invgym.models.continuous.engine.kernel.regret import (
    RegretTables,
    cost_and_regret,
    pack_tables,
    plain_belief,
)
from invgym.models.continuous.engine.scenario import Exit
from invgym.models.continuous.engine.simulator import ItemSimulator, can_last
from invgym.models.continuous.engine.times import Erlang, PhaseType, Time, erlang_shape
from invgym.models.continuous.engine.typical import max_level_of, typical_stock
from invgym.models.continuous.engine.world import NEGLIGIBLE
from invgym.models.continuous.hidden.filters import Filter, impossible
from invgym.models.continuous.hidden.scenario import Scenario
from invgym.models.continuous.hidden.solver import costs_and_filter, filter_of
from invgym.models.continuous.semi_markov.no_disposal import relaxed_costs
from invgym.runtime.errors import InputError, require_choice
from invgym.runtime.jit import helper, kernel
from invgym.runtime.memory import recent
from invgym.runtime.progress import working
from invgym.runtime.streams import spare_uniforms
from invgym.runtime.types import Array, Record

MAX_WINDOW = 1024
_FLOOR = 1e-150
"""No phase that is possible gets less weight than this in an update, so that none is lost for good."""
_IMPOSSIBLE_COUNT = 2
"""This is a kernel's status, and must differ from `events.QUEUE_FULL`."""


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
        self.window = 0 if observation == "belief" else window
        self._runs_filter = self._has_costs or not self.window
        phases = len(filter_of(scenario).owner) if self._runs_filter else 0
        visible = scenario.made_visible()
        max_level = max_level_of(visible, unsolved=not self._has_costs)
        if self._has_costs:
            _tables(scenario)
        self._updates = updates_of(scenario) if self._runs_filter else np.zeros((0, 0, 0, 0))
        interarrivals = [state.interarrival_time for state in visible.states]
        packed = pack_scenario(scenario, interarrivals, max_level, realized=reward == "realized")
        super().__init__(
            scenario, size, packed, regret, reward=reward, observation=observation, window=window
        )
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
            self._updates = _tabulate_updates(self.filter, largest)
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
        """The `counts` are the latest ones. Those of earlier steps, if `time` leaves any, count as unseen."""
        scenario, phases = self.scenario, len(self.filter.owner)
        evidence = ["counts"] if self.window else ["counts", "belief"]
        given.allow([*evidence, "time", "position", "net_inventory"])
        counts = given.whole("counts", width=-1, high=self.filter.largest_count)
        steps = given.whole("time", counts.shape[1] * scenario.step, unit=scenario.step)
        given.require(steps < scenario.episode_steps, "time", "the episode would be over")
        before_the_start = np.arange(counts.shape[1], 0, -1) > steps[:, None]
        given.require(
            ~before_the_start | (counts == 0), "counts", "there are more of them than steps up to `time`"
        )
        if self.window:  # the belief rests on just what the agent is shown
            counts = np.pad(counts, ((0, 0), (self.window, 0)))[:, -self.window :]
        if "belief" in given:
            belief = given.numbers("belief", width=phases, high=1)
            given.require(np.full(len(steps), "counts" not in given), "belief", "give either it or counts")
            given.require(np.abs(belief.sum(axis=1) - 1) < 1e-4, "belief", "its probabilities must sum to 1")
            if scenario.is_general_change_point:
                lasts = can_last(scenario.exits(0), steps * scenario.step)
                given.require(lasts | (belief[:, 0] < 1e-6), "belief", "the first state is over by that time")
                belief[:, 0] *= lasts
        else:
            belief = np.exp(self.filter.after_window(counts, steps))
        belief /= belief.sum(axis=1, keepdims=True)
        return {"counts": counts, "steps": steps, "belief": belief, **self._read_stock(given)}

    def place(self, copies: Array, state: dict[str, Array]) -> None:
        """The true state is drawn from the belief, which is given or follows from the counts."""
        times = state["steps"] * self.scenario.step
        self.copies["steps"][copies], self.copies["now"][copies] = state["steps"], times
        phases = self._draw_phases(copies, state["belief"])
        ages = times if self.scenario.is_general_change_point else np.zeros(len(copies))
        for phase, (true_state, ways) in enumerate(_phases(self.scenario)):
            if (here := phases == phase).any():
                self._enter(copies[here], true_state, ways, ages[here], np.zeros(here.sum()))
        self._put_stock(copies, state["position"], state["net_inventory"])
        if self._runs_filter:
            self._beliefs[copies, 0] = state["belief"]
        shown = np.column_stack([state["counts" if self.window else "belief"], times, state["position"]])
        self.observations[copies] = shown[:, : len(self.entries)]

    def _redraw(self, copies: Array) -> None:
        """This draws the true state as `place` does, in mid-episode and much sooner."""
        if self._runs_filter:
            belief = self._beliefs[copies, 0]
        else:  # the belief then rests on the counts that the observation shows
            counts = self.decode(self.observations[copies])["counts"]
            belief = np.exp(self.filter.after_window(counts, self.copies["steps"][copies]))
        table, exits, numbers = _packed_phases(self.scenario)
        chosen = table[self._draw_phases(copies, belief)]
        entered = 0 if self.scenario.is_general_change_point else self.copies["now"][copies]
        self.copies["state"][copies] = chosen[:, 0]
        self.copies["entered"][copies] = entered
        packed = self.packed._replace(exits=exits, numbers=numbers)
        redraw(packed, self.copies, self.transit, copies, self.keys, self.episodes, chosen[:, 1:].copy())

    def _draw_phases(self, copies: Array, belief: Array) -> Array:
        drawn = spare_uniforms(self.keys[copies], self.episodes[copies], 5, 1)
        return np.asarray((belief.cumsum(axis=1)[:, :-1] < drawn).sum(axis=1))

    def _observe_start(self, copies: Array) -> None:
        self.observations[copies] = 0
        if self._runs_filter:
            self._beliefs[copies, 0] = np.exp(self.filter.start)
        if not self.window:
            self.observations[copies, :-2] = self._beliefs[copies, 0]

    def _before_events(self) -> list[Call]:
        if not self._has_costs:
            return []
        last = len(self._updates) - 1
        return [(_regrets, _tables(self.scenario), last, self._beliefs, self.copies, self.decisions)]

    def _after_events(self) -> list[Call]:
        state = (self._beliefs, self.copies, self.observations)
        return [(_filter_and_observe, self._updates, self.window, *state)]

    def _fail(self, status: int) -> None:
        raise impossible("the demand of this step")


@recent(8)
def _packed_phases(scenario: Scenario) -> tuple[Array, Array, Array]:
    """By phase, its state, its first exit and the number of its exits. Then the exits and their tables."""
    table, numbers = [], Numbers()
    exits: list[tuple[object, ...]] = []
    for state, ways in _phases(scenario):
        table.append((state, len(exits), len(ways)))
        running = np.cumsum([way.probability for way in ways])
        for way, share in zip(ways, running, strict=True):
            exits.append((way.target, share / running[-1], pack_distribution(way.duration, numbers)))
    return np.array(table), np.array(exits, dtype=EXIT), numbers.array()


def _phases(scenario: Scenario) -> Iterator[tuple[int, list[Exit]]]:
    """For each entry of a belief: its state, and the ways in which the rest of the stay may end."""
    for state in range(len(scenario.states)):
        ways = scenario.exits(state)
        if scenario.is_general_change_point or not ways:
            yield state, ways
            continue
        for duration in dict.fromkeys(way.duration for way in ways):
            for rest in _residual_times(duration):
                yield state, [way._replace(duration=rest) for way in ways if way.duration == duration]


def _residual_times(duration: Time) -> list[Time]:
    """The distribution of the time to the end, from each phase."""
    if shape := erlang_shape(duration):
        return [Erlang(shape=left, mean=duration.mean * left / shape) for left in range(shape, 0, -1)]
    generator = tuple(map(tuple, phase_form(duration)[1].tolist()))
    return [PhaseType(initial=tuple(row), generator=generator) for row in np.eye(len(generator)).tolist()]


@recent(8)
@working("Tabulating the filter")
def updates_of(scenario: Scenario) -> Array:
    return _tabulate_updates(filter_of(scenario), filter_of(scenario).largest_count)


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


def _tabulate_updates(filter_: Filter, largest_count: int) -> Array:
    """Bayes' rule as unnormalised matrices, by ``[step, count, end phase, start phase]``. The last step
    stands for all later ones, and the last count for all larger ones, whose probability is below 1e-18."""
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
def _observe(window: int, copy: Record, belief: Array, observation: Array) -> None:
    """Show the latest `window` counts, or the belief if that is 0."""
    if window:
        for index in range(window - 1):
            observation[index] = observation[index + 1]
        observation[window - 1] = copy.demand
    else:
        for phase in range(len(belief)):
            observation[phase] = belief[phase]
    observation[-1] = copy.position  # the time takes its place, where only counts are shown
    observation[window or len(belief)] = copy.now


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
    updates: Array,
    window: int,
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
            of_step = updates[min(copy.steps, len(updates)) - 1]
            if not _filter(of_step, copy.demand, belief, beliefs[index, 1]):
                status = _IMPOSSIBLE_COUNT
        _observe(window, copy, belief, observations[index])
    return status
