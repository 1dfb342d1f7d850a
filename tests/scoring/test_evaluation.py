import json

import gymnasium as gym
import numpy as np
import pytest

import invgym
from tests.worlds import make, seasons, state, world

QUICK = seasons(discount_rate=0.5)


def test_a_function_scores_as_the_solver_says():
    env, solution = make(QUICK), invgym.solve(QUICK)
    level = int(invgym.baseline("constant", env).predict(env.reset(seed=0)[0])[0])
    score = invgym.evaluate(lambda observation: level, env, episodes=3000)
    assert score == invgym.evaluate(invgym.baseline("constant", env), env, episodes=3000)
    gap = 100 * (solution.baselines["constant"] / solution.value - 1)
    assert abs(score.gap_percent - gap) < np.ptp(score.gap_interval) < 0.1 * gap
    assert (
        score.reference == "exact" and 0 < score.fill_rate < 1 and score.mean_stock > 0 < score.mean_backlog
    )


def test_the_interval_covers_the_true_gap_about_95_times_in_100():
    env, solution = make(QUICK), invgym.solve(QUICK)
    gap, agent = 100 * (solution.baselines["constant"] / solution.value - 1), invgym.baseline("constant", env)
    intervals = [invgym.evaluate(agent, env, 50, seed).gap_interval for seed in range(200)]
    assert 178 <= sum(low <= gap <= high for low, high in intervals) <= 198


def test_the_expected_return_of_the_optimum_is_minus_its_value():
    env = make("steady", reward="expected")
    score = invgym.evaluate(invgym.baseline("optimal", env), env, episodes=2)
    assert score.mean_return == pytest.approx(-score.reference_value * (1 - np.exp(-10)))


def test_scoring_leaves_the_environment_as_it_was():
    env, twin = make(QUICK), make(QUICK)
    env.reset(seed=0), twin.reset(seed=0)
    invgym.evaluate(lambda observation: 3, env, episodes=2)
    assert [env.step(9)[1] for _ in range(20)] == [twin.step(9)[1] for _ in range(20)]


def test_an_agent_s_state_is_carried_and_reset():
    class Counting:
        def __init__(self):
            self.calls = []

        def predict(self, observation, state, episode_start, deterministic):
            self.calls.append((state, episode_start.all()))
            return np.zeros(len(observation), dtype=int), (state or 0) + 1

    invgym.evaluate(agent := Counting(), make(seasons(horizon=0.75)), episodes=3000)
    assert agent.calls == [(None, True), (1, False), (2, False)] * 2


def test_an_optimum_that_costs_nothing():
    env = make(world(state("a", 5), lead_time=0, discount_rate=1))
    none, some = (invgym.evaluate(lambda observation, level=level: level, env, 2) for level in (0, 1))
    assert (none.gap_percent, some.gap_percent, none.fill_rate) == (0, np.inf, 1)
    assert json.loads(json.dumps(some.to_dict(), allow_nan=False))["gap_percent"] is None


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda env: invgym.evaluate("optimal", env), "is no agent"),
        (lambda env: invgym.evaluate(len, env, episodes=0), "episodes is 0"),
        (lambda env: invgym.evaluate(len, gym.make("CartPole-v1")), "is no invgym environment"),
        (lambda env: invgym.evaluate(lambda observation: 999, env), "999 is outside the space"),
        (lambda env: invgym.baseline("optimum", env), "did you mean 'optimal'"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(invgym.InputError, match=message):
        call(make(QUICK))
