"""What users stored with a release still opens, and gives the results that it gave then."""

import base64
import json
import re
import shutil
import zipfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

import invgym
from baselines.update import fingerprint
from tests.test_reference import assert_close, leaves
from tests.worlds import PLAIN

STORED = Path(__file__).parent / "stored"
RELEASES = ["0.1.0", "0.2.0", "0.3.0"]
SALES = [Path(__file__).parents[1] / "docs" / "sample-sales.csv", "--column", "umbrellas"]
RUNS = {
    ("0.1.0", "ppo"): "seasons",
    ("0.1.0", "recurrent-ppo"): "life-cycle",
    ("0.2.0", "gated"): "fixed-cost",
    ("0.3.0", "standard"): "invgym/LostSales-v1",
    ("0.3.0", "network"): "four-stages",
    ("0.3.0", "family"): STORED / "0.3.0" / "family.toml",
    ("0.3.0", "finite"): "crossing-orders",
    ("0.3.0", "bounds"): "staggered",
    ("0.3.0", "dqn"): "invgym/HiddenWorld-v1",
    ("0.3.0", "sac"): "invgym/Pricing-v1",
}
COMMANDS = {
    (release, run): ["evaluate", scenario, "--policy", STORED / release / run, "--episodes", 8]
    for (release, run), scenario in RUNS.items()
}
for shop in sorted(STORED.glob("*/*shop.toml")):
    release, kind = shop.parent.name, "hidden " * shop.name.startswith("hidden")
    COMMANDS[release, f"{kind}advise"] = ["advise", shop, *SALES, "--position", 3]
    COMMANDS[release, f"{kind}backtest"] = ["evaluate", shop, "--replay", *SALES, "--from", "2024-10-01"]
EPISODES = json.loads((STORED / "0.3.0" / "episodes.json").read_text())
SPECS = {}
for release in RELEASES:
    specs = json.loads((STORED / release / "specs.json").read_text())
    SPECS |= {(release, env_id): spec for env_id, spec in specs.items()}


def figures(record):
    """The numbers, by their place. Later releases may add fields, and word the notes otherwise."""
    return {place: leaf for place, leaf in leaves(record).items() if isinstance(leaf, int | float)}


def first_steps(env):
    """Twelve rewards, and the last observation."""
    env.reset(seed=0)
    space = env.action_space
    if isinstance(space, gym.spaces.Box):
        action = np.full(space.shape, 0.25, np.float32)
    else:
        action = space.start + (space.n if isinstance(space, gym.spaces.Discrete) else space.nvec) // 2
    observations, rewards, *_ = zip(*(env.step(action) for _ in range(12)), strict=True)
    return rewards, observations[-1]


def stored_result(release, name):
    return json.loads((STORED / release / "results.json").read_text())[name]


@pytest.mark.parametrize(("release", "name"), COMMANDS)
def test_a_stored_run_or_scenario_gives_the_same_figures(cli, release, name):
    command = COMMANDS[release, name]
    simulated = ["--no-exact"] * (command[0] == "evaluate")  # as all gaps were up to 0.3.0
    found = figures(cli(*command, *simulated, "--json").json())
    expected = figures(stored_result(release, name))
    assert len(expected) > 3
    if name == "gated":  # a score at average cost now counts other periods of the same episodes
        (low, high), gap = (
            (expected[f"/scores/ppo/gap_interval/{end}"] for end in (0, 1)),
            "/scores/ppo/gap_percent",
        )
        assert low < found[gap] < high
        expected = {place: each for place, each in expected.items() if place.endswith(("episodes", "value"))}
    assert {place: found.get(place) for place in expected} == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("load", ["run", "bare file", "SB3"])
def test_a_stored_gated_policy_places_the_same_orders(load, tmp_path):
    folder = STORED / "0.2.0" / "gated"
    path = folder if load == "run" else shutil.copy(folder / "model.zip", tmp_path)
    agent = invgym.load_agent(path, trust=load == "SB3")
    env = gym.make("invgym/FixedCost-v1", **PLAIN)
    observation, _ = env.reset(seed=0)
    for expected in stored_result("0.2.0", "gated orders"):
        assert agent.predict(observation, deterministic=True)[0] == expected
        observation = env.step(expected)[0]


