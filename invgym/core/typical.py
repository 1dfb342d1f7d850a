"""The sizes that a system's quantities have under a sensible policy, from which standard scaling follows.

They come from the scenario's demand, times and costs by rules of thumb, and never from its solution.
"""

import math
from collections.abc import Iterable, Mapping
from statistics import NormalDist
from typing import NamedTuple

from invgym.runtime.types import Array


class Entry(NamedTuple):
    """An entry of the simulator's observation, with the centre and the spread of the quantity in it."""

    centre: float
    spread: float
    scale: float = 1.0
    """The entry is ``quantity / scale``, or ``squash(quantity, scale)`` if it is `squashed`."""
    squashed: bool = False
    whole: bool = True


class Usual(NamedTuple):
    """A sensible decision, and how far below and above it most good ones lie."""

    centre: float
    below: float
    above: float


class TypicalSizes(NamedTuple):
    entries: list[Entry]
    decisions: list[Usual]
    cost: float
    """The size of a step's cost or profit."""
    clocks: Mapping[int, Array] = {}
    """The entries that are times, each with the scale by which it is squashed in each state of the world."""


def share(centre: float, spread: float) -> Entry:
    """An entry that is standardised as it is, such as a probability or a share of time."""
    return Entry(centre, spread, whole=False)


def one_hot(probabilities: Iterable[float]) -> list[Entry]:
    """A rare state is spread as one of 4%, so that it does not swamp the other entries when it comes."""
    return [Entry(each, max(math.sqrt(abs(each * (1 - each))), 0.2)) for each in probabilities]


def newsvendor(overage: float, underage: float) -> tuple[float, float]:
    """The safety stock and the least cost under normal demand, each for one standard deviation of it."""
    total = max(overage + underage, 1e-12)
    safety = NormalDist().inv_cdf(min(max(underage / total, 0.1), 0.999))
    return safety, total * NormalDist().pdf(safety)
