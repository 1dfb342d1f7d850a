import json

import pytest

import invgym


def test_runs_start_in_order_and_the_summary_is_made_of_them(cli, sweep, performed):
    sweep.write({"seeds": [4, 0, 1, 2, 3]}, {"label": "wide", "settings": {"policy": {"net_arch": [8]}}})
    result = cli(*sweep.arguments)
    assert result.status == 0
    titles = ["baselines", *(f"ppo, seed {seed}" for seed in (4, 0, 1, 2, 3)), "ppo (wide), seed 0"]
    assert performed == [f"shop.toml, {title}" for title in titles]
    runs = [json.loads(text) for name, text in sweep.files().items() if "ppo-seed" in name]
    assert all(run["format_version"] == 2 and run["cpu_seconds"] > 0 and run["versions"] for run in runs)
    gaps = sorted(run["score"]["gap_percent"] for run in runs)
    part = result.json()["scenarios"]["shop.toml"]
    assert part["agents"]["ppo"]["gap_percent"] == pytest.approx(sum(gaps[1:4]) / 3)
    assert part["agents"]["ppo (wide)"]["gap_interval"] == [None, None]
    assert part["baselines"]["optimal"]["gap_percent"] == 0 < part["baselines"]["random"]["gap_percent"]
    assert (sweep.out / part["plot"]).read_bytes().startswith(b"\x89PNG")
    assert not (sweep.out / "models").exists()

    summary = sweep.summary()
    sweep.grid.unlink()
    (sweep.out / "summary.json").unlink()
    assert "ppo (wide)" in cli("sweep", "--summarize", "--out", sweep.out).out
    assert sweep.summary() == summary and len(performed) == len(titles)


def test_a_changed_run_is_done_anew_and_the_old_one_is_kept(cli, sweep, performed):
    def jobs_done(block, **scenario):
        performed.clear()
        sweep.write(block, **scenario)
        assert cli(*sweep.arguments).status == 0
        return len(performed)

    assert jobs_done({}) == 2
    first, summary = sweep.files(), sweep.summary()
    assert jobs_done({"label": "renamed"}) == 0
    assert jobs_done({"settings": {"steps": 128}}) == 1
    assert sweep.summary()["scenarios"]["shop.toml"]["agents"]["ppo"]["steps"] == 128
    assert jobs_done({}, backlog=9.0) == 2
    assert jobs_done({}) == 0
    assert first.items() < sweep.files().items() and sweep.summary() == summary


def test_a_failed_run_is_reported_and_the_rest_go_on(cli, sweep, performed):
    sweep.write(
        {"label": "broken", "settings": {"sb3": {"n_steps": 16, "batch_size": 32, "vf_coef": "much"}}}, {}
    )
    result = cli(*sweep.arguments)
    (failure,) = result.json()["failed"]
    assert result.status == 1
    assert failure["job"] == "shop.toml, ppo (broken), seed 0" and "TypeError" in failure["error"]
    assert list(result.json()["scenarios"]["shop.toml"]["agents"]) == ["ppo"]
    assert [entry["agent"] for entry in sweep.summary()["unfinished"]] == ["ppo (broken)"]


def test_a_saved_model_earns_the_recorded_score(cli, sweep, performed):
    import gymnasium

    sweep.write({})
    (gap,) = cli(*sweep.arguments, "--save-models").json()["scenarios"]["shop.toml"]["agents"]["ppo"]["gaps"]
    (folder,) = (sweep.out / "models").iterdir()
    env = gymnasium.make("invgym/SemiMarkov-v1", scenario=sweep.grid.with_name("shop.toml"))
    assert invgym.evaluate(invgym.load_agent(folder), env, 8).gap_percent == gap


@pytest.mark.parametrize(
    ("block", "words"),
    [
        ({"scenarios": ["seasns"]}, "grid[1].scenarios"),
        ({"algorithms": ["pp"]}, "did you mean 'ppo'"),
        ({"algorithms": ["dqn"], "scenarios": ["staggered"]}, "one action from a list"),
        ({"seeds": [-1]}, "grid[1].seeds[0]"),
        ({"seeds": []}, "grid[1].seeds"),
        ({"seed": 1}, "did you mean 'seeds'"),
        ({"seeds": list(range(10_000))}, "limit is 10,000"),
        ({}, "seed 0 is listed twice"),
        ({"seeds": [1], "settings": {"steps": 99}}, "own `label`"),
        ({"label": "x", "settings": {"step": 99}}, "did you mean 'steps'"),
        ({"label": "x", "settings": {"sb3": {"epochs": 2}}}, "epochs"),
        ({"label": "x", "settings": {"env": {"observation": "belief"}}}, "observation"),
    ],
)
def test_a_mistake_in_the_last_block_shows_before_any_work(cli, sweep, performed, block, words):
    sweep.write({}, block)
    result = cli(*sweep.arguments)
    assert result.status == 2 and "grid.toml" in result.err and words in result.err
    assert not performed and not sweep.out.exists()


def test_other_files_and_damaged_results_are_left_alone(cli, sweep, performed):
    sweep.write({})
    assert "other than a sweep" in cli("sweep", sweep.grid, "--out", sweep.grid.parent).err
    assert "no sweep ran there" in cli("sweep", "--summarize", "--out", sweep.out).err
    cli(*sweep.arguments)
    (damaged,) = sweep.out.glob("results/*ppo*")
    damaged.write_text("{")
    result = cli(*sweep.arguments)
    assert result.status == 2 and damaged.name in result.err and damaged.read_text() == "{"
