"""The environment in which a function's agent is scored, if the function returns none."""

import multiprocessing
from types import SimpleNamespace

import gymnasium as gym
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecNormalize

import invgym
from invgym.environments.single import make
from invgym.runtime.errors import InputError
from invgym.sweeps.interfaces import env_for
from invgym.sweeps.step_count import counting_steps

OTHER = {"action": "discrete", "scaling": "bounds"}


def rule(observation):
    return int(3 - 2 * observation[-1])


def step(env, times=1):
    env.reset()
    for _ in range(times):
        env.step(env.action_space.sample())


def step_in_the_other_interface():
    step(make("lost-sales", **OTHER))


def chosen(train, scenario="lost-sales"):
    with counting_steps({}) as uses:
        agent = train()
    return env_for(agent or rule, invgym.load_scenario(scenario), uses)


def meaning(env):
    return env.observation_space, env.action_space, env.observation_space.units


@pytest.mark.parametrize(
    ("scenario", "options"),
    [
        ("lost-sales", {}),
        ("lost-sales", OTHER),
        ("life-cycle", {"window": 3}),
        ("life-cycle", {"observation": "belief"}),
        ("lost-sales-family", {"context": False}),
    ],
)
def test_it_is_the_one_that_was_stepped(scenario, options):
    def train():
        make(scenario, action="discrete", regret=False)  # only looked at
        step(Monitor(make(scenario, regret=False, **options)))
        step(gym.make_vec(invgym.env_id(scenario), 2, scenario=scenario, reward="expected", **options))

    assert meaning(chosen(train, scenario)) == meaning(make(scenario, **options))


@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods()[:2])
def test_steps_in_another_process_count(method):
    def train():
        child = multiprocessing.get_context(method).Process(target=step_in_the_other_interface)
        child.start()
        child.join()

    assert meaning(chosen(train)) == meaning(make("lost-sales", **OTHER))


def test_with_no_step_it_is_the_one_that_was_made_or_scored_in():
    earlier = make("lost-sales", **OTHER)
    assert meaning(chosen(lambda: make("lost-sales", **OTHER) and None)) == meaning(earlier)
    assert meaning(chosen(lambda: invgym.evaluate(rule, earlier, 2) and None)) == meaning(earlier)


def test_of_several_the_agent_s_spaces_choose_one():
    env = make("lost-sales", **OTHER)

    def train(**spaces):
        step(env)
        step(make("lost-sales"))
        return SimpleNamespace(**spaces)

    assert meaning(chosen(lambda: train(action_space=env.action_space))) == meaning(env)
    with pytest.raises(InputError, match=r"scaling='bounds', scaling='standard'.*return agent, env"):
        chosen(train)


def test_a_model_gets_the_options_that_its_spaces_do_not_name():
    env = make("life-cycle", window=3)
    model = PPO("MlpPolicy", env, n_steps=8, batch_size=8)
    assert meaning(chosen(lambda: model.learn(8), "life-cycle")) == meaning(env)


def test_a_wrapper_that_the_agent_may_need_is_refused():
    def wrapped_later():
        step(env := make("lost-sales"))
        step(gym.wrappers.NormalizeObservation(env), 300)

    def normalised():
        env = VecNormalize(invgym.make_sb3("invgym/LostSales-v1", action="discrete"))
        env.reset()
        env.step([0])

    for train, name in ((wrapped_later, "NormalizeObservation"), (normalised, "VecNormalize")):
        with pytest.raises(InputError, match=f"inside {name}.*return agent, env"):
            chosen(train)
    assert chosen(lambda: step(gym.wrappers.NormalizeReward(make("lost-sales"))))


def test_the_units_of_another_scenario_are_refused():
    other = {**invgym.load_scenario("lost-sales").to_dict(), "demand": {"kind": "poisson", "mean": 2}}
    with pytest.raises(InputError, match="other units"):
        chosen(lambda: step(make(other)))
