"""An agent as a policy: what it does in given states, and with what probabilities."""

import math
from itertools import islice
from typing import Any

import numpy as np

from invgym.core.actions import all_actions, listed_shape
from invgym.core.baselines import Baseline
from invgym.core.rollout import Copies, episode_keys, steps
from invgym.environments.scaling import MovedInterface
from invgym.mdp.policy_values import Choices
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array
from invgym.scoring.adapters import Player
from invgym.scoring.stack import Stack
from invgym.scoring.witness import VARIES

_SLACK = 1e-4
"""Probabilities that sum to 1 within this are rescaled, as those of a network in 32 bits need."""
_ASKED_AGAIN, _ASKED_AT_FIRST, _FUNCTION_AT_FIRST = 64, 32_768, 4096
"""Asking so often shows rare draws from a generator that the agent does not keep."""
_TRIAL_EPISODES, _TRIAL_STEPS = 16, 64


class AgentPolicy:
    """Observations are the simulator's own, and actions are rows of decisions."""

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
        self.agent, self.interface, self.notes = player.agent, player.interface, player.notes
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
            decisions, memory = self.decisions(seen)
            if memory is not None:
                raise InputError("this agent has a memory; estimate its gap with invgym.evaluate")
            if not self.repeats(seen, decisions):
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

    def repeats(self, seen: Array, decisions: Array) -> bool:
        """Whether the agent takes these decisions again, when it is asked in another order."""
        rows, self._times = np.resize(np.arange(len(seen))[::-1], self._times), _ASKED_AGAIN
        # A network's last bits depend on the size of the batch, and may tip a rare decision over.
        return bool(
            np.isclose(self.decisions(seen[rows])[0], decisions[rows], 1e-4).all(axis=1).sum()
            >= len(rows) - 1
        )

    def decisions(self, seen: Array) -> tuple[Array, Any]:
        """Those at the start of an episode, and the agent's memory."""
        chosen, memory = self.agent.predict(seen, None, np.ones(len(seen), bool), True)
        decisions = np.zeros((len(seen), len(self._simulator.choices)))
        self.interface.actions.decode(chosen, decisions)
        return decisions, memory
