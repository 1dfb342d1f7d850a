"""Check the figures at which ours and the published ones differ, with no code of invgym's.

python experiments/published_differences.py
"""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
import scipy

State = tuple[int, ...]
Step = Callable[[State], tuple[float, list[tuple[float, State]]]]
"""From a state to its expected cost, and each next state with its probability."""


def long_run_cost(step: Step, start: State) -> float:
    numbers, states, costs, entries = {start: 0}, [start], [], []
    for row, state in enumerate(states):
        cost, moves = step(state)
        costs.append(cost)
        for probability, following in moves:
            if numbers.setdefault(following, len(states)) == len(states):
                states.append(following)
            entries.append((probability, numbers[following], row))
    probabilities, *places = zip(*entries, strict=True)
    matrix = scipy.sparse.csr_array((probabilities, tuple(places)), (len(states),) * 2)
    shares = np.eye(1, len(states))[0]
    while np.abs(change := matrix @ shares - shares).sum() > 1e-10:
        shares += 0.8 * change
    return float(shares @ costs)


def base_stock(level: int, sold: State) -> tuple[float, list[tuple[float, State]]]:
    """Geometric demand of mean 5, and a `lost_sale` of 39. Each period's sales are ordered again, so the
    state is the sales that are still on their way."""
    stock, ratio = level - sum(sold), 5 / 6
    lost = 5 * ratio**stock
    probabilities = [ratio**sales * (1 - ratio if sales < stock else 1) for sales in range(stock + 1)]
    return stock - 5 + lost + 39 * lost, [
        (probability, (*sold[1:], sales)) for sales, probability in enumerate(probabilities)
    ]


def capped_dual_index(
    price: int, counts_express: bool, rule: State, units: State
) -> tuple[float, list[tuple[float, State]]]:
    """Demand on 0 to 4, a `holding` of 5 and a `backlog` of 495. `units` is the stock and the pipeline."""
    level, cap, express_level = rule
    express = max(express_level - units[0], 0)
    due = (*units[1:], min(max(level - sum(units) - express * counts_express, 0), cap))
    nets = [units[0] + express - demand for demand in range(5)]
    cost = price * express + sum(max(5 * net, -495 * net) for net in nets) / 5
    return cost, [(0.2, (net + due[0], *due[1:])) for net in nets]


def capped_base_stock(distribution: str, lost_sale: int, level: int, cap: float) -> np.ndarray:
    """The mean cost of each copy, with a mean demand of 5 and a lead time of 8."""
    lead_time, copies = 8, 4000
    generator, warm_up, periods = np.random.default_rng(0), 300, 10_000
    stock, position, total = np.zeros((3, copies))
    due = np.zeros((lead_time, copies))
    for period in range(-warm_up, periods):
        stock += due[period % lead_time]
        due[period % lead_time] = order = np.minimum(level - position, cap)
        demand = (
            generator.poisson(5, copies)
            if distribution == "poisson"
            else generator.geometric(1 / 6, copies) - 1
        )
        sold = np.minimum(stock, demand)
        stock -= sold
        position += order - sold
        total += (stock + lost_sale * (demand - sold)) * (period >= 0)
    return total / periods


def capped_base_stocks(distribution: str, lost_sale: int, levels_by_cap: dict[float, range]) -> None:
    print(f"Capped base-stock, {distribution}-p{lost_sale}-L8")
    for cap, levels in levels_by_cap.items():
        costs = {level: capped_base_stock(distribution, lost_sale, level, cap) for level in levels}
        level = min(costs, key=lambda level: costs[level].mean())
        print(f"  cap {cap}, level {level}: {costs[level].mean():.4f} ± {scipy.stats.sem(costs[level]):.4f}")


def main() -> None:
    print("Base-stock, geometric-p39-L4")
    for level in (44, 45, 46):
        print(f"  level {level}: {long_run_cost(partial(base_stock, level), (0,) * 4):.4f}")
    print("The best capped dual index, with the express order in the position and without it")
    rules = list(product(range(5, 16), range(1, 5), range(3, 6)))
    for lead_time, price in product((2, 3, 4), (5, 10, 20)):
        best = []
        for counts_express in (True, False):
            steps = {rule: partial(capped_dual_index, price, counts_express, rule) for rule in rules}
            cost, rule = min((long_run_cost(step, (0,) * lead_time), rule) for rule, step in steps.items())
            best.append(f"{cost:.4f} at {rule}")
        print(f"  h5-b495-L{lead_time}-c{price}: {', '.join(best)}", flush=True)
    theirs = long_run_cost(partial(capped_dual_index, 10, False, (11, 2, 4)), (0,) * 4)
    print(f"  h5-b495-L4-c10, without it, at the parameters in the authors' log: {theirs:.4f}")
    capped_base_stocks("poisson", 19, {5: range(52, 55), 5.5: range(50, 54), 6: range(50, 53)})
    capped_base_stocks("geometric", 4, {3: range(42, 46), 3.25: range(40, 43), 4: range(37, 40)})


if __name__ == "__main__":
    main()
