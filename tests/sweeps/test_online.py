"""Blocks with `online = true`, and the curves that users' functions report."""

import gymnasium as gym
import pytest
import tomli_w

import invgym

MODULE = """
import gymnasium as gym

def learn(env, seed, steps, order=0):
    return lambda observation: order

def train(env_id, scenario, seed, steps, report):
    env = gym.wrappers.TransformAction(gym.make(env_id, scenario=scenario, action="discrete"), int, None)
    env.reset(seed=seed)
    for order in (0, 4):
        for _ in range(10):
            env.step(order)
        report(lambda observation: order, env)
    return lambda observation: 4, env
"""


def swept(cli, folder, *blocks):
    (folder / "my_learners.py").write_text(MODULE)
    common = {"scenarios": ["lost-sales"], "seeds": [0, 1]}
    (folder / "grid.toml").write_text(
        tomli_w.dumps({"episodes": 4, "grid": [common | each for each in blocks]})
    )
    return cli("sweep", folder / "grid.toml", "--out", folder / "out", "--json")


@pytest.mark.slow
def test_an_online_block_gives_what_evaluate_learner_gives(cli, performed, tmp_path):
    settings = {"steps": 1200, "order": 4, "env": {"action": "discrete"}}
    own = {"algorithms": ["my_learners:learn"], "online": True, "label": "four", "settings": settings}
    theirs = {"algorithms": ["dqn"], "online": True, "seeds": [0], "settings": {"steps": 40}}
    part = swept(cli, tmp_path, own, theirs).json()["learning"]["lost-sales"]
    result = invgym.evaluate_learner(lambda _: 4, "invgym/LostSales-v1", 1200, [0, 1], action="discrete")
    row = part["learners"]["four"]
    assert [
        row["gap_percent"],
        *row["gap_interval"],
        row["first"]["1000"],
        row["final_gap_percent"],
    ] == pytest.approx(
        [result.gap_percent, *result.gap_interval, result.gaps(1000).mean(), result.final_gap_percent]
    )
    assert part["learners"]["dqn (online)"]["steps"] == 40 and (tmp_path / "out" / part["plot"]).exists()
    assert "published: linear critic" in cli("sweep", "--summarize", "--out", tmp_path / "out").out


def test_a_function_reports_its_curve_and_the_scoring_is_not_counted(cli, performed, tmp_path):
    summary = swept(cli, tmp_path, {"algorithms": ["my_learners:train"], "seeds": [0]}).json()
    row = summary["scenarios"]["lost-sales"]["agents"]["my_learners:train"]
    env = gym.make("invgym/LostSales-v1", action="discrete")
    gaps = [invgym.evaluate(lambda _, order=order: order, env, 4).gap_percent for order in (0, 4)]
    assert row["steps"] == 20 and dict(row["curve"]) == pytest.approx({10: gaps[0], 20: gaps[1]}, 0.03)
