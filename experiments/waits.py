"""The waits around a step: each public call and command, on a small and on a large input.

    python -m experiments.waits calls|jobs [TEXT]

A call is timed in steps of the same single environment. A job runs in a fresh process with no cache of
solutions, and is timed in processor seconds. TEXT chooses the rows whose names have it.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

import invgym
from invgym.environments.single import make

SALES = Path(__file__).parents[1] / "docs/sample-sales.csv"
SETUP = f"""
import invgym
from invgym.cli import build_app
from invgym.environments.single import make
def main(arguments):
    build_app()(arguments, standalone_mode=False)
def played(baseline="constant", epsilon=0.0):
    return invgym.baseline(baseline, env := make(name), epsilon=epsilon), env
SALES = {str(SALES)!r}
def fitted():
    return invgym.fit(SALES, name, column="umbrellas")
def backpropagate():
    import torch
    simulator, total = invgym.differentiable(make(name)), 0
    state, level = simulator.reset(copies=256, seed=0), torch.tensor(30.0, requires_grad=True)
    for _ in range(100):
        state, cost = simulator.step(state, level - state.position)
        total = total + cost.mean()
    total.backward()
def sweep():
    block = f"scenarios = [{{name!r}}], algorithms = ['ppo'], seeds = [0, 1], settings.steps = 100_000"
    print("grid = [{{" + block + "}}]", file=open("grid.toml", "w"), flush=True)
    main(["sweep", "grid.toml", "--out", "sweep"])
