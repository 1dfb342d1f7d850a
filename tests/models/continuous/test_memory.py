"""The observation `counts`, the baseline `no-memory`, and the scenarios that ask for a memory."""

import numpy as np
import pytest

import invgym
from invgym.environments.single import make


def no_memory(name, window, episodes):
    env = make(name, observation="counts", window=window)
    return invgym.evaluate(invgym.baseline("no-memory", env), env, episodes)


def test_counts_are_the_history_without_the_position_so_no_action_shows_in_them():
    history, low, high = (
        make("life-cycle", observation=each, window=3) for each in ("history", "counts", "counts")
    )
    for env in (history, low, high):
        env.reset(seed=1, options={"state": {"counts": [1, 2], "position": 4}})
    for _ in range(20):
        shown = history.step([1.0])[0]
        assert np.array_equal(low.step([-1.0])[0], shown[:-1]) and np.array_equal(
            high.step([1.0])[0], shown[:-1]
        )
    assert low.unwrapped.decode(shown[:-1]).keys() == {"counts", "time"}


@pytest.mark.parametrize("name", ["life-cycle", "change-point", "memory-16"])
def test_no_memory_is_optimal_for_one_who_has_seen_only_its_window(name):
    env, other = (make(name, observation="counts", window=4, action="discrete") for _ in range(2))
    agent, (observation, _) = invgym.baseline("no-memory", env), env.reset(seed=0)
    for _ in range(60):
        other.reset(options={"state": env.unwrapped.decode(observation)})
        action = agent.predict(observation)[0]
        assert other.unwrapped.action_regrets()[action] < 1e-9
        observation = env.step(action)[0]


@pytest.mark.parametrize("size", [16, pytest.param(64, marks=pytest.mark.slow)])
def test_a_short_window_is_dear_and_a_long_one_is_not(size):
    short, long = (no_memory(f"memory-{size}", window, 60) for window in (size // 4, 4 * size))
    assert short.gap_interval[0] > 5 and long.gap_percent < 1


def test_explain_shows_that_a_learner_in_context_loses_most_at_first():
    env = make("unknown-demand", observation="counts")
    explanation = invgym.explain(invgym.baseline("most-likely", env), env, 200)
    firsts, gaps = zip(*explanation.by_step, strict=True)
    assert firsts == tuple(2**power for power in range(8)) and gaps[0] > 20 * gaps[-1]
    first = invgym.evaluate_learner("most-likely", "invgym/HiddenWorld-v1", 1, [0], scenario="unknown-demand")
    assert gaps[0] == pytest.approx(first.gap_percent) and "from step" in repr(explanation)
