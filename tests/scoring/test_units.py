"""An agent is played in its own units and wrappers, or refused."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO

import invgym

HOME = {"model": "periodic", "holding": 1, "lost_sale": 9, "lead_time": 1, "horizon": 200}
HOME["demand"] = {"kind": "poisson", "mean": 3}
AWAY = {**HOME, "demand": {"kind": "poisson", "mean": 9}}


def make(scenario, **options):
    return gym.make("invgym/LostSales-v1", scenario=scenario, **options)


class UpToEight:
    def __init__(self, env):
        self.env, self.observation_space, self.action_space = env, env.observation_space, env.action_space

    def predict(self, observations):
        orders = np.clip(8 - self.env.unwrapped.decode(observations)["position"], 0, 5)
        return self.env.unwrapped.encode_action(orders[:, None])


@pytest.mark.parametrize("scaling", ["standard", "bounds"])
@pytest.mark.parametrize("action", ["discrete", "continuous"])
def test_a_moved_agent_takes_the_decisions_that_it_learned(scaling, action):
    moved = invgym.evaluate(UpToEight(make(HOME, scaling=scaling, action=action)), make(AWAY), 4)
    native = invgym.evaluate(UpToEight(make(AWAY)), make(AWAY), 4)
    assert moved.gap_percent == pytest.approx(native.gap_percent) and moved.mean_return == native.mean_return
    assert "its own units" in moved.notes[0] and "its own units" not in str(native.notes)


def test_a_saved_model_keeps_its_units(tmp_path):
    model = PPO("MlpPolicy", make(HOME), n_steps=64, seed=0).learn(64)
    model.save(path := tmp_path / "model.zip")
    agents = (model, PPO.load(path), invgym.load_agent(path), PPO.load(path, make(HOME)))
    scores = [invgym.evaluate(each, make(AWAY), 2) for each in agents]
    assert len({each.gap_percent for each in scores}) == 1 and scores[0].gap_percent > 300


@pytest.mark.parametrize("wrap", [lambda env: env, lambda env: gym.wrappers.FrameStackObservation(env, 2)])
def test_a_model_that_was_trained_further_elsewhere_has_the_units_of_that(tmp_path, wrap):
    model, away = PPO("MlpPolicy", wrap(make(HOME)), n_steps=64, seed=0), wrap(make(AWAY))
    model.set_env(wrap(make(AWAY)))
    model.learn(64).save(path := tmp_path / "model.zip")
    right = invgym.evaluate(model, away, 2)
    assert "its own units" not in str(right.notes) and invgym.evaluate(PPO.load(path), away, 2) == right
    for unclear in (model.policy, PPO.load(path, wrap(make(AWAY)))):
        with pytest.raises(invgym.InputError, match="set its observation_space and action_space"):
            invgym.evaluate(unclear, away, 2)
        unclear.observation_space, unclear.action_space = away.observation_space, away.action_space
        assert invgym.evaluate(unclear, away, 2) == right


def test_a_moved_agent_is_refused_inside_wrappers():
    wrapped = gym.wrappers.TransformAction(make(AWAY), np.negative, None)
    with pytest.raises(invgym.InputError, match="pass the scenario that it was trained on"):
        invgym.evaluate(UpToEight(make(HOME)), wrapped, 2)


class Stepping(gym.Wrapper):
    def __init__(self, env, sign):
        super().__init__(env)
        self.sign = sign

    def step(self, action):
        observation, reward, *rest = self.env.step(self.sign * action)
        return observation, 2 * reward, *rest


def test_a_model_needs_each_wrapper_that_changed_its_steps():
    for env in (gym.wrappers.TransformAction(make(HOME), np.negative, None), Stepping(make(HOME), -1)):
        with pytest.raises(invgym.InputError, match=f"trained with {type(env).__name__}"):
            invgym.evaluate(PPO("MlpPolicy", env), make(HOME), 2)
    shaped = PPO("MlpPolicy", Stepping(make(HOME), 1), seed=0)
    assert invgym.evaluate(shaped, make(HOME), 2) == invgym.evaluate(shaped.policy, make(HOME), 2)


def test_a_saved_model_needs_the_wrapper_that_replaced_its_space_by_an_equal_one(tmp_path):
    wrapped = gym.wrappers.TransformAction(make(HOME), np.negative, gym.spaces.Box(-1, 1, (1,)))
    assert wrapped.action_space == make(HOME).action_space
    model = PPO("MlpPolicy", wrapped, seed=0)
    model.save(path := tmp_path / "model.zip")
    with pytest.raises(invgym.InputError, match="replaced the action space"):
        invgym.evaluate(PPO.load(path), make(HOME), 2)
    assert invgym.evaluate(PPO.load(path), wrapped, 2) == invgym.evaluate(model, wrapped, 2)


def test_an_agent_with_only_an_action_space_is_scored_in_its_own_scaling():
    agent = UpToEight(env := make(HOME, scaling="bounds"))
    del agent.observation_space
    assert invgym.evaluate(agent, make(HOME), 2) == invgym.evaluate(agent, env, 2)


def test_other_quantities_cannot_be_made_up_for():
    busy = {"name": "busy", "demand": AWAY["demand"], "next": {"calm": 1}}
    calm = {"name": "calm", "demand": HOME["demand"], "next": {"busy": 1}}
    keys = {key: value for key, value in HOME.items() if key != "demand"}
    with pytest.raises(invgym.InputError, match="the list of states was"):
        invgym.evaluate(
            UpToEight(make({**keys, "states": [busy, calm]})), make({**keys, "states": [calm, busy]}), 2
        )
