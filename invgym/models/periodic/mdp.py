"""A periodic scenario as an `Mdp`."""

from collections.abc import Iterator

import numpy as np
import scipy

from invgym.core.actions import all_actions, listed_shape
from invgym.mdp.policy_values import decide_all
from invgym.mdp.tabular import Mdp
from invgym.models.periodic.policy_evaluation import Step
from invgym.models.periodic.problem import Problem
from invgym.models.periodic.process import Process
from invgym.models.periodic.scenario import Scenario
from invgym.models.periodic.simulator import Simulator
from invgym.runtime.chunks import chunks
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array

MAX_TRANSITIONS = 120_000_000
_TRANSITIONS_AT_ONCE = 1_000_000


def as_mdp(problem: Problem) -> Mdp:
    scenario, orders = problem.scenario, problem.layout.max_order + 1
    shape = (orders, orders if scenario.expedite else 1)
    _require_within_limit(problem.world.size * problem.space.size * shape[0] * shape[1])
    actions = all_actions(shape)
    known, most = _explore(problem, actions)
    numbers, place = np.flatnonzero(known), known.cumsum(dtype=np.int32) - 1
    # The tables are filled in place, since joining their parts would take twice the memory.
    probabilities, targets, costs, ends, filled = np.empty(most), np.empty(most, np.int32), [], [[0]], 0
    for step in _steps(problem, numbers, actions):
        part = step.transitions()
        part.sum_duplicates()
        probabilities[filled : filled + part.nnz] = part.data
        targets[filled : filled + part.nnz] = place[part.indices]
        costs.append(step.costs)
        ends.append(filled + part.indptr[1:])
        filled += part.nnz
    transitions = scipy.sparse.csr_array(
        (probabilities[:filled], targets[:filled], np.concatenate(ends).astype(np.int32)),
        (len(numbers) * len(actions), len(numbers)),
    )
    states, stocks, pipelines = problem.situations(numbers)
    return Mdp(
        {"state": states, "stock": stocks if scenario.shelf_life else stocks[:, 0], "pipeline": pipelines},
        actions if scenario.expedite else actions[:, 0],
        -np.concatenate(costs).reshape(len(numbers), len(actions)),
        transitions,
        problem.gamma,
        int(place[problem.start]),
        problem.opening_cost,
    )


def as_full_mdp(scenario: Scenario) -> Mdp:
    process = Process(system := Simulator(scenario, 1, regret=False))
    actions, costs, blocks, done, used = all_actions(listed_shape(system, "to_mdp", 1)), [], [], 0, 0
    while done < (count := process.numbering.count):
        for part in chunks(np.arange(done, count), len(actions) * scenario.world.largest_demand):
            own, afterstates = decide_all(process, part, actions)
            costs.append(own)
            blocks.append(process.transitions(afterstates))
            _require_within_limit(used := used + blocks[-1].nnz)
        done = count
    for block in blocks:
        block.resize(block.shape[0], done)
    seen = system.decode(process.observations(np.arange(done)))
    return Mdp(
        {name: seen[name] for name in ("state", "stock", "pipeline")},
        actions if scenario.expedite else actions[:, 0],
        -np.concatenate(costs).reshape(done, len(actions)),
        scipy.sparse.vstack(blocks, format="csr"),
        scenario.discount_factor,
        0,
        0.0,
    )


def _explore(problem: Problem, actions: Array) -> tuple[Array, int]:
    """A mask of the states that some policy reaches, and a bound on the number of their transitions."""
    known, count = np.zeros(problem.world.size * problem.space.size, dtype=bool), 0
    reached = known.copy()
    reached[problem.start] = True
    while len(frontier := np.flatnonzero(reached & ~known)):
        known[frontier] = True
        for step in _steps(problem, frontier, actions):
            _require_within_limit(count := count + step.size)
            reached[step.transitions().indices] = True
    return known, count


def _steps(problem: Problem, numbers: Array, actions: Array) -> Iterator[Step]:
    """Yield the steps for every action in each of these states, in chunks of bounded size."""
    outcomes = (problem.world.largest_demand + 1) * np.count_nonzero(problem.world.moves, axis=1).max()
    pairs, at_once = len(numbers) * len(actions), 1 + _TRANSITIONS_AT_ONCE // outcomes
    for first in range(0, pairs, at_once):
        state, action = np.divmod(np.arange(first, min(first + at_once, pairs)), len(actions))
        yield Step(problem, numbers[state], actions[action])


def _require_within_limit(transitions: int) -> None:
    if transitions > MAX_TRANSITIONS:
        raise InputError(
            f"to_mdp: this scenario has more than {MAX_TRANSITIONS:,} transitions; lower max_order or "
            "max_position. With a backlog, to_mdp(full=False) merges states, and has the same optimum"
        )
