"""Time the package mdpax beside our solver, on an instance of De Moor's with 1,331 states, and compare the
policies and the values. mdpax runs in an environment of its own:

    python -m venv ../mdpax && ../mdpax/bin/pip install mdpax
    python experiments/beside_mdpax.py ../mdpax/bin/python

Each solve has a fresh process. Its time leaves out the imports, and includes compiling or loading kernels.
"""

import json
import os
import subprocess
import sys
import time
from importlib import import_module
from itertools import product
from typing import Any

SHELF_LIFE, MAX_ORDER = 3, 10
STOCKS = list(product(range(MAX_ORDER + 1), repeat=SHELF_LIFE))
"""Oldest first."""


def ours() -> dict[str, Any]:
    import invgym
    from invgym.models.periodic.solution import Solution

    scenario = invgym.load_scenario("de-moor-2").model_dump(exclude_none=True) | {"shelf_life": SHELF_LIFE}
    start, used = time.perf_counter(), time.process_time()
    solution = invgym.solve(scenario)
    value = solution.value
    times = time.perf_counter() - start, time.process_time() - used
    assert isinstance(solution, Solution)
    return {"times": times, "value": value, "orders": [solution.order(stock) for stock in STOCKS]}


def theirs(test: str) -> dict[str, Any]:
    """`span`, its default, settles the policy. `max_diff` settles the values too."""
    import_module("jax").config.update("jax_enable_x64", True)
    problems = import_module("mdpax.problems.perishable_inventory.de_moor_single_product")
    solvers = import_module("mdpax.solvers.value_iteration")
    start, used = time.perf_counter(), time.process_time()
    problem = problems.DeMoorSingleProductPerishable(max_useful_life=SHELF_LIFE, issue_policy="fifo")
    solver = solvers.ValueIteration(problem, gamma=0.99, epsilon=1e-4, convergence_test=test, verbose=0)
    result = solver.solve(max_iterations=5000)
    orders, values = result.policy[:, 0].tolist(), result.values.tolist()
    times = time.perf_counter() - start, time.process_time() - used
    place = {tuple(state[::-1]): index for index, state in enumerate(problem.state_space.tolist())}
    value = -values[place[STOCKS[0]]] if test == "max_diff" else None
    return {"times": times, "value": value, "orders": [orders[place[stock]] for stock in STOCKS]}


def run(python: str, job: str) -> Any:
    environment = {**os.environ, "JAX_PLATFORMS": "cpu", "INVGYM_CACHE": "off"}
    done = subprocess.run(
        [python, __file__, "--job", job], env=environment, stdout=subprocess.PIPE, check=True
    )
    return json.loads(done.stdout.splitlines()[-1])


def main(python: str) -> None:
    results = {"invgym": run(sys.executable, "invgym")}
    results |= {f"mdpax, `{test}`": run(python, test) for test in ("span", "max_diff")}
    print("| Solver | Seconds | Processor seconds | Value | States with our order |\n|---|--:|--:|--:|--:|")
    for name, result in results.items():
        seconds, used = result["times"]
        value = "" if result["value"] is None else f"{result['value']:.5f}"
        same = sum(a == b for a, b in zip(result["orders"], results["invgym"]["orders"], strict=True))
        print(f"| {name} | {seconds:.2f} | {used:.2f} | {value} | {same:,} of {len(STOCKS):,} |")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["--job", job]:
            print(json.dumps(ours() if job == "invgym" else theirs(job)))
        case [python]:
            main(python)
        case _:
            sys.exit(__doc__)
