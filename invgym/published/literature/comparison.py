"""invgym's figure for each published one."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from invgym.core.model import model_of, names_of_baselines
from invgym.core.solution import Estimate, solve
from invgym.models.periodic.dynamics import system_of
from invgym.models.periodic.heuristics import simulate_path
from invgym.models.periodic.scenario import Scenario
from invgym.models.periodic.search import search_of
from invgym.models.periodic.solution import Solution
from invgym.published.literature.catalogue import Bed, Figure, Instance
from invgym.runtime.errors import InputError
from invgym.runtime.progress import track

_SEED, _BATCHES, _BATCH_PERIODS = 2008, 100, 400_000
STANDARD_ERRORS = 3
"""This many standard errors of a simulated cost are added to the source's allowance."""


@dataclass(frozen=True)
class Cost:
    """One policy's cost. Either side is None if it has no figure, and then so is `agrees`."""

    computed: float | None = None
    published: float | None = None
    agrees: bool | None = None
    error: float | None = None
    """The standard error of `computed`, if that is simulated."""
    parameters: dict[str, int] | None = None
    published_parameters: dict[str, int] | None = None


@dataclass(frozen=True)
class Orders:
    """Two tables of optimal orders, laid out as `Instance.orders` is."""

    computed: list[list[int]]
    published: list[list[int]]
    agrees: bool


@dataclass(frozen=True)
class Row:
    instance: Instance
    costs: dict[str, Cost]
    orders: Orders | None


@dataclass(frozen=True)
class Comparison:
    bed: Bed
    rows: list[Row]

    def to_dict(self) -> dict[str, Any]:
        rows = [
            {
                "name": row.instance.name,
                "scenario": row.instance.scenario,
                "costs": {policy: asdict(cost) for policy, cost in row.costs.items()},
                "orders": row.orders and asdict(row.orders),
            }
            for row in self.rows
        ]
        return {"title": self.bed.title, "sources": list(map(asdict, self.bed.sources)), "instances": rows}


def compare(bed: Bed, first: int | None = None) -> Comparison:
    """Compare all the instances of a test bed, or only the `first` few."""
    instances = track(bed.instances[:first], f"Test bed {bed.name}")
    return Comparison(bed, [row_of(instance, simulate=bed.slow) for instance in instances])


def row_of(instance: Instance, simulate: bool = False) -> Row:
    """Compare one instance. Use `simulate` where the heuristics reach too many states for an exact value."""
    solution: Any = solve(instance.scenario)
    costs = {
        figure.policy: _cost(solution, figure, simulate, instance.in_transit) for figure in instance.figures
    }
    if instance.optimum_within:
        costs["optimal"] = Cost(computed=solve(instance.scenario | instance.optimum_within).value)
    return Row(instance, costs, _orders(solution, instance.orders) if instance.orders else None)


def _cost(solution: Any, figure: Figure, simulate: bool, in_transit: float) -> Cost:
    policy, scenario = figure.policy, solution.scenario
    if policy not in names_of_baselines(model_of(scenario).simulator(scenario, 1, regret=False)):
        return Cost(published=figure.cost)
    value, error = simulated(scenario, policy) if simulate else solution._estimate(policy)
    value, parameters = float(value + in_transit), None
    if policy == "optimal" and getattr(solution, "policy", None):
        (parameters,) = solution.policy.values()
    else:
        with suppress(InputError):  # not every baseline has parameters
            parameters = solution.parameters(policy)
    is_close = abs(value - figure.cost) <= figure.source.allowance + STANDARD_ERRORS * (error or 0)
    agrees = is_close and figure.parameters in (None, parameters)
    return Cost(value, figure.cost, agrees, error, parameters, figure.parameters)


def _orders(solution: Solution, published: list[list[int]]) -> Orders:
    stocks = [[(old, fresh) for old in range(len(row))] for fresh, row in enumerate(published)]
    computed = np.array([[solution.order(stock) for stock in row] for row in stocks]).tolist()
    return Orders(computed, published, computed == published)


def simulated(scenario: Scenario, heuristic: str, batch_periods: int = _BATCH_PERIODS) -> Estimate:
    """Estimate the long-run cost under steady demand by batch means. The first batch is a warm-up.

    It is far longer than the path behind `Solution.baselines`, and not the one that chose the parameters.
    """
    system, rule = system_of(scenario), search_of(scenario).best(heuristic).rule(1)
    generator, (probabilities,) = np.random.default_rng(_SEED), scenario.world.probabilities
    units = np.zeros(system.ages + system.lead_time, dtype=np.int64)
    path = np.zeros((batch_periods, 3), dtype=np.int64)

    def means() -> Iterator[float]:
        for _ in track(range(_BATCHES + 1), f"Simulating {heuristic}"):
            path[:, 1] = generator.choice(len(probabilities), batch_periods, p=probabilities)
            yield simulate_path(system, rule, path, units, np.zeros(3))

    return Estimate.of(np.array(list(means()))[1:])
