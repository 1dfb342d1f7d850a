"""What a summary makes of scores that are solved, or not settled."""

import json

import pytest
import tomli_w

from invgym.sweeps.summary import curves_figure

CHAIN = {
    "model": "network",
    "nodes": [
        {"name": "shop", "lead_time": 1, "holding": 1, "backlog": 9, "demand": {"kind": "poisson", "mean": 4}}
    ],
}
CONSTANT = """
import gymnasium as gym, numpy as np

class Three:
    def predict(self, observations):
        return np.full((len(observations), *self.shape), 3)

def train(env_id, scenario, seed, steps):
    agent, env = Three(), gym.make(env_id, scenario=scenario, action="discrete")
    agent.shape = env.action_space.shape
    return agent, env
"""


def run_constant(cli, sweep, scenario, **keys):
    sweep.grid.with_name("shop.toml").write_text(tomli_w.dumps(scenario))
    sweep.grid.with_name("three.py").write_text(CONSTANT)
    block = {"scenarios": ["shop.toml"], "algorithms": ["three:train"], "seeds": [0, 1], "label": "three"}
    sweep.grid.write_text(tomli_w.dumps({"episodes": 30, **keys, "grid": [block]}))
    result = cli(*sweep.arguments[:-1])
    (line,) = (line for line in result.out.splitlines() if line.startswith("three "))
    return result, line, sweep.summary()["scenarios"]["shop.toml"]


def test_a_cost_that_grows_without_end_is_shown_as_not_settled(cli, sweep, performed):
    result, line, part = run_constant(cli, sweep, CHAIN)
    agent = part["agents"]["three"]
    assert agent["gap_interval"] == [None, None] and not agent["settled"]
    assert "not settled" in line and "(not settled)" in result.err and part["baselines"]["optimal"]["settled"]


@pytest.mark.parametrize("true_values", [False, True])
def test_solved_gaps_have_no_noise_of_scoring(cli, sweep, performed, true_values):
    shop = {"model": "periodic", "holding": 1, "lost_sale": 9, "demand": {"kind": "poisson", "mean": 4}}
    result, _, part = run_constant(cli, sweep, shop | {"lead_time": 1}, true_values=true_values)
    agent = part["agents"]["three"]
    assert agent["true_values"] and agent["scoring_error"] == 0 and " solved" in result.out
    assert agent["gap_interval"] == pytest.approx([part["baselines"]["constant"]["gap_percent"]] * 2)


def test_one_run_that_is_not_settled_reaches_the_summary_and_the_plot(cli, sweep, performed):
    sweep.write({"seeds": [0, 1]})
    assert cli(*sweep.arguments).json()["scenarios"]["shop.toml"]["agents"]["ppo"]["settled"]
    file = next(sweep.out.glob("results/*ppo*"))
    run = json.loads(file.read_text())
    run["score"]["gap_interval"] = [None, None]
    file.write_text(json.dumps(run))
    part = cli(*sweep.arguments).json()["scenarios"]["shop.toml"]
    assert part["agents"]["ppo"]["gap_interval"] == [None, None]
    assert "ppo (not settled)" in curves_figure("shop", part).axes[0].get_legend_handles_labels()[1]
