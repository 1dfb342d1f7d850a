import json
import subprocess
import sys

import pytest
import tomli_w

import invgym
from invgym.training import callbacks
from tests.worlds import IDS, seasons, state, world

BRIEF = ["--steps", 64, "--set", "n_envs=4", "--set", "sb3={n_steps=16, batch_size=32}"]


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "mine.toml").write_text(tomli_w.dumps(seasons(discount_rate=1)))
    return tmp_path / "mine.toml"


def test_list(cli):
    listed = cli("list", "--json").json()["scenarios"]
    assert sorted(listed) == invgym.scenario_names() and {each["env_id"] for each in listed.values()} == set(
        IDS
    )
    assert "seasons" in cli("list").out


@pytest.mark.parametrize("name", ["seasons", "life-cycle", "priced-seasons", "dynamic-seasons", "staggered"])
def test_solve(cli, name):
    assert cli("solve", name, "--json").json() == invgym.solve(name).to_dict()
    assert f"{invgym.solve(name).value:.6g}" in cli("solve", name).out


def test_evaluate_scores_one_baseline_or_all(cli, scenario):
    one = cli("evaluate", scenario, "--policy", "thesis", "--episodes", 20, "--seed", 3, "--json").json()[
        "scores"
    ]
    every = cli("evaluate", scenario, "--episodes", 20, "--seed", 3, "--json").json()["scores"]
    assert one == {"thesis": every["thesis"]} and next(iter(every)) == "optimal"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "missing.toml"], "missing.toml: no such file"),
        (["solve", "."], "cannot be read"),
        (["evaluate", "seasons", "--policy", "optimum"], "did you mean 'optimal'"),
        (["evaluate", "seasons", "--policy", "."], "run.json: cannot be read"),
        (["train", "seasons", "--algo", "ppp"], "did you mean 'ppo'"),
        (["train", "staggered", "--algo", "dqn"], "takes several numbers in each step; use ppo"),
        (["train", "seasons", "--observation", "belief"], "unknown argument 'observation'"),
        (["train", "seasons", "--set", "stpes=3"], "did you mean 'steps'"),
        (["train", "seasons", "--set", "sb3.epochs=3"], "epochs"),
        (["train", "seasons", "--set", "steps"], "--set needs key=value"),
    ],
)
def test_bad_input_gets_status_2_and_writes_nothing(cli, arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = cli(*arguments)
    assert (result.status, result.out) == (2, "") and message in result.err
    assert not list(tmp_path.iterdir())


def test_compare_saves_a_run_that_scores_the_same_again(cli, scenario, tmp_path):
    out = tmp_path / "run"
    scores = cli("compare", scenario, "--out", out, *BRIEF, "--episodes", 20, "--json").json()["scores"]
    assert set(scores) == {"ppo", "optimal", "thesis", "age-blind", "constant", "random"}
    pictures = {f"{name}.png" for name in ("learning-curve", "levels", "episode", "regret")}
    saved = {"model.zip", "run.json", "scores.json", *pictures}
    assert {path.name for path in out.iterdir()} == saved
    assert json.loads((out / "scores.json").read_text())["scores"] == scores
    again = cli("evaluate", scenario, "--policy", out, "--episodes", 20, "--json")
    assert again.json()["scores"] == {"ppo": scores["ppo"]}

    model = (out / "model.zip").read_bytes()
    refused = cli("train", scenario, "--out", out, *BRIEF)
    assert refused.status == 2 and "--overwrite" in refused.err and (out / "model.zip").read_bytes() == model
    (out / "notes.txt").write_text("mine")
    assert cli("train", scenario, "--out", out, *BRIEF, "--overwrite").status == 0
    assert {path.name for path in out.iterdir()} == {"model.zip", "run.json", "notes.txt"}

    (out / "run.json").write_text('{"format_version": 3}')
    assert "upgrade invgym" in cli("evaluate", scenario, "--policy", out).err


@pytest.mark.slow
def test_compare_with_an_agent_that_has_memory(cli, tmp_path):
    name, algorithm = "life-cycle", "recurrent-ppo"
    result = cli("compare", name, "--algo", algorithm, "--out", tmp_path, *BRIEF, "--episodes", 4)
    assert result.status == 0 and algorithm in result.out and len(list(tmp_path.glob("*.png"))) >= 2


def test_names_stay_text_in_tables_and_plots(cli, tmp_path):
    name = r"[red]$\oops{$ :smile:"
    (tmp_path / "a.toml").write_text(tomli_w.dumps(world(state(name, 3), discount_rate=2)))
    assert name in cli("solve", tmp_path / "a.toml").out
    assert cli("compare", tmp_path / "a.toml", "--out", tmp_path / "run", *BRIEF, "--episodes", 2).status == 0


def test_ctrl_c_keeps_the_model_so_far(cli, scenario, tmp_path, monkeypatch):
    def interrupt(self):
        if self.num_timesteps >= 100:
            raise KeyboardInterrupt
        return True

    monkeypatch.setattr(callbacks.Reporting, "_on_step", interrupt)
    monkeypatch.chdir(tmp_path)
    for number in (1, 2):
        assert cli("train", scenario, *BRIEF[2:]).status == 130
        assert invgym.load_agent(f"runs/mine-ppo-{number}").num_timesteps == 100
    assert json.loads((tmp_path / "runs/mine-ppo-1/run.json").read_text())["interrupted"]


def test_without_the_extra_only_training_stops(tmp_path):
    code = """
import sys
sys.modules.update(torch=None, stable_baselines3=None, sb3_contrib=None)
from invgym.cli import main
for command in (["evaluate", "steady", "--episodes", "2"], ["compare", "steady"]):
    try:
        main(command)
    except SystemExit as stop:
        print("status", stop.code)
"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=tmp_path)
    assert result.stdout.endswith("status 0\nstatus 2\n") and 'pip install ".[train]"' in result.stderr
