"""A periodic scenario as a `Process`, on which any policy can be valued, and as an `Mdp`."""

import numpy as np
import scipy

from invgym.core.actions import all_actions
from invgym.core.given_state import GivenState
from invgym.mdp.numbering import Numbering
from invgym.mdp.tabular import Mdp
from invgym.models.periodic import kernel
from invgym.models.periodic.layout import expand
from invgym.models.periodic.problem import Problem, Step, problem_of
from invgym.models.periodic.scenario import Scenario
from invgym.models.periodic.simulator import Simulator
from invgym.runtime.errors import InputError
from invgym.runtime.memory import chunks
from invgym.runtime.types import Array, Sparse

MAX_TRANSITIONS = 120_000_000
_AT_ONCE = 1_000_000


class Process:
    """The periodic model on its full states, which are all that an agent sees. The solver merges some.

    A state is a row with the world's state and then `units`, as in `dynamics.py`. An afterstate is that
    row once the orders are placed.
    """

    def __init__(self, simulator: Simulator) -> None:
        self._simulator, self._width = simulator, 1 + simulator.scenario.ages + simulator.scenario.lead_time
        self.numbering, self._ordered = Numbering(self._width), Numbering(self._width)
        self.numbering.add(np.zeros((1, self._width), np.int64))

    @property
    def count(self) -> int:
        return max(self.numbering.count, self._ordered.count)

    def numbers(self, observations: Array) -> Array:
        given = GivenState(self._simulator.decode(observations), len(observations))
        state = self._simulator.read_state(given)
        rows = np.zeros((len(observations), self._width), np.int64)
        rows[:, 0] = state["state"]
        rows[:, 1 : 1 + state["units"].shape[1]] = state["units"]
        return self.numbering.add(rows)

    def observations(self, numbers: Array) -> Array:
        rows = self.numbering.states[numbers]
        return self._simulator.observations_in({"state": rows[:, 0], "units": rows[:, 1:]}, len(rows))

    def decide(self, numbers: Array, decisions: Array) -> tuple[Array, Array]:
        rows = self.numbering.states[numbers]
        costs = np.empty(len(numbers))
        system, setting = self._simulator.parameters, self._simulator.setting
        kernel.order_in_each(system, setting, rows, np.ascontiguousarray(decisions, np.int64), costs)
        if system.has_backlog and system.lead_time:  # from here on, only the sum of the two matters
            rows[:, 1], rows[:, 2] = rows[:, 1] + rows[:, 2], 0
        return costs, self._ordered.add(rows)

    def transitions(self, afterstates: Array) -> Sparse:
        entries = self._width * self._simulator.scenario.world.largest_demand
        parts = [self._transitions(self._ordered.states[part]) for part in chunks(afterstates, entries)]
        for part in parts:
            part.resize(part.shape[0], self.numbering.count)
        return scipy.sparse.vstack(parts, format="csr")

    def outcomes(self, numbers: Array, decisions: Array) -> tuple[Array, Sparse]:
        costs, afterstates = self.decide(numbers, decisions)
        return costs, self.transitions(afterstates)

    def situations(self) -> tuple[Array, Array, Array]:
        """The world's state, the stock and the pipeline of all states so far."""
        rows, ages = self.numbering.states.copy(), self._simulator.scenario.ages
        return rows[:, 0], rows[:, 1 : 1 + ages], rows[:, 1 + ages : -1]

    def _transitions(self, ordered: Array) -> Sparse:
        """With lost sales, all demands that empty the shelf lead to the same state."""
        system, world = self._simulator.parameters, self._simulator.scenario.world
        last = np.full(len(ordered), world.largest_demand)
        last = last if system.has_backlog else np.minimum(last, ordered[:, 1 : 1 + system.ages].sum(axis=1))
        rows, demands = expand(last + 1)
        states, at_least = ordered[rows, 0], world.probabilities[:, ::-1].cumsum(axis=1)[:, ::-1]
        probabilities = np.where(
            demands < last[rows], world.probabilities[states, demands], at_least[states, demands]
        )
        moves = scipy.sparse.csr_array(world.moves)
        outcomes, ways = expand(np.diff(moves.indptr)[states] * (probabilities > 0))
        ways += moves.indptr[states[outcomes]]
        following = ordered[rows[outcomes]]
        kernel.sell_in_each(system, following, demands[outcomes])
        following[:, 0] = moves.indices[ways]
        ends = np.append(0, np.bincount(rows[outcomes], minlength=len(ordered)).cumsum()).astype(np.int32)
        entries = probabilities[outcomes] * moves.data[ways], self.numbering.add(following), ends
        return scipy.sparse.csr_array(entries, (len(ordered), self.numbering.count))


def as_mdp(scenario: Scenario, full: bool) -> Mdp:
    """Unless `full`, or where nothing can be merged, the states are the solver's."""
    problem, simulator = problem_of(scenario), Simulator(scenario, 1, regret=False)
    actions = all_actions([int(choice.high) + 1 for choice in simulator.choices])
    _require_within_limit(problem.world.size * problem.space.size * len(actions))
    is_full = full and problem.layout.shift > 0
    process = Process(simulator) if is_full else _MergedProcess(problem)
    costs, blocks, done, used = [], [], 0, 0
    outcomes = (problem.world.largest_demand + 1) * np.count_nonzero(problem.world.moves, axis=1).max()
    while done < process.numbering.count * len(actions):
        pairs = np.arange(done, min(process.numbering.count * len(actions), done + 1 + _AT_ONCE // outcomes))
        own, block = process.outcomes(pairs // len(actions), actions[pairs % len(actions)])
        block.sum_duplicates()
        costs.append(own)
        blocks.append(block)
        done += len(pairs)
        used += block.nnz
        _require_within_limit(used)
    for block in blocks:
        block.resize(block.shape[0], process.numbering.count)
    states, stocks, pipelines = process.situations()
    return Mdp(
        {"state": states, "stock": stocks if scenario.shelf_life else stocks[:, 0], "pipeline": pipelines},
        actions if scenario.expedite else actions[:, 0],
        -np.concatenate(costs).reshape(-1, len(actions)),
        scipy.sparse.vstack(blocks, format="csr"),
        scenario.discount_factor,
        0,
        0.0 if is_full else problem.opening_cost,
    )


class _MergedProcess:
    """The solver's states, numbered as they are met."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.numbering = problem, Numbering(1)
        self.numbering.add(np.array([[problem.start]]))

    def outcomes(self, numbers: Array, decisions: Array) -> tuple[Array, Sparse]:
        step = Step(self._problem, self.numbering.states[numbers, 0], decisions)
        moves = step.transitions()
        targets = self.numbering.add(moves.indices[:, None].astype(np.int64))
        return step.costs, scipy.sparse.csr_array((moves.data, targets, moves.indptr))

    def situations(self) -> tuple[Array, Array, Array]:
        return self._problem.situations(self.numbering.states[:, 0])


def _require_within_limit(transitions: int) -> None:
    if transitions > MAX_TRANSITIONS:
        raise InputError(
            f"to_mdp: this scenario has more than {MAX_TRANSITIONS:,} transitions; lower max_order or "
            "max_position. With a backlog, to_mdp(full=False) merges states, and has the same optimum"
        )
