import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import logsumexp
from scipy.stats import poisson

from invgym.models.continuous.hidden.filters import log_count_matrices
from invgym.planning.hidden_fit.likelihood import Counts, Likelihood, PoissonWorld

FLOWS = np.array([[0, 0.3, 0.05], [0.6, 0, 0.4], [1e-6, 0.2, 0]])


def world_of(rates, flows=FLOWS):
    return PoissonWorld(np.array(rates, dtype=float), flows - np.diag(flows.sum(axis=1)))


def total(world, counts):
    return Likelihood(world, Counts(np.array(counts))).total


def birth_process_matrices(world, largest):
    """From the exponential of the chain of (count, state)."""
    births = np.diag(world.rates)
    chain = np.kron(np.eye(largest + 1), world.generator - births) + np.kron(np.eye(largest + 1, k=1), births)
    return np.hsplit(expm(chain)[: world.size], largest + 1)


def test_likelihood_and_states_equal_those_of_the_birth_process():
    world, counts = world_of([0.5, 4, 9]), [3, 0, 12, 7, 0, 1, 15]
    matrices = birth_process_matrices(world, 15)
    before = world.shares @ np.linalg.multi_dot([matrices[count] for count in counts[:3]])
    after = np.linalg.multi_dot([matrices[count] for count in counts[3:]]).sum(axis=1)
    found = Likelihood(world, Counts(np.array(counts)))
    assert found.total == pytest.approx(np.log(before @ after), abs=1e-11)
    assert found.filtered[3] == pytest.approx(before / before.sum())
    assert found.smoothed[3] == pytest.approx(before * after / (before @ after))
    assert found.without_memory[2] == pytest.approx(np.log((world.shares @ matrices[12]).sum()))


@pytest.mark.parametrize(
    ("rates", "speed", "counts"),
    [
        ([2, 10, 25], 1, [3, 5000, 0, 20_000, 11]),
        ([1e-8, 10, 25], 1, [0, 0, 30, 0]),
        ([900, 1100, 1500], 1, [880, 1200, 1550, 0, 1399, 3000]),
        ([5, 5 + 1e-7, 20], 1, [5, 30, 2]),
        ([2, 10, 25], 40, [3, 14, 90, 0]),
    ],
    ids=["outliers", "no demand", "thousands", "equal rates", "short stays"],
)
def test_likelihood_equals_the_filter_in_logarithms(rates, speed, counts):
    world = world_of(rates, FLOWS * speed)
    distinct, index = np.unique(counts, return_inverse=True)
    belief = np.log(world.shares)
    for matrix in log_count_matrices(world.generator, world.rates, 1.0, distinct)[index]:
        belief = logsumexp(belief[:, None] + matrix, axis=0)
    assert total(world, counts) == pytest.approx(logsumexp(belief), abs=1e-6)


def test_one_state_is_poisson():
    counts = [0, 4, 900]
    assert total(world_of([3], np.zeros((1, 1))), counts) == pytest.approx(poisson.logpmf(counts, 3).sum())


def test_gradient_equals_differences():
    rates, flows, counts, h = np.array([2.0, 10, 25]), FLOWS + 0.01, [3, 14, 60, 0, 22, 9], 1e-6
    np.fill_diagonal(flows, 0)
    by_rates, by_generator = Likelihood(world_of(rates, flows), Counts(np.array(counts))).gradient()
    for state, move in enumerate(h * np.eye(3)):
        up, down = (total(world_of(rates + sign * move, flows), counts) for sign in (1, -1))
        assert by_rates[state] == pytest.approx((up - down) / (2 * h), rel=1e-5)
    for first, last in np.argwhere(flows):
        move = h * np.outer(np.eye(3)[first], np.eye(3)[last])
        up, down = (total(world_of(rates, flows + sign * move), counts) for sign in (1, -1))
        slope = by_generator[first, last] - by_generator[first, first]
        assert slope == pytest.approx((up - down) / (2 * h), rel=1e-5)


def test_autocovariances_equal_sums_over_counts():
    world = world_of([0.5, 4, 9])
    matrices = birth_process_matrices(world, 50)
    once, squared = (sum(count**power * each for count, each in enumerate(matrices)) for power in (1, 2))
    products = [squared, once @ once, once @ expm(world.generator) @ once]
    expected = [(world.shares @ product).sum() - world.mean**2 for product in products]
    assert world.autocovariances(2) == pytest.approx(expected)
