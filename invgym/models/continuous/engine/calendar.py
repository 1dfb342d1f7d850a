"""A calendar: a world in which every stay is fixed, or lasts for ever. What follows a stay may be random."""

import heapq
import math
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import scipy

from invgym.models.continuous.engine.scenario import SingleItem
from invgym.models.continuous.engine.times import Fixed
from invgym.models.continuous.engine.world import farthest_age
from invgym.runtime.errors import SolverError
from invgym.runtime.types import Array

MAX_SEGMENTS = 2_000
"""The most stays, over all paths, that may begin within a lead time and a step of a season's end."""
MAX_STEP_AGES = 300_000
"""The most pairs of a state and an age at which a step can begin."""


def is_calendar(scenario: SingleItem) -> bool:
    return bool(scenario.durations) and all(isinstance(stay, Fixed) for stay in scenario.durations)


class Season(NamedTuple):
    """A stay of one length in one state. Seasons are in the order of the world's clocks."""

    state: int
    length: float
    probability: float
    """The probability that a stay in this state has this length."""
    targets: dict[int, float]
    """The probability of each next state, given this length."""


class Segment(NamedTuple):
    """A season on a path of the world, with the probability of that path."""

    season: int
    probability: float
    start: float
    demand: float
    """The mean demand on the path up to `start`."""


def seasons_of(scenario: SingleItem) -> list[Season]:
    seasons = []
    for state in range(len(scenario.states)):
        by_length: dict[float, dict[int, float]] = defaultdict(dict)
        for way in scenario.exits(state):
            by_length[way.duration.mean][way.target] = way.probability
        for length, targets in (by_length or {math.inf: {}}).items():
            total = sum(targets.values()) or 1.0
            seasons.append(Season(state, length, total, {to: each / total for to, each in targets.items()}))
    return seasons


def segments_after(
    seasons: list[Season], demands: Sequence[float], ended: Season, span: float
) -> list[Segment] | None:
    """The seasons that begin within `span` of the end of this one, or None if they exceed `MAX_SEGMENTS`.
    Paths that meet in time, state and demand are merged. `demands` has each whole season's mean demand."""
    pending: dict[tuple[float, float, int], float] = defaultdict(float)
    pending.update({(0.0, 0.0, state): probability for state, probability in ended.targets.items()})
    segments: list[Segment] = []
    while pending and len(segments) <= MAX_SEGMENTS:
        start, demand, state = first = min(pending)
        probability = pending.pop(first)
        for index, season in enumerate(seasons):
            if season.state == state:
                segments.append(Segment(index, probability * season.probability, start, demand))
                if (end := start + season.length) <= span * (1 + 1e-9):
                    met = float(f"{end:.14g}"), float(f"{demand + demands[index]:.14g}")
                    for target, onward in season.targets.items():
                        pending[*met, target] += probability * season.probability * onward
    return None if pending else segments


class StepAges(NamedTuple):
    """The sorted ages at which steps begin in each state, and the expected discounted visits to each. All
    ages of a state that lasts for ever count as 0."""

    ages: list[Array]
    visits: list[Array]


def step_ages(scenario: SingleItem, start: Sequence[float]) -> StepAges | None:
    """The ages at which steps begin, or None if the world is no calendar or they exceed `MAX_STEP_AGES`.

    A state is entered some `lag` before the next step. A stay then holds ``k = ceil((length - lag) / step)``
    steps, and leaves the lag ``lag + k step - length``. That is a Markov chain on states and lags, discounted
    by ``gamma**k``. Times are counted in whole ticks, so that a stay which ends on a step does so exactly.
    """
    if not is_calendar(scenario):
        return None
    seasons, gamma = seasons_of(scenario), scenario.gamma
    in_steps = {
        season.length: Fraction(season.length / scenario.step).limit_denominator(10**9)
        for season in seasons
        if season.targets
    }
    ticks = math.lcm(*(each.denominator for each in in_steps.values()))
    last_step = math.ceil(farthest_age(scenario) / scenario.step)
    queue = [(0, state, 0) for state, probability in enumerate(start) if probability > 0]
    entries: dict[tuple[int, int], int] = {}
    moves, stays, count = [], [], 0
    while queue:
        first_step, state, lag = heapq.heappop(queue)
        if (state, lag) in entries or first_step > last_step:
            continue
        entry = entries[state, lag] = len(entries)
        for season in (each for each in seasons if each.state == state):
            steps, next_lag = 1, 0
            if season.targets:
                before, next_lag = divmod(lag - int(in_steps[season.length] * ticks), ticks)
                steps = -before
            stays.append((entry, season, lag / ticks, min(steps, last_step)))
            count += max(stays[-1][-1], 1)
            for target, probability in season.targets.items():
                moves.append((entry, (target, next_lag), season.probability * probability * gamma**steps))
                heapq.heappush(queue, (first_step + steps, target, next_lag))
        if count > MAX_STEP_AGES:
            return None
    first = [start[state] if lag == 0 else 0.0 for state, lag in entries]
    entered = discounted_visits(entries, moves, np.array(first))
    found: list[list[Array]] = [[np.zeros((2, 1))] for _ in scenario.states]
    for entry, season, offset, steps in stays:
        ages = (offset + np.arange(steps)) * scenario.step
        weights = season.probability * gamma ** np.arange(steps)
        if not season.targets:
            ages, weights = np.zeros(1), weights / (1 - gamma)
        found[season.state].append(np.array([ages, entered[entry] * weights]))
    result = StepAges([], [])
    for ages, weights in map(np.hstack, found):
        distinct, place = np.unique(ages, return_inverse=True)
        result.ages.append(distinct)
        result.visits.append(np.bincount(place, weights))
    if not math.isclose(np.concatenate(result.visits).sum() * (1 - gamma), 1, rel_tol=1e-6):
        raise SolverError("the solver failed its check of the discounted number of steps")
    return result


def discounted_visits(numbers: dict[Any, int], moves: list[tuple[int, Any, float]], first: Array) -> Array:
    """Each move has the number of its source, its target and its discounted probability. A target that has no
    number is too far off to matter."""
    chain = scipy.sparse.lil_array(scipy.sparse.eye_array(len(numbers)))
    for source, target, weight in moves:
        if target in numbers:
            chain[numbers[target], source] -= weight
    return np.atleast_1d(scipy.sparse.linalg.spsolve(chain.tocsc(), first))
