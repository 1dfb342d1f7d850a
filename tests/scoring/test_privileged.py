"""Regret is right only for an agent that knows no more than the observation."""

import copy

import gymnasium as gym
import numpy as np
import pytest

import invgym
from tests.models.periodic.plain import periodic, poisson
from tests.worlds import IDS, PLAIN, exponential, seasons

HIDDEN = seasons(2, 6, (exponential(6),) * 2, model="hidden", unit_cost=0, discount_rate=0.1, step=1)


class Reveal(gym.vector.VectorWrapper):
    def reset(self, **arguments):
        return self.env.reset(**arguments)[1]["state"], {}

    def step(self, actions):
        *results, info = self.env.step(actions)
        return info["state"], *results[1:], info


class Oracle:
    def predict(self, states):
        return np.array([5, 9])[states]


@pytest.mark.parametrize("options", [{}, {"reward": "expected"}, {"max_episode_steps": 25}], ids=str)
def test_an_agent_that_is_shown_the_hidden_state_beats_the_optimum(options):
    env = Reveal(
        gym.make_vec(
            "invgym/HiddenWorld-v1",
            400,
            scenario=HIDDEN,
            **PLAIN | options,
        )
    )
    score = invgym.evaluate(Oracle(), env, 400)
    assert -14 < score.gap_percent < score.gap_interval[1] < -4 and "realized returns" in score.notes[0]
    with pytest.raises(invgym.InputError, match="regret cannot explain"):
        invgym.explain(Oracle(), env, 400)


def test_an_agent_that_peeks_at_the_demand_costs_nothing():
    class Peek(gym.vector.VectorObservationWrapper):
        def observations(self, observations):
            return copy.deepcopy(self.env).step(np.zeros(self.num_envs, int))[4]["demand"]

    scenario = periodic(lost_sale=9, lead_time=0, demand=poisson(3), horizon=200)
    env = Peek(gym.make_vec("invgym/LostSales-v1", 20, scenario=scenario, **PLAIN))
    score = invgym.evaluate(lambda demand: min(demand, 10), env, 20)
    assert abs(score.gap_percent + 100) < np.ptp(score.gap_interval) and score.gap_interval[1] < -80


@pytest.mark.parametrize("limit", [None, 6])
@pytest.mark.parametrize("env_id", IDS)
def test_an_honest_agent_in_wrappers_keeps_its_score(env_id, limit):
    envs = gym.make_vec(env_id, 64, max_episode_steps=limit)
    rule = invgym.baseline(invgym.baseline_names(envs)[-2], envs)

    class Honest:
        predict = staticmethod(lambda observation: rule.predict(observation)[0])

    bare, wrapped = (
        invgym.evaluate(Honest(), env, 64, exact=False)
        for env in (envs, gym.wrappers.vector.FlattenObservation(envs))
    )
    assert bare == wrapped
