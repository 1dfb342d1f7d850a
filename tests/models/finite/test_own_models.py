"""A user's class in environments, commands and sweeps, and after it has been edited."""

import json
import sys

import gymnasium as gym
import pytest
import tomli_w

import invgym
from invgym.runtime import cache
from invgym.scenarios import registry
from tests.models.finite.examples import lost_sales, make, model

SOURCE = """
import invgym

class Toll(invgym.FiniteModel):
    extra: float = 0.0
    def start(self): return dict(x=0)
    def actions(self): return dict(a=1)
    def outcomes(self, state, action): yield 1, {toll} + self.extra + action["a"], dict(x=action["a"])
    def heuristics(self): return dict(dear=lambda state: 1)
"""
REGISTER = "invgym.register('mine/Toll-v0', Toll)"


@pytest.fixture
def module(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "tolls.py").write_text(SOURCE.format(toll=100) + REGISTER)
    (tmp_path / "toll.toml").write_text(tomli_w.dumps({"model": "Toll", "extra": 5}))
    yield tmp_path
    sys.modules.pop("tolls", None)


def test_an_edit_is_seen_even_in_data_that_the_class_only_reads(monkeypatch, tmp_path):
    monkeypatch.setenv("INVGYM_CACHE", "on")
    monkeypatch.setenv("INVGYM_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "LEAST_SECONDS", -1)
    data = {"cost": 100, "action": 0}
    scenario = model(
        lambda x, a: [(1, data["cost"] + a, {"x": a})], own={"mine": lambda state: data["action"]}
    )
    before = make(scenario)
    assert invgym.solve(scenario).baselines["mine"] == 100 and any(tmp_path.iterdir())
    data["action"] = 1
    assert invgym.solve(scenario).baselines["mine"] == 101
    data["cost"] = 42
    assert invgym.solve(scenario).value == invgym.solve(make(scenario).scenario).value == 42
    assert invgym.evaluate(lambda observation: 1, before, 2).gap_percent == pytest.approx(1)
    assert invgym.solve(before.scenario.model_copy(update={"horizon": 9})).value == 42


def test_a_class_that_a_notebook_defines_again_takes_over_its_id():
    cells = {"__name__": "__main__"}
    exec(SOURCE.format(toll=100) + "invgym.register('mine/Toll-v0', Toll(extra=1))", cells)
    assert invgym.solve("mine/Toll-v0").value == 101
    exec(SOURCE.format(toll=42), cells)
    assert invgym.solve(gym.make("mine/Toll-v0").unwrapped.scenario).value == 43


def test_a_users_class_does_not_displace_a_shipped_one_of_its_name():
    class RandomLeadTimes(lost_sales()):
        pass

    assert "demand_rate" in invgym.load_scenario("crossing-orders").to_dict()
    assert invgym.load_scenario(RandomLeadTimes(lost_sale=3).to_dict()) == RandomLeadTimes(lost_sale=3)


def test_a_command_finds_a_model_only_once_it_is_told_to_import_it(cli, module):
    assert "--import MODULE" in cli("solve", "toll.toml").err
    assert "No module named 'tols'" in cli("solve", "toll.toml", "--import=tols").err
    assert cli("solve", "toll.toml", "--import", "tolls", "--json").json()["value"] == 105
    assert cli("--import", "tolls.py", "solve", "mine/Toll-v0", "--json").json()["value"] == 100


def test_an_entry_point_needs_no_option(cli, module):
    (folder := module / "tolls-1.dist-info").mkdir()
    (folder / "METADATA").write_text("Name: tolls\nVersion: 1\n")
    (folder / "entry_points.txt").write_text("[invgym.models]\ntoll = tolls\n")
    sys.path.insert(0, str(module))
    registry.load_installed_models.cache_clear()
    assert cli("solve", "toll.toml", "--json").json()["value"] == 105


@pytest.mark.slow
def test_a_sweep_takes_a_notebooks_class_to_its_worker_and_runs_an_edited_one_anew(cli, module):
    block = {
        "scenarios": ["mine/Toll-v0"],
        "algorithms": ["agent:train"],
        "seeds": [0],
        "settings": {"steps": 1},
    }
    (module / "grid.toml").write_text(tomli_w.dumps({"episodes": 2, "grid": [block]}))
    (module / "agent.py").write_text(
        "def train(env_id, scenario, seed, steps): return lambda observation: [1.0]"
    )
    for toll in (100, 50):
        exec(SOURCE.format(toll=toll) + REGISTER, {"__name__": "__main__"})
        result = cli("sweep", "grid.toml", "--out", "out", "--workers", 1, "--json")
        assert result.status == 0, result.err
        assert result.json()["scenarios"]["mine/Toll-v0"]["agents"]["agent:train"]["gaps"] == pytest.approx(
            [100 / toll]
        )


def test_compare_trains_on_it_and_the_run_opens_again(cli, module):
    result = cli("compare", "toll.toml", "--import", "tolls", "--steps", 1, "--episodes", 2, "--out", "run")
    assert result.status == 0 and "dear" in result.out, result.err
    assert json.loads((module / "run/run.json").read_text())["scenario"]["model"] == "Toll"
    assert (
        invgym.evaluate(invgym.load_agent("run"), gym.make("mine/Toll-v0", scenario="toll.toml"), 2).episodes
        == 2
    )


def test_explain_and_frames_take_any_names():
    scenario = model(
        lambda x, a, b: [(1, 1 + a + (b != x + 1), {"state": 1 - a})], {"state": -1}, {"a": 1, "b": 2}
    )
    env = make(scenario, render_mode="rgb_array")
    explanation = invgym.explain(lambda observation: [1, 1], env, 2)
    assert explanation.by_mistake["too high a value of a"] == pytest.approx(100) and str(explanation)
    env.reset(seed=0)
    env.step([0, 0])
    assert env.render().std() > 0


def test_a_family_notices_an_edit_that_changes_only_some_members():
    costs = {"north": 1, "south": 2}

    class Site(invgym.FiniteModel):
        site: str = "north"

        def start(self):
            return {"x": 0}

        def actions(self):
            return {"a": 1}

        def outcomes(self, state, action):
            yield 1, costs[self.site] + action["a"], {"x": 0}

    family = invgym.load_scenario({"base": Site(), "train": {"site": ["north", "south"]}})
    before = gym.make("invgym/Family-v0", family=family).unwrapped
    assert invgym.solve(family).value == pytest.approx(1.5)
    costs["south"] = 5
    after = gym.make("invgym/Family-v0", family=family).unwrapped
    assert [invgym.solve(each).value for each in (family, after.scenario, before.scenario)] == [3, 3, 1.5]
