"""The figures in the guides on learning in context and on memory.

    python -m experiments.open_problems context|memory

Each line is printed as it comes. Tuning used seeds below 5000 only.
"""

import argparse
import time
from typing import Any

import invgym
from invgym.environments.single import make

SEED = 5000


def show(title: str, agent: Any, env: Any, episodes: int = 400) -> None:
    print(f"{title}: gap {invgym.evaluate(agent, env, episodes).gap_percent:.2f}%", flush=True)


def trained(scenario: Any, algorithm: str, **settings: Any) -> Any:
    start = time.process_time()
    agent = invgym.train(scenario, algorithm, seed=SEED, **settings)
    print(f"({time.process_time() - start:.0f} s)", end=" ")
    return agent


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


if __name__ == "__main__":
    parts = {each.__name__: each for each in (context, memory)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=parts)
    parts[parser.parse_args().part]()
