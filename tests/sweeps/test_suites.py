"""Named lists of scenarios, the published rows, and the figure over a list."""

import shutil
from statistics import mean

import gymnasium as gym
import numpy as np
import pytest
import tomli_w

import invgym
from experiments.benchmark import publish, report
from invgym.sweeps import suites
from invgym.sweeps.aggregate import stratified_interval
from invgym.sweeps.grid import read_grid
from invgym.sweeps.suites import SUITES, over_suite, published
from invgym.sweeps.summary import suite_rows
from tests.test_stored import STORED


def part(gaps, reference="exact"):
    baselines = {"optimal": 0, "constant": 1, "rule": 7, "random": 2}
    return {
        "reference": reference,
        "baselines": {name: {"gap_percent": gap} for name, gap in baselines.items()},
        "agents": {name: {"gaps": each, "gap_percent": mean(each)} for name, each in gaps.items()},
    }


def test_the_figure_over_a_suite_pools_equal_seeds_of_the_exact_scenarios(monkeypatch):
    monkeypatch.setitem(SUITES, "small", ("a", "b", "c"))
    scenarios = {
        "a": part({"whole": [1, 2, 100], "partial": [1]}),
        "b": part({"whole": [4, 50]}),
        "c": part({"whole": [-90, -90]}, "best-known"),
    }
    found = over_suite("small", scenarios)
    assert list(found["agents"]) == ["whole"] and found["scenarios"] == ["a", "b"]
    assert found["agents"]["whole"]["gap_percent"] == 3 and found["agents"]["whole"]["worst_scenario"] == "a"
    assert [each["gap_percent"] for each in found["baselines"].values()] == [7, 1]
    assert over_suite("small", {"a": scenarios["a"], "b": scenarios["b"]}) is None


def test_the_interval_is_over_seeds_and_not_over_scenarios():
    low, high = stratified_interval([[1] * 10, [3] * 10, [5] * 10, [7] * 10])
    assert low == high == 4 and stratified_interval([[1], [2]]) is None
    table = np.random.default_rng(0).normal(100, size=(4, 100))
    low, high = stratified_interval(table)
    # The interquartile mean of n normal draws has a variance of about 1.2 / n.
    assert high - low == pytest.approx(2 * 1.96 * (1.2 / table.size) ** 0.5, rel=0.2)


def test_an_agent_that_is_not_settled_in_one_scenario_is_not_settled_over_the_suite(monkeypatch):
    monkeypatch.setitem(SUITES, "small", ("a", "b"))
    scenarios = {name: part({"sound": [1, 2], "drifting": [3, 4]}) for name in "ab"}
    scenarios["b"]["agents"]["drifting"] |= {"settled": False, "scoring_error": None}
    found = over_suite("small", scenarios)
    assert found["agents"]["drifting"]["gap_interval"] == [None, None]
    assert [row[0] for row in suite_rows(found) if "not settled" in row] == ["drifting"]


@pytest.mark.parametrize("suite", [each for each in SUITES if each != "learning"])
def test_the_published_intervals_follow_from_the_published_gaps(suite):
    for part in published(suite).values():
        for row in part["agents"].values():
            assert row["gap_interval"] == publish.rounded(suites.interval_over([row], part["reference"]))
            assert row["settled"] == (None not in row["gap_interval"])


def test_a_function_is_printed_beside_the_published_rows_of_a_whole_suite(
    cli, performed, tmp_path, monkeypatch
):
    names = SUITES["test-beds"][4:6]
    monkeypatch.setitem(SUITES, "test-beds", names)
    (tmp_path / "rule.py").write_text("def train(*_): return lambda observation: [0.0]")
    block = {"scenarios": ["test-beds"], "algorithms": ["rule:train"], "seeds": [0, 1], "label": "three"}
    (tmp_path / "grid.toml").write_text(tomli_w.dumps({"episodes": 2, "grid": [block]}))
    printed = cli("sweep", tmp_path / "grid.toml", "--out", tmp_path / "out").out
    summary = cli("sweep", "--summarize", "--out", tmp_path / "out", "--json").json()
    assert printed.count("\nthree ") == printed.count("\npublished: ppo  ") == len(names) + 1
    gaps = [summary["scenarios"][name]["agents"]["three"]["gap_percent"] for name in names]
    assert summary["suites"]["test-beds"]["agents"]["three"]["gap_percent"] == pytest.approx(mean(gaps))


