"""What every model's record must deliver. test_registry.py has the checkers and the rules of Gymnasium."""

import gymnasium as gym
import numpy as np
import pytest

import invgym
from invgym.core.model import model_named
from invgym.scenarios.registry import ENVIRONMENTS, PACKAGES
from tests.worlds import IDS, LISTED, SOLVED, assert_mean, totals


@pytest.mark.parametrize("name", [name for name in PACKAGES if name != "family"])
def test_the_parts_of_a_record_belong_together(name):
    model = model_named(name)
    env = gym.make(next(env_id for env_id in IDS if ENVIRONMENTS[env_id] == name)).unwrapped
    solution = invgym.solve(env.scenario)
    assert env.scenario.model == name and isinstance(env.scenario, model.scenario)
    assert type(solution) is type(model.solution(env.scenario)) and solution.scenario == env.scenario
    assert solution.reference == env.reference
    learning = model.learning(env.scenario)
    assert 0 <= learning.dead_time < learning.delay


@pytest.mark.parametrize("env_id", LISTED)
def test_regret_is_what_realized_returns_lose(env_id):
    env = gym.make(env_id)
    best, random = (totals(name, env, 400) for name in ("optimal", "random"))
    loss = random["regret"].mean()
    assert_mean(best["reward"] - random["reward"] - random["regret"] + loss, loss, resolves=0.1)
    solution = invgym.solve(env.unwrapped.scenario)
    errors = solution.to_dict().get("baseline_errors", {}).values()
    assert_mean(random["regret"], abs(solution.baselines["random"] - solution.value), 4 * max([0, *errors]))


@pytest.mark.parametrize("env_id", SOLVED)
def test_no_action_is_better_than_the_optimal_one_before_regret_is_clamped(env_id):
    envs = gym.make_vec(env_id, 256)
    simulator, best, memory = envs.unwrapped._simulator, invgym.baseline("optimal", envs), None
    observations, _ = envs.reset(seed=0)
    envs.action_space.seed(0)
    least = largest = 0.0
    for _ in range(min(200, envs.scenario.episode_steps - 1)):
        actions, memory = best.predict(observations, memory)
        actions[::2] = envs.action_space.sample()[::2]
        observations = envs.step(actions)[0]
        regrets = simulator.report["unclamped_regret"]
        assert simulator.report["regret"] == pytest.approx(regrets.clip(0), abs=1e-9)
        least, largest = min(least, regrets.min()), max(largest, regrets.max())
    assert largest > 0.1 and least > -1e-9 * largest


@pytest.mark.parametrize("env_id", IDS)
def test_no_action_shows_in_the_rewards_of_its_dead_time(env_id):
    envs = gym.make_vec(env_id, 2, action="continuous")
    dead_time = model_named(ENVIRONMENTS[env_id]).learning(envs.scenario).dead_time
    envs.reset(seed=[3, 3])
    actions = np.stack([envs.single_action_space.low, envs.single_action_space.high])
    differs = [np.ptp(envs.step(actions)[1]) > 1e-9 for _ in range(dead_time + 10)]  # beyond rounding
    assert not any(differs[:dead_time]) and any(differs)


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.slow
def test_a_short_training_is_scored_and_plotted(env_id, cli, tmp_path):
    scenario = gym.spec(env_id).kwargs["scenario"]
    options = ["--steps", 2048, "--set", "n_envs=128", "--episodes", 4, "--out", tmp_path, "--json"]
    scores = cli("compare", scenario, *options).json()["scores"]
    assert set(scores) == {"ppo", *invgym.baseline_names(gym.make(env_id))}
    assert (
        scores["ppo"]["gap_percent"]
        > 0
        == pytest.approx(scores.get("optimal", {}).get("gap_percent", 0), abs=1e-4)
    )
    pictures = {path.name: path.stat().st_size for path in tmp_path.glob("*.png")}
    assert (
        pictures.pop("learning-curve.png")
        and bool(pictures.pop("regret.png", None)) == (env_id in SOLVED)
        and pictures
        and min(pictures.values()) > 10_000
    )
