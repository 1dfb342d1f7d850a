import math

import gymnasium as gym
import numpy as np
import pytest
from scipy import integrate, linalg, stats

import invgym
from invgym.models.continuous.hidden.filters import log_count_matrices
from invgym.models.continuous.hidden.solver import ChangePointFilter, costs_and_filter
from tests.worlds import PLAIN, assert_mean, change_point, erlang, exponential, fixed, seasons, state, world


def closed_form(before, after, change, times, at):
    """(3.8), or (3.9) where its denominator is 0."""
    rate, edges = before - after + change, np.array([0, *times, at])
    pieces = -np.diff(np.exp(-rate * edges)) * math.exp(rate * at) / rate if rate else np.diff(edges)
    return 1 / (1 + change * np.sum((after / before) ** np.arange(len(times), -1, -1) * pieces))


@pytest.mark.parametrize(("after", "change"), [(1.2, 0.4), (2, 0.4), (3, 1.5), (2, 1), (1, 0.5), (0.25, 0.1)])
@pytest.mark.parametrize("times", [[], [1.0], [0.2, 0.2, 1.7, 2.9]])
def test_the_closed_forms(after, change, times):
    belief = invgym.solve(change_point(1, after, exponential(1 / change))).belief(times=times, at=3.5)
    assert belief["before"] == pytest.approx(closed_form(1, after, change, times, 3.5), rel=1e-10)


def test_the_recursion_for_a_sequence_with_forward_jumps():
    """Sections 3.3.2 and 3.3.4: condition on the time of the first change, and on where it leads."""
    rates, leaving, following = [2, 6, 1], [0.5, 0.8, 0], [{1: 0.7, 2: 0.3}, {2: 1}, {}]
    times, at = np.array([0.4, 1.1, 1.2, 1.9]), 2.5

    def lasting(first, start, end):
        demands = np.count_nonzero((times > start) & (times <= end))
        return rates[first] ** demands * math.exp(-(rates[first] + leaving[first]) * (end - start))

    def density(first, start, last):
        def through(change):
            onward = sum(
                probability * density(to, change, last) for to, probability in following[first].items()
            )
            return lasting(first, start, change) * leaving[first] * onward

        if first >= last:
            return lasting(first, start, at) * (first == last)
        return integrate.quad(through, start, at, points=times[times > start])[0]

    joint = np.array([density(0, 0, last) for last in range(3)])
    states = [state("a", 2, exponential(2), {"b": 0.7, "c": 0.3}), state("b", 6, exponential(1.25), "c")]
    belief = invgym.solve(world(*states, state("c", 1), model="hidden")).belief(times=times, at=at)
    assert list(belief.values()) == pytest.approx(joint / joint.sum(), rel=1e-8)


def test_the_prior_is_updated_by_the_demand():
    """The thesis's 3.2.4 would give 0.3673."""
    scenario = change_point(1, 2, exponential(2.5), prior={"before": 0.6, "after": 0.4})
    assert invgym.solve(scenario).belief(times=[], at=5)["before"] == pytest.approx(0.6)


def test_count_matrices_are_blocks_of_one_exponential():
    generator, rates = np.array([[-1, 1, 0], [0.5, -2, 1.5], [3, 0, -3]]), np.array([0.0, 4, 9])
    counting = np.kron(np.eye(12), generator - np.diag(rates)) + np.kron(np.eye(12, k=1), np.diag(rates))
    blocks = linalg.expm(counting * 0.7)[:3].reshape(3, 12, 3).swapaxes(0, 1)
    assert np.exp(log_count_matrices(generator, rates, 0.7, np.array([0, 1, 11]))) == pytest.approx(
        blocks[[0, 1, 11]]
    )


def test_a_state_comes_back_after_a_million_demands_against_it():
    """The odds of (3.2) by their scalar recursion, in logarithms. They pass exp(100,000) on the way."""
    gaps = np.append(np.full(600_000, 0.5), np.full(400_000, 1.0))
    gaps, log_odds, peak = np.append(gaps, 0.0), -math.inf, 0
    for gap in gaps[:-1].tolist():
        grown = log_odds - 0.875 * gap
        fresh = math.log(0.125 * -math.expm1(-0.875 * gap) / 0.875)
        log_odds = max(grown, fresh) + math.log1p(math.exp(-abs(grown - fresh))) + math.log(2)
        peak = max(peak, log_odds)
    quiet = (log_odds - 0.3) / 0.875
    assert peak > 1e5 and quiet > 1e4
    times = np.cumsum(gaps[:-1])
    belief = invgym.solve(change_point(1, 2, exponential(8))).belief(times=times, at=times[-1] + quiet)
    assert belief["after"] / belief["before"] == pytest.approx(math.exp(0.3) + 0.125 / 0.875, rel=1e-4)


@pytest.mark.parametrize("count", [40, 3000])
def test_a_count_far_beyond_every_state(count):
    """Only the time of the change matters, so the odds are one integral."""

    def likelihood_ratio(change):
        mean = 2 * change + (0.25 - change)
        return 0.4 * math.exp(0.4 * (0.25 - change) + 0.5 - mean + count * math.log(mean / 0.5))

    odds = integrate.quad(likelihood_ratio, 0, 0.25, points=[0.24, 0.249], epsabs=0)[0]
    belief = invgym.solve(change_point(2, 1, exponential(2.5))).belief(counts=[count])
    assert belief["after"] / belief["before"] == pytest.approx(odds, rel=1e-7)


