"""The policies of chapter 2, each as a table of costs by node and level.

A state and its age give a belief ``b`` over the nodes. With disposal no level limits a later one, so the
optimal policy is myopic, and nothing is iterated:

    optimal level = argmin over y of (b @ F)[y]

where ``F`` is the cost of a step from `engine.costs`. The thesis, which reviews the level continuously,
minimises the cost rate ``b @ f`` instead (2.9). `no_disposal` has the optimum without disposal.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from invgym.core.baselines import ConstantRule, Rules, Seen, count
from invgym.core.simulator import KNOWS_OPTIMUM, BaseSimulator, Reference
from invgym.models.continuous.engine.costs import Costs, calendar_of, costs_of, refine
from invgym.models.continuous.engine.fixed_interarrivals import is_blurred
from invgym.models.continuous.engine.kernel.beliefs import pack_beliefs, write_best_levels
from invgym.models.continuous.engine.kernel.regret import pack_tables
from invgym.models.continuous.engine.policies import best_levels, oldest_age
from invgym.models.continuous.engine.process import DemandProcess
from invgym.models.continuous.engine.times import erlang_shape
from invgym.models.continuous.engine.transforms import discounted_totals
from invgym.models.continuous.engine.world import NEGLIGIBLE
from invgym.models.continuous.semi_markov.enumerated_calendar import enumerated_calendar
from invgym.models.continuous.semi_markov.no_disposal import plan
from invgym.models.continuous.semi_markov.scenario import Scenario
from invgym.runtime.errors import InputError
from invgym.runtime.memory import chunks
from invgym.runtime.types import Array
from invgym.scenarios.base import ScenarioLike
from invgym.scenarios.loading import load_scenario
from invgym.scenarios.schema import unchecked_copy


class Policy(NamedTuple):
    process: DemandProcess
    table: Array
    """Costs by node and level, or the action values of `no_disposal` by node, position and depth."""


def reference_of(scenario: Scenario, max_level: int | None = None) -> Reference:
    """A mesh that blurs fixed interarrival times has no tolerance. So its optimum is only approximate, and it
    proves no bound."""
    if is_blurred(scenario) and not (calendar_of(scenario) or enumerated_calendar(scenario, max_level)):
        return "approximate" if scenario.disposal else "best-known"
    return "exact" if scenario.disposal or scenario.is_poisson else "bound"


def constant_values(scenario: Scenario) -> Array:
    """The cost of holding each level for ever."""
    known = enumerated_calendar(scenario)
    return known.constant_values if known else np.asarray(costs_of(scenario).constant_values[0])


def policies(scenario: Scenario) -> dict[str, Callable[[], Policy]]:
    """The baselines that are not constant or random."""
    costs = costs_of(scenario)
    same_levels = unchecked_copy(scenario, max_level=costs.max_level)
    known: dict[str, Callable[[], Policy]] = {}
    if reference_of(scenario) in KNOWS_OPTIMUM:
        known["optimal"] = lambda: best_policy(scenario)
    if not scenario.disposal:
        known["myopic"] = lambda: Policy(costs.process, costs.per_step)
    known["thesis"] = lambda: Policy(costs.process, costs.rates)
    known["age-blind"] = lambda: best_policy(with_memoryless_stays(same_levels))
    if scenario.has_interarrivals:
        known["poisson"] = lambda: best_policy(same_levels.with_poisson_demand())
    return known


def level_ever_falls(costs: Costs) -> bool:
    """Whether the continuous-review level can fall (section 2.4), judged on a fine grid of ages.

    A level that depends on the time since a demand falls either at a demand or while waiting for one.
    """
    process = costs.process
    scenario, stays = process.scenario, process.world.stays
    grids, levels = [], []
    for state, (stay, interarrival) in enumerate(process.clock_pairs):
        grids.append(stay.grid(oldest_age(process, state))[:: 8 if len(interarrival) > 1 else 1])
        hazards = np.geomspace(1e-3, NEGLIGIBLE / 2, 23 if len(interarrival) > 1 else 0)
        since = np.append(0, interarrival.distribution.time_at(-hazards))
        parts = chunks(grids[-1], len(since) * costs.max_level)
        levels.append(
            np.concatenate([best_levels(process.interpolate(costs.rates, state, p, since)) for p in parts])
        )
    reached = [0]
    for state in reached:
        if (np.diff(levels[state], axis=0) < 0).any() or np.ptp(levels[state], axis=1).any():
            return True
        for clock, targets in zip(stays[state].clocks, stays[state].targets, strict=True):
            highest = levels[state][grids[state] <= clock.distribution.high].max()
            if any(levels[target][0].min() < highest for target in np.flatnonzero(targets)):
                return True
        reached += {way.target for way in scenario.exits(state)}.difference(reached)
    return False


def renewal_continuous_values(costs: Costs) -> Array:
    """The values of 2.3.4 on entering each state with a fresh interarrival time, to the tolerance for
    interarrival times.

    The least cost rate is not linear in the belief, so it is taken at the nodes of a mesh over the age and
    the time since a demand.
    """
    scenario = costs.process.scenario

    def solve_at(refinement: int) -> tuple[DemandProcess, Array]:
        fine = DemandProcess(scenario, refinement, by_age=True)
        least = [
            costs.process.interpolate(costs.rates, state, stay.ages, interarrival.ages).min(axis=2).ravel()
            for state, (stay, interarrival) in enumerate(fine.clock_pairs)
        ]
        return fine, discounted_totals(fine, np.concatenate(least))

    return refine(solve_at, lambda each: each[0], lambda each: each[1][:, None])[0][1]


def best_policy(scenario: Scenario) -> Policy:
    """The optimal policy where it is known, and otherwise the myopic one."""
    if known := enumerated_calendar(scenario):
        return Policy(known.process, known.per_step)
    if scenario.disposal or not scenario.is_poisson:
        return Policy(costs_of(scenario).process, costs_of(scenario).per_step)
    return Policy(plan(scenario).process, plan(scenario).action_values)


def visible_stages(scenario: ScenarioLike) -> Scenario:
    """Make each stage of an Erlang stay a state that can be seen (section 2.2.2).

    The demand is the same, so the fall in the optimal cost is what seeing the stages is worth.

    Args:
        scenario: A semi-Markov scenario whose stays are all exponential or Erlang.

    Returns:
        The Markov scenario, in which stage 2 of ``low`` is named ``low/2``.
    """
    loaded = load_scenario(scenario)
    if not isinstance(loaded, Scenario):
        raise InputError(f"visible_stages needs a semi-markov scenario, not a {loaded.model} one")
    if not loaded.is_poisson and loaded.carry_over == "forget":
        raise InputError(
            "carry_over: 'forget' would restart the interarrival time at every stage; use 'keep' or "
            "'quantile'"
        )
    data = loaded.to_dict()
    shapes = [_stage_count(loaded, index) for index in range(len(loaded.states))]
    names = [
        [f"{name}/{stage + 1}" for stage in range(shape)] if shape > 1 else [name]
        for name, shape in zip(loaded.names, shapes, strict=True)
    ]
    states = []
    for index, state in enumerate(data["states"]):
        exits = {names[way.target][0]: way.probability for way in loaded.exits(index)}
        following = [*({name: 1.0} for name in names[index][1:]), exits]
        mean = loaded.mean_stay(index) / shapes[index]
        states += [
            _memoryless(state, name, mean, to) for name, to in zip(names[index], following, strict=True)
        ]
    return Scenario.parse({**data, "states": states}, "the scenario with visible stages")


def with_memoryless_stays(scenario: Scenario) -> Scenario:
    """The Markov approximation, which has the same mean stays and the same transition probabilities."""
    data, names = scenario.to_dict(), scenario.names
    states = []
    for index, state in enumerate(data["states"]):
        exits = {names[way.target]: way.probability for way in scenario.exits(index)}
        states.append(_memoryless(state, names[index], scenario.mean_stay(index), exits))
    return Scenario.model_validate({**data, "states": states})


def _stage_count(scenario: Scenario, index: int) -> int:
    stays = {(erlang_shape(way.duration), way.duration.mean) for way in scenario.exits(index)} or {(1, 0.0)}
    shape, _ = next(iter(stays))
    if len(stays) > 1 or shape is None:
        raise InputError(
            f"states[{index}].duration: the stay in {scenario.names[index]!r} has no stages to show; "
            "it must be exponential or erlang, and the same whatever follows"
        )
    return shape


def _memoryless(state: dict[str, Any], name: str, mean: float, following: dict[str, float]) -> dict[str, Any]:
    stay = {"duration": {"kind": "exponential", "mean": mean}, "next": following} if following else {}
    return {**state, "name": name, **stay}


def rules(simulator: BaseSimulator[Scenario]) -> Rules:
    by_table: Rules = {name: partial(_build, policy) for name, policy in policies(simulator.scenario).items()}
    return {**by_table, "constant": lambda: ConstantRule(int(constant_values(simulator.scenario).argmin()))}


def _build(policy: Callable[[], Policy]) -> "TableRule":
    return TableRule(policy())


class TableRule:
    """The level with the least expected entry of a table, given what is seen."""

    def __init__(self, policy: Policy) -> None:
        self._beliefs, self._scratch = pack_beliefs(policy.process)
        self._tables = pack_tables(policy.table, policy.table if policy.table.ndim == 3 else None)

    def __call__(self, seen: Seen) -> Array:
        levels = np.zeros(count(seen))
        position = np.clip(seen["position"], 0, self._tables.max_level)
        rows = np.column_stack([seen["state"], seen["age"], seen.get("since_demand", levels), position])
        write_best_levels(self._beliefs, self._tables, rows, np.zeros(self._scratch), levels)
        return levels
