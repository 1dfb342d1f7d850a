import tomllib
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from scipy.stats import kstest

import invgym
from experiments.timings.history import daily_file, sample
from invgym.planning.replay import sale_times
from invgym.planning.sales.options import Reading
from invgym.planning.sales.reader import read_sales

SAMPLE = Path(__file__).parents[2] / "docs" / "sample-sales.csv"
UMBRELLAS = np.loadtxt(SAMPLE, delimiter=",", skiprows=1, usecols=1, dtype=int)
WORLD = {
    "model": "hidden",
    "holding": 1,
    "backlog": 9,
    "discount_rate": 0.01,
    "step": 1,
    "lead_time": 1,
    "states": [
        {
            "name": name,
            "demand_rate": rate,
            "duration": {"kind": "exponential", "mean": stay},
            "next": {other: 1},
        }
        for name, rate, stay, other in (("low", 4, 20, "high"), ("high", 15, 10, "low"))
    ],
}


@pytest.fixture
def save(tmp_path):
    def write(name, content):
        (tmp_path / name).write_text(content if isinstance(content, str) else tomli_w.dumps(content), "utf-8")
        return tmp_path / name

    return write


def test_the_sample_is_what_its_script_simulates():
    assert SAMPLE.read_text() == sample()


def test_fit_writes_the_world_that_it_reports_and_a_plot(cli, tmp_path):
    out = tmp_path / "my.toml"
    arguments = (
        "fit",
        SAMPLE,
        "--column",
        " Umbrellas",
        "--model",
        "hidden",
        "--starts",
        2,
        "--backlog",
        4,
        "--out",
        out,
    )
    record, scenario = cli(*arguments, "--json").json(), invgym.load_scenario(out)
    assert [state["demand_rate"] for state in record["states"]] == pytest.approx([4, 15], rel=0.1)
    assert [state.demand_rate for state in scenario.states] == [s["demand_rate"] for s in record["states"]]
    stays = np.array([scenario.mean_stay(index) for index in range(2)])
    assert scenario.start == pytest.approx(stays / stays.sum())
    assert (scenario.backlog, scenario.episode_steps) == (4, 1000)
    assert out.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    assert "already exists" in cli(*arguments).err
    assert "--holding 1 (default), --backlog 4, " in cli(*arguments, "--overwrite").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "'umbrellas', 'socks'; choose one with --column"),
        (["--column", "sock"], "did you mean 'socks'"),
        (["--model", "warehouse"], "needs --capacity"),
        (["--capacity", 5], "does not apply"),
        (["--column", "socks", "--backlog", 0], "backlog"),
        (["--column", "socks", "--min-stay", 0], "--min-stay"),
        (["--column", "socks", "--until", "2024-01-05"], "at least 10"),
        (["--column", "socks", "--unit", 0.0001], "--unit"),
    ],
)
def test_fit_refuses(cli, arguments, message):
    result = cli("fit", SAMPLE, "--model", "hidden", *arguments)
    assert (result.status, message in result.err) == (2, True)


def test_fit_never_writes_over_the_sales(cli, save):
    path = save("sales.csv", sample())
    assert cli("fit", path, "--column", "socks", "--out", path, "--overwrite").status == 2
    assert path.read_text() == sample()


def test_a_warehouse_has_each_column_s_name_and_pmf(cli, save, tmp_path):
    path = save("sales.csv", 'date,007,"[red]""x"" = $1$"\n2024-01-01,0,1\n2024-01-02,2,1\n')
    result = cli("fit", path, "--model", "warehouse", "--capacity", 3, "--out", tmp_path / "w.toml")
    items = tomllib.loads((tmp_path / "w.toml").read_text())["items"]
    pmfs = {item["name"]: item["demand"]["probabilities"] for item in items}
    assert pmfs == {"007": [0.5, 0, 0.5], '[red]"x" = $1$': [0, 1]}
    assert '[red]"x" = $1$' in result.out
    # Levels 2 and 1: one unit is left over on average, in each of 60 periods.
    assert invgym.solve(tmp_path / "w.toml").value == pytest.approx(60)


