"""A grid that names a user's own function."""

import json
import sys

import gymnasium as gym
import pytest
import tomli_w

import invgym
from invgym.environments.single import Env
from invgym.sweeps.grid import read_grid
from invgym.sweeps.jobs import perform

MODULE = """
import gymnasium as gym

def train(env_id, scenario, seed, steps, extra=0):
    print("training")
    return lambda observation: [(seed + steps + extra) / 10]

def wrapped(env_id, scenario, seed, steps):
    env = gym.make(env_id, scenario=scenario)
    raised = gym.wrappers.TransformAction(env, lambda a: a + 0.25, env.action_space)
    return (lambda observation: 0 * observation[:1] + 0.25), raised

def other_scenario(env_id, scenario, seed, steps):
    return (lambda observation: 1), gym.make(env_id)

def short_episodes(env_id, scenario, seed, steps):
    return (lambda observation: 1), gym.make(env_id, scenario=scenario, max_episode_steps=3)

def forgetful(env_id, scenario, seed, steps):
    pass

def faulty(env_id, scenario, seed, steps):
    return 1 / 0

def narrow(env_id):
    pass
"""


@pytest.fixture
def enter(sweep):
    """Write a grid of one block, beside the module."""
    sweep.write({})
    sweep.grid.with_name("mine.py").write_text(MODULE)

    def write(*names, **block):
        usual = {"scenarios": ["shop.toml"], "algorithms": names, "seeds": [0], "settings": {"steps": 2}}
        sweep.grid.write_text(tomli_w.dumps({"episodes": 8, "grid": [usual | block]}))

    return write


def gap_of_level(sweep, level):
    """The functions here act in the id's default space, with tenths as their levels."""
    env = gym.make("invgym/SemiMarkov-v1", scenario=sweep.grid.with_name("shop.toml"))
    return invgym.evaluate(lambda observation: [level / 10], env, 8).gap_percent


def test_it_gets_the_seed_the_steps_and_the_settings_and_is_scored_as_any_agent(cli, sweep, enter, performed):
    enter("mine:train", seeds=[0, 3], settings={"steps": 2, "extra": 1})
    result = cli(*sweep.arguments, "--save-models")
    agent = result.json()["scenarios"]["shop.toml"]["agents"]["mine:train"]
    assert agent["gaps"] == [gap_of_level(sweep, 3), gap_of_level(sweep, 6)] and agent["steps"] == 0
    assert result.status == 0 and "training" in result.err


def test_it_may_return_its_wrappers_and_go_by_its_label(cli, sweep, enter, performed):
    enter("mine:wrapped", label="optimal")
    part = cli(*sweep.arguments).json()["scenarios"]["shop.toml"]
    assert part["agents"]["optimal"]["gaps"] == pytest.approx([gap_of_level(sweep, 5)])
    assert cli(*sweep.arguments[:-1]).out.count("\noptimal ") == 2


def test_changed_code_is_run_anew(cli, sweep, enter, performed):
    enter("mine:train")
    cli(*sweep.arguments), cli(*sweep.arguments)
    assert len(performed) == 2
    sweep.grid.with_name("mine.py").write_text(MODULE.replace("seed + steps", "7"))
    agent = cli(*sweep.arguments).json()["scenarios"]["shop.toml"]["agents"]["mine:train"]
    assert len(performed) == 3 and agent["gaps"] == [gap_of_level(sweep, 7)]


IMPORTING = {
    "direct": ("from knob import LEVEL\nlevel = lambda: LEVEL", "knob.py"),
    "indirect": ("import middle\nlevel = lambda: middle.LEVEL", "far.py"),
    "in a function": ("def level():\n from kit import inner\n return inner.LEVEL", "kit/deep/__init__.py"),
}


