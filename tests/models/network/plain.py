"""A network once more, slowly and in plain Python, with no echelons in its costs and no decomposition."""

import itertools
from fractions import Fraction

import gymnasium as gym
import numpy as np
from scipy import sparse

from invgym.published.literature.catalogue import chain as chain_nodes


def chain(lead_time, holding, states=None, top=None, **shop):
    nodes = chain_nodes(lead_time, holding, **shop)
    return {"model": "network", "nodes": [nodes[0] | (top or {}), *nodes[1:]]} | (
        {"states": states} if states else {}
    )


def node(name, supplier, lead_time, holding, **keys):
    return {"name": name, "lead_time": lead_time, "holding": holding, **keys} | (
        {"supplier": supplier} if supplier else {}
    )


def network(*nodes, **keys):
    return {"model": "network", "nodes": list(nodes), **keys}


def two_states(first, second, stay=0.7):
    """Each has the demand by shop. With no `stay`, the world is a calendar."""
    return [
        {"name": "a", "demand": first, "next": {"a": stay, "b": 1 - stay}},
        {"name": "b", "demand": second, "next": {"b": stay / 2, "a": 1 - stay / 2}},
    ]


def make(scenario, copies=None, **options):
    options = {"scenario": scenario, "action": "discrete", **options}
    env = (
        gym.make_vec("invgym/Serial-v0", copies, **options)
        if copies
        else gym.make("invgym/Serial-v0", **options)
    )
    return env.unwrapped


def regrets_in(scenario, situations, actions):
    """The environment's regrets by node, and their sum before it is clamped."""
    envs = make(scenario, len(actions))
    states, stocks, pipelines = zip(*situations, strict=True)
    envs.reset(options={"state": {"state": states, "stock": stocks, "pipeline": pipelines}})
    return envs.step(np.reshape(actions, envs.action_space.shape))[4]["regrets"], envs._simulator.report[
        "unclamped_regret"
    ]


def roomy(scenario):
    return scenario | {"nodes": [each | {"max_order": 40} for each in scenario["nodes"]]}


class Plain:
    """A situation is the world's state, the stocks, and each node's pipeline."""

    def __init__(self, scenario):
        self.nodes, names = scenario["nodes"], [each["name"] for each in scenario["nodes"]]
        self.above = [names.index(each["supplier"]) if "supplier" in each else None for each in self.nodes]
        self.below = [[n for n, above in enumerate(self.above) if above == own] for own in range(len(names))]
        self.states = scenario.get("states") or [{"name": "only", "demand": {}, "next": {"only": 1}}]
        self.order = [self.above.index(None)]
        for each in self.order:
            self.order += self.below[each]

    def position(self, own, stocks, pipelines):
        return (
            stocks[own]
            + sum(pipelines[own])
            + sum(self.position(n, stocks, pipelines) for n in self.below[own])
        )

    def ship(self, stocks, pipelines, asked):
        """The shipments, and the stocks and the pipelines after them."""
        stocks, pipelines, sent = list(stocks), [list(each) for each in pipelines], list(asked)
        for own in self.order:
            if self.nodes[own]["lead_time"]:
                pipelines[own].append(sent[own])
            else:
                stocks[own] += sent[own]
            below = self.below[own]
            if below and (total := sum(asked[n] for n in below)) > stocks[own]:
                shares = {n: Fraction(asked[n] * stocks[own], total) for n in below}
                odd = stocks[own] - sum(map(int, shares.values()))
                lucky = sorted(below, key=lambda n: (-(shares[n] % 1), n))[:odd]
                for n in below:
                    sent[n] = int(shares[n]) + (n in lucky)
            stocks[own] -= sum(sent[n] for n in below)
        return sent, stocks, pipelines

    def finish(self, sent, stocks, pipelines, demands):
        """The period's cost, and the next stocks and pipelines."""
        cost, following = 0.0, []
        for own, keys in enumerate(self.nodes):
            net = stocks[own] - demands[own]
            cost += keys["holding"] * max(net, 0) + keys.get("backlog", keys.get("lost_sale", 0)) * max(
                -net, 0
            )
            cost += keys.get("transit", 0) * sum(pipelines[own]) + keys.get("fixed_cost", 0) * (sent[own] > 0)
            following.append((max(net, 0) if "lost_sale" in keys else net) + sum(pipelines[own][:1]))
        return cost, tuple(following), tuple(tuple(each[1:]) for each in pipelines)

    def demands(self, state):
        """Each joint demand with its probability. The distributions must be pmfs."""
        given = [self.states[state]["demand"].get(each["name"], each.get("demand")) for each in self.nodes]
        by_node = [list(enumerate(each["probabilities"])) if each else [(0, 1.0)] for each in given]
        for outcome in itertools.product(*by_node):
            if probability := np.prod([each for _, each in outcome]):
                yield probability, [demand for demand, _ in outcome]


