"""The typical sizes of a network: each echelon is a newsvendor for the demand until its order is sold."""

import math

import numpy as np

from invgym.core.typical import Entry, TypicalSizes, Usual, newsvendor, one_hot
from invgym.models.network.simulator import Simulator
from invgym.models.network.solver import echelon_holding

_LEAST_SPREAD = 0.5


def typical_sizes(system: Simulator) -> TypicalSizes:
    scenario, tree = system.scenario, system.scenario.tree
    shares, stocks, pipelines, positions, decisions = tree.world.shares, [], [], [], []
    cost = scenario.nodes[tree.top].fixed_cost / max(scenario.cycle, 1)
    for index, node in enumerate(scenario.nodes):
        world, mean, shops = tree.worlds[index], tree.means[index], tree.shops_of(index)
        # A shortage falls on the shops where it is cheapest, so this takes the harmonic mean of their costs.
        by_shop = [(scenario.nodes[shop].holding, 1 / scenario.nodes[shop].shortage) for shop in shops]
        holding, inverse = np.average(by_shop, axis=0, weights=tree.means[shops])
        own = echelon_holding(scenario, index)
        safety = newsvendor(max(own, (own + holding - node.holding) / 2), 1 / inverse)[0]
        covered, deviations = world.moments_over(tree.depths[index] + 1)
        uncertainty, deviation = float(shares @ deviations), math.sqrt(world.variance)
        swing = math.sqrt(shares @ (covered - shares @ covered) ** 2)
        batch = mean * max(scenario.cycle - 1, 0) if index == tree.top else 0.0
        near = float(shares @ world.moments_over(node.lead_time + 1)[1])
        left_over = (0.3 if tree.children[index] else safety) * near + batch / 2
        stocks.append((mean + left_over, math.hypot(deviation, 0.5 * near, batch / 3.5)))
        due = mean, math.sqrt(world.variance + swing**2 / 4 + batch * mean)
        pipelines += [due for _ in range(node.lead_time - 1)]
        position = mean * tree.depths[index] + safety * uncertainty + batch / 2
        positions.append((position, math.hypot(deviation, swing, uncertainty / 4, batch / 3.5)))
        reach = max(2 * math.hypot(deviation, swing) + 3 * batch, 1)
        decisions.append(Usual(mean, reach, reach))
        cost += node.holding * left_over + node.transit * node.lead_time * mean
    entries = [
        Entry(centre, max(spread, _LEAST_SPREAD), scale, squashed=True)
        for (centre, spread), scale in zip(
            [*stocks, *pipelines, *positions], system.setting.scales, strict=True
        )
    ]
    return TypicalSizes([*one_hot(shares[: system.one_hot]), *entries], decisions, 1.5 * cost)