"""
JOBS = {
    "evaluate": ("invgym.evaluate(*played())", "seasons", "two-hundred-items"),
    "explain": ("invgym.explain(*played())", "seasons", "two-hundred-items"),
    "true_values, noisy": ("invgym.true_values(*played('optimal', 0.1))", "perishable", "lost-sales"),
    "collect 100,000": ("invgym.collect(*played(), 100_000)", "seasons", "twenty-stages"),
    "evaluate_learner": (
        "invgym.evaluate_learner('constant', invgym.env_id(name), scenario=name)",
        "seasons",
        "twenty-items",
    ),
    "save and load_data": (
        "invgym.collect(*played(), 100_000).save('d.npz'); invgym.load_data('d.npz')",
        "seasons",
        "twenty-stages",
    ),
    "plot_gaps": (
        "invgym.plot_gaps({'train': invgym.evaluate(*played('newsvendor'))}).savefig('g.png')",
        "hdpo-chains",
    ),
    "visible_stages": ("invgym.solve(invgym.visible_stages(name)).value", "markov", "seasons"),
    "make_sb3": (
        "invgym.make_sb3(invgym.env_id(name), 256, scenario=name).reset()",
        "seasons",
        "two-hundred-items",
    ),
    "differentiable": ("backpropagate()", "lost-sales", "twenty-stages"),
    "train and load_agent": (
        "main(['train', name, '--steps', '100000', '--out', 'run']); invgym.load_agent('run')",
        "seasons",
        "two-hundred-items",
    ),
    "advise": (
        "invgym.advise(fitted(), SALES, **({'position': 9} if name == 'hidden' else {'stock': 9}))",
        "periodic",
        "hidden",
    ),
    "backtest": ("invgym.backtest(fitted(), SALES)", "periodic", "hidden"),
    "invgym list": ("main(['list'])", "all"),
    "invgym solve": ("main(['solve', name])", "seasons", "ten-shops"),
    "invgym evaluate": ("main(['evaluate', name])", "seasons", "lost-sales-family"),
    "invgym explain": ("main(['explain', name, '--policy', 'constant'])", "sold-out", "twenty-stages"),
    "invgym compare": ("main(['compare', name, '--steps', '100000'])", "seasons", "twenty-stages"),
    "invgym sweep": ("sweep()", "seasons", "twenty-items"),
    "invgym reproduce": ("main(['reproduce', '--chapter', name])", "3", "5"),
    "invgym fit": ("main(['fit', SALES, '--column', 'umbrellas', '--model', name])", "periodic", "hidden"),
}


def seconds(call: Callable[[], object]) -> float:
    call()
    start = time.process_time()
    for calls in count(1):
        call()
        if not calls % 10 and (taken := time.process_time() - start) > 0.2:
            return taken / calls
    raise AssertionError


def stepper(env: Any, action: Any) -> Callable[[], object]:
    env.reset(seed=0)
    return lambda: any(env.step(action)[2:4]) and env.reset()


def calls_of(name: str) -> dict[str, Callable[[], object]]:
    env, screen = make(name), make(name, render_mode="rgb_array")
    agent, observation = invgym.baseline(invgym.baseline_names(env)[0], env), env.reset(seed=0)[0]
    action, zeros = agent.predict(observation)[0], np.zeros(env.action_space.shape)
    reads, snapshot = invgym.make_text(env.spec.id, scenario=name), env.snapshot()
    step_screen = stepper(screen, action)
    for _ in range(200):
        step_screen()
    calls = {
        "a rendered frame": lambda: (step_screen(), screen.render()),
        "a baseline's `predict`": lambda: agent.predict(observation),
        "`decode`": lambda: env.decode(observation),
        "`encode_action`": lambda: env.encode_action(zeros),
        "`snapshot`": env.snapshot,
        "`restore`": lambda: env.restore(snapshot),
        "`reset`": env.reset,
        "a step of `make_text`": stepper(reads, ""),
    }
    if env.reference == "exact":
        calls["`action_regrets`"] = env.action_regrets
    if env.scenario.model == "network":
        team = invgym.make_parallel(env.spec.id, scenario=name)
        actions = dict(zip(team.possible_agents, action[:, None], strict=True))
        team.reset(seed=0)
        calls["a step of `make_parallel`"] = lambda: team.step(actions) if team.agents else team.reset()
    return calls


def time_calls(chosen: str) -> None:
    for name in ("seasons", "lost-sales", "changing-world", "twenty-stages", "two-hundred-items"):
        env = make(name)
        step = stepper(env, np.zeros(env.action_space.shape, np.float32))
        for title, call in calls_of(name).items():
            if chosen in title:
                print(f"{title}, {name}: {seconds(call) / seconds(step):,.1f} steps", flush=True)
    for name in ("changing-world", "twenty-stages") if chosen in "4,096 copies of `make_parallel`" else ():
        team = invgym.make_parallel(invgym.env_id(name), scenario=name, num_envs=4096)
        whole = gymnasium.make_vec(invgym.env_id(name), 4096, scenario=name)
        team.reset(seed=0), whole.reset(seed=0)
        own = partial(team.step, {each: np.zeros((4096, 1), np.float32) for each in team.agents})
        ratio = seconds(own) / seconds(partial(whole.step, 0 * whole.action_space.sample()))
        print(
            f"4,096 copies of `make_parallel`, {name}: {ratio:.1f} steps of the vector environment",
            flush=True,
        )
    if chosen in "1,000 members":
        grid = {"demand.mean": np.linspace(2, 4, 40).tolist(), "lost_sale": list(range(3, 28))}
        steps = []
        for scenario in ({"base": "lost-sales", "train": grid}, "lost-sales"):
            envs = gymnasium.make_vec(invgym.env_id(scenario), 4096, scenario=scenario, regret=False)
            envs.reset(seed=0)
            steps.append(seconds(partial(envs.step, envs.action_space.sample())))
        print(f"4,096 copies over 1,000 members: {steps[0] / steps[1]:.0f} steps of one scenario")


def time_jobs(chosen: str) -> None:
    for title, (code, *names) in JOBS.items():
        for name in names if chosen in title else ():
            with tempfile.TemporaryDirectory() as folder:
                process = subprocess.Popen(
                    [sys.executable, "-c", f"name = {name!r}\n{SETUP}{code}"],
                    cwd=folder,
                    env={**os.environ, "INVGYM_CACHE": "off"},
                    stdout=subprocess.DEVNULL,
                )
                _, status, used = os.wait4(process.pid, 0)
            took = f"{used.ru_utime + used.ru_stime:.1f} s, {used.ru_maxrss / 1000:,.0f} MB"
            print(f"{title}, {name}: {'failed' if status else took}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["calls", "jobs"])
    parser.add_argument("text", nargs="?", default="")
    options = parser.parse_args()
    (time_calls if options.part == "calls" else time_jobs)(options.text)
