"""The simulator of a finite model with a hidden quantity. It draws the true state, and filters beside it."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from invgym.core.given_state import GivenState
from invgym.core.observations import Quantity, Sizes
from invgym.core.simulator import BaseSimulator, Call, write_regret
from invgym.models.finite.drawing import moments
from invgym.models.finite.hidden.beliefs import FLOOR, Grid, filter_of, grid_of, locate
from invgym.models.finite.hidden.solver import plan_of
from invgym.models.finite.scenario import FiniteModel
from invgym.models.finite.simulator import Simulator, usual_play
from invgym.runtime.errors import InputError, require_choice
from invgym.runtime.jit import helper, kernel, short_loop
from invgym.runtime.streams import spare_uniforms
from invgym.runtime.types import Array

_LONGEST_WINDOW = 1024
_HIDDEN_STREAM = 3


class _Setting(NamedTuple):
    copies: Array
    situations: Array
    of_outcome: Array
    sightings: Array
    ends: Array
    matrices: Array
    expected_costs: Array
    states: Array
    action_values: Array
    gamma: float
    gain: float
    window: int
    realized: bool
    points: Array
    spare: Array
    """Kernels allocate nothing. Each call works in the rows of these two at its first copy."""


class HiddenSimulator(Simulator):
    _by_copy = (*Simulator._by_copy, "_situations")

    def __init__(
        self,
        scenario: FiniteModel,
        size: int,
        reward: str = "realized",
        regret: bool = True,
        observation: str = "history",
        window: int = 16,
    ) -> None:
        require_choice("observation", observation, ("history", "belief"))
        if not isinstance(window, int | np.integer) or not 1 <= window <= _LONGEST_WINDOW:
            raise InputError(f"window is {window!r}; it must be a whole number from 1 to {_LONGEST_WINDOW:,}")
        super().__init__(scenario, size, reward, regret)
        self.options |= {"observation": observation, "window": int(window)}
        self.steps_shown = int(window) if observation == "history" else 0
        self.filter, self.plan = filter_of(self.tables), plan_of(self.tables, self.scenario.gamma)
        self.reference = "exact" if self.plan.is_exact else "bound"
        rules = self.rules
        self.averaged, self.hidden_keys = rules.reported, rules.measures
        self.past_names = [f"past_{name}" if name in rules.names else name for name in rules.decisions]
        self.past_names += rules.signals
        self.blank = np.append(rules.values(rules.idle), rules.first_signals)
        """What the history shows for the steps before the first."""
        self._situations = np.zeros((size, len(rules.visible) + self.filter.values))

    @property
    def situations(self) -> Array:
        return self._situations

    @property
    def informed(self) -> BaseSimulator[Any]:
        return self._believing if self.steps_shown else self

    @cached_property
    def _believing(self) -> BaseSimulator[Any]:
        return self.resized(1, observation="belief")

    def typical_sizes(self) -> Sizes:
        tables, rules, sizes = self.tables, self.rules, super().typical_sizes()
        quantities = sizes.quantities[:-1]
        if not self.steps_shown:
            return sizes._replace(quantities=[*quantities, Quantity("belief", rules.prior, 0.35, unit=0)])
        (shares, policy), table = usual_play(tables), tables.transitions
        by_pair = np.zeros(tables.expected_costs.shape)
        by_pair[np.arange(len(policy)), policy] = shares
        by_outcome = by_pair.repeat(np.diff(table.indptr)) * table.data
        signals = tables.measures[: len(rules.signals)]
        usual = moments(shares, rules.values(tables.actions[policy])) + moments(by_outcome, signals.T)
        ranges = [*rules.values(tables.actions[[0, -1]]).T, *signals]
        entries = zip(self.past_names, usual, ranges, self.blank, strict=True)
        for name, (mean, spread), values, blank in entries:
            low, high = min(values.min(), blank), max(values.max(), blank)
            centre = np.full(self.steps_shown, mean)
            quantities.append(Quantity(name, centre, spread, max(high - low, 1), low))
        return sizes._replace(quantities=quantities)

    def decode(self, observations: Array) -> dict[str, Array]:
        seen = super().decode(observations)
        if "belief" in seen:  # an agent's observation has 32 bits
            belief = seen["belief"].clip(FLOOR)
            seen["belief"] = belief / belief.sum(axis=1, keepdims=True)
        return seen

    def visible_numbers(self, seen: dict[str, Array]) -> Array:
        return self.numbers_of(self.states_of(seen)) // self.filter.values

    def read_state(self, given: GivenState) -> dict[str, Array]:
        rules, past = self.rules, self.past_names if self.steps_shown else []
        given.allow([*rules.visible, "belief", *past])
        beliefs = given.numbers("belief", rules.prior, width=len(rules.prior), high=1 + 1e-5, low=-1e-5)
        beliefs = beliefs.clip(0)
        given.require(np.abs(beliefs.sum(axis=1) - 1) < 1e-3, "belief", "it must add up to 1")
        states = self._live_states(given)
        history = [np.zeros((len(beliefs), 0))]
        for name, blank in zip(past, self.blank, strict=False):
            low, high = (each[self.entries.columns[name]] for each in self.entries.limits())
            history.append(given.whole(name, blank, width=self.steps_shown, low=low, high=high))
            if "belief" not in given:
                given.require(history[-1] == blank, name, "a window does not tell the belief; give that too")
        beliefs /= beliefs.sum(axis=1, keepdims=True)
        return {"number": self.numbers_of(states), "belief": beliefs, "history": np.hstack(history)}

    def place(self, copies: Array, state: dict[str, Array]) -> None:
        visible, shown = self.tables.states[state["number"], :-1], len(self.rules.visible)
        self._copies["state"][copies] = state["number"]
        self._situations[copies, :shown] = self.observations[copies, :shown] = visible
        self._situations[copies, shown:] = belief = state.get("belief", self.rules.prior)
        history = state.get("history", self.blank.repeat(self.steps_shown))
        self.observations[copies, shown:] = history if self.steps_shown else belief
        self._draw_hidden(copies)

    def opening_report(self, copies: Array) -> Array:
        report = super().opening_report(copies)
        for name, value in zip(self.rules.signals, self.rules.first_signals, strict=True):
            report[name] = value
        return report

    def _redraw(self, copies: Array) -> None:
        super()._redraw(copies)
        self._draw_hidden(copies)

    def _draw_hidden(self, copies: Array) -> None:
        values = self.filter.values
        shares = spare_uniforms(self.keys[copies], self.episodes[copies], _HIDDEN_STREAM, 1)
        totals = self._situations[copies, -values:].cumsum(axis=1)
        hidden = (totals[:, :-1] < shares * totals[:, -1:]).sum(axis=1)
        self._copies["state"][copies] = self._copies["state"][copies].astype(int) // values * values + hidden

    def _kernels(self) -> list[Call]:
        tables, own, plan, gamma = self.tables, self.filter, self.plan, self.scenario.gamma
        setting = _Setting(
            copies=self._copies,
            situations=self._situations,
            of_outcome=own.of_outcome,
            sightings=own.sightings.states,
            ends=own.ends,
            matrices=own.matrices,
            expected_costs=tables.expected_costs,
            states=tables.states,
            action_values=self.rules.values(tables.actions),
            gamma=gamma,
            gain=plan.lower if gamma == 1 and not self.rules.has_end else 0.0,
            window=self.steps_shown,
            realized=self.options["reward"] == "realized",
            points=np.empty((self.size, own.values), np.int64),
            spare=np.empty((self.size, 2, own.values)),
        )
        calls = self._table_kernels(np.zeros(0), np.zeros((self.size, 0)))
        grid = grid_of(own.values, plan.intervals)
        if self.has_regret and plan.is_exact:
            calls.append((_regret, setting, grid, plan.regrets, plan.best))
        elif self.has_regret:
            calls.append((_loss, setting, grid, plan.values))
        return [*calls, (_believe, setting, self.observations)]


@kernel
def _regret(
    setting: _Setting, grid: Grid, regrets: Array, best: Array, reports: Array, start: int, stop: int
) -> int:
    """The regret at the belief before the step, between those at the points around it."""
    values, actions = setting.matrices.shape[1], len(setting.action_values)
    points, weights = setting.points[start], setting.spare[start, 0]
    for row in range(start, stop):
        pair = setting.sightings[setting.of_outcome[setting.copies[row].outcome], 0]
        visible, action = divmod(pair, actions)
        locate(grid, setting.situations[row, -values:], points, weights)
        agree, least = True, 0.0
        for place in range(1, values):
            short_loop()
            agree &= best[visible, points[place]] == best[visible, points[0]]
        if not agree:
            least = np.inf
            for other in range(actions):
                least = min(least, _between(regrets[visible], points, weights, other))
        write_regret(reports[row], _between(regrets[visible], points, weights, action) - least)
    return 0


@helper
def _between(regrets: Array, points: Array, weights: Array, action: int) -> float:
    regret = 0.0
    for place in range(np.uint64(len(points))):
        short_loop()
        regret += weights[place] * regrets[np.uint64(points[place]), np.uint64(action)]
    return regret


@kernel
def _loss(setting: _Setting, grid: Grid, bound: Array, reports: Array, start: int, stop: int) -> int:
    """The step's cost, plus the bound on the rest after it, less that before. Over an episode these add up to
    the cost less the bound."""
    values, points = setting.matrices.shape[1], setting.points[start]
    weights, joint = setting.spare[start, 0], setting.spare[start, 1]
    for row in range(start, stop):
        pair = setting.sightings[setting.of_outcome[setting.copies[row].outcome], 0]
        visible, action = divmod(pair, len(setting.action_values))
        belief, loss = setting.situations[row, -values:], -setting.gain
        locate(grid, belief, points, weights)
        for value in range(values):
            loss += belief[value] * setting.expected_costs[visible * values + value, action]
            loss -= weights[value] * bound[visible, points[value]]
        for sighting in range(setting.ends[pair], setting.ends[pair + 1]):
            _join(belief, setting.matrices, sighting, joint)
            locate(grid, joint, points, weights)
            for place in range(values):
                loss += setting.gamma * weights[place] * bound[setting.sightings[sighting, 1], points[place]]
        reports[row].regret = reports[row].unclamped_regret = loss
    return 0


@helper
def _join(belief: Array, matrices: Array, sighting: int, joint: Array) -> float:
    """The probability of the sighting together with each next hidden value. Returns their sum."""
    total = 0.0
    for after in range(len(joint)):
        short_loop()
        joint[after] = 0.0
        for value in range(len(joint)):
            short_loop()
            joint[after] += (belief[value] + FLOOR) * matrices[sighting, value, after]
        total += joint[after]
    return total


@kernel
def _believe(setting: _Setting, observations: Array, reports: Array, start: int, stop: int) -> int:
    copies, situations = setting.copies, setting.situations
    values, window = setting.matrices.shape[1], setting.window
    actions, decisions = setting.action_values.shape
    shown, joint = situations.shape[1] - values, setting.spare[start, 0]
    for row in range(start, stop):
        sighting, report, expected = setting.of_outcome[copies[row].outcome], reports[row], 0.0
        visible, action = divmod(setting.sightings[sighting, 0], actions)
        for value in range(values):
            short_loop()
            cost = setting.expected_costs[visible * values + value, action]
            expected -= situations[row, shown + value] * cost
        report.expected_reward = expected
        report.reward = report.realized_reward if setting.realized else expected
        scale = 1 / _join(situations[row, shown:], setting.matrices, sighting, joint)
        for value in range(values):
            short_loop()
            situations[row, shown + value] = scale * joint[value]
            if not window:
                observations[row, shown + value] = scale * joint[value]
        for column in range(shown):
            short_loop()
            situations[row, column] = observations[row, column] = setting.states[copies[row].state, column]
        if not window:
            continue
        for column in range(np.uint64(shown), np.uint64(observations.shape[1] - 1)):
            observations[row, column] = observations[row, column + np.uint64(1)]
        for part in range((observations.shape[1] - shown) // window):
            last = shown + (part + 1) * window - 1
            if part < decisions:
                observations[row, last] = setting.action_values[action, part]
            else:
                observations[row, last] = setting.sightings[sighting, 2 + part - decisions]
    return 0
