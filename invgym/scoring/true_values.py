"""An agent as a policy on given states, and its values, found by solving and not by simulation."""

import math
from dataclasses import replace
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np

from invgym.core.actions import all_actions, listed_shape
from invgym.core.baselines import Baseline
from invgym.core.model import model_of
from invgym.core.rollout import Copies, episode_keys, steps
from invgym.core.solution import solve
from invgym.environments.scaling import MovedInterface
from invgym.mdp.policy_values import Choices, Values
from invgym.mdp.value_iteration import TOLERANCE
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array
from invgym.scenarios.criterion import Criterion
from invgym.scoring.adapters import Player
from invgym.scoring.score import Score
from invgym.scoring.stack import Stack
from invgym.scoring.witness import VARIES

_SLACK = 1e-4
"""Probabilities that sum to 1 within this are rescaled, as those of a network in 32 bits need."""
_ASKED_AGAIN, _ASKED_AT_FIRST, _FUNCTION_AT_FIRST = 64, 32_768, 4096
"""Asking so often shows rare draws from a generator that the agent does not keep."""
_TRIAL_EPISODES, _TRIAL_STEPS = 16, 64
_MOST_STATES, _MOST_IN_HORIZON, _MOST_FOR_FUNCTION = 1_000_000, 4_000_000, 100_000
"""A score lists no more states than this. A finite horizon needs no chain, and so is quicker."""
_FEW_STEPS, _FEW_SHARE = 10_000, 0.1
"""An agent that is scored on fewer steps may be slow to ask, as a planner is. It gets this share of them."""


class AgentPolicy:
    """What an agent does in given states. Observations are the simulator's own, and actions are decisions."""

    def __init__(
        self, player: Player, stack: Stack, purpose: str, most: float = math.inf, by_predict: bool = False
    ) -> None:
        """It refuses to list more than `most` pairs of a state and an action. With `by_predict`, the agent's
        own `probabilities` are ignored."""
        if player.interface is None:
            raise InputError(
                f"{purpose} cannot go through wrappers that change observations or actions; pass the "
                "environment without them, and apply them inside the agent"
            )
        self.agent, self.interface = player.agent, player.interface
        self._simulator, self.witness, self._left = stack.simulator, player.witness, most
        self._times = _FUNCTION_AT_FIRST if player.is_function else _ASKED_AT_FIRST
        self._probabilities = None if by_predict else getattr(player.given, "probabilities", None)
        self.is_random = (
            self.agent.is_random if isinstance(self.agent, Baseline) else bool(self._probabilities)
        )
        if self.is_random and isinstance(self.interface, MovedInterface):
            raise InputError(f"{purpose} takes a random agent only on the scenario that it was made for")

    def try_out(self) -> None:
        """Play the first steps of some episodes, in which a memory shows."""
        if self.witness and not self.is_random:
            copies = Copies(self._simulator.resized(_TRIAL_EPISODES, regret=False), self.interface)
            for _ in islice(steps(self.agent, copies, episode_keys(0, _TRIAL_EPISODES)), _TRIAL_STEPS):
                pass
            self.require_plain()

    def require_plain(self) -> None:
        if self.witness and not self.is_random and (doubt := self.witness.doubt()):
            raise InputError(f"this agent {doubt}")

    @property
    def width(self) -> int:
        return math.prod(self._shape) if self.is_random else 1

    @property
    def _shape(self) -> tuple[int, ...]:
        return listed_shape(self._simulator, "an agent with probabilities", 1)

    def __call__(self, observations: Array, relevant: Array | None = None) -> Choices:
        seen, count = self.interface.observe(observations), len(observations)
        self._left -= count * self.width
        if self._left < 0:
            raise InputError("this agent reaches too many states")
        if not self.is_random:
            decisions, memory = self._decisions(seen)
            if memory is not None:
                raise InputError("this agent has a memory; estimate its gap with invgym.evaluate")
            if not self._repeats(seen, decisions):
                raise InputError(f"this agent {VARIES}")
            return Choices(np.arange(count), decisions.astype(np.int64), np.ones(count))
        relevant = np.ones(len(self._shape), bool) if relevant is None else relevant
        shape = np.where(relevant, self._shape, 1).tolist()
        if isinstance(self.agent, Baseline):
            table = self.agent._table(self.agent._decide(seen, None, True)[0] * relevant, shape, seen)
        else:
            table = self.table(seen).sum(axis=tuple(1 + np.flatnonzero(~relevant)))
        rows, actions = np.nonzero(table := table.reshape(count, -1))
        return Choices(rows, all_actions(shape)[actions], table[rows, actions])

    def table(self, seen: Array) -> Array:
        """The probabilities of an agent that has its own."""
        assert self._probabilities is not None
        table, shape = np.asarray(self._probabilities(seen), np.float64), (len(seen), *self._shape)
        if table.shape not in (shape, (len(seen), self.width)):
            raise InputError(f"the agent's probabilities have the shape {table.shape}; they need {shape}")
        totals = (table := table.reshape(len(seen), -1)).sum(axis=1, keepdims=True)
        if not ((table >= 0).all() and (np.abs(totals - 1) <= _SLACK).all()):
            raise InputError("the agent's probabilities must be 0 or more, and sum to 1 for each observation")
        return np.asarray((table / totals).reshape(shape))

    def _repeats(self, seen: Array, decisions: Array) -> bool:
        """Whether the agent takes these decisions again, when it is asked in another order."""
        rows, self._times = np.resize(np.arange(len(seen))[::-1], self._times), _ASKED_AGAIN
        # A network's last bits depend on the size of the batch, and may tip a rare decision over.
        agree = np.isclose(self._decisions(seen[rows])[0], decisions[rows], 1e-4).all(axis=1)
        return bool(agree.sum() >= len(rows) - 1)

    def _decisions(self, seen: Array) -> tuple[Array, Any]:
        """Those at the start of an episode, and the agent's memory."""
        chosen, memory = self.agent.predict(seen, None, np.ones(len(seen), bool), True)
        decisions = np.zeros((len(seen), len(self._simulator.choices)))
        self.interface.actions.decode(chosen, decisions)
        return decisions, memory


