"""The one simulator of all finite models, which steps from their tables."""

from typing import Any, NamedTuple

import numpy as np

from invgym.core.given_state import GivenState
from invgym.core.observations import Quantity, Sizes, Usual
from invgym.core.simulator import BaseSimulator, Call, Decision, report_dtype, write_regret
from invgym.models.finite.outcomes import in_words
from invgym.models.finite.scenario import FiniteModel
from invgym.models.finite.solver import action_values, plan_of, under
from invgym.models.finite.tables import Tables, pinned, tables_of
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


class Simulator(BaseSimulator[FiniteModel]):
    reference = "exact"
    _precision = np.float64
    _by_copy = (*BaseSimulator._by_copy, "_copies")

    def __init__(
        self, scenario: FiniteModel, size: int, reward: str = "realized", regret: bool = True
    ) -> None:
        scenario = pinned(scenario)
        self.tables = tables = tables_of(scenario)
        super().__init__(
            scenario,
            size,
            options={"reward": reward},
            regret=regret,
            choices=[Decision(0, count - 1) for count in tables.shape],
            report=report_dtype(("cost", "f8")),
        )
        self._copies = np.zeros(size, _COPY)

    @property
    def labels(self) -> dict[str, Any]:
        return {"the list of decisions": list(self.tables.decisions)}

    def typical_sizes(self) -> Sizes:
        return _sizes(self.tables)

    def numbers_of(self, seen: dict[str, Array]) -> Array:
        states = np.column_stack([seen[name] for name in self.tables.names])
        if (numbers := self.tables.numbering.find(states)).min(initial=0) < 0:
            state = in_words(self.tables.names, states[numbers.argmin()])
            raise InputError(f"the state {state} cannot occur: no policy reaches it from the model's start")
        return numbers

    def read_state(self, given: GivenState) -> dict[str, Array]:
        given.allow(self.tables.names)
        starts = zip(self.tables.names, self.tables.states[0], strict=True)
        return {
            "number": self.numbers_of({name: given.whole(name, usual, low=-np.inf) for name, usual in starts})
        }

    def place(self, copies: Array, state: dict[str, Array]) -> None:
        self._copies["state"][copies] = state["number"]
        self.observations[copies] = self.tables.states[state["number"]]

    def _begin(self, copies: Array) -> None:
        self._copies["steps"][copies] = 0
        self._redraw(copies)
        self.place(copies, {"number": np.zeros(1, dtype=np.int64)})

    def _redraw(self, copies: Array) -> None:
        open_streams(self._copies, self.keys, self.episodes, copies, 2)

    def _kernels(self) -> list[Call]:
        tables, scenario, moves = self.tables, self.scenario, self.tables.transitions
        setting = _Setting(
            shape=np.array(tables.shape),
            ends=moves.indptr,
            probabilities=moves.data,
            targets=moves.indices,
            costs=tables.costs,
            expected_costs=tables.expected_costs.ravel(),
            regrets=plan_of(tables, scenario.gamma).regrets.ravel() if self.has_regret else np.zeros(0),
            states=tables.states,
            steps=scenario.episode_steps,
            realized=self.options["reward"] == "realized",
        )
        return [(_step, setting, self._copies, self.decisions, self.observations)]


@recent(4)
def _sizes(tables: Tables) -> Sizes:
    """No rule of thumb is known for a finite model, so its sizes are those of a policy that looks a few
    periods ahead and sometimes acts at random. That needs no solution, and fails on no model."""
    values = np.zeros(len(tables.states))
    for _ in range(_LOOK_AHEAD):
        q = action_values(tables, values, 1)
        values = q.min(axis=1)
    policy = np.isclose(q, values[:, None], rtol=1e-9, atol=0).argmax(axis=1)  # rounding breaks no tie
    chain, costs = under(tables, policy)
    backwards = ((1 - _SLIPS) * chain + _SLIPS * under(tables, None)[0]).T
    present, shares = np.eye(1, len(values))[0], np.zeros(len(values))
    for period in range(1, _PERIODS + 1):  # later periods weigh more, so that the start fades
        present = backwards @ present
        shares += period * present
    shares /= shares.sum()
    ranges = zip(tables.names, _moments(shares, tables.states), tables.span, tables.low, strict=True)
    quantities = [
        Quantity(name, mean, max(deviation, 0.5), span, low) for name, (mean, deviation), span, low in ranges
    ]
    decisions = [
        Usual(mean, max(2 * deviation, 1), max(2 * deviation, 1))
        for mean, deviation in _moments(shares, tables.actions[policy])
    ]
    return Sizes(quantities, decisions, float(shares @ np.abs(costs)))


def _moments(shares: Array, rows: Array) -> list[tuple[float, float]]:
    means = shares @ rows
    return list(zip(means.tolist(), np.sqrt(shares @ (rows - means) ** 2).tolist(), strict=True))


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