@pytest.mark.parametrize("release", RELEASES)
def test_a_stored_sweep_gives_the_same_summary(cli, tmp_path, release):
    folder = shutil.copytree(STORED / release / "sweep", tmp_path / "sweep")
    expected = figures(json.loads((folder / "summary.json").read_text())["scenarios"])
    found = figures(cli("sweep", "--out", folder, "--summarize", "--json").json()["scenarios"])
    anew = "/published/|_measured|/settled|/exact|/agents/.*/(gap_interval|scoring_error|true_values)"
    stored = {place: leaf for place, leaf in found.items() if not re.search(anew, place)}
    assert len(stored) > 30 and stored == pytest.approx({place: expected[place] for place in stored})


@pytest.mark.parametrize("release", RELEASES)
def test_a_stored_sweep_takes_no_new_runs_and_its_grid_still_summarizes_it(cli, tmp_path, performed, release):
    folder = shutil.copytree(STORED / release / "sweep", tmp_path / "sweep")
    before = {path: path.read_bytes() for path in folder.rglob("*.json")}
    refused = cli("sweep", folder / "grid.toml", "--out", folder)
    assert refused.status == 2 and "choose another --out" in refused.err and not performed
    assert {path: path.read_bytes() for path in folder.rglob("*.json")} == before
    alone = cli("sweep", "--out", folder, "--summarize", "--json").json()
    assert cli("sweep", folder / "grid.toml", "--out", folder, "--summarize", "--json").json() == alone


def test_a_stored_result_of_a_function_never_passes_for_today_s(cli, tmp_path):
    folder = shutil.copytree(STORED / "0.3.0" / "sweep", tmp_path / "sweep")
    (folder / "plan.json").unlink()
    result = cli("sweep", folder / "grid.toml", "--out", folder, "--summarize")
    assert result.status == 2 and "other than a sweep" in result.err


@pytest.mark.parametrize(("release", "budgeted"), [("0.2.0", ["mine:train"]), ("0.3.0", [])])
def test_a_stored_sweep_says_where_it_has_only_a_budget(cli, tmp_path, release, budgeted):
    folder = shutil.copytree(STORED / release / "sweep", tmp_path / "sweep")
    printed = cli("sweep", "--out", folder, "--summarize").out
    assert re.findall(r"^([\w:]+) .* budget \d", printed, re.MULTILINE) == budgeted


@pytest.mark.parametrize(("release", "name"), RUNS)
def test_a_stored_run_resumes_as_the_same_kind_of_agent(cli, tmp_path, release, name):
    folder = STORED / release / name
    steps = json.loads((folder / "run.json").read_text())["steps"] + 1
    assert cli("train", "--resume", folder, "--steps", steps, "--out", tmp_path).status == 0
    before = invgym.load_agent(folder)
    after = invgym.load_agent(tmp_path)
    assert after.num_timesteps >= steps and type(after.policy) is type(before.policy)
    assert (after.observation_space, after.action_space) == (before.observation_space, before.action_space)


@pytest.mark.parametrize(("release", "env_id"), SPECS)
def test_a_stored_spec_makes_the_same_environment(release, env_id):
    spec = EnvSpec.from_json(json.dumps(SPECS[release, env_id]))
    rewards, observation = first_steps(gym.make(spec))
    assert rewards == pytest.approx(stored_result(release, env_id), rel=1e-6)
    if release == "0.3.0":
        assert observation == pytest.approx(stored_result(release, f"{env_id} observation"), abs=1e-5)
    assert gym.make_vec(spec, 2, "vector_entry_point").reset(seed=0)[0].shape[0] == 2


@pytest.mark.parametrize("old_id", EPISODES)
def test_the_upgrade_step_for_a_removed_id_plays_its_episode(old_id):
    step = PLAIN | ({"scenario": "staggered"} if "Warehouse" in old_id else {})
    assert_close(fingerprint(old_id.replace("-v0", "-v1"), **step), EPISODES[old_id], 1e-6)


def test_the_files_name_no_folder_of_the_machine_that_made_them():
    contents = [path.read_bytes() for path in STORED.rglob("*") if path.suffix in (".json", ".toml")]
    for path in STORED.rglob("model.zip"):
        with zipfile.ZipFile(path) as archive:
            contents += map(archive.read, archive.namelist())
            pickles = re.findall(rb'":serialized:": "([^"]*)"', archive.read("data"))
            assert pickles
            contents += map(base64.b64decode, pickles)
    assert not any(re.search(rb"(/[\w.-]{3,}){2,}\.py|site-packages", content) for content in contents)
