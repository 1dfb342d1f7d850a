"""The baseline that ignores the context: one simple rule, with the same parameters for every member."""

import itertools

import numpy as np

from invgym.core.baselines import Seen, count
from invgym.core.model import solve
from invgym.core.rollout import episode_keys
from invgym.models.family.members import Members
from invgym.models.family.scenario import Scenario
from invgym.models.family.simulator import Simulator
from invgym.runtime.cache import on_disk
from invgym.runtime.memory import recent
from invgym.runtime.progress import track, working
from invgym.runtime.types import Array

_EPISODES, _SEED = 1024, 2005
_WINDOW = 300
"""At average cost, the search plays so many steps after the warm-up."""


class SingleRule:
    """Where decisions are quantities, each raises its position to a level, by no more than a cap. Where they
    are levels or prices, they are constant. `parameters` has a row of caps or constants, and one of
    levels."""

    def __init__(self, parameters: Array) -> None:
        self.parameters = parameters

    def __call__(self, seen: Seen) -> Array:
        caps, *levels = self.parameters
        if not levels:
            return np.tile(caps, (count(seen), 1))
        return np.asarray((levels[0] - seen["position"].reshape(count(seen), -1)).clip(0, caps))


@recent(4)
@on_disk
def best_parameters(members: Members) -> Array:
    """Those with the least mean gap over `train` on common episodes, as far as a compass search finds."""
    system = Simulator(
        Scenario(base=members.base, grids=members.grids), _EPISODES, regret=False, context=False
    )
    values = np.array([abs(solve(each.scenario).value) or 1 for each in track(system.systems, "Solving")])
    low, high, whole = np.array(system.choices, np.float64).T
    unit = np.where(whole, 1, (high - low) / 200)

    def mean_cost(units: Array) -> float:
        is_allowed = (low <= units[0] * unit).all() and (units[0] * unit <= high).all()
        return _mean_cost(system, SingleRule(units * unit), values) if is_allowed else np.inf

    start, spreads = _first_guess(system, members)
    best, steps = np.rint(start / unit), np.ceil(spreads / unit / 2)
    best[0] = best[0].clip(np.ceil(low / unit), np.floor(high / unit))
    with working("Searching for the best single rule"):
        cost = mean_cost(best)
        while steps.any():
            before = cost
            for place, sign in itertools.product(np.argwhere(steps), (1, -1)):
                trial = best.copy()
                trial[*place] += sign * steps[*place]
                if (own := mean_cost(trial)) < cost:
                    best, cost = trial, own
            steps = steps if cost < before else np.where(steps.max() > 1, np.ceil(steps / 2), 0)
    return np.asarray(best * unit)


def _first_guess(system: Simulator, members: Members) -> tuple[Array, Array]:
    """Parameters from the typical sizes, and how far off each may be."""
    usual, _, above = np.array(system.typical_sizes().decisions).T
    if not (positions := list(members.model.learning(members.base).positions)):
        return usual[None], above[None]
    position = system.entries.table[positions]
    return np.array([usual + above, position["centre"] + usual]), np.array([above, position["spread"]])


def _mean_cost(system: Simulator, rule: SingleRule, values: Array) -> float:
    """The sum over the members of the rule's cost, as a share of the member's optimal value."""
    criterion, totals = system.scenario.criterion, np.zeros(system.size)
    skipped = getattr(criterion, "warm_up", 0)
    system.seed(episode_keys(_SEED, system.size))
    system.reset()
    for step in range(skipped + _WINDOW if skipped else criterion.steps):
        system.decisions[:] = rule(system.decode(system.observations))
        system.step()
        if step >= skipped:
            totals -= criterion.gamma**step * system.report["reward"]
    episodes = np.bincount(system.numbers, minlength=len(values))
    return float((totals / (values * episodes)[system.numbers]).sum())
