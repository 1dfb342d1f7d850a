"""Phase-type distributions, and matrix exponentials that neither overflow nor underflow."""

import numpy as np
import scipy

from invgym.models.continuous.engine.times import PhaseType, Time, erlang_shape
from invgym.runtime.memory import chunks
from invgym.runtime.types import Array


def phase_form(time: Time) -> tuple[Array, Array]:
    """The initial probabilities and the generator of a distribution that has phases."""
    if isinstance(time, PhaseType):
        return np.array(time.initial) / sum(time.initial), np.array(time.generator)
    shape = erlang_shape(time)
    if shape is None:
        raise TypeError(f"a {time.kind} distribution has no phases")
    return np.eye(shape)[0], shape / time.mean * (np.eye(shape, k=1) - np.eye(shape))


def log(values: Array | float) -> Array:
    """The logarithm, with -inf for 0."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(values))


def log_poisson(count: Array | int, mean: Array | float) -> Array:
    return np.asarray(scipy.special.xlogy(count, mean) - mean - scipy.special.gammaln(np.add(count, 1)))


def log_product(left: Array, right: Array) -> Array:
    """``log(exp(left) @ exp(right))``."""
    return np.concatenate(
        [scipy.special.logsumexp(part[:, :, None] + right, axis=1) for part in chunks(left, right.size)]
    )


def normalised(log_weights: Array) -> Array:
    return np.asarray(np.exp(log_weights - scipy.special.logsumexp(log_weights, axis=-1, keepdims=True)))


class LogExpm:
    """``log(expm(generator * time))`` for a sub-generator, with every entry accurate relative to itself.

    Time is counted in ticks of the fastest rate. The matrix for a fraction of a tick is a series of
    non-negative terms (uniformization). That for whole ticks is a product of the `squares`: the matrices for
    1, 2, 4, ... ticks.
    """

    def __init__(self, generator: Array) -> None:
        size = len(generator)
        self.rate = float(-generator.diagonal().min()) or 1.0
        jump = np.maximum(np.eye(size) + generator / self.rate, 0)
        powers = [np.eye(size)]
        for _ in range(size + 18):  # a path may need `size` jumps, and 1 / 18! is near rounding error
            powers.append(powers[-1] @ jump)
        self._powers = np.array(powers)
        self._squares = list(self._within_tick(np.ones(1)))

    def factors(self, times: Array) -> tuple[Array, Array, Array]:
        """Which squares each time takes, the squares themselves, and each time's matrix for the remainder."""
        ticks, left = np.divmod(times * self.rate, 1)
        count = max(1, int(ticks.max(initial=0)).bit_length())
        while len(self._squares) < count:
            self._squares.append(log_product(self._squares[-1], self._squares[-1]))
        taken = ticks[:, None] // 2.0 ** np.arange(count) % 2 == 1
        return taken, np.array(self._squares[:count]), self._within_tick(left)

    def evolve(self, log_weights: Array, times: Array) -> Array:
        """``log(weights @ expm(generator * time))``, a row for each time."""
        rows = []
        for part in chunks(times, self._powers[0].size):
            taken, squares, left = self.factors(part)
            evolved = scipy.special.logsumexp(log_weights[:, None] + left, axis=1)
            for chosen, square in zip(taken.T, squares, strict=True):
                evolved[chosen] = log_product(evolved[chosen], square)
            rows.append(evolved)
        return np.concatenate(rows)

    def _within_tick(self, ticks: Array) -> Array:
        probabilities = np.exp(log_poisson(np.arange(len(self._powers)), ticks[:, None]))
        return log(np.tensordot(probabilities, self._powers, axes=1))


def expm(matrices: Array) -> Array:
    """The exponential of a matrix, or of each in a stack.

    For a triangular matrix, scipy divides by differences of the diagonal, and loses all digits where two
    rates are nearly equal. A separate block with entries on both sides of the diagonal avoids that.
    """
    padded = np.zeros((*matrices.shape[:-2], *2 * [matrices.shape[-1] + 2]), matrices.dtype)
    padded[..., 2:, 2:] = matrices
    padded[..., 0, 1] = padded[..., 1, 0] = 1e-3
    return np.asarray(scipy.linalg.expm(padded)[..., 2:, 2:])
