"""What the solutions of one item share."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from invgym.core.solution import BaseSolution, Estimate
from invgym.models.continuous.engine import calendar_costs
from invgym.models.continuous.engine.checks import require_close
from invgym.models.continuous.engine.costs import Costs, tolerance_for, typical_rows
from invgym.models.continuous.engine.distributions import distribution_of
from invgym.models.continuous.engine.policies import best_levels
from invgym.models.continuous.engine.scenario import ItemT, SingleItem
from invgym.models.continuous.engine.times import Fixed
from invgym.runtime.errors import InputError, require_choice
from invgym.runtime.types import Array
from invgym.scenarios.criterion import Discounted
from invgym.scenarios.schema import unchecked_copy

_FEWEST_STEPS = 10_000
_DECAY = 15.0
"""The start counts as forgotten once its weight has fallen to ``exp(-_DECAY)``."""
_CYCLES = 30
"""The warm-up lasts for at least this many cycles of the world."""
_EVENTS = 4e6
"""One simulation may take about this many steps and demands."""
_QUANTILES = (np.arange(500) + 0.5) / 500
_NO_WEIGHT = 1e-9


@dataclass(frozen=True, eq=False)
class ShortenedEpisode(Discounted):
    """A shorter episode, whose weights add up to those of the whole one."""

    weights: Array = field(kw_only=True)

    def weight(self, step: int) -> float:
        return float(self.weights[step]) if step < self.steps else 0.0


def shorten(scenario: SingleItem, max_level: int, demand_rates: Array) -> ShortenedEpisode | None:
    """The shortened episode, or None if the whole one is no longer.

    The first half is a warm-up, long enough to forget the start. In the second, the steps' own weights fade
    out, and the tail's weight is spread by a Hann window. So it does not matter where in a cycle it ends.
    """
    criterion = unchecked_copy(scenario, horizon=None).criterion
    steps = max(_FEWEST_STEPS, 2 * _warm_up_time(scenario, max_level, demand_rates) / scenario.step)
    if steps >= criterion.steps:
        return None
    half = math.ceil(steps / 2)
    weights, window = criterion.gamma ** np.arange(2 * half), np.hanning(half)
    weights[half:] *= np.hanning(2 * half)[half:]
    rest = (1 - criterion.left_out) / (1 - criterion.gamma) - weights.sum()
    weights[half:] += rest * window / window.sum()
    return ShortenedEpisode(len(weights), criterion.gamma, weights=weights)


def _warm_up_time(scenario: SingleItem, max_level: int, demand_rates: Array) -> float:
    """The longest of four times: the mixing time of a Markov world with the same mean stays, a very long
    stay, `_CYCLES` cycles, and the time that demand takes to drain the highest level."""
    stays, decays = scenario.durations, -np.linalg.eigvals(scenario.markov_generator).real
    mixing = _DECAY / decays[decays > 1e-13 * decays.max()].min(initial=math.inf)
    times = [*stays, *filter(None, (getattr(state, "interarrival", None) for state in scenario.states))]
    longest = max((distribution_of(time).time_at(np.array([-_DECAY]))[0] for time in times), default=0.0)
    # Fixed times meet the steps in the same way again only after this many cycles.
    in_steps = [time.mean / scenario.step for time in times if isinstance(time, Fixed)]
    beats = math.lcm(*(Fraction(each).limit_denominator(10**6).denominator for each in in_steps))
    cycle = min(beats, 10**9) * sum(time.mean for time in times) + scenario.mean_lead_time
    draining = 0.0 if scenario.disposal else max_level / demand_rates[demand_rates > 0].min(initial=math.inf)
    return float(max(mixing, longest, _CYCLES * cycle, draining))


class SingleItemSolution(BaseSolution[ItemT]):
    @property
    def _simulated_time(self) -> float:
        scenario, shortened = self.scenario, self._shortened
        return 10 / scenario.discount_rate if shortened is None else shortened.steps * scenario.step

    @property
    def _shortening_notes(self) -> list[str]:
        if self._shortened is None:
            return []
        return [
            f"Simulated episodes end after {self._shortened.steps:,} steps, when the world has long "
            "forgotten its start; all later steps are taken to be like their second half."
        ]

    def _limit_notes(self, levels: Array, max_level: int) -> list[str]:
        if levels.max() < max_level:
            return []
        gain = "cost less" if self.objective == "cost" else "earn more"
        return [f"The best level reaches max_level = {max_level}; a higher limit may {gain}."]

    def _index(self, state: str) -> int:
        return require_choice("state", state, self.scenario.names)

    def _require_disposal(self, name: str, instead: str) -> None:
        if not self.scenario.disposal:
            raise InputError(f"{name} is known only with disposal, and this scenario has none; {instead}")

    @cached_property
    def _episode_shares(self) -> dict[str, float]:
        return episode_shares(self.scenario)


class CostSolution(SingleItemSolution[ItemT]):
    """What the solutions of the semi-Markov and the hidden model share: both rest on tables of costs."""

    _costs: Costs

    @property
    @abstractmethod
    def _constant_values(self) -> Array:
        """The cost of holding each level for ever."""

    @property
    def max_level(self) -> int:
        """The highest level that an agent may choose."""
        return self._costs.max_level

    @property
    def _interest_in_transit(self) -> float:
        """At level 0 the only cost is that of a backlog, which is then just the stock in transit."""
        return float(self._constant_values[0] * self.scenario.interest / self.scenario.backlog)

    @cached_property
    def _typical_levels(self) -> Array:
        return best_levels(typical_rows(self._costs.process, self._costs.per_step))

    @cached_property
    def _shortened(self) -> ShortenedEpisode | None:
        rates = np.array([state.rate for state in self._costs.process.scenario.states])
        return shorten(self.scenario, self.max_level, rates)

    @property
    def _episodes(self) -> int:
        events = self._simulated_time * (2 / self.scenario.step + self._costs.process.peak_rate / 2)
        return int(np.clip(_EVENTS / events, 64, 4096))

    def _find_value(self) -> Estimate:
        return self._simulated_value()

    def _simulated_value(self) -> Estimate:
        """The value is the mean sum of each step's least cost. Up to three constant levels, whose values are
        known, are played on the same paths as control variates."""
        levels = {self._typical_levels.min(), self._constant_values.argmin(), self._typical_levels.max()}
        constants = {}
        for level in sorted(map(int, levels)):
            played = self._simulate(level, self._episodes)
            constants[level] = played["expected_reward"]
            self._check_constant(level, constants[level])
        return self._with_control_variates(played["expected_reward"] + played["regret"], constants)

    def _check_constant(self, level: int, returns: Array) -> None:
        """The simulated world and beliefs must give a constant level the value that is known for it, up to
        noise and to what is too rare for these episodes."""
        mean, error = Estimate.of(-returns / (1 - self._valued.criterion.left_out))
        dearest = self._costs.per_step[:, level].max() / (1 - self.scenario.gamma)
        allowed = 8 * (error or 0) + (10 / len(returns) + 0.01) * abs(dearest)
        rounding = 1e-9 * self._constant_values.max()
        require_close("the value of a constant level", mean, self._constant_values[level], allowed + rounding)

    def _with_control_variates(self, returns: Array, constants: dict[int, Array]) -> Estimate:
        """The mean cost, estimated from these returns and those of constant levels."""
        whole = 1 / (1 - self._valued.criterion.left_out)
        known = self._constant_values[list(constants)]
        least = -whole * returns
        controls = -whole * np.column_stack(list(constants.values())) - known
        varies = controls.std(axis=0) > 1e-6 * abs(least.mean()) + 1e-12 * self._constant_values.max()
        # A control that never varies and yet misses its mean shows something too rare for these episodes.
        missed = 0.0 if varies.any() else float(abs(controls[:, known.argmin()].mean()))
        controls = controls[:, varies]
        # Nearly collinear controls would magnify the small errors in their known means.
        slopes = np.linalg.lstsq(controls - controls.mean(axis=0), least - least.mean(), rcond=1e-3)[0]
        value, error = Estimate.of(least - controls @ slopes)
        return Estimate(max(value, 0.0), math.hypot(error or 0, missed))

    def _estimate(self, name: str) -> Estimate:
        if name == "optimal":
            return self._value
        if name == "constant":
            return Estimate(float(self._constant_values.min()))
        if name == "random" and self.scenario.disposal:
            return Estimate(float(self._constant_values.mean()))
        regret = Estimate.of(self._simulate(name, self._episodes // 2)["regret"])
        return Estimate(self.value + regret.value, math.hypot(regret.error or 0, self.value_error or 0))

    @property
    def _costs_note(self) -> str:
        return costs_note(self._costs)

    @property
    def _best_levels(self) -> Array:
        """Those that are compared with `max_level`."""
        return self._typical_levels

    @property
    def notes(self) -> list[str]:
        notes = [] if self._costs.process.is_exact else [self._costs_note]
        if self.reference == "bound":
            notes.append(
                "The value is a lower bound: the optimum if stock could be sent back as each step begins."
            )
        if self.value_error is not None:
            notes.append(f"The value is an estimate from {self._episodes:,} simulated episodes.")
            notes += self._shortening_notes
        return notes + self._limit_notes(self._best_levels, self.max_level)


def costs_note(costs: Costs) -> str:
    if costs.calendar:
        return (
            "The costs have a closed form. Between ages they are numerical, to a relative tolerance of "
            f"{calendar_costs.TOLERANCE:g}."
        )
    return mesh_note("The costs are", tolerance_for(costs.process), costs.error)


def mesh_note(subject: str, tolerance: float, error: float) -> str:
    return (
        f"{subject} numerical, to a mean relative tolerance of {tolerance:g}: the last halving of the mesh "
        f"changed them by {error:.1g}."
    )


def require_time(name: str, value: Any, at_least: float = 0.0) -> float:
    if not isinstance(value, int | float | np.number) or not at_least <= value <= 1e15:
        raise InputError(f"{name} is {value!r}; it must be a finite time of at least {at_least:g}")
    return float(value)


def episode_shares(scenario: SingleItem) -> dict[str, float]:
    """By state, the effective share of episodes that meet it, to a few per cent.

    A state first entered at the time ``T`` has the weight ``w = exp(-alpha T)`` in an episode. The share is
    ``E[w]**2 / E[w**2]``: 1 if every episode meets it at the same time, and ``p`` if only that share do.
    """
    mean, square = (
        scenario.start @ _first_passages(scenario, power * scenario.discount_rate) for power in (1, 2)
    )
    return {
        name: float(first**2 / second)
        for name, first, second in zip(scenario.names, mean, square, strict=True)
        if first > _NO_WEIGHT and second > 0
    }


def _first_passages(scenario: SingleItem, rate: float) -> Array:
    """``E[exp(-rate T)]`` for the first-passage time ``T`` from each state to each. For a single stay, that
    is the probability that it ends before an exponential time with this rate."""
    size, times = len(scenario.states), -np.log(_QUANTILES) / rate
    moves = np.zeros((size, size))
    for state in range(size):
        for way in scenario.exits(state):
            distribution = distribution_of(way.duration)
            if distribution.mean * rate < 1 or distribution.variance == 0:
                ended = np.exp(-rate * distribution.time_at(np.log(_QUANTILES))).mean()
            else:
                ended = -np.expm1(distribution.log_survival(times)).mean()
            moves[state, way.target] += way.probability * ended
    entries = np.linalg.inv(np.eye(size) - moves)
    return np.asarray(entries / entries.diagonal())
