"""The baselines, each of which is a table of actions by state."""

from functools import partial
from typing import Any

import numpy as np

from invgym.core.baselines import ConstantRule, Rule, Rules, Seen
from invgym.models.finite.simulator import Simulator
from invgym.models.finite.solver import plan_of, policy_value
from invgym.models.finite.tables import Candidate, Tables
from invgym.runtime.cache import on_disk
from invgym.runtime.memory import recent
from invgym.runtime.progress import track
from invgym.runtime.types import Array


def baseline_names(tables: Tables) -> list[str]:
    return ["optimal", *tables.heuristics, "constant"]


def rules(simulator: Simulator) -> Rules:
    return {name: partial(rule_named, simulator, name) for name in baseline_names(simulator.tables)}


@recent(16)
def chosen(tables: Tables, gamma: float, name: str) -> Candidate:
    """A baseline's policy and parameters. Where it has several candidates, each is valued exactly."""
    if name == "optimal":
        return Candidate(plan_of(tables, gamma).regrets.argmin(axis=1), {})
    candidates = _candidates(tables, name)
    return candidates[_best(tables, gamma, name, tables.edition) if len(candidates) > 1 else 0]


def exact_value(tables: Tables, gamma: float, name: str) -> float:
    policy = None if name == "random" else chosen(tables, gamma, name).policy
    return policy_value(tables, gamma, policy, tables.rules.prior)


def _candidates(tables: Tables, name: str) -> list[Candidate]:
    if name != "constant":
        return tables.candidates(name)
    policies = (np.broadcast_to(number, len(tables.states)) for number in range(len(tables.actions)))
    return list(map(Candidate, map(tables.in_place_of, policies), map(tables.rules.named, tables.actions)))


@on_disk
def _best(tables: Tables, gamma: float, name: str, edition: str) -> int:
    """The first of the best, so that rounding does not choose among equals. `edition` is for the cache."""
    candidates = track(_candidates(tables, name), f"Searching for the best {name}")
    values = np.array([policy_value(tables, gamma, each.policy, tables.rules.prior) for each in candidates])
    return int(np.isclose(values, values.min(), rtol=1e-6, atol=0).argmax())


def rule_named(simulator: Simulator, name: str) -> Rule:
    best = chosen(simulator.tables, simulator.scenario.gamma, name)
    if name == "constant" and not simulator.has_masks:
        return ConstantRule(*simulator.tables.actions[best.policy[0]])
    return partial(_look_up, simulator, best.policy)


def _look_up(simulator: Simulator, policy: Array, seen: Seen) -> Any:
    return simulator.tables.actions[policy[simulator.numbers_of(simulator.states_of(seen))]]
