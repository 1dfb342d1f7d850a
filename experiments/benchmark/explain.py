"""Train an agent of the benchmark again, on its first seed, and show where it loses.

python -m experiments.benchmark.explain chain-family --split outside [--agent pathwise]
"""

import argparse
from pkgutil import resolve_name
from typing import Any

import gymnasium as gym

import invgym
from experiments.benchmark.report import HERE, best_agent
from invgym.sweeps.grid import read_grid
from invgym.sweeps.jobs import Job


def trained(job: Job) -> Any:
    assert job.algorithm is not None and job.seed is not None and job.settings is not None
    if job.code:
        return resolve_name(job.algorithm)(
            invgym.env_id(job.scenario), job.scenario, job.seed, **job.settings
        )
    return invgym.train(job.scenario, algo=job.algorithm, seed=job.seed, **job.settings)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("scenario")
    parser.add_argument("--split", help="of a family")
    parser.add_argument("--agent", help="by default the best one")
    options = parser.parse_args()

    name = options.agent or best_agent(", ".join(filter(None, (options.scenario, options.split))))
    jobs = read_grid(HERE / "grid.toml")
    job = next(each for each in jobs if (each.scenario_name, each.agent) == (options.scenario, name))
    agent = trained(job)
    arguments = {**(job.settings or {}).get("env", {}), **({"split": options.split} if options.split else {})}
    env = gym.make(invgym.env_id(job.scenario), scenario=job.scenario, **arguments)
    for member in invgym.evaluate(agent, env).members:
        print(f"{member.context}: {member.gap_percent:.1f}%")
    print(invgym.explain(agent, env))
