"""Random streams: SplitMix64 (Steele, Lea and Flood, 2014), whose whole state is one integer.

A copy has a key, which its seed gives. Each source of randomness in each of its episodes has a stream derived
from that key, so no action can shift the numbers that another source or a later episode draws.
"""

import math
from typing import NamedTuple

import numpy as np

from invgym.runtime.jit import helper, kernel, short_loop
from invgym.runtime.types import Array, Record

STREAM = np.dtype([("state", np.uint64)], align=True)
_INCREMENT = np.uint64(0x9E3779B97F4A7C15)


@helper
def _scramble(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@helper
def open_stream(stream: Record, key: np.uint64, episode: int, source: int) -> None:
    stream.state = _scramble(
        _scramble(key + _INCREMENT * np.uint64(episode)) + _INCREMENT * np.uint64(source)
    )


@kernel
def open_streams(copies: Array, keys: Array, episodes: Array, rows: Array, source: int) -> None:
    """Open the field `stream` in these rows of a model's records."""
    for row in rows:
        open_stream(copies[row].stream, keys[row], episodes[row], source)


@helper
def uniform(stream: Record) -> float:
    """A draw from the open interval (0, 1)."""
    stream.state += _INCREMENT
    return (float(np.int64(_scramble(stream.state) >> np.uint64(12))) + 0.5) * 2.0**-52


@helper
def exponential(stream: Record) -> float:
    return -math.log(uniform(stream))


@helper
def normal(stream: Record) -> float:
    return math.sqrt(2 * exponential(stream)) * math.cos(2 * math.pi * uniform(stream))


@helper
def erlang(stream: Record, stages: int) -> float:
    """The sum of a few exponential draws."""
    product = uniform(stream)
    for _ in range(1, stages):
        short_loop()
        product *= uniform(stream)
    return -math.log(product)


@helper
def gamma(stream: Record, shape: float) -> float:
    """A draw with scale 1, by the method of Marsaglia and Tsang (2000)."""
    boost = 1.0
    if shape < 1:
        boost = uniform(stream) ** (1 / shape)
        shape += 1
    centre = shape - 1 / 3
    while True:
        score = normal(stream)
        cube = (1 + score / math.sqrt(9 * centre)) ** 3
        if cube > 0 and -exponential(stream) < score * score / 2 + centre * (1 - cube + math.log(cube)):
            return boost * centre * cube


class Sampler(NamedTuple):
    """Inverse-transform sampling by row. ``guides[row, k]`` is the first entry that reaches ``k / 256``."""

    cumulative: Array
    guides: Array

    @classmethod
    def of(cls, probabilities: Array) -> "Sampler":
        cumulative = probabilities.cumsum(axis=1)
        cumulative /= cumulative[:, -1:]
        shares = np.arange(256) / 256
        return cls(cumulative, np.array([row.searchsorted(shares) for row in cumulative], dtype=np.int32))


@helper
def draw(sampler: Sampler, row: int, stream: Record) -> int:
    share, row_ = uniform(stream), np.uint64(row)
    outcome = np.uint64(sampler.guides[row_, np.uint64(share * sampler.guides.shape[1])])
    while sampler.cumulative[row_, outcome] < share:
        outcome += np.uint64(1)
    return np.int64(outcome)  # type: ignore[return-value]


def spare_uniforms(keys: Array, episodes: Array, source: int, count: int) -> Array:
    """For each of these episodes, the first `count` draws from a source that no step uses."""
    draws = np.empty((len(keys), count))
    _fill(np.zeros(1, STREAM), keys, episodes, source, draws)
    return draws


@kernel
def _fill(streams: Array, keys: Array, episodes: Array, source: int, draws: Array) -> None:
    for row in range(len(draws)):
        open_stream(streams[0], keys[row], episodes[row], source)
        for column in range(draws.shape[1]):
            draws[row, column] = uniform(streams[0])
