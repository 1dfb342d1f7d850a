"""A policy's values, on the states that it reaches from the start and from any others that are asked about.

With ``g`` the cost per period at average cost, and 0 with a discount,

    Q(s, a) = cost(s, a) - g + gamma E V(next state),    V(s) = sum over a of policy(a | s) Q(s, a)

At average cost these are relative values, and that of the start is 0.

A step is taken in two halves: the policy leads from a state to an *afterstate*, and a random draw from there
to the next state. Many pairs share an afterstate, so a random policy takes far fewer transitions that way.
The chain that is solved has both as its nodes. Each of its steps has half of ``g``, and the square root of
the discount.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import scipy

from invgym.mdp.chains import chain_values, closed_sets, start_value, steps_to_settle
from invgym.mdp.ending import Ending
from invgym.mdp.value_iteration import TOLERANCE
from invgym.runtime.errors import InputError, SolverError
from invgym.runtime.memory import chunks
from invgym.runtime.progress import working
from invgym.runtime.types import Array, Sparse
from invgym.scenarios.criterion import Criterion

MAX_STATES, MAX_TRANSITIONS = 8_000_000, 120_000_000
_PAIRS_AT_ONCE, _OUTCOMES = 100_000, 10
"""Nodes are expanded in parts of so many pairs, where an afterstate counts as so many."""
_MOST_CAUTIOUS_WORK = 1.5e9
_TOLERANCE = 1e-8
"""A relative value's error may be many times that of the average, so this is finer than `TOLERANCE`."""


class Choices(NamedTuple):
    """What a policy does in some states: a list of the decisions that it may take in each."""

    rows: Array
    decisions: Array
    probabilities: Array


class Policy(Protocol):
    @property
    def width(self) -> int:
        """The most choices that it has in one state."""

    def __call__(self, observations: Array, relevant: Array | None = None) -> Choices:
        """Decisions that are not `relevant` have no effect, so they are summed over and given as 0."""


class Values(Protocol):
    """Costs under one policy. Observations are the simulator's own."""

    @property
    def value(self) -> float:
        """The total from the start, or at average cost the mean of a step."""

    def cautions(self, criterion: Criterion) -> Iterator[str]:
        """Why episodes of this length may not show `value`."""

    def v(self, observations: Array) -> Array: ...

    def q(self, observations: Array, actions: Array) -> Array:
        """By observation and by action, each of which is a row of decisions."""


class Process(Protocol):
    """A stationary model, which numbers its states and its afterstates as it meets them. The start is 0."""

    @property
    def count(self) -> int:
        """The larger of the two counts so far."""

    def numbers(self, observations: Array) -> Array: ...

    def observations(self, numbers: Array) -> Array: ...

    def decide(self, numbers: Array, decisions: Array) -> tuple[Array, Array]:
        """For each pair, its expected cost and its afterstate."""

    def transitions(self, afterstates: Array) -> Sparse:
        """The probabilities of the next state."""


