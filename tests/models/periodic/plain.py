"""The periodic model once more, slowly and in plain Python, with none of the solver's reductions."""

import itertools
from collections import Counter

import gymnasium as gym
import numpy as np
from scipy import sparse

from tests.worlds import PLAIN

CUTOFFS = ("max_order", "max_position", "max_backlog")


def periodic(**keys):
    """A scenario. A key that is None is left out."""
    keys = {"model": "periodic", "holding": 1, "lead_time": 1, **keys}
    return {key: value for key, value in keys.items() if value is not None}


def poisson(mean):
    return {"kind": "poisson", "mean": mean}


def pmf(probabilities):
    """From ``{demand: probability}``."""
    return {
        "kind": "pmf",
        "probabilities": [probabilities.get(demand, 0) for demand in range(max(probabilities) + 1)],
    }


def express(lead_time, unit_cost):
    return {"lead_time": lead_time, "unit_cost": unit_cost}


def cycle(*distributions, stay=0):
    """States that follow each other in turn. Unless they may stay, that is a calendar."""
    return [
        {
            "name": f"s{index}",
            "demand": distribution,
            "next": {f"s{index}": stay, f"s{(index + 1) % len(distributions)}": 1 - stay},
        }
        for index, distribution in enumerate(distributions)
    ]


def make(scenario, **options):
    return gym.make("invgym/LostSales-v1", scenario=scenario, **PLAIN | options).unwrapped


SHORTAGES = {
    "backlog": {"backlog": 6},
    "lost": {"lost_sale": 8},
    "one-day": {"lost_sale": 8, "shelf_life": 1, "waste": 2},
    "fifo": {"lost_sale": 8, "shelf_life": 2, "waste": 2},
    "lifo": {"lost_sale": 8, "shelf_life": 3, "waste": 0.5, "issue": "lifo"},
}
LEAD_TIMES = [(0, None), (1, None), (2, None), (3, None), (1, 0), (2, 0), (2, 1), (3, 1), (3, 2)]
"""Of the regular supplier and of the express one."""
KINDS = [(shortage, *times) for shortage in SHORTAGES for times in LEAD_TIMES]


def small_scenario(shortage, lead_time, express_lead_time, seed=0):
    """One of the `KINDS`, with tight cut-offs, and random costs, world and criterion."""
    random = np.random.default_rng([seed, KINDS.index((shortage, lead_time, express_lead_time))])

    def pick(*choices):
        return choices[random.integers(len(choices))]

    def distribution():
        demands = pick((0, 1), (0, 1, 2), (1, 2), (0, 3))
        return pmf(dict(zip(demands, random.dirichlet([3] * len(demands)).tolist(), strict=True)))

    world = pick(
        {"demand": distribution()},
        {"states": cycle(distribution(), distribution(), stay=0.6)},
        {"states": cycle(distribution(), pmf({0: 1}), distribution())},
    )
    return periodic(
        **SHORTAGES[shortage],
        **world,
        holding=pick(0.3, 1),
        lead_time=lead_time,
        expedite=None if express_lead_time is None else express(express_lead_time, pick(0.5, 2, 4)),
        unit_cost=pick(0, 1.5),
        fixed_cost=pick(0, 2.5),
        discount_factor=pick(1, 0.9),
        max_order=pick(1, 2) if lead_time == 3 else pick(2, 3),
        max_position=pick(3, 4, 5),
        max_backlog=pick(0, 2) if shortage == "backlog" else None,
    )


