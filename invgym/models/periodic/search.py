"""The best parameters of each heuristic.

All candidates are first simulated on one path of demand: a coarse grid, and then a pattern search from its
best points. Where the scenario can be solved, exact values then decide among the winner's close neighbours.
The search is local, and its budget is counted in work and not in time, so it always gives the same answer.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from invgym.models.periodic.cutoffs import highest_level
from invgym.models.periodic.dynamics import system_of
from invgym.models.periodic.heuristics import (
    PARAMETERS,
    Heuristic,
    fill_orders,
    heuristic_names,
    simulate_path,
)
from invgym.models.periodic.problem import Policy, is_solvable, policy_value, problem_of
from invgym.models.periodic.scenario import Scenario
from invgym.models.periodic.solver import reorder_rules
from invgym.runtime.cache import on_disk
from invgym.runtime.memory import recent
from invgym.runtime.progress import working
from invgym.runtime.types import Array

BY_STATE = "by-state"
_SEED, _PERIODS, _GRID_PERIODS = 1991, 60_000, 4_000
_QUICK_AGES = 300_000
"""The most periods times ages of stock in a simulation of a quick search."""
_GRID_POINTS = {1: 40, 2: 16, 3: 8}
_STARTS = 2
_MOST_SIMULATIONS = 1_500
"""The budget of one pattern search."""
_BY_STATE_WORK, _PERIOD_WORK = 116_000, 9
"""The budget of all searches by state. A simulation costs `_PERIOD_WORK`, and 2 for each age of stock."""
_CLOSE = 0.004
"""A neighbour gets an exact value if its simulated cost is within this share of the best one's."""
_EXACT_BUDGET, _LEAST_CHARGE = 12_000_000, 150_000
"""The budget, in transitions, for one heuristic's exact values, and the least that each is charged."""
_MOST_CUT = 0.01


def policy_of(scenario: Scenario, heuristic: Heuristic) -> Policy:
    system, rule = system_of(scenario), heuristic.rule(scenario.world.size)

    def policy(states: Array, stocks: Array, pipelines: Array) -> Array:
        orders = np.zeros((len(states), 2), dtype=np.int64)
        units = np.column_stack([stocks, pipelines]).astype(np.int64, order="C")
        fill_orders(system, rule, np.ascontiguousarray(states, np.int64), units, orders)
        return orders

    return policy


