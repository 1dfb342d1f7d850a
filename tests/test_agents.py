"""The scripts in agents/."""

import re
import runpy
import sys
from pathlib import Path

import gymnasium as gym
import pytest
import tomli_w
import torch

import invgym
from agents import pathwise
from tests import pages

AGENTS = Path(__file__).parents[1] / "agents"
OFF_POLICY = AGENTS / "off_policy.py"
LEARNERS = AGENTS / "estimate_and_solve.py", AGENTS / "linear_critic.py"


@pytest.mark.parametrize(
    "script",
    sorted({*AGENTS.glob("*.py")} - {OFF_POLICY, *LEARNERS, AGENTS / "language_model.py"}),
    ids=lambda path: path.stem,
)
@pytest.mark.slow
def test_a_script_trains_and_scores_through_the_public_interface(script, monkeypatch, capsys):
    assert not re.search(r"(from|import) invgym\.|\._[a-z]", script.read_text())
    monkeypatch.setattr(sys, "argv", [script.name, "--steps", "2000", "--episodes", "4"])
    runpy.run_path(str(script), run_name="__main__")
    gaps = {name: float(gap) for name, gap in re.findall(r"(\S+): gap (\S+)%", capsys.readouterr().out)}
    assert gaps["optimal"] == 0 < gaps["learned"]


@pytest.mark.parametrize(
    ("script", "arguments", "most"),
    [
        (LEARNERS[0], ["--steps", "300"], 15),
        (LEARNERS[0], ["--steps", "1000", "--scenario", "seasons"], 15),
        (LEARNERS[1], ["--steps", "10000"], 45),
    ],
)
@pytest.mark.slow
def test_a_learner_pays_less_than_the_best_constant_would(script, arguments, most, monkeypatch, capsys):
    """That has a gap of 50% or more on both scenarios."""
    assert not re.search(r"(from|import) invgym\.|\._[a-z]", script.read_text())
    monkeypatch.setattr(sys, "argv", [script.name, "--seeds", "1", *arguments])
    runpy.run_path(str(script), run_name="__main__")
    assert float(re.search(r"gap_percent=([\d.]+)", capsys.readouterr().out)[1]) < most


def test_the_off_policy_example_prints_the_guides_table_and_its_estimates_find_the_truth(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [OFF_POLICY.name])
    names = runpy.run_path(str(OFF_POLICY), run_name="__main__")
    quote = dict(pages.blocks(AGENTS.parent / "docs/guides/true-values.md"))["console"]
    assert not pages.missing_lines(quote, capsys.readouterr().out)
    # The logger itself has all weights at 1, and the best coverage.
    policy = names["logger"].probabilities(names["states"])
    truth = invgym.true_values(names["logger"], names["env"]).value
    sampled, error = names["importance_sampling"](policy)
    fitted = (policy * names["fitted_q"](policy)).sum(axis=1)[names["before"][0]]
    assert max(abs(sampled - truth), abs(fitted - truth)) < 4 * error < 0.02 * truth


@pytest.mark.slow
def test_the_pathwise_agent_learns_in_a_sweep_which_counts_its_steps(cli, performed, tmp_path):
    block = {"scenarios": ["changing-world"], "algorithms": ["pathwise:train"], "seeds": [0]}
    (tmp_path / "pathwise.py").write_text((AGENTS / "pathwise.py").read_text())
    grid = {"episodes": 32, "grid": [block | {"settings": {"steps": 600_000}}]}
    (tmp_path / "grid.toml").write_text(tomli_w.dumps(grid))
    summary = cli("sweep", tmp_path / "grid.toml", "--out", tmp_path / "out", "--json").json()
    part = summary["scenarios"]["changing-world"]
    row = part["agents"]["pathwise:train"]
    assert row["gap_percent"] < part["baselines"]["echelon-base-stock"]["gap_percent"] / 4
    assert 590_000 < row["steps"] <= 600_000


@pytest.mark.slow
def test_a_pathwise_agent_that_has_stopped_ordering_starts_again(monkeypatch):
    class Stopped(pathwise.Agent):
        def __init__(self, env, simulator):
            super().__init__(env, simulator)
            self.layers[-1].bias.data.fill_(-12)

    monkeypatch.setattr(pathwise, "Agent", Stopped)
    name = "invgym/LostSales-v1"
    empty_shelf, _ = gym.make(name).reset(seed=0)
    before, after = (
        pathwise.train(name, "lost-sales", 0, steps)(torch.tensor(empty_shelf)[None])
        for steps in (0, 600_000)
    )
    assert before < 0 and after >= 1