class Listed(Plain):
    """The costs and transitions of all orders that keep the top's position within `highest`, and that raise
    each position to `lowest` where the stock allows."""

    def __init__(self, scenario, lowest, highest):
        super().__init__(scenario)
        start = (
            0,
            (0,) * len(self.nodes),
            tuple((0,) * max(each["lead_time"] - 1, 0) for each in self.nodes),
        )
        self.situations, self.pairs, numbers, costs, entries = [start], [], {start: 0}, [], []
        names, demands = (
            [each["name"] for each in self.states],
            [list(self.demands(n)) for n in range(len(self.states))],
        )
        for number, (state, stocks, pipelines) in enumerate(self.situations):
            for asked in self._orders(stocks, pipelines, lowest, highest):
                shipped, cost = self.ship(stocks, pipelines, asked), 0.0
                for probability, demand in demands[state]:
                    own, *following = self.finish(*shipped, demand)
                    cost += probability * own
                    for name, move in self.states[state]["next"].items():
                        if move and numbers.setdefault(
                            later := (names.index(name), *following), len(numbers)
                        ) == len(self.situations):
                            self.situations.append(later)
                        if move:
                            entries.append((probability * move, len(costs), numbers[later]))
                costs.append(cost)
                self.pairs.append((number, asked))
        probabilities, *places = zip(*entries, strict=True)
        self.transitions = sparse.csr_array((probabilities, places), (len(costs), len(numbers)))
        self.costs = np.array(costs)
        self.owners = np.array([number for number, _ in self.pairs])
        self.firsts = np.searchsorted(self.owners, np.arange(len(numbers)))

    def _orders(self, stocks, pipelines, lowest, highest):
        positions, top = [self.position(n, stocks, pipelines) for n in range(len(self.nodes))], self.order[0]
        partial = [
            {top: quantity}
            for quantity in range(max(lowest - positions[top], 0), highest - positions[top] + 1)
        ]
        for own in (own for own in self.order if self.below[own]):
            extended, below = [], self.below[own]
            for asked in partial:
                stock = stocks[own] + (0 if self.nodes[own]["lead_time"] else asked[own])
                lacking = [max(lowest - positions[n], 0) for n in below]
                for split in itertools.product(range(stock + 1), repeat=len(below)):
                    is_enough = sum(map(min, split, lacking)) == min(stock, sum(lacking))
                    if sum(split) <= stock and is_enough:
                        extended.append(asked | dict(zip(below, split, strict=True)))
            partial = extended
        return [[asked[n] for n in range(len(self.nodes))] for asked in partial]


class BruteForce(Listed):
    """Value iteration. The limits must not bind an optimal policy."""

    def __init__(self, scenario, lowest, highest):
        super().__init__(scenario, lowest, highest)
        values = np.zeros(len(self.situations))
        for _ in range(20_000):
            action_values = self.costs + self.transitions @ values
            best = np.minimum.reduceat(action_values, self.firsts)
            if np.ptp(best - values) < 1e-11:
                self.value, self.regrets = (best - values)[0], action_values - best[self.owners]
                return
            values += 0.7 * (best - values - (best - values)[0])
        raise AssertionError("no convergence")
