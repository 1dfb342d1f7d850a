"""The simulators of a finite model: one steps from its tables, and one calls its class."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from invgym.core.baselines import count
from invgym.core.given_state import GivenState
from invgym.core.observations import Quantity, Sizes
from invgym.core.simulator import BaseSimulator, Call, Decision, Reference, report_dtype, write_regret
from invgym.models.finite.drawing import MOST_LISTED, draw, idle_actions, moments, nearest, usual
from invgym.models.finite.outcomes import in_words
from invgym.models.finite.scenario import FiniteModel
from invgym.models.finite.solver import action_values, plan_of, under
from invgym.models.finite.tables import Tables, pinned, tables_of, trial_of
from invgym.runtime.errors import InputError
from invgym.runtime.jit import BLOCK, kernel, prefetch, short_loop
from invgym.runtime.memory import recent
from invgym.runtime.streams import STREAM, open_streams, uniform
from invgym.runtime.types import Array

_LOOK_AHEAD, _PERIODS, _SLIPS = 20, 100, 0.05
_COPY = np.dtype(
    [("stream", STREAM), ("steps", "i8"), ("state", "u8"), ("outcome", "u8"), ("last", "u8")], align=True
)


class _Setting(NamedTuple):
    """The tables as flat arrays, by pair or by outcome."""

    shape: Array
    ends: Array
    probabilities: Array
    targets: Array
    costs: Array
    expected_costs: Array
    regrets: Array
    """It is empty where regret is not measured."""
    states: Array
    steps: int
    realized: bool


class FiniteSimulator(BaseSimulator[FiniteModel]):
    """What all ways to step a finite model share."""

    _precision = np.float64
    _by_copy = (*BaseSimulator._by_copy, "_copies")

    def __init__(
        self, scenario: FiniteModel, size: int, reward: str = "realized", regret: bool = True
    ) -> None:
        scenario = pinned(scenario)
        self.rules = rules = tables_of(scenario).rules
        own = [("cost", "f8"), *((name, "i8" if name in rules.signals else "f8") for name in rules.reported)]
        own += [("cut_off", "?")] * rules.has_masks + [("terminal", "?")] * rules.has_end
        choices = [Decision(0, each - 1) for each in rules.shape]
        super().__init__(
            scenario,
            size,
            options={"reward": reward},
            regret=regret,
            choices=choices,
            report=report_dtype(*own),
        )
        self.averaged = rules.measures
        self.has_masks = rules.has_masks
        self.ranges = rules.firsts, rules.steps
        self._steps = scenario.episode_steps
        self._copies = np.zeros(size, _COPY)

    @property
    def labels(self) -> dict[str, Any]:
        labels: dict[str, Any] = {"the list of decisions": list(self.rules.decisions)}
        if self.rules.has_ranges:
            labels["the first value and the step of each decision"] = np.transpose(self.ranges).tolist()
        return labels

    def states_of(self, seen: dict[str, Array]) -> Array:
        """A hidden quantity is given as 0."""
        hidden = [np.zeros(count(seen), np.int64)] * bool(self.rules.hidden)
        return np.column_stack([*(seen[name] for name in self.rules.visible), *hidden])

    def read_state(self, given: GivenState) -> dict[str, Array]:
        given.allow(self.rules.names)
        return {"quantities": self._live_states(given)}

    def _live_states(self, given: GivenState) -> Array:
        starts = zip(self.rules.names, self.rules.start, strict=True)
        states = np.column_stack([given.whole(name, first, low=-np.inf) for name, first in starts])
        for state in states[~self.rules.is_live(states)][:1]:
            raise InputError(f"in the state {in_words(self.rules.names, state)}, the episode has ended")
        return states

    def _begin(self, copies: Array) -> None:
        self._copies["steps"][copies] = 0
        self._redraw(copies)
        self.place(copies, {"number": np.zeros(1, dtype=np.int64), "quantities": self.rules.start})

    def _redraw(self, copies: Array) -> None:
        open_streams(self._copies, self.keys, self.episodes, copies, 2)

    def _kernels(self) -> list[Call]:
        return []


class Simulator(FiniteSimulator):
    reference: Reference = "exact"

    @cached_property
    def tables(self) -> Tables:
        return tables_of(self.scenario)

    def typical_sizes(self) -> Sizes:
        tables, (shares, policy) = self.tables, usual_play(self.tables)
        ranges = zip(self.rules.names, moments(shares, tables.states), tables.span, tables.low, strict=True)
        quantities = [Quantity(name, mean, spread, span, low) for name, (mean, spread), span, low in ranges]
        costs = tables.expected_costs[np.arange(len(policy)), policy]
        return Sizes(quantities, usual(shares, tables.actions[policy]), float(shares @ np.abs(costs)))

    def numbers_of(self, states: Array) -> Array:
        if (numbers := self.tables.numbering.find(states)).min(initial=0) < 0:
            state = in_words(self.rules.names, states[numbers.argmin()])
            raise InputError(f"the state {state} cannot occur: no policy reaches it from the model's start")
        return numbers

    def allowed(self, seen: dict[str, Array]) -> Array | None:
        costs = self.tables.expected_costs
        return np.isfinite(costs[self.numbers_of(self.states_of(seen))]) if self.has_masks else None

    def read_state(self, given: GivenState) -> dict[str, Array]:
        return {"number": self.numbers_of(super().read_state(given)["quantities"])}

    def place(self, copies: Array, state: dict[str, Array]) -> None:
        self._copies["state"][copies] = state["number"]
        self.observations[copies] = self.tables.states[state["number"]]

    def _kernels(self) -> list[Call]:
        regrets = plan_of(self.tables, self.scenario.gamma).regrets if self.has_regret else np.zeros(0)
        return self._table_kernels(regrets.ravel(), self.observations)

    def _table_kernels(self, regrets: Array, observations: Array) -> list[Call]:
        tables, moves = self.tables, self.tables.transitions
        setting = _Setting(
            shape=np.array(self.rules.shape),
            ends=moves.indptr,
            probabilities=moves.data,
            targets=moves.indices,
            costs=tables.costs,
            expected_costs=tables.expected_costs.ravel(),
            regrets=regrets,
            states=tables.states,
            steps=self._steps,
            realized=self.options["reward"] == "realized",
        )
        calls: list[Call] = [(_step, setting, self._copies, self.decisions, observations)]
        if tables.played is not None:
            calls.insert(0, (_replace_forbidden, setting.shape, tables.played, self._copies, self.decisions))
        if reported := self.rules.reported:
            first = self.report.dtype.fields[reported[0]][1] // 8  # type: ignore[index]
            calls.append((_report_measures, tables.measures.T, len(self.rules.signals), first, self._copies))
        return [*calls, (_mark_ends, tables.is_live, self._copies)] if self.rules.has_end else calls


class DrawnSimulator(FiniteSimulator):
    """With ``exact = false``, each step calls the class."""

    reference = "best-known"
    measures_loss = False
    is_bounded = False

    def typical_sizes(self) -> Sizes:
        return trial_of(self.scenario).sizes

    def allowed(self, seen: dict[str, Array]) -> Array | None:
        is_listed = self.has_masks and self.rules.count <= MOST_LISTED
        return self.rules.masks(self.states_of(seen)) if is_listed else None

    def action_masks(self, seen: dict[str, Array]) -> Array:
        """Among too many actions, each decision is tried with the others idle."""
        if not self.has_masks or self.rules.count <= MOST_LISTED:
            return super().action_masks(seen)
        states, masks = self.states_of(seen), []
        for column, size in enumerate(self.rules.shape):
            actions = idle_actions(self.rules, states)
            for value in range(size):
                actions[:, column] = value
                masks.append(self.rules.allows(states, actions))
        return np.column_stack(masks)

    def place(self, copies: Array, state: dict[str, Array]) -> None:
        self.observations[copies] = state["quantities"]

    def step(self, first: int = 0) -> None:
        rules, own = self.rules, slice(first or self.size)
        copies, report, shares = self._copies[own], self.report[own], np.empty(first or self.size)
        _next_shares(copies, shares)
        report[:] = np.zeros((), report.dtype)
        states = self.observations[own].astype(np.int64)
        is_live = rules.is_live(states)
        if is_live.any():
            live = slice(None) if is_live.all() else is_live
            asked = self.decisions[own][live].astype(np.int64)
            self.decisions[own][live] = actions = nearest(rules, states[live], asked)
            (_, costs, *rest), expected = draw(rules, states[live], actions, shares[live])
            self.observations[own][live] = states[live] = np.column_stack(rest[: len(rules.names)])
            columns = {"cost": costs, "realized_reward": 0.0 - costs, "expected_reward": 0.0 - expected}
            columns |= dict(zip(rules.measures, rest[len(rules.names) :], strict=True))
            columns |= {"cut_off": (actions != asked).any(axis=1)} if rules.has_masks else {}
            for name, values in columns.items():
                report[name][live] = values
        report["reward"] = report[f"{self.options['reward']}_reward"]
        report["ended"] = copies["steps"] >= self._steps
        if rules.has_end:
            report["terminal"] = ~rules.is_live(states)
            if self.scenario.discount_factor == 1 and self.scenario.horizon is None:
                for state in states[report["ended"] & ~report["terminal"]][:1]:
                    rules.refuse_endless(state, f"has gone on for {self._steps:,} steps, to")
            report["ended"] |= report["terminal"]


@recent(4)
def usual_play(tables: Tables) -> tuple[Array, Array]:
    """No rule of thumb is known for a finite model, so its sizes are those of a policy that looks a few
    periods ahead and sometimes acts at random. That needs no solution, and fails on no model.

    Returns the share of the time in each state, and the action there.
    """
    values = np.zeros(len(tables.states))
    for _ in range(_LOOK_AHEAD):
        q = action_values(tables, values, 1)
        values = q.min(axis=1)
    policy = np.isclose(q, values[:, None], rtol=1e-9, atol=0).argmax(axis=1)  # rounding breaks no tie
    chain, starts = under(tables, policy)[0], tables.rules.prior
    backwards = ((1 - _SLIPS) * chain + _SLIPS * under(tables, None)[0]).T
    present, shares = np.pad(starts, (0, len(values) - len(starts))), np.zeros(len(values))
    if tables.rules.has_end:
        for _ in range(int(min(tables.longest_episode, 10 * _PERIODS))):
            shares += present * tables.is_live
            present = backwards @ present
    else:
        for period in range(1, _PERIODS + 1):
            present = backwards @ present
            shares += period * present  # later periods weigh more, so that the start fades
    return shares / shares.sum(), policy


@kernel
def _next_shares(copies: Array, shares: Array) -> None:
    for row in range(len(copies)):
        shares[row] = uniform(copies[row].stream)
        copies[row].steps += 1


@kernel
def _replace_forbidden(
    shape: Array, played: Array, copies: Array, decisions: Array, reports: Array, start: int, stop: int
) -> int:
    for row in range(start, stop):
        asked = 0
        for column in range(len(shape)):
            asked = asked * shape[column] + int(decisions[row, column])
        action = np.int64(played[copies[row].state, asked])
        reports[row].cut_off = action != asked
        for column in range(len(shape) - 1, -1, -1):
            action, decisions[row, column] = divmod(action, shape[column])
    return 0


@kernel
def _report_measures(
    measures: Array, signals: int, first: int, copies: Array, reports: Array, start: int, stop: int
) -> int:
    """Their names differ by model, so they are written by place: from the `first` word of each report on."""
    counts, amounts, width = reports.view(np.int64), reports.view(np.float64), reports.itemsize // 8
    for row in range(start, stop):
        for column in range(measures.shape[1]):
            short_loop()
            if column < signals:
                counts[row * width + first + column] = measures[copies[row].outcome, column]
            else:
                amounts[row * width + first + column] = measures[copies[row].outcome, column]
    return 0


@kernel
def _mark_ends(is_live: Array, copies: Array, reports: Array, start: int, stop: int) -> int:
    for row in range(start, stop):
        reports[row].terminal = not is_live[copies[row].state]
        reports[row].ended |= reports[row].terminal
    return 0


@kernel
def _step(
    setting: _Setting,
    copies: Array,
    decisions: Array,
    observations: Array,
    reports: Array,
    start: int,
    stop: int,
) -> int:
    """A large table is not in the processor's cache, so each pass asks ahead for what the next one reads."""
    one = np.uint64(1)
    for first in range(start, stop, BLOCK):
        rows = range(np.uint64(first), np.uint64(min(first + BLOCK, stop)))
        for row in rows:
            pair = copies[row].state
            for column in range(np.uint64(len(setting.shape))):
                short_loop()
                pair = pair * np.uint64(setting.shape[column]) + np.uint64(np.int64(decisions[row, column]))
            copies[row].outcome = pair
            prefetch(setting.ends, pair)
            prefetch(setting.expected_costs, pair)
            prefetch(setting.regrets, pair)
        for row in rows:
            copy, report, pair = copies[row], reports[row], copies[row].outcome
            copy.outcome, copy.last = setting.ends[pair], setting.ends[pair + one] - 1
            report.expected_reward = 0.0 - setting.expected_costs[pair]
            write_regret(report, setting.regrets[pair] if len(setting.regrets) else 0.0)
            prefetch(setting.probabilities, copy.outcome)
            prefetch(setting.probabilities, min(copy.outcome + np.uint64(8), copy.last))
            prefetch(setting.probabilities, min(copy.outcome + np.uint64(16), copy.last))
        for row in rows:  # inverse-transform sampling, so that agents with one seed meet the same outcomes
            copy, outcome = copies[row], copies[row].outcome
            share = uniform(copy.stream) - setting.probabilities[outcome]
            while share > 0 and outcome < copy.last:
                outcome += one
                share -= setting.probabilities[outcome]
            copy.outcome = outcome
            prefetch(setting.targets, outcome)
            prefetch(setting.costs, outcome)
        for row in rows:
            copy, report = copies[row], reports[row]
            copy.state, report.cost = setting.targets[copy.outcome], setting.costs[copy.outcome]
            copy.steps += 1
            report.realized_reward, report.ended = 0.0 - report.cost, copy.steps >= setting.steps
            report.reward = report.realized_reward if setting.realized else report.expected_reward
        for column in range(np.uint64(observations.shape[1])):
            for row in rows:
                observations[row, column] = setting.states[copies[row].state, column]
    return 0