def test_advice_follows_the_latest_counts(cli, save):
    world, found = save("world.toml", WORLD), {}
    for state, counts in (("low", [15, 15, 4, 4]), ("high", [4, 4, 15, 15])):
        header, *rows = daily_file(sales=counts).splitlines()
        path = save("sales.csv", "\n".join([header, *rows[::-1]]))
        found[state] = advice = cli("advise", world, path, "--position", 12, "--json").json()
        assert advice["belief"][state] > 0.8
        assert advice["level"] == invgym.solve(WORLD).level(counts=counts)
    assert found["low"]["order"] == 0 < found["high"]["order"] == found["high"]["level"] - 12
    assert "Check --column" in cli("advise", world, save("sales.csv", daily_file(sales=[90, 95]))).out
    assert cli("advise", "staggered", path).status == 2


def plain_replay(times, levels, start):
    """Cost and fill rate with a lead time of 1: the net inventory is the position then, less demand since."""
    grid = (np.arange(start * 2000, len(levels) * 2000) + 0.5) / 2000

    def net(at):
        return levels[(at - 1).astype(int)] - (np.searchsorted(times, at) - np.searchsorted(times, at - 1))

    cost = (np.maximum(net(grid), 0) + 9 * np.maximum(-net(grid), 0)).sum() / 2000
    return cost, np.mean(net(times[(times > start) & (times < len(levels))] + 1e-9) >= 0)


@pytest.mark.parametrize("is_log", [False, True])
def test_a_replay_costs_what_a_plain_count_gives(cli, save, is_log):
    counts, solution = UMBRELLAS[:120], invgym.solve(WORLD)
    if is_log:
        days = np.repeat(np.arange(120), counts)
        times = np.sort(days + np.random.default_rng(0).random(len(days)))
        path, since = save("log.csv", "\n".join(["time", *map(str, times)])), 60
    else:
        path, since = save("sales.csv", daily_file(sales=counts)), "2024-03-01"
        times = sale_times(read_sales(path, Reading()), seed=0)
        assert np.bincount(times.astype(int), minlength=120).tolist() == counts.tolist()
        assert kstest(times % 1, "uniform").pvalue > 0.001
    record = cli("evaluate", save("world.toml", WORLD), "--replay", path, "--from", since, "--json").json()
    past = min(range(30), key=lambda level: plain_replay(times, np.full(60, level), 1)[0])
    assert record["past_constant_level"] == past
    optimal = np.array([solution.level(counts=counts[:day]) for day in range(120)])
    for name, levels in (("optimal", optimal), ("past-constant", np.full(120, past))):
        score = record["scores"][name]
        assert (score["cost"], score["fill_rate"]) == pytest.approx(plain_replay(times, levels, 60), rel=1e-3)
    score = record["scores"]["optimal"]
    assert score["excess_interval"][0] < score["excess_per_period"] < score["excess_interval"][1]
    assert not {"regret", "gap_percent"} & set(score)


def test_a_warehouse_replay_matches_columns_by_name(cli, save):
    items = [
        {
            "name": name,
            "holding": 1,
            "backlog": 9,
            "interval": 1,
            "demand": {"kind": "uniform", "low": n, "high": n},
        }
        for name, n in (("a", 2), ("b", 5))
    ]
    scenario = save("w.toml", {"model": "warehouse", "capacity": 7, "horizon": 60, "items": items})
    path = save("sales.csv", daily_file(B=[5, 7, 4], other=[1, 1, 1], A=[0, 2, 2]))
    score = cli("evaluate", scenario, "--replay", path, "--policy", "optimal", "--json").json()["scores"][
        "optimal"
    ]
    assert (score["holding_cost"], score["backlog_cost"], score["fill_rate"]) == (3, 18, 0.9)


def test_a_replay_needs_its_file_and_a_model_that_can_play_it(cli):
    assert "'hidden' or 'warehouse'" in cli("evaluate", "seasons", "--replay", SAMPLE).err
    assert "--replay" in cli("evaluate", "seasons", "--column", "socks").err