@pytest.mark.parametrize("suite", SUITES)
def test_the_published_rows_are_those_of_the_grid_with_today_s_presets(suite, grid_of_the_benchmark):
    rows = published(suite)
    assert tuple(name for name in rows if ", " not in name) == SUITES[suite]
    jobs = [job for job in grid_of_the_benchmark if job.algorithm and job.online == (suite == "learning")]
    assert {
        (name, agent, seed): [row["algorithm"], row["settings"]]
        for name in SUITES[suite]
        for agent, row in rows[name]["agents"].items()
        for seed in row["seeds"]
    } == {
        (job.scenario_name, job.agent, job.seed): publish.rounded([job.algorithm, job.settings])
        for job in jobs
        if job.scenario_name in rows
    }


@pytest.fixture(scope="module")
def grid_of_the_benchmark():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("invgym.sweeps.grid.Training", lambda *_: None)  # it only checks, and takes long
        return read_grid(report.HERE / "grid.toml")


@pytest.mark.parametrize("page", report.PAGES, ids=lambda page: page.name)
def test_the_pages_show_the_published_results(page):
    text = page.read_text(encoding="utf-8")
    assert report.filled(text) == text and (report.solved() in text or report.environments() in text)


def test_each_track_s_best_agent_has_ten_seeds_and_none_loses_to_the_preset():
    for suite in (*report.TRACKS, "learning"):
        for part in published(suite).values():
            assert len(part["agents"][report.best_agent(part)]["seeds"]) == 10
    for part in report.scenarios().values():
        if "ppo" in part["agents"]:
            assert suites.gap(part["agents"][report.best_agent(part)]) <= suites.gap(part["agents"]["ppo"])
        assert min(seed for row in part["agents"].values() for seed in row["seeds"]) >= 5000


def test_a_suite_with_no_exact_optimum_has_a_figure_against_its_bounds(monkeypatch):
    monkeypatch.setitem(SUITES, "small", ("a", "b"))
    found = over_suite(
        "small", {"a": part({"one": [1, 3]}, "bound"), "b": part({"one": [-9, -9]}, "best-known")}
    )
    assert (found["reference"], found["agents"]["one"]["gap_percent"]) == ("bound", 2)


@pytest.mark.parametrize("name", publish.HELD_BY_A_CUTOFF)
def test_with_backlogs_the_pages_show_a_constant_action_that_beats_the_constant_order(name):
    rows = published("test-beds")[name]
    shown, env = rows["constant_action"], gym.make(rows["env_id"], scenario=name, action="discrete")
    played = invgym.evaluate(lambda _: shown["action"], env, 50, seed=1)
    assert played.gap_percent == pytest.approx(shown["gap_percent"], rel=0.05)
    assert played.gap_interval[1] < rows["baselines"]["constant"]["gap_percent"]


def test_publishing_keeps_every_seed_and_gives_exact_gaps(tmp_path):
    found, _ = publish.collect(shutil.copytree(STORED / "0.1.0" / "sweep", tmp_path / "sweep"))
    (tmp_path / "thesis.json").write_text(publish.as_text(found))
    read = suites.read_record(tmp_path / "thesis.json", 1)["scenarios"]["seasons"]
    assert read["agents"]["ppo"]["gaps"] == pytest.approx(found["seasons"]["agents"]["ppo"]["gaps"], rel=1e-4)
    solution = invgym.solve("seasons")
    exact = 100 * (solution.baselines["age-blind"] / solution.value - 1)
    assert read["baselines"]["age-blind"]["gap_percent"] == pytest.approx(exact, rel=1e-4)
