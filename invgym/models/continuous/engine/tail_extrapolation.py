"""At a slight discount, a value is simulated on a shortened episode whose second half stands for the tail."""

import math
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from invgym.models.continuous.engine.demand.distributions import distribution_of
from invgym.models.continuous.engine.scenario import SingleItem
from invgym.models.continuous.engine.times import Fixed
from invgym.runtime.types import Array
from invgym.scenarios.criterion import Criterion, Discounted
from invgym.scenarios.schema import unchecked_copy

_FEWEST_STEPS = 10_000
_DECAY = 15.0
"""The start counts as forgotten once its weight has fallen to ``exp(-_DECAY)``."""
_CYCLES = 30
"""The warm-up lasts for at least this many cycles of the world."""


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


def simulated_time(scenario: SingleItem, shortened: Criterion | None) -> float:
    return 10 / scenario.discount_rate if shortened is None else shortened.steps * scenario.step


def shortening_note(shortened: Criterion | None) -> list[str]:
    if shortened is None:
        return []
    return [
        f"Simulated episodes end after {shortened.steps:,} steps, when the world has long forgotten its "
        "start; all later steps are taken to be like their second half."
    ]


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