class ChainValues:
    """The node of a state is twice its number, and that of an afterstate one more than that."""

    def __init__(self, process: Process, policy: Policy, gamma: float) -> None:
        self._process, self._policy, self._gamma = process, policy, math.sqrt(gamma)
        self._rows = np.zeros(0, np.int32)
        """By node, its row of the chain, or -1."""
        self._chain, self._costs = scipy.sparse.csr_array((0, 0)), np.zeros(0)
        self._solved: tuple[float, Array] | None = None

    @cached_property
    def value(self) -> float:
        self._extend(np.zeros(1, np.int64))
        halves = 2 if self._gamma == 1 else 1
        if self._gamma < 1 or len(closed_sets(self._chain)[0]) == len(self._costs):
            with suppress(SolverError):  # this also finds the values of all states, for later questions
                return halves * self._solve()[0]
        return halves * start_value(self._chain, self._costs, self._gamma, _TOLERANCE)

    def cautions(self, criterion: Criterion) -> Iterator[str]:
        """A rare state that is hard to leave decides the long run, though no episode may ever meet it."""
        value, ahead, steps, costs = self.value, self._costs, criterion.steps, []
        if self._gamma < 1 or steps * self._chain.nnz > _MOST_CAUTIOUS_WORK:
            return
        for _ in range(steps):
            costs.append(ahead[0])
            ahead = self._chain @ (self._chain @ ahead)
        # These weights even out whole calendars, and any cycle that is much shorter than the window.
        mean = np.average(costs[-criterion.window :], weights=np.hanning(criterion.window + 1)[1:] + 1e-12)
        if abs(mean - value) > 0.01 * abs(value):
            wait = steps_to_settle(self._chain) / 2
            cause = (
                f"The agent falls into a trap, after {wait:.2g} steps on average, and stays there"
                if wait > steps / 10
                else "The agent nears its long-run cost only slowly"
            )
            seen = f"Within {steps:,} steps its mean cost is {mean:.6g}"
            yield f"{cause}. {seen}, so a simulation finds another gap."

    def v(self, observations: Array) -> Array:
        return self._of(2 * self._process.numbers(observations))

    def q(self, observations: Array, actions: Array) -> Array:
        numbers, places = np.unique(self._process.numbers(observations), return_inverse=True)
        parts = [
            self._process.decide(part.repeat(len(actions)), np.tile(actions, (len(part), 1)))
            for part in chunks(numbers, actions.size)
        ]
        costs, afterstates = map(np.concatenate, zip(*parts, strict=True))
        values = costs - self._gain / 2 + self._gamma * self._of(2 * afterstates + 1)
        return np.asarray(values.reshape(len(numbers), -1)[places])

    @property
    def _gain(self) -> float:
        return self.value if self._gamma == 1 else 0.0

    def _of(self, nodes: Array) -> Array:
        _, before = self.value, dict(vars(self))
        try:
            self._extend(nodes)
            return np.asarray(self._solve()[1][self._rows[nodes]])
        except BaseException:  # states that cannot be solved must not spoil later questions
            vars(self).update(before)
            raise

    def _solve(self) -> tuple[float, Array]:
        if self._solved is None:
            chain, costs = self._chain, self._costs
            if self._gamma == 1 and len(closed := closed_sets(chain)) > 1:
                gains = [
                    2 * chain_values(chain[each][:, each], costs[each], 1, _TOLERANCE).value
                    for each in closed
                ]
                if np.ptp(gains) > TOLERANCE:
                    raise InputError(
                        f"this agent's average cost is {min(gains):.6g} from some of these states and "
                        f"{max(gains):.6g} from others, so it has no relative values; give a gamma below 1"
                    )
            found = chain_values(chain, costs, self._gamma, _TOLERANCE)
            start = found.value if self._gamma < 1 else 0
            self._solved = found.value, found.updated - found.updated[0] + start
        return self._solved

    def _extend(self, nodes: Array) -> None:
        """Add the rows of these nodes, which are of one kind, and of all that the policy reaches from
        them."""
        rows, count = self._padded(self._rows), len(self._costs)
        if not len(frontier := np.unique(nodes[rows[nodes] < 0])):
            return
        blocks: list[Sparse] = []
        costs, used = [self._costs], self._chain.nnz
        with working("Finding the states that the agent reaches"):
            while len(frontier):
                rows[frontier] = count + np.arange(len(frontier))
                count += len(frontier)
                first = len(blocks)
                at_once = 1 + _PAIRS_AT_ONCE // (_OUTCOMES if frontier[0] % 2 else self._policy.width)
                for part in np.split(frontier, range(at_once, len(frontier), at_once)):
                    block, own = self._expand(part)
                    blocks.append(block)
                    costs.append(own)
                    _require_within_limits(count, used := used + block.nnz)
                is_reached = np.zeros(len(rows := self._padded(rows)), bool)
                for block in blocks[first:]:
                    is_reached[block.indices] = True
                frontier = np.flatnonzero(is_reached & (rows < 0))
        for block in blocks:
            block.indices = rows[block.indices]
        parts = [(each.data, each.indices, each.indptr) for each in (self._chain, *blocks)]
        wide = [scipy.sparse.csr_array(each, (len(each[2]) - 1, count)) for each in parts]
        self._chain, self._costs = scipy.sparse.vstack(wide, format="csr"), np.concatenate(costs)
        self._rows, self._solved = rows, None

    def _expand(self, nodes: Array) -> tuple[Sparse, Array]:
        """The probabilities of the nodes that follow these, and their costs."""
        if nodes[0] % 2:
            block, costs = self._process.transitions(nodes // 2), np.zeros(len(nodes))
            block.sum_duplicates()  # SciPy's search for closed sets never ends on repeated entries
            block.indices = 2 * block.indices
            return block, costs
        rows, decisions, probabilities = self._policy(self._process.observations(nodes // 2))
        costs, afterstates = self._process.decide(nodes[rows] // 2, decisions)
        entries = probabilities, (rows.astype(np.int32), (2 * afterstates + 1).astype(np.int32))
        return scipy.sparse.csr_array(entries), np.bincount(rows, probabilities * costs, len(nodes))

    def _padded(self, rows: Array) -> Array:
        return np.append(rows, np.full(2 * self._process.count - len(rows), -1, np.int32))


class TotalValues(ChainValues):
    """The total costs until the end, without a discount. A state that has ended stays as it is, for free."""

    _gain = 0.0

    @cached_property
    def value(self) -> float:
        self._extend(np.zeros(1, np.int64))
        return self._solve()[0]

    def cautions(self, criterion: Criterion) -> Iterator[str]:
        yield from ()

    def _solve(self) -> tuple[float, Array]:
        if self._solved is None:
            is_live = np.ones(len(self._costs), dtype=bool)
            is_live[np.concatenate(closed_sets(self._chain))] = False
            if self._costs[~is_live].any():
                raise InputError(
                    "this agent may never end, so its total cost is infinite; give a gamma below 1"
                )
            values = Ending(self._chain, self._costs[:, None], is_live).solve(_TOLERANCE)[0]
            self._solved = float(values[0]), values
        return self._solved


def _require_within_limits(states: int, transitions: int) -> None:
    if states > MAX_STATES or transitions > MAX_TRANSITIONS:
        raise InputError(
            f"this agent reaches more than the limit of {MAX_STATES:,} states or of {MAX_TRANSITIONS:,} "
            "transitions; lower the scenario's cut-offs, or estimate the gap with invgym.evaluate"
        )
