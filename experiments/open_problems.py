"""The learned agents on the manual's pages about exploration, learning in context and memory.

    python -m experiments.open_problems exploration|context|memory

Each line is printed as it comes. Tuning used seeds below 5000 only.
"""

import argparse
import time
from typing import Any

import invgym
from agents import sb3_defaults
from invgym.environments.single import make

SEED = 5000
UNTUNED_MARKET = {
    "model": "HiddenMarket",
    "prices": [7, 10],
    "means": [[4, 1], [9, 4], [12, 10]],
    "stay": 0.98,
    "unit_cost": 5,
    "max_order": 16,
}


def show(title: str, agent: Any, env: Any, episodes: int = 400) -> None:
    print(f"{title}: gap {invgym.evaluate(agent, env, episodes).gap_percent:.2f}%", flush=True)


def trained(scenario: Any, algorithm: str, **settings: Any) -> Any:
    start = time.process_time()
    agent = invgym.train(scenario, algorithm, seed=SEED, **settings)
    print(f"({time.process_time() - start:.0f} s)", end=" ")
    return agent


def exploration() -> None:
    for name in ("sold-out", "unknown-curve"):
        show(f"{name}, ppo", trained(name, "ppo"), make(name))
    show("untuned market, ppo", trained(UNTUNED_MARKET, "ppo"), make(UNTUNED_MARKET))
    for name in ("sold-out", "unknown-curve"):
        show(f"{name}, untuned ppo", sb3_defaults.train(invgym.env_id(name), name, SEED, 100_000), make(name))
        agent = trained(name, "recurrent-ppo", steps=1_500_000)
        show(f"{name}, recurrent-ppo", agent, make(name))


def context() -> None:
    for name, options in (("unknown-demand", {}), ("lost-sales-family", {"context": False})):
        learners = {"recurrent-ppo": trained(name, "recurrent-ppo", steps=1_500_000, env=options)}
        learners["ppo"] = trained(name, "ppo", steps=4_000_000, env=options)
        for title, learner in learners.items():
            result = invgym.evaluate_learner(
                learner, invgym.env_id(name), 100, range(100), scenario=name, **options
            )
            print(f"{name}, {title}: first 10 steps {result.gaps(10).mean():.1f}%, {result}", flush=True)


def memory() -> None:
    for size in (16, 64, 256):
        name = f"memory-{size}"
        for window in (size // 4, size, 4 * size):
            env = make(name, observation="counts", window=window)
            show(f"{name}, window {window}, no-memory", invgym.baseline("no-memory", env), env)
        for algorithm, window, steps in (("ppo", size, 3_000_000), ("recurrent-ppo", 1, 1_000_000)):
            options = {"observation": "counts", "window": window}
            agent = trained(name, algorithm, steps=steps, env=options)
            show(f"{name}, window {window}, {algorithm}", agent, make(name, **options), 200)


if __name__ == "__main__":
    parts = {each.__name__: each for each in (exploration, context, memory)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=parts)
    parts[parser.parse_args().part]()
