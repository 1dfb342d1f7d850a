"""What a new process imports and computes before its first step, and before a command that only prints."""

import json
import subprocess
import sys

import pytest

import invgym
from invgym.cli import _COMMANDS
from tests.worlds import IDS

FIRST_STEPS = """
import json, sys
import gymnasium
from invgym.runtime import cache

cache.LEAST_SECONDS = cache.SECONDS_PER_BYTE = 0
computed, watching = [], cache._watching_for_warnings
cache._watching_for_warnings = lambda: computed.append(env_id) or watching()
steps, modules = {}, {}
for env_id in sys.argv[1:]:
    env = gymnasium.make(env_id)
    env.action_space.seed(0)
    observation, _ = env.reset(seed=0)
    observation, *rest = env.step(env.action_space.sample())
    steps[env_id], modules[env_id] = repr([observation.tolist(), rest]), list(sys.modules)
print(json.dumps({"steps": steps, "modules": modules, "computed": computed}))
"""
COMMANDS = """
import contextlib, io, json, sys
from invgym.cli import main

for command in sys.argv[1:]:
    with contextlib.redirect_stdout(io.StringIO()):
        try:
            main(command.split())
        except SystemExit as stopped:
            assert not stopped.code
print(json.dumps(list(sys.modules)))
"""
HEAVY = {"matplotlib", "torch", "pandas", "openpyxl", "invgym.scoring", "invgym.training.train"}
WITHOUT_SCIPY = ["invgym/DualSourcing-v1"]


def run(code, *arguments):
    return json.loads(subprocess.check_output([sys.executable, "-c", code, *arguments]))


def parts_of_scipy(modules):
    parts = {name for name in modules if name.startswith("scipy.") and name.count(".") == 1}
    return {name for name in parts if "._" not in name} - {"scipy.version"}


@pytest.mark.slow
def test_a_second_process_solves_nothing_and_imports_only_what_a_step_needs():
    ids = [*WITHOUT_SCIPY, *(each for each in IDS if each not in WITHOUT_SCIPY)]
    first, second = run(FIRST_STEPS, *ids), run(FIRST_STEPS, *ids)
    assert second["steps"] == first["steps"]
    assert second["computed"] == []
    # Older releases of these two import SciPy's linear algebra themselves.
    needed = run("import json, sys, scipy.special, scipy.sparse; print(json.dumps(list(sys.modules)))")
    for env_id, modules in second["modules"].items():
        allowed = set() if env_id in WITHOUT_SCIPY else parts_of_scipy(needed)
        assert parts_of_scipy(modules) <= allowed, env_id
        assert not {*HEAVY, "typer", "rich", "numba.np.linalg"} & set(modules), env_id


@pytest.mark.parametrize(
    ("commands", "unwanted"),
    [
        (["--help", *(f"{name} --help" for name in _COMMANDS)], {"scipy"}),
        (["list"], {"scipy.special", "scipy.sparse", "scipy.linalg"}),
    ],
)
def test_a_command_that_only_prints_imports_no_solver(commands, unwanted):
    assert not {*HEAVY, "numba", *unwanted} & set(run(COMMANDS, *commands))


def test_a_shipped_scenario_has_the_same_id_whether_it_is_checked_or_not():
    for name in invgym.scenario_names():
        assert invgym.env_id(name) == invgym.env_id(invgym.load_scenario(name))


def test_every_name_of_a_star_import_and_the_help_need_no_extra():
    listing = "import json, sys; print(json.dumps(list(sys.modules)))"
    assert not {"numba", "matplotlib", "torch"} & set(run(f"import invgym; {listing}"))
    star = "from invgym import *; import invgym, pydoc; pydoc.render_doc(invgym); solve, InputError"
    assert not {"torch", "stable_baselines3", "pettingzoo"} & set(run(f"{star}; {listing}"))
