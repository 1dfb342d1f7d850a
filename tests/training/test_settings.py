"""A setting takes effect, or the user is told why not."""

import tomllib
from unittest.mock import MagicMock

import numpy as np
import pytest
import torch
from stable_baselines3.common import logger

import invgym
from invgym.training.train import Training
from tests.training.test_resume import SHORT, TINY

BRIEF = ["train", "staggered", "--steps", 512, "--set", "n_envs=4", "--set", "sb3.batch_size=32"]


@pytest.mark.parametrize(
    ("algorithm", "assignment", "reason"),
    [
        ("ppo", "sb3.use_sde=true", "narrows one standard deviation"),
        ("dqn", "sb3.use_sde=true", "needs continuous actions"),
        ("sac", "policy.use_sde=true", "from sb3.use_sde"),
        ("ppo", "sb3.learning_rate=0.1", "set learning_rate"),
        ("ppo", "sb3.verbose='yes'", "give 0, 1 or 2"),
        ("ppo", "sb3.tensorboard_log=true", "a folder's name"),
        ("ppo", "sb3.tensorboard_log='board'", "pip install tensorboard"),
        ("ppo", "env.action='discrete'", "set action"),
        ("ppo", "env.scenario='steady'", "own scenario"),
        ("ppo", "env.seed=3", "own seed"),
        ("ppo", "env.max_episode_steps=3", "set episode_length"),
    ],
)
def test_a_setting_without_effect_is_refused(cli, algorithm, assignment, reason, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(logger, "SummaryWriter", None)
    result = cli("train", "seasons", "--algo", algorithm, "--set", assignment)
    assert (result.status, result.out) == (2, "") and reason in result.err and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("algorithm", "assignment", "reason"),
    [
        ("sac", "sb3.sde_sample_freq=4", "needs sb3.use_sde"),
        ("sac", "policy.log_std_init=-1", "only with sb3.use_sde"),
        ("sac", "sb3.target_entropy=-2", "needs sb3.ent_coef"),
        ("ppo", "policy.log_std_init=0", "a logistic policy has no Gaussian noise"),
        ("recurrent-ppo", "policy.log_std_init=0", "noise caps the deviation at 0.4"),
        ("a2c", "sb3.rms_prop_eps=0.1", "needs sb3.use_rms_prop"),
        ("ppo", "fall=0.5", "fall cannot take effect"),
        ("ppo", "sb3.n_steps=4", "grows from 4 to 16"),
        ("dqn", "sb3.replay_buffer_kwargs.n_steps=2", "set them there"),
    ],
)
def test_a_harmless_setting_without_effect_gets_a_warning(algorithm, assignment, reason):
    changes = tomllib.loads(assignment)
    changes["sb3"] = changes.get("sb3", {}) | ({"buffer_size": 1000} if algorithm in ("dqn", "sac") else {})
    with pytest.warns(UserWarning, match=reason):
        Training("seasons", algorithm, changes=changes)


@pytest.mark.parametrize(
    ("table", "key", "value"),
    [
        ("policy", "activation_fn", torch.nn.Tanh),
        ("sb3", "clip_range", lambda progress: 0.2),
        ("sb3", "n_epochs", np.int64(2)),
    ],
)
def test_a_setting_that_a_run_cannot_record_is_refused_before_training(table, key, value):
    with pytest.raises(invgym.InputError, match=f"{table}.{key}: is .* give plain numbers"):
        Training(SHORT, changes={table: {key: value}})


@pytest.mark.filterwarnings("error:.*cannot take effect")
def test_fall_lowers_a_network_s_orders_and_the_preset_s_own_is_never_blamed():
    assert Training("four-stages", changes={"fall": 0.3}).model.policy_kwargs["fall"] == 0.3
    assert "fall" not in Training("four-stages", changes={"action": "discrete"}).model.policy_kwargs
    with pytest.warns(UserWarning, match="fall cannot take effect"):
        Training("four-stages", changes={"action": "discrete", "fall": 0.3})


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
def test_verbose_prints_sb3_s_tables_beside_the_json(cli, algorithm, tmp_path):
    result = cli(*BRIEF, "--algo", algorithm, "--set", "sb3.verbose=1", "--out", tmp_path, "--json")
    assert result.json()["steps"] == 512
    assert all(word in result.err for word in ("fps", "ep_rew_mean", "gap_percent"))


def test_each_run_logs_its_curve_to_a_tensorboard_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.setattr(logger, "SummaryWriter", writer := MagicMock())
    changes = {**TINY, "sb3": {**TINY["sb3"], "tensorboard_log": str(tmp_path / "board")}}
    first, second = (Training(SHORT, changes=changes) for _ in range(2))
    assert not list(tmp_path.iterdir())
    curves = first.run().curve + second.run().curve
    assert [call.kwargs["log_dir"] for call in writer.call_args_list] == [
        str(tmp_path / "board" / name) for name in ("PPO_1", "PPO_2")
    ]
    scalars = [call.args for call in writer().add_scalar.call_args_list]
    assert [gap for key, gap, _ in scalars if key == "eval/gap_percent"] == [gap for _, gap in curves]


def test_a_rollout_has_the_length_asked_for_and_the_preset_s_covers_the_lead_time():
    slow = {**SHORT, "lead_time": 3.0}  # 12 steps
    assert Training(slow, changes=TINY).model.n_steps == 16
    assert Training(slow).model.n_steps == 64


def test_sac_explores_with_state_dependent_noise_and_threads_are_for_training_only(tmp_path):
    changes = {"steps": 64, "n_envs": 4, "env": {"threads": 2}}
    run = Training(SHORT, "sac", changes=changes | {"sb3": {"use_sde": True, "learning_starts": 32}}).run()
    assert run.model.actor.use_sde and invgym.evaluate(run.model, run.make_env(), 4).episodes == 4
    run.model.save(tmp_path / "model.zip")
    assert invgym.evaluate(invgym.load_agent(tmp_path / "model.zip"), run.make_env(), 4).episodes == 4
