"""Results as pandas tables."""

import math
import shutil

import gymnasium as gym
import pytest
import tomli_w

import invgym
from invgym.runtime.frames import as_frame
from tests.test_stored import RELEASES, STORED

SHOP = {**invgym.load_scenario("lost-sales").to_dict(), "lead_time": 1}
GRID = {"base": SHOP, "train": {"lost_sale": [4, 9]}, "far": {"lead_time": [2]}}


def test_a_family_s_rows_are_zipkin_s_optima_and_each_member_s_own_values():
    frame = invgym.solve(GRID).to_frame()
    assert frame[["split", "lost_sale", "lead_time"]].values.tolist() == [
        ["train", 4, 1],
        ["train", 9, 1],
        ["far", 9, 2],
    ]
    assert frame["optimal"].tolist() == pytest.approx([4.04, 5.44, 6.09], abs=0.005)
    alone = invgym.solve(SHOP | {"lost_sale": 9})
    assert frame.loc[1, "base-stock"] == pytest.approx(alone.baselines["base-stock"])


def test_a_bound_is_not_called_optimal_and_a_simulated_value_has_its_error():
    solution = invgym.solve("unlike-shops")
    (row,) = solution.to_frame().to_dict("records")
    assert "optimal" not in row and row["bound"] == solution.value < row["balanced"]
    assert row["balanced_error"] == solution.to_dict()["baseline_errors"]["balanced"]


def test_a_score_has_a_row_for_each_member_and_a_column_for_each_node():
    env = gym.make("invgym/Family-v0", family=GRID)
    frame = invgym.evaluate(invgym.baseline("base-stock", env), env, 4).to_frame()
    costs = invgym.solve(GRID).to_frame().query("split == 'train'")
    assert frame["lost_sale"].tolist() == [4, 9]
    assert frame["gap_percent"].tolist() == pytest.approx(
        [*100 * (costs["base-stock"] / costs["optimal"] - 1)], abs=1e-4
    )
    env = gym.make("invgym/Serial-v0")
    score = invgym.evaluate(invgym.baseline("newsvendor", env), env, 4)
    (row,) = score.to_frame().to_dict("records")
    assert (row["gap_low"], row["gap_high"]) == score.gap_interval
    assert [row[f"mean_stocks[{node}]"] for node in range(4)] == list(score.mean_stocks)


def test_each_seed_of_a_learner_has_its_own_member_and_that_member_s_cost():
    result = invgym.evaluate_learner("myopic", "invgym/Family-v0", 20, range(6), family=GRID)
    frame = result.to_frame()
    assert frame["gap_percent"].mean() == pytest.approx(result.gap_percent)
    assert frame.groupby("lost_sale")["step_cost"].max().tolist() == pytest.approx([4.04, 5.44], abs=0.005)


def test_a_key_hides_no_figure_and_a_table_can_be_grouped_by():
    frame = as_frame([({"seed": 3, "demand": {"mean": 2}}, {"seed": 0})])
    assert frame.to_dict("records") == [{"seed (scenario)": 3, "demand": '{"mean": 2}', "seed": 0}]


@pytest.mark.parametrize("release", RELEASES)
def test_a_stored_sweep_has_the_gaps_of_its_summary_and_is_left_alone(release, cli, tmp_path):
    folder = shutil.copytree(STORED / release / "sweep", tmp_path / "sweep")
    before = {path: path.stat().st_mtime_ns for path in folder.rglob("*")}
    frame = invgym.load_sweep(str(folder))
    assert before == {path: path.stat().st_mtime_ns for path in folder.rglob("*")}
    parts = cli("sweep", "--summarize", "--out", folder, "--json").json()["scenarios"]
    for (name, agent), runs in frame.groupby(["scenario", "agent"]):
        row = parts[name]["agents"][agent]
        assert (runs["seed"].tolist(), runs["gap_percent"].tolist()) == (row["seeds"], row["gaps"])
    assert len(frame)


def test_a_sweep_s_splits_baselines_and_learners(cli, performed, tmp_path):
    (tmp_path / "grid-of-shops.toml").write_text(tomli_w.dumps(invgym.load_scenario(GRID).to_dict()))
    (tmp_path / "rule.py").write_text("def train(*_): return lambda observation: [0.0]")
    block = {"scenarios": ["grid-of-shops.toml"], "algorithms": ["rule:train"], "seeds": [3]}
    online = block | {"online": True, "settings": {"steps": 10}}
    (tmp_path / "grid.toml").write_text(tomli_w.dumps({"episodes": 2, "grid": [block, online]}))
    summary = cli("sweep", tmp_path / "grid.toml", "--out", tmp_path / "out", "--json").json()
    trained, learner = invgym.load_sweep(tmp_path / "out").to_dict("records")
    far = summary["scenarios"]["grid-of-shops.toml, far"]
    assert trained["gap_percent, far"] == far["agents"]["rule:train"]["gap_percent"]
    assert learner["online"] and learner["steps"] == 10 and math.isnan(trained["final_gap_percent"])
    frame = invgym.load_sweep(tmp_path / "out", baselines=True).set_index("agent")
    assert frame.loc["myopic", "gap_percent, far"] == far["baselines"]["myopic"]["gap_percent"]
    with pytest.raises(invgym.InputError, match="no sweep ran there"):
        invgym.load_sweep(tmp_path)


def test_a_bracket_is_in_the_table_unless_its_baseline_knows_more_than_the_agent():
    base = {**invgym.load_scenario("twenty-items").to_dict(), "horizon": 6}
    family, scores = {"base": base, "train": {"items.0.backlog": [4, 9]}}, {}
    for context in (True, False):
        env = gym.make("invgym/Family-v0", family=family, context=context)
        scores[context] = invgym.evaluate(invgym.baseline("random", env), env, 8)
    brackets = scores[True].to_frame()[["bracket_low", "bracket_high"]].values.tolist()
    assert brackets == [list(each.gap_bracket) for each in scores[True].members]
    assert "bracket_low" not in scores[False].to_frame()
    assert not any("true gap lies" in note for note in scores[False].notes)


def test_a_grid_of_capacities_has_each_warehouse_s_own_optimum():
    base = {**invgym.load_scenario("staggered").to_dict(), "horizon": 8}
    frame = invgym.solve({"base": base, "train": {"capacity": [30, 34, 50]}}).to_frame()
    for name in ("optimal", "greedy", "nonintrusive", "sharing-3"):
        alone = [invgym.solve(base | {"capacity": each}).baseline_value(name) for each in frame["capacity"]]
        assert frame[name].tolist() == pytest.approx(alone)
    with pytest.raises(invgym.InputError, match="room for 20 and another may need a level of 29"):
        invgym.solve({"base": base, "train": {"capacity": [20, 34]}})
