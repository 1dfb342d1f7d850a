"""What `evaluate --policy` takes."""

import shutil

import pytest
import tomli_w
from sb3_contrib import RecurrentPPO
from stable_baselines3 import A2C, DDPG, DQN

import invgym
from tests.test_stored import STORED
from tests.worlds import make, seasons

SHORT = seasons(horizon=5)


def written(folder, scenario):
    (path := folder / "scenario.toml").write_text(tomli_w.dumps(scenario))
    return path


def only_score(cli, scenario, policy):
    (score,) = (
        cli("evaluate", scenario, "--policy", policy, "--episodes", 4, "--json").json()["scores"].values()
    )
    return score


@pytest.mark.parametrize("algorithm", [A2C, DQN, DDPG, RecurrentPPO])
def test_a_bare_model_file_scores_as_the_model_did(cli, tmp_path, algorithm):
    env = make(SHORT, action="continuous" if algorithm is DDPG else None)
    model = algorithm("MlpLstmPolicy" if algorithm is RecurrentPPO else "MlpPolicy", env, seed=0)
    model.save(tmp_path / "model.zip")
    expected = invgym.evaluate(model, env, 4).to_dict()
    assert only_score(cli, written(tmp_path, SHORT), tmp_path / "model.zip") == expected


def test_a_run_s_model_file_brings_its_options_along(cli, tmp_path):
    run, scenario = STORED / "0.1.0" / "recurrent-ppo", written(tmp_path, seasons(model="hidden", horizon=5))
    invgym.load_agent(run).save(tmp_path / "alone.zip")
    expected = only_score(cli, scenario, run)
    assert only_score(cli, scenario, run / "model.zip") == expected
    assert only_score(cli, scenario, tmp_path / "alone.zip") == expected
    shutil.copy(run / "model.zip", tmp_path)
    assert "observations of shape (10,)" in cli("evaluate", scenario, "--policy", tmp_path / "model.zip").err


def test_a_file_that_is_no_model_is_refused(cli, tmp_path):
    ended = cli("evaluate", "seasons", "--policy", written(tmp_path, SHORT))
    assert ended.status == 2 and "cannot be loaded as an SB3 model" in ended.err


def test_a_run_on_another_scenario_is_played_in_its_own_units(cli, tmp_path):
    dearer = written(tmp_path, {**SHORT, "backlog": 19})
    printed = cli(
        "evaluate", dearer, "--policy", STORED / "0.1.0" / "ppo", "--policy", "thesis", "--episodes", 4
    ).out
    assert "ppo: The agent was made for another scenario" in printed and "in its own units" in printed