@pytest.mark.parametrize(("text", "edited"), IMPORTING.values(), ids=IMPORTING)
def test_an_edit_to_an_imported_module_is_run_anew(cli, sweep, enter, performed, text, edited):
    folder = sweep.grid.parent
    (folder / "kit/deep").mkdir(parents=True)
    (folder / "kit/inner.py").write_text("from .deep import LEVEL")
    (folder / "middle.py").write_text("from far import *")
    (folder / "user.py").write_text(f"{text}\ndef train(*_): return lambda _: [level() / 10]")
    enter("user:train")
    for level in (4, -3, 4):
        (folder / edited).write_text(f"LEVEL = {level}")
        (folder / "unused.py").write_text(f"STEP = {len(performed)}")
        agent = cli(*sweep.arguments).json()["scenarios"]["shop.toml"]["agents"]["user:train"]
        assert agent["gaps"] == [gap_of_level(sweep, level)]
    assert len(performed) == 3


def test_an_edit_to_a_module_that_is_found_only_by_running_is_refused(cli, sweep, enter, performed):
    (hidden := sweep.grid.with_name("lib")).mkdir()
    (hidden / "tucked_away.py").write_text("LEVEL = 4")
    sweep.grid.with_name("user.py").write_text(
        f"import sys\ndef train(*_):\n sys.path.append({str(hidden)!r})\n"
        " import tucked_away\n return lambda _: [tucked_away.LEVEL / 10]"
    )
    enter("user:train")
    assert cli(*sweep.arguments).status == 0
    del sys.modules["tucked_away"]  # only a worker would have it
    assert cli(*sweep.arguments).status == 0 and len(performed) == 2
    (hidden / "tucked_away.py").write_text("LEVEL = 13")
    result = cli(*sweep.arguments)
    assert result.status == 2 and "tucked_away.py has changed" in result.err


def test_a_worker_refuses_another_text_of_an_imported_module(sweep, enter):
    sweep.grid.with_name("user.py").write_text("import dial\ndef train(*_): return lambda _: dial.LEVEL")
    sweep.grid.with_name("dial.py").write_text("LEVEL = 4")
    enter("user:train")
    job = read_grid(sweep.grid)[-1]
    sweep.grid.with_name("dial.py").write_text("LEVEL = 13")
    assert "dial.py differs" in perform(job, keep_model=False).error


def test_no_plots_are_announced_where_there_are_none(cli, sweep, enter, performed):
    enter("mine:train")
    assert "The results and the summary are in" in cli(*sweep.arguments[:-1]).out
    assert not (sweep.out / "plots").exists()


def test_a_package_s_module_finds_its_neighbours(cli, sweep, enter, performed):
    (package := sweep.grid.with_name("laboratory")).mkdir()
    (package / "levels.py").write_text("LEVEL = 4")
    (package / "entry.py").write_text(
        "from .levels import LEVEL\ndef train(*_): return lambda _: [LEVEL / 10]"
    )
    enter("laboratory.entry:train")
    agents = cli(*sweep.arguments).json()["scenarios"]["shop.toml"]["agents"]
    assert agents["laboratory.entry:train"]["gaps"] == [gap_of_level(sweep, 4)]


def test_a_result_that_could_not_be_compared_fails_with_its_cause(cli, sweep, enter, performed):
    causes = {
        "other_scenario": "another scenario",
        "short_episodes": "after 3 steps",
        "forgetful": "None is no agent",
        "faulty": "ZeroDivisionError at mine.py, line 23",
    }
    enter(*(f"mine:{name}" for name in causes))
    result = cli(*sweep.arguments)
    failures = zip(result.json()["failed"], causes.values(), strict=True)
    assert result.status == 1 and all(cause in failure["error"] for failure, cause in failures)


@pytest.mark.parametrize(
    ("name", "settings", "words"),
    [
        ("mine.py:train", {}, "is no module:function"),
        ("absent.module:train", {}, "there is no module 'absent.module'"),
        ("mine:trian", {}, "did you mean 'train'"),
        ("mine:narrow", {}, "must take env_id, scenario, seed and steps"),
        ("mine:train", {"extar": 1}, "extar"),
        ("mine:train", {"steps": 0}, "steps"),
        ("mine:train", {"extra": float("nan")}, "finite"),
        ("script:train", {}, "__main__"),
        ("broken:train", {}, "SyntaxError"),
    ],
)
def test_a_mistake_shows_before_any_work(cli, sweep, enter, performed, name, settings, words):
    sweep.grid.with_name("script.py").write_text("raise SystemExit(2)")
    sweep.grid.with_name("broken.py").write_text("def train(:")
    enter(name, settings=settings)
    result = cli(*sweep.arguments)
    assert result.status == 2 and words in result.err and not performed and not sweep.out.exists()


