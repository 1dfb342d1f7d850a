"""Models with ``exact = false``, against the same models with tables."""

import gymnasium as gym
import numpy as np
import pytest

import invgym
from tests.models.finite.examples import lost_sales, make, model, season


@pytest.mark.parametrize("build", [lost_sales, lambda: lambda **keys: season()(shops=3, units=2, **keys)])
def test_a_seed_plays_the_same_episodes_with_and_without_tables(build):
    played = []
    for exact in (True, False):
        make(build()(exact=exact))
        envs, steps = gym.make_vec("mine/Model-v0", 32, action="discrete", regret=False), []
        envs.reset(seed=0)
        envs.action_space.seed(0)
        for _ in range(30):
            observations, _, terminated, _, info = envs.step(envs.action_space.sample())
            steps.append([*envs.unwrapped.decode(observations).values(), terminated, *info.values()])
        played.append(steps)
    assert np.array_equal(*played)


@pytest.mark.parametrize(
    "build", [lambda **keys: lost_sales()(horizon=300, **keys), lambda **keys: season()(**keys)]
)
def test_values_and_paired_gaps_agree_with_the_exact_ones(build):
    exact, drawn = invgym.solve(build()).baselines, invgym.solve(scenario := build(exact=False))
    for name, value in drawn.baselines.items():
        assert value == pytest.approx(exact[name], abs=4 * drawn.to_dict()["baseline_errors"][name])
    env, best = make(scenario), exact[drawn.best_baseline]
    score = invgym.evaluate(invgym.baseline("random", env), env, 400)
    assert score.reference == "best-known"
    margin = score.gap_interval[1] - score.gap_percent
    assert score.gap_percent == pytest.approx(100 * (exact["random"] - best) / abs(best), abs=2 * margin)
    assert invgym.evaluate(invgym.baseline(drawn.best_baseline, env), env, 20).gap_percent == 0


def test_eight_shops_need_only_another_key():
    with pytest.raises(invgym.InputError, match="exact = false"):
        invgym.solve(season()(shops=9))
    env = make(season()(shops=9, exact=False))
    env.reset(seed=0)
    assert env.action_masks().all()
    observation, *_, info = env.step(env.encode_action([2] * 8))
    stocks = list(env.decode(observation).values())[1:]
    assert info["cut_off"] and stocks[0] == 0 and sum(stocks) + info["filled"] == 27
    assert info["cost"] == 3 - 5 * info["filled"]


def test_states_may_grow_without_bounds():
    env = make(model(lambda x, a: [(1, 0, {"x": x - 7 * a})], exact=False))
    env.reset(seed=0)
    assert [env.decode(env.step(1)[0])["x"] for _ in range(999)][-1] == -6993


def test_a_mistake_is_named_when_a_step_meets_it():
    env = make(model(lambda x, a: [(np.where(x > 150, 0.5, 1), 0, {"x": x + 1})], exact=False))
    env.reset(seed=0, options={"state": {"x": 151}})
    with pytest.raises(invgym.InputError, match=r"x = 151, under the action a = 1, .* add up to 0\.5"):
        env.step(1)