class Plain:
    """A situation is the world's state, the stock and the pipeline. The stock is a tuple, oldest first."""

    def __init__(self, scenario, cutoffs=None):
        self.keys = Counter(scenario | (cutoffs or {}))  # what is left out is 0
        states = scenario.get("states") or [{"name": "steady", "demand": scenario["demand"]}]
        self.names, self.distributions = (
            [state["name"] for state in states],
            [state["demand"] for state in states],
        )
        self.moves = [state.get("next", {state["name"]: 1}) for state in states]
        self.gamma = scenario.get("discount_factor", 1)
        self.start = (0, (0,) * scenario.get("shelf_life", 1), (0,) * max(scenario["lead_time"] - 1, 0))

    def granted(self, stock, pipeline, order, rushed):
        """What the cut-offs make of a regular and an express order."""
        keys = self.keys
        room = keys["max_position"] - sum(stock) - sum(pipeline)
        in_time = pipeline[: keys["expedite"]["lead_time"]] if keys["expedite"] else pipeline
        least = max(0, -keys["max_backlog"] - sum(stock) - sum(in_time))
        if not keys["expedite"]:
            return max(least, min(order, keys["max_order"], room)), 0
        rushed = max(least, min(rushed, keys["max_order"], room))
        return min(order, keys["max_order"], room - rushed), rushed

    def period(self, stock, pipeline, order, rushed, demand):
        """With granted orders: the cost, the next stock and pipeline, and what `info` should say."""
        keys, stock, due = self.keys, list(stock), Counter(dict(enumerate(pipeline, start=1)))
        supplier = keys["expedite"] or express(0, 0)
        due[keys["lead_time"]] += order
        due[supplier["lead_time"]] += rushed
        stock[-1] += due[0]
        unmet = demand
        for age in sorted(range(len(stock)), reverse=keys["issue"] == "lifo"):
            taken = min(unmet, max(stock[age], 0))
            stock[age], unmet = stock[age] - taken, unmet - taken
        if keys["backlog"]:
            stock[0] -= unmet
        wasted = 0
        if keys["shelf_life"]:
            wasted, stock = stock[0], [*stock[1:], 0]
        held, waiting, lost = max(sum(stock), 0), max(-sum(stock), 0), 0 if keys["backlog"] else unmet
        costs = {
            "purchase_cost": keys["unit_cost"] * order
            + keys["fixed_cost"] * (order > 0)
            + supplier["unit_cost"] * rushed,
            "holding_cost": keys["holding"] * held,
            "backlog_cost": keys["backlog"] * waiting,
            "lost_sale_cost": keys["lost_sale"] * lost,
            "waste_cost": keys["waste"] * wasted,
        }
        stock[-1] += due[1]
        pipeline = tuple(due[periods] for periods in range(2, keys["lead_time"] + 1))
        units = {"demand": demand, "filled": demand - unmet, "lost": lost, "wasted": wasted}
        units |= {"stock": held, "backlog": waiting, "position": sum(stock) + sum(pipeline)}
        units |= {"ordered": order, "expedited": rushed}
        return sum(costs.values()), tuple(stock), pipeline, costs | units

    def outcomes(self, state, stock, pipeline, order, rushed):
        """Each demand's probability, and its `period`. The distribution must be a pmf."""
        for demand, probability in enumerate(self.distributions[state]["probabilities"]):
            if probability:
                yield probability, *self.period(stock, pipeline, order, rushed, demand)


class BruteForce(Plain):
    """Value iteration on every situation that any policy reaches, with each cost in its own period."""

    def __init__(self, scenario):
        super().__init__(scenario)
        orders = range(scenario["max_order"] + 1)
        self.actions = list(itertools.product(orders, orders if "expedite" in scenario else [0]))
        self.situations, self.numbers = [self.start], {self.start: 0}
        costs, entries = [], []
        for state, stock, pipeline in self.situations:
            for action in self.actions:
                outcomes = list(
                    self.outcomes(state, stock, pipeline, *self.granted(stock, pipeline, *action))
                )
                entries += [
                    (probability * move, len(costs), self._number((self.names.index(name), *following)))
                    for probability, _, *following, _ in outcomes
                    for name, move in self.moves[state].items()
                    if move
                ]
                costs.append(sum(probability * cost for probability, cost, *_ in outcomes))
        probabilities, rows, columns = zip(*entries, strict=True)
        self.costs = np.reshape(costs, (-1, len(self.actions)))
        self.transitions = sparse.csr_array(
            (probabilities, (rows, columns)), (len(costs), len(self.situations))
        )
        self.value, action_values = self.iterate(lambda values: values.min(axis=1))
        self.regrets = action_values - action_values.min(axis=1, keepdims=True)

    def _number(self, situation):
        if situation not in self.numbers:
            self.numbers[situation] = len(self.situations)
            self.situations.append(situation)
        return self.numbers[situation]

    def iterate(self, choose):
        """The value, and that of each action. `choose` turns the actions' values into the situations'."""
        values = np.zeros(len(self.situations))
        for _ in range(20_000):
            action_values = self.costs + self.gamma * (self.transitions @ values).reshape(self.costs.shape)
            change = choose(action_values) - values
            if np.ptp(change) < 1e-10:
                return change[0] if self.gamma == 1 else change[0] / (1 - self.gamma), action_values
            values += 0.7 * (change - change[0])
        raise AssertionError("no convergence")

    def regret(self, situation, order, rushed=0):
        return self.regrets[self.numbers[situation], self.actions.index((order, rushed))]


def situation_of(env, observation):
    seen = env.decode(observation)
    return int(seen["state"]), *(tuple(np.ravel(seen[key]).tolist()) for key in ("stock", "pipeline"))


def wild_episode(env, steps, seed=0):
    """Order in spells of nothing, of the most, and at random. Yields the situation, the regular and the
    express order, and what `step` returns."""
    random, (observation, _) = np.random.default_rng(seed), env.reset(seed=seed)
    two = env.scenario.expedite is not None
    most = (env.action_space.nvec[0] if two else env.action_space.n) - 1
    for step in range(steps):
        if step % 12 == 0:
            spells = random.integers(3, size=2)
        order, rushed = (int((0, most, random.integers(most + 1))[spell]) for spell in spells)
        situation, result = situation_of(env, observation), env.step((order, rushed) if two else order)
        observation = result[0]
        yield situation, (order, rushed * two), result
