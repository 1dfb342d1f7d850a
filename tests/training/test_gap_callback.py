import gymnasium as gym
import pytest
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.logger import KVWriter, Logger
from stable_baselines3.common.vec_env import SubprocVecEnv

import invgym
from tests.worlds import make, seasons

SHORT = seasons(horizon=5)


class Points(KVWriter):
    def __init__(self):
        self.points = []

    def write(self, key_values, key_excluded, step=0):
        if "eval/gap_percent" in key_values:
            self.points.append((step, key_values["eval/gap_percent"]))


MODELS = {
    "ppo in wrappers": lambda: PPO(
        "MlpPolicy", gym.wrappers.FrameStackObservation(make(SHORT), 2), n_steps=16, batch_size=16, n_epochs=1
    ),
    "a2c in workers": lambda: A2C("MlpPolicy", SubprocVecEnv([lambda: make(SHORT)] * 2, "fork"), n_steps=4),
    "dqn": lambda: DQN("MlpPolicy", make(SHORT), buffer_size=200),
    "sac": lambda: SAC("MlpPolicy", make(SHORT, action="continuous"), buffer_size=200, learning_starts=200),
}


@pytest.mark.parametrize("name", MODELS)
def test_each_score_is_logged_once_at_its_own_step_in_every_call_of_learn(name):
    model, written, gaps = MODELS[name](), Points(), invgym.GapCallback(every=32, episodes=2)
    model.set_logger(Logger(None, [written]))
    model.learn(64, gaps).learn(64, gaps).learn(32, gaps, reset_num_timesteps=False)
    assert [steps for steps, _ in gaps.curve] == [0, 32, 64, 0, 32, 64, 96]
    assert written.points == gaps.curve
    model.env.close()


def test_scoring_through_the_training_environment_does_not_change_the_training():
    weights = []
    for callback in (None, invgym.GapCallback(every=16, episodes=2)):
        env = gym.wrappers.NormalizeObservation(make(SHORT))
        model = PPO("MlpPolicy", env, n_steps=16, batch_size=16, n_epochs=1, seed=0).learn(64, callback)
        weights.append(model.policy.parameters_to_vector())
    assert (weights[0] == weights[1]).all()