class TrueValues:
    """What `true_values` returns.

    Attributes:
        gap_percent: How far `value` lies above `reference_value`, as a percentage of that.
        value: The agent's cost under the scenario's own criterion, to within 1e-6, like a solution's `value`.
        reference: As in a `Score`.
        reference_value: The solution's `value`.
        gamma: The discount factor of `v` and `q`.
        notes: Each approximation behind the reference, and each reason for caution.
    """

    def __init__(self, agent: Any, stack: Stack, gamma: float) -> None:
        self._simulator, self._interface, self.gamma = stack.simulator, stack.cores[0]._interface, gamma
        scenario = self._simulator.scenario
        if (values := model_of(scenario).values) is None:
            raise InputError(
                "true_values serves the periodic model, finite models and the warehouse, and cannot list the "
                f"states of the model {scenario.model!r}; estimate the gap with invgym.evaluate"
            )
        player = Player(agent, stack)
        policy = AgentPolicy(player, stack, "true_values")
        policy.try_out()
        own: Values = values(self._simulator, policy, scenario.gamma)
        self._values = own if gamma == scenario.gamma else values(self._simulator, policy, gamma)
        self.value, solution = own.value, solve(scenario)
        policy.require_plain()
        self.reference, self.reference_value = solution.reference, solution.value
        loss = self.value - solution.value
        self.gap_percent = (
            100 * loss / abs(solution.value) if solution.value else math.inf if loss > 1e-9 else 0.0
        )
        self.notes = (*player.notes, *own.cautions(scenario.criterion.for_scoring()), *solution.notes)
        if stack.step_limit < scenario.episode_steps or not scenario.criterion.spans_value:
            self.notes += ("These values count the whole future, also beyond the end of a short episode.",)

    def v(self, observations: Any) -> Array:
        """The expected return in money from each observation, with any leading axes. At average cost with
        ``gamma=1``, it is the relative value, and that of the start is 0."""
        rows = self._read(observations)
        return np.reshape(0.0 - self._values.v(rows) if len(rows) else [], np.shape(observations)[:-1])[()]

    def q(self, observations: Any) -> Array:
        """The same after each first action, in the shape of the discrete actions."""
        rows = self._read(observations)
        shape = listed_shape(self._simulator, "q", len(rows))
        values = 0.0 - self._values.q(rows, all_actions(shape)) if len(rows) else []
        return np.reshape(values, (*np.shape(observations)[:-1], *shape))

    def _read(self, observations: Any) -> Array:
        rows = self._interface.restore(observations)
        if not self._interface.could_show(rows):
            raise InputError(
                "an observation lies outside those of the unwrapped environment; do not normalise them"
            )
        return rows

    def __repr__(self) -> str:
        return f"TrueValues(gap_percent={self.gap_percent:.6g}, value={self.value:.7g}, gamma={self.gamma:g})"


