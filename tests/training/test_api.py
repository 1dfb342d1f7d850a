"""`invgym.train`, saved scalings, and the techniques that other algorithms may use."""

import json

import gymnasium as gym
import pytest
import tomli_w
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import invgym
from invgym.training.ordered_policy import OrderedPolicy
from tests.models.periodic.plain import periodic, poisson
from tests.training.test_resume import SHORT, TINY
from tests.worlds import make

SHOP = periodic(lost_sale=9, lead_time=2, demand=poisson(4), horizon=200)
STANDARD = {"scaling": "standard", "action": "continuous"}


def test_it_trains_what_the_command_trains(cli, tmp_path):
    (tmp_path / "shop.toml").write_text(tomli_w.dumps(SHORT))
    sets = ["--set", "n_envs=4", "--set", "sb3={n_steps=16, batch_size=32}"]
    cli("train", tmp_path / "shop.toml", "--steps", 256, "--seed", 2, *sets, "--out", tmp_path / "command")
    agent = invgym.train(SHORT, seed=2, out=tmp_path / "python", **TINY)
    for other in (invgym.load_agent(tmp_path / "command"), invgym.load_agent(tmp_path / "python")):
        assert (agent.policy.parameters_to_vector() == other.policy.parameters_to_vector()).all()
    assert agent.observation_space == make(SHORT).observation_space
    with pytest.raises(invgym.InputError, match="overwrite=True"):
        invgym.train(SHORT, out=tmp_path / "python")
    with pytest.raises(invgym.InputError, match="did you mean 'learning_rate'"):
        invgym.train(SHORT, learning_rte=1)


@pytest.mark.parametrize("version", ["v0", "v1"])
def test_an_agent_trained_on_an_id_acts_there_and_is_scored_alike_on_either_version(version, tmp_path):
    agent = invgym.train(f"invgym/Pricing-{version}", out=tmp_path, **TINY)
    env = gym.make(f"invgym/Pricing-{version}")
    assert (agent.observation_space, agent.action_space) == (env.observation_space, env.action_space)
    assert json.loads((tmp_path / "run.json").read_text())["env_id"] == env.spec.id
    old, new = (
        invgym.evaluate(invgym.load_agent(tmp_path), gym.make(f"invgym/Pricing-{each}"), 2)
        for each in ("v0", "v1")
    )
    assert old == new and not any("another scenario" in note for note in new.notes)


@pytest.mark.parametrize("env_id", ["invgym/HiddenWorld-v1", "invgym/HiddenWorld-v1"])
def test_an_id_keeps_its_window_where_the_preset_has_a_longer_one(env_id):
    assert invgym.train(env_id, **TINY).observation_space == gym.make(env_id, regret=False).observation_space
    assert invgym.train(env_id, env={"window": 5}, **TINY).observation_space.shape == (7,)


def test_a_v0_id_s_discrete_actions_come_from_a_logistic_policy():
    assert isinstance(invgym.train("invgym/SemiMarkov-v1", **TINY).policy, OrderedPolicy)


def test_a_note_says_when_other_costs_change_what_standard_observations_mean():
    keys = {"max_order": 12, "max_position": 30}
    agent = invgym.train(SHOP | keys, scaling="standard", **TINY)
    assert "centre and spread" in invgym.evaluate(agent, make(SHOP | keys | {"lost_sale": 40}), 2).notes[0]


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