def test_the_example_grid_names_the_plain_torch_agent_on_a_whole_suite():
    from tests.test_agents import AGENTS

    runs = [job for job in read_grid(AGENTS / "grid.toml") if job.code]
    assert len(runs) == 8 * 3 and {job.code.file for job in runs} == {str(AGENTS / "plain_torch.py")}


STEPPING = """
import gymnasium as gym, invgym, numpy as np

def train(env_id, scenario, seed, steps):
    single = gym.make(env_id, scenario=scenario, action="discrete")
    vector = gym.make_vec(env_id, 10, scenario=scenario, action="discrete")
    sb3 = invgym.make_sb3(env_id, 100, scenario=scenario, action="discrete")
    for env, action in ((single, 1), (vector, np.full(10, 1)), (sb3, np.full(100, 1))):
        env.reset()
        for _ in range(3 + seed):
            env.step(action)
    return (lambda observation: 1), gym.wrappers.TransformAction(single, lambda a: a, single.action_space)
"""


def test_its_steps_are_counted_in_every_kind_of_environment(cli, sweep, enter, performed):
    sweep.grid.with_name("stepping.py").write_text(STEPPING)
    enter("stepping:train", seeds=[0, 2])
    step = Env.step
    printed = cli(*sweep.arguments[:-1]).out
    runs = [json.loads(text) for name, text in sorted(sweep.files().items()) if "stepping" in name]
    assert [(run["steps"], run["budget"]) for run in runs] == [(333, 2), (555, 2)]
    assert " 444 " in printed and "budget" not in printed and Env.step is step


def test_summarizing_before_any_run_leaves_the_folder_usable(cli, sweep, enter, performed):
    enter("mine:train")
    early = cli(*sweep.arguments, "--summarize")
    assert len(early.json()["unfinished"]) == 2 and not sweep.out.exists()
    assert cli(*sweep.arguments).status == 0 and sweep.summary()["unfinished"] == []


def test_an_agent_with_no_spaces_sees_the_id_s_default_observations(cli, sweep, enter, performed):
    sweep.grid.with_name("seeing.py").write_text("def train(*_): return lambda seen: -seen[-1:] / 20")
    enter("seeing:train")
    gaps = cli(*sweep.arguments).json()["scenarios"]["shop.toml"]["agents"]["seeing:train"]["gaps"]
    for options, is_same in (({}, True), ({"scaling": "bounds"}, False)):
        env = gym.make("invgym/SemiMarkov-v1", scenario=sweep.grid.with_name("shop.toml"), **options)
        assert (gaps == [invgym.evaluate(lambda seen: -seen[-1:] / 20, env, 8).gap_percent]) == is_same


def test_an_agent_with_no_spaces_is_scored_in_the_interface_that_was_stepped(cli, sweep, enter, performed):
    sweep.grid.with_name("bounded.py").write_text(
        "import gymnasium as gym\ndef train(env_id, scenario, *_):\n"
        " env = gym.make(env_id, scenario=scenario, action='discrete', scaling='bounds')\n"
        " env.reset(); env.step(1)\n return lambda seen: int(4 + 2 * seen[-1])"
    )
    enter("bounded:train")
    gaps = cli(*sweep.arguments).json()["scenarios"]["shop.toml"]["agents"]["bounded:train"]["gaps"]
    scenario = sweep.grid.with_name("shop.toml")
    env = gym.make("invgym/SemiMarkov-v1", scenario=scenario, action="discrete", scaling="bounds")
    assert gaps == [invgym.evaluate(lambda seen: int(4 + 2 * seen[-1]), env, 8).gap_percent]