def true_values(agent: Any, env: Any, gamma: float | None = None) -> TrueValues:
    """Value an agent exactly, on the full states that it can reach.

    It serves the periodic model, finite models and the warehouse. The agent is asked again whenever `v` or
    `q` meets new states, so do not train it further meanwhile.

    Args:
        agent: As for `evaluate`, but without a memory. If it has a method `probabilities`, from a batch of
            observations to the probability of each discrete action, that is what is valued.
        env: As for `evaluate`, in no wrappers that change observations or actions, but for `VecNormalize`.
        gamma: The discount factor of `v` and `q`; by default the environment's. It does not change the gap.

    Returns:
        The `TrueValues`, with `gap_percent`, `v(observations)` and `q(observations)`.

    Raises:
        InputError: If the model, the agent or the size rules it out. The message says what to use.
    """
    stack = Stack(env)
    if gamma is not None and not (isinstance(gamma, Real) and 0 <= gamma <= 1):
        raise InputError(f"gamma is {gamma!r}; it must be from 0 to 1")
    return TrueValues(agent, stack, stack.simulator.scenario.gamma if gamma is None else float(gamma))


def solved_score(
    score: Score, stack: Stack, player: Player, criterion: Criterion, is_watched: bool
) -> Score | None:
    """The score with its true gap, if that can be had quickly.

    Where the episodes that `is_watched` miss a trap, they do not explain that gap, and only get its note.
    """
    scenario = stack.simulator.scenario
    values, is_whole = model_of(scenario).values, criterion.spans_value and not criterion.is_truncated
    if not (values and is_whole and score.reference == "exact" and score.reference_value):
        return None
    states = _most_states(player, criterion, score.episodes)
    try:
        policy = AgentPolicy(player, stack, "evaluate", states, by_predict=True)
        policy.require_plain()
        with stack.scored():
            loss = (own := values(stack.simulator, policy, scenario.gamma)).value - score.reference_value
        policy.require_plain()
    except Exception:  # besides a refusal, an agent may fail in a state that no episode has met
        return None
    loss = loss if loss > 2 * TOLERANCE * abs(score.reference_value) else 0.0
    gap, margin = 100 * loss / abs(score.reference_value), score.gap_interval[1] - score.gap_percent
    is_seen = abs(gap - score.gap_percent) <= 3 * margin + 0.01 * (1 + gap) < math.inf
    cautions = () if is_seen else tuple(own.cautions(scenario.criterion.for_scoring()))
    if is_watched and not is_seen:
        note = (
            f"The true gap is {gap:.4g}%, and these episodes do not show it. Only their own gap is explained."
        )
        return replace(score, notes=(note, *cautions, *score.notes))
    notes = (*cautions, *score.notes)
    return replace(
        score, gap_percent=gap, gap_interval=(gap, gap), mean_regret=loss, method="solved", notes=notes
    )


def _most_states(player: Player, criterion: Criterion, episodes: int) -> float:
    share = _FEW_SHARE if episodes * criterion.steps < _FEW_STEPS else 1
    if player.is_function:
        return share * _MOST_FOR_FUNCTION
    return share * (_MOST_IN_HORIZON if criterion.terminates else _MOST_STATES)