class Search:
    """A search reuses the simulations of the simpler heuristics' searches, outside its own budget. To get the
    same answer every time, it therefore calls `_search`, which reruns those, and not the cached `best`.

    A `quick` search solves nothing, and simulates fewer periods where the shelf life is long.
    """

    def __init__(self, scenario: Scenario, quick: bool = False) -> None:
        self._scenario, self._parameters = scenario, system_of(scenario)
        self._path = _path(scenario)[: _QUICK_AGES // scenario.ages if quick else None]
        self._cache_key, self._world_states, self._quick = (scenario, quick), scenario.world.size, quick
        self._simulated: dict[tuple[bytes, int], tuple[float, Array]] = {}
        self._exact: dict[bytes, tuple[float | None, int]] = {}
        self._best: dict[str, Heuristic] = {}

    @on_disk
    def best(self, name: str) -> Heuristic:
        """The best parameters of a heuristic. They differ by state only if `name` is `BY_STATE`."""
        return self._search(name)

    def _search(self, name: str) -> Heuristic:
        if name not in self._best:
            with working(f"Searching for the best parameters of {name}"):
                if name == BY_STATE:
                    ends = sorted(self._search_by_state(), key=self._cost)
                else:
                    ends = sorted(map(self._pattern_search, self._starts(name)), key=self._cost)
                best = ends[0] if self._quick else self._refine_exactly([*self._from_optimum(name), *ends])
                self._best[name] = best
        return self._best[name]

    def _search_by_state(self) -> list[Heuristic]:
        """The heuristics share one budget, on which the most promising has the first claim."""
        found = list(self._starts_by_state())
        limit = len(self._simulated) + _BY_STATE_WORK // (_PERIOD_WORK + 2 * self._parameters.ages)
        for index in np.argsort([self._cost(start) for start in found], kind="stable"):
            found[index] = self._pattern_search(
                found[index], min(_MOST_SIMULATIONS, limit - len(self._simulated))
            )
        return found

    @on_disk
    def cheapest(self) -> str:
        """The name of the best of these heuristics, by simulation."""
        names = [BY_STATE] if self._scenario.world.size > 1 else heuristic_names(self._scenario)
        return min(names, key=lambda name: self._cost(self._search(name)))

    def exact_value(self, heuristic: Heuristic) -> float | None:
        return self._solved(heuristic)[0] if is_solvable(self._scenario) else None

    def cut_shares(self, heuristic: Heuristic) -> Array:
        """The simulated share of periods in which each cut-off changes the heuristic's orders."""
        return self._simulate(self._rule(heuristic), _PERIODS)[1]

    def _rule(self, heuristic: Heuristic) -> Array:
        return heuristic.rule(self._world_states)

    def _solved(self, heuristic: Heuristic) -> tuple[float | None, int]:
        if (key := self._rule(heuristic).tobytes()) not in self._exact:
            self._exact[key] = policy_value(problem_of(self._scenario), policy_of(self._scenario, heuristic))
        return self._exact[key]

    def _simulate(self, rule: Array, periods: int) -> tuple[float, Array]:
        units, cut = np.zeros(self._parameters.ages + self._parameters.lead_time, dtype=np.int64), np.zeros(3)
        return simulate_path(self._parameters, rule, self._path[:periods], units, cut), cut

    def _cost(self, heuristic: Heuristic, periods: int = _PERIODS) -> float:
        """The simulated cost. It is infinite for a constant order that `max_position` often trims, since that
        is really a capped base-stock policy."""
        rule = self._rule(heuristic)
        if (key := (rule.tobytes(), periods)) not in self._simulated:
            self._simulated[key] = self._simulate(rule, periods)
        cost, cut = self._simulated[key]
        return np.inf if "order" in PARAMETERS[heuristic.name] and cut[1] > _MOST_CUT else cost

    def _limits(self, name: str) -> Array:
        """The least and the greatest value of each parameter."""
        system = self._parameters
        levels, orders = (-system.max_backlog - 1, system.max_position), (0, system.max_order)
        return np.array([orders if key in ("cap", "order") else levels for key in PARAMETERS[name]]).T

    def _starts(self, name: str) -> list[Heuristic]:
        scenario, keys, (lows, highs) = self._scenario, PARAMETERS[name], self._limits(name)
        level, order = (highest_level(scenario, periods) + 1 for periods in (scenario.lead_time + 1, 1))
        usual = {"cap": order, "order": 1.2 * scenario.world.mean + 1}
        axes = []
        for key, low, high in zip(keys, lows, highs, strict=True):
            ends = low if key == "s" else 0, min(high, usual.get(key, level))
            axes.append(np.unique(np.linspace(*ends, _GRID_POINTS[len(keys)]).round()))
        grid = [Heuristic(name, np.array([point], dtype=np.int64)) for point in product(*axes)]
        grid.sort(key=lambda each: self._cost(each, _GRID_PERIODS))
        starts = grid[: _STARTS if len(keys) > 1 else 1]
        # No heuristic should come out worse than one that is a special case of it.
        unused = {"level": highs.max(), "cap": self._parameters.max_order, "express_level": lows.min()}
        for simpler in heuristic_names(scenario)[: heuristic_names(scenario).index(name)]:
            (given,) = self._search(simpler).named()
            if "cap" in keys and "order" in given:
                given["cap"] = given.pop("order")
            elif keys == ("s", "S") and simpler == "base-stock":
                given = {"s": given["level"] - 1, "S": given["level"]}
            if given.keys() <= set(keys):
                starts.append(Heuristic(name, np.array([[(unused | given)[key] for key in keys]])))
        return starts

    def _starts_by_state(self) -> Iterator[Heuristic]:
        """Start from each heuristic's common parameters: unchanged, or shifted or scaled by state."""
        scenario, world = self._scenario, self._scenario.world
        covered, before = world.mean_over(scenario.lead_time + 1), world.mean_over(scenario.lead_time)
        soon = world.mean_over(self._parameters.fastest_lead_time + 1)
        demands = {"cap": covered - before, "order": covered - before, "express_level": soon}
        for name in heuristic_names(scenario):
            common = self._search(name).parameters.repeat(world.size, axis=0)
            means = np.column_stack([demands.get(key, covered) for key in PARAMETERS[name]])
            usual = np.maximum(world.shares @ means, 1e-9)
            guesses = common, common + means - usual, common * means / usual
            clipped = (np.clip(np.rint(guess), *self._limits(name)).astype(np.int64) for guess in guesses)
            yield min((Heuristic(name, guess) for guess in clipped), key=self._cost)

    def _from_optimum(self, name: str) -> Iterator[Heuristic]:
        """Yield the optimal policy if it has this heuristic's form, so that the search cannot miss it."""
        scenario = self._scenario
        form = "s-S" if scenario.fixed_cost else "base-stock"
        matching = BY_STATE if scenario.world.size > 1 else form
        if name == matching and (rules := reorder_rules(scenario)) is not None:
            yield Heuristic(form, rules if scenario.fixed_cost else rules[:, 1:])

    def _neighbours(self, heuristic: Heuristic, row: int, stride: int) -> Iterator[Heuristic]:
        """Yield the moves in one row. If there are several rows, one parameter moves, or all move alike."""
        count = heuristic.parameters.shape[1]
        moves = np.array([move for move in product((-1, 0, 1), repeat=count) if any(move)])
        if len(heuristic.parameters) > 1:
            moves = moves[(np.abs(moves).sum(axis=1) == 1) | (np.abs(moves.sum(axis=1)) == count)]
        for move in moves:
            parameters = heuristic.parameters.copy()
            parameters[row] = np.clip(parameters[row] + stride * move, *self._limits(heuristic.name))
            yield heuristic._replace(parameters=parameters)

    def _pattern_search(self, heuristic: Heuristic, simulations: int = _MOST_SIMULATIONS) -> Heuristic:
        stride = max(1, int(np.abs(heuristic.parameters).max()) // 8)
        budget = len(self._simulated) + simulations
        while stride and len(self._simulated) < budget:
            before = heuristic
            for row in range(len(heuristic.parameters)):
                if len(self._simulated) < budget:
                    heuristic = min([heuristic, *self._neighbours(heuristic, row, stride)], key=self._cost)
            stride = stride // 2 if heuristic is before else stride
        return heuristic

    def _refine_exactly(self, candidates: list[Heuristic]) -> Heuristic:
        """Return the first candidate, unless another one or a neighbour has a lower exact value."""
        best, least, spent = candidates[0], self.exact_value(candidates[0]), 0
        close, tried = self._cost(best) * (1 + _CLOSE), set[bytes]()
        while least is not None and candidates:
            rows = range(len(best.parameters))
            waiting = [*candidates, *(each for row in rows for each in self._neighbours(best, row, 1))]
            candidates = []
            for each in sorted((each for each in waiting if self._cost(each) <= close), key=self._cost):
                if spent < _EXACT_BUDGET and (key := self._rule(each).tobytes()) not in tried:
                    tried.add(key)
                    value, transitions = self._solved(each)
                    spent += max(transitions, _LEAST_CHARGE)
                    if value is not None and value < least - 1e-7 * min(1, abs(least)):
                        best, least, candidates = each, value, [each]
        return best


def _path(scenario: Scenario) -> Array:
    """A sample path, with rows of the world's state, the demand, and whether to restart. It restarts with the
    probability ``1 - gamma``, which makes its mean cost proportional to the discounted total."""
    generator, world = np.random.default_rng(_SEED), scenario.world
    restarts = generator.random(_PERIODS) >= scenario.discount_factor
    states = world.sample_states(generator, restarts)
    return np.column_stack([states, world.sample_demands(generator, states), restarts])


@recent(8)
def search_of(scenario: Scenario) -> Search:
    return Search(scenario)
