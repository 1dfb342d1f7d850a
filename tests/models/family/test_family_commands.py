import json

import pytest
import tomli_w

import invgym
from tests.models.family.test_family import SMALL
from tests.worlds import make

BRIEF = {"steps": 64, "n_envs": 4, "sb3": {"n_steps": 16, "batch_size": 32}}


@pytest.fixture
def file(tmp_path):
    (tmp_path / "small.toml").write_text(tomli_w.dumps(SMALL))
    return tmp_path / "small.toml"


@pytest.mark.slow
def test_compare_scores_every_split_and_its_run_can_be_scored_again(cli, file, tmp_path):
    settings = [
        "--steps",
        64,
        "--set",
        "n_envs=4",
        "--set",
        "sb3.batch_size=32",
        "--set",
        "env.context=false",
    ]
    printed = cli("compare", file, *settings, "--episodes", 2, "--out", tmp_path / "run", "--json").json()
    assert list(printed["splits"]) == ["train", "test"] and printed["scores"] == printed["splits"]["train"]
    assert set(printed["splits"]["test"]) == {"ppo", "single-rule", "random"}
    assert (tmp_path / "run/gaps.png").exists()
    again = cli(
        "evaluate", file, "--policy", tmp_path / "run", "--episodes", 2, "--plot", tmp_path / "gaps.png"
    )
    gap = printed["splits"]["test"]["ppo"]["gap_percent"]
    assert "test: the members' mean gap to a bound" in again.out and f"{gap:.2f}" in again.out
    assert (tmp_path / "gaps.png").exists()


@pytest.mark.slow
def test_a_sweep_trains_once_and_sums_up_each_split(cli, file, tmp_path, performed):
    (tmp_path / "mine.py").write_text(
        "def train(env_id, scenario, seed, steps):\n    return lambda observation: [seed / 4]"
    )
    block = {"scenarios": ["small.toml"], "seeds": [0, 1]}
    blocks = [
        block | {"algorithms": ["ppo"], "seeds": [0], "settings": BRIEF},
        block | {"algorithms": ["mine:train"]},
    ]
    (tmp_path / "grid.toml").write_text(tomli_w.dumps({"episodes": 2, "grid": blocks}))
    summary = cli("sweep", tmp_path / "grid.toml", "--out", tmp_path / "out", "--json").json()
    assert list(summary["scenarios"]) == ["small.toml", "small.toml, test"] and len(performed) == 4
    env = make(SMALL, split="test", action="continuous", scaling="standard")
    expected = [invgym.evaluate(lambda _, seed=seed: [seed / 4], env, 2).gap_percent for seed in (0, 1)]
    assert summary["scenarios"]["small.toml, test"]["agents"]["mine:train"]["gaps"] == pytest.approx(expected)
    assert (tmp_path / "out" / summary["scenarios"]["small.toml"]["agents"]["mine:train"]["plot"]).exists()
    assert json.loads((tmp_path / "out/summary.json").read_text())["scenarios"] == summary["scenarios"]


def test_the_plot_has_each_members_gap_and_marks_the_training_range():
    env = make(SMALL)
    scores = {split: invgym.evaluate(lambda _: 5, env, 2, split=split) for split in ("train", "test")}
    by_mean, by_lead_time = invgym.plot_gaps(scores).axes
    assert (by_mean.get_xlabel(), by_lead_time.get_xlabel()) == ("demand.mean", "lead_time")
    dots = [[each.context["lead_time"], each.gap_percent] for each in scores["train"].members]
    assert by_lead_time.lines[1].get_xydata().tolist() == dots
    (shade,) = by_lead_time.patches  # a polygon or a rectangle, by matplotlib's version
    assert shade.get_path().get_extents(shade.get_patch_transform()).intervalx.tolist() == [0, 2]
    with pytest.raises(invgym.InputError, match="scores of a family"):
        invgym.plot_gaps({"train": scores["train"].members[0]})
