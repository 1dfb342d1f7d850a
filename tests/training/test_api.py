"""`invgym.train`, saved scalings, and the techniques that other algorithms may use."""

import json

import gymnasium as gym
import numpy as np
import pytest
import tomli_w
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import invgym
from invgym.scenarios.registry import ENVIRONMENTS, defaults_of
from invgym.training.train import Training
from tests.models.finite.examples import model as finite_model
from tests.models.periodic.plain import periodic, poisson
from tests.training.test_resume import SHORT, TINY
from tests.worlds import PLAIN, make

SHOP = periodic(lost_sale=9, lead_time=2, demand=poisson(4), horizon=200)
STANDARD = {"scaling": "standard", "action": "continuous"}


def test_it_trains_what_the_command_trains(cli, tmp_path):
    (tmp_path / "shop.toml").write_text(tomli_w.dumps(SHORT))
    sets = ["--set", "n_envs=4", "--set", "sb3={n_steps=16, batch_size=32}"]
    cli("train", tmp_path / "shop.toml", "--steps", 256, "--seed", 2, *sets, "--out", tmp_path / "command")
    agent = invgym.train(SHORT, seed=2, out=tmp_path / "python", **TINY)
    for other in (invgym.load_agent(tmp_path / "command"), invgym.load_agent(tmp_path / "python")):
        assert (agent.policy.parameters_to_vector() == other.policy.parameters_to_vector()).all()
    assert agent.observation_space == make(SHORT, **STANDARD).observation_space
    with pytest.raises(invgym.InputError, match="overwrite=True"):
        invgym.train(SHORT, out=tmp_path / "python")
    with pytest.raises(invgym.InputError, match="did you mean 'learning_rate'"):
        invgym.train(SHORT, learning_rte=1)


def assert_acts_in(agent, env):
    assert (agent.observation_space, agent.action_space) == (env.observation_space, env.action_space)
    env.step(agent.predict(env.reset(seed=0)[0])[0])


@pytest.mark.parametrize("env_id", [each for each in ENVIRONMENTS if each.startswith("invgym/")])
def test_a_name_and_its_id_set_up_the_same_agent_which_acts_in_the_id(env_id):
    by_id = Training(env_id, changes=TINY)
    by_name = Training(defaults_of(env_id)["scenario"], changes=TINY)
    assert by_id.settings == by_name.settings
    assert_acts_in(by_name.model, gym.make(env_id, regret=False))


@pytest.mark.parametrize("algorithm", ["ppo", "a2c", "dqn", "sac", "recurrent-ppo"])
def test_every_algorithm_s_agent_acts_in_a_user_s_id(algorithm, tmp_path):
    invgym.register("mine/Model-v0", finite_model(lambda x, a: [(1, 1 + a, {"x": 0})]))
    sb3 = {"buffer_size": 100} if algorithm in ("dqn", "sac") else {}
    invgym.train("mine/Model-v0", algorithm, steps=8, n_envs=4, sb3=sb3, out=tmp_path)
    env = gym.make("mine/Model-v0", action="discrete") if algorithm == "dqn" else gym.make("mine/Model-v0")
    assert_acts_in(invgym.load_agent(tmp_path), env)


def test_settings_choose_other_spaces_and_the_run_records_them(tmp_path):
    invgym.train(SHORT, out=tmp_path, **PLAIN, **TINY)
    assert_acts_in(invgym.load_agent(tmp_path), make(SHORT, **PLAIN))
    assert PLAIN.items() <= json.loads((tmp_path / "run.json").read_text())["settings"].items()


def test_a_logistic_policy_learns_the_same_with_either_kind_of_action(tmp_path):
    shop = SHOP | {"fixed_cost": 5}
    discrete = invgym.train(shop, action="discrete", **TINY)
    continuous = invgym.train(shop, **TINY)
    assert (discrete.policy.parameters_to_vector() == continuous.policy.parameters_to_vector()).all()
    continuous.save(tmp_path / "model.zip")
    env = make(shop, **STANDARD)
    gap = invgym.evaluate(discrete, env, 4).gap_percent
    for load in (PPO.load, invgym.load_agent):
        assert invgym.evaluate(load(tmp_path / "model.zip"), env, 4).gap_percent == gap


def test_a_note_says_when_other_costs_change_what_standard_observations_mean():
    keys = {"max_order": 12, "max_position": 30}
    agent = invgym.train(SHOP | keys, **TINY)
    assert "in its own units" in invgym.evaluate(agent, make(SHOP | keys | {"lost_sale": 40}), 2).notes[0]


def test_a_model_that_has_lost_its_normaliser_is_refused_under_standard_scaling(tmp_path):
    env = VecNormalize(invgym.make_sb3("invgym/LostSales-v1", 4, scenario=SHOP))
    PPO("MlpPolicy", env, n_steps=16, n_epochs=1).learn(64).save(tmp_path / "model.zip")
    for load in (PPO.load, invgym.load_agent):
        model = load(tmp_path / "model.zip")
        with pytest.raises(invgym.InputError, match="VecNormalize"):
            invgym.evaluate(model, make(SHOP, **STANDARD), 2)


def test_the_public_techniques_learn_quickly_and_survive_saving(tmp_path):
    env = invgym.make_sb3(
        "invgym/LostSales-v1", 64, 0, scenario=SHOP, action="discrete", twins=2, info_keys=()
    )
    settings = {"n_steps": 32, "batch_size": 512, "n_epochs": 2, "gamma": 0.9, "learning_rate": 2e-3}
    model = PPO(invgym.LogisticPolicy, env, policy_kwargs={"positions": [-1]}, seed=0, **settings)
    model.learn(60_000, [invgym.ShiftedRewards(), invgym.TwinBaseline()]).save(tmp_path / "model.zip")
    assert env.reward_delay == 2 and model.policy.log_narrowing < 0
    solution = invgym.solve(SHOP)
    gap = invgym.evaluate(PPO.load(tmp_path / "model.zip"), make(SHOP), 50).gap_percent
    assert gap < 100 * (solution.baseline_value("constant") / solution.value - 1) / 5


def test_a_technique_says_what_it_lacks():
    env = invgym.make_sb3("invgym/LostSales-v1", 2, scenario=SHOP)
    for callback, message in [
        (invgym.TwinBaseline(), "twins=2"),
        (invgym.ShiftedRewards(9), "raise n_steps"),
    ]:
        with pytest.raises(invgym.InputError, match=message):
            PPO("MlpPolicy", env, n_steps=8, batch_size=16).learn(16, callback)
    with pytest.raises(invgym.InputError, match="discrete"):
        PPO(invgym.LogisticPolicy, env)


@pytest.mark.slow
def test_ppo_with_no_settings_learns_lost_sales():
    torch.set_num_threads(1)
    env = gym.make("invgym/LostSales-v1")
    assert invgym.evaluate(PPO("MlpPolicy", env, seed=0).learn(100_000), env, 100).gap_percent < 10


def test_a_logistic_policy_draws_from_a_whole_range_of_prices():
    scenario = invgym.load_scenario("priced-seasons").to_dict()
    low, *_, high = scenario.pop("prices")
    scenario["price_range"] = [low, high]
    agent = Training(scenario, changes={**TINY, "noise": [0.5, 0.5]}).model
    env = make(scenario, **STANDARD)
    observations = np.tile(env.reset(seed=0)[0], (20_000, 1))
    drawn = np.unique(agent.predict(observations)[0][:, 0])
    wanted = env.unwrapped.encode_action([[price, 0] for price in np.linspace(low, high, 201)])
    assert drawn == pytest.approx(wanted[:, 0], abs=1e-6)