def test_rates_of_zero_and_equal_rates():
    assert invgym.solve(change_point(0, 3, exponential(2))).belief(counts=[0, 1, 0])["after"] == 1
    assert invgym.solve(change_point(3, 0, exponential(2))).belief(times=[50.0])["before"] == 1
    same = invgym.solve(change_point(3, 3, erlang(4, 2)))
    assert same.belief(counts=[9, 0, 4, 0])["before"] == pytest.approx(stats.gamma(4, scale=0.5).sf(1))


@pytest.mark.parametrize(
    ("history", "message"),
    [
        ({"counts": [0, 2]}, r"counts\[1\] = 2 is impossible"),
        ({"times": [0.5], "at": 1}, "the demand at time 0.5 is impossible"),
        ({"counts": [0, -1]}, r"counts\[1\] is -1"),
        ({"counts": [0.5]}, "whole number"),
        ({"counts": [10**12]}, "beyond what the filter can take"),
        ({"times": [2, 1]}, r"times\[1\] is earlier"),
        ({"times": [2], "at": 1}, "no earlier than 2"),
        ({"times": [1], "counts": [1]}, "not both"),
    ],
)
def test_a_history_that_cannot_be(history, message):
    with pytest.raises(invgym.InputError, match=message):
        invgym.solve(change_point(3, 0, exponential(2), prior={"after": 1})).belief(**history)


def test_the_general_change_point_filter_agrees_with_the_exact_one():
    branches = {
        "up": {"probability": 0.3, "duration": erlang(3, 2)},
        "down": {"probability": 0.7, "duration": exponential(1)},
    }
    states = [state("start", 3, None, branches), state("up", 9), state("down", 0.5)]
    scenario = invgym.load_scenario(world(*states, model="hidden", prior={"start": 0.8, "up": 0.2}))
    exact = costs_and_filter(scenario)[1]
    general = ChangePointFilter(scenario, exact.world)
    for method, history in [
        ("after_counts", ([1, 0, 0, 3, 12, 0],)),
        ("after_times", ([0.1, 0.9, 1.0, 4.0], 4.5)),
    ]:
        expected = exact.by_state(np.exp(getattr(exact, method)(*history)))
        assert np.exp(getattr(general, method)(*history)) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("time", "known"),
    [
        ({"kind": "gamma", "shape": 0.4, "mean": 2}, stats.gamma(0.4, scale=5)),
        ({"kind": "uniform", "low": 0.6, "high": 2.1}, stats.uniform(0.6, 1.5)),
    ],
)
def test_a_general_time_of_change_against_equation_3_2(time, known):
    times, at = np.array([0.3, 1.2, 1.3]), 1.6

    def ratio(probability):
        change = known.ppf(probability)
        return 4.0 ** np.count_nonzero(times > change) * math.exp(-3 * (at - change))

    odds = integrate.quad(ratio, 0, known.cdf(at), points=known.cdf(times))[0] / known.sf(at)
    belief = invgym.solve(change_point(1, 4, time)).belief(times=times, at=at)
    assert belief["before"] == pytest.approx(1 / (1 + odds), abs=1e-6)


def test_a_fixed_time_of_change_is_known():
    solution = invgym.solve(change_point(1, 4, fixed(0.6)))
    assert [solution.belief(counts=[5] * steps)["after"] for steps in (2, 3, 9)] == [0, 1, 1]


@pytest.mark.parametrize(
    "scenario", [seasons(model="hidden"), change_point(2, 5, {"kind": "weibull", "shape": 2, "mean": 8})]
)
def test_the_belief_is_calibrated(scenario):
    envs = gym.make_vec(
        "invgym/HiddenWorld-v1",
        3000,
        scenario=scenario,
        observation="belief",
        **PLAIN,
    )
    owner, surprise, occasions = costs_and_filter(envs.scenario)[1].owner, np.zeros(3000), 0
    envs.reset(seed=0)
    for _ in range(80):
        observations, *_, info = envs.step(np.zeros(3000, dtype=int))
        probability = envs.decode(observations)["belief"][:, owner == 1].sum(axis=1)
        near = abs(probability - 0.3) < 0.05
        surprise, occasions = surprise + near * ((info["state"] == 1) - probability), occasions + near.sum()
    assert_mean(0.3 + surprise * 3000 / occasions, 0.3, resolves=0.15)


@pytest.mark.parametrize("time", [exponential(2.5), {"kind": "lognormal", "mean": 3, "sd": 1}])
def test_the_level_changes_just_when_switch_times_says(time):
    solution, times = invgym.solve(change_point(8, 1, time)), [0.1, 0.3, 0.35, 0.5]
    switches = solution.switch_times(times, 0.6, until=6)
    assert switches[0] == (0.6, solution.level(times, 0.6)) and len(switches) > 4
    for (_, before), (when, after) in zip(switches, switches[1:], strict=False):  # noqa: RUF007
        assert abs(after - before) == 1  # Theorem 3.2.1
        assert (solution.level(times, when - 1e-6), solution.level(times, when + 1e-6)) == (before, after)
