"""Whether an agent's action depends on its observation alone. In any doubt, it does not."""

from copy import deepcopy
from typing import Any

import numpy as np
from gymnasium.utils.env_checker import data_equivalence

from invgym.core.rollout import Agent
from invgym.scoring.fingerprint import Fingerprint

VARIES = (
    "draws random numbers, or takes different actions on the same observation. If it draws them, give it a "
    "method `probabilities`; if it has a memory, estimate its gap with invgym.evaluate"
)
_MOST_CALLS, _MOST_ROWS = 64, 100_000
"""So many are kept, to be asked again."""


class Witness:
    """Passes calls on to an agent. It watches what `owner`, the user's object, keeps between them."""

    def __init__(self, agent: Agent, owner: Any) -> None:
        self._agent, self._owner, self._calls, self._rows = agent, owner, 0, 0
        self._kept: list[tuple[Any, int, dict[str, Any], Any]] = []
        self._remembers = self._draws = self._is_inconsistent = False

    def predict(
        self, observation: Any, state: Any, episode_start: Any, deterministic: bool, **masks: Any
    ) -> tuple[Any, Any]:
        self._calls += 1
        is_kept = (self._calls <= 16 or self._calls % 13 == 0) and len(self._kept) < _MOST_CALLS
        asked = (
            deepcopy((observation, len(episode_start), masks))
            if is_kept and self._rows < _MOST_ROWS
            else None
        )
        actions, state = self._agent.predict(observation, state, episode_start, deterministic, **masks)
        self._remembers |= state is not None
        if asked and not self._remembers:
            self._kept.append((*asked, _copied(actions)))
            self._rows += len(episode_start)
        if self._calls == 1:  # which may have set things up
            self._first = Fingerprint(self._owner)
        elif self._calls in (2, 3, 8, 64):  # a memory may be back where it began by the end
            self._compare()
        return actions, state

    @property
    def has_watched(self) -> bool:
        return self._calls > 0

    def _compare(self) -> None:
        remembers, draws = self._first.differences(Fingerprint(self._owner))
        self._remembers, self._draws = self._remembers or remembers, self._draws or draws

    def remembers(self) -> bool:
        """Whether it has kept anything so far, or gives another answer when it is asked again."""
        self._compare()
        while self._kept and not (self._remembers or self._is_inconsistent):
            observation, rows, masks, before = self._kept.pop()
            again = self._agent.predict(observation, None, np.ones(rows, bool), True, **masks)[0]
            self._is_inconsistent = not data_equivalence(_copied(again), before, exact=True)
        return self._remembers or self._is_inconsistent

    def doubt(self) -> str:
        """Why its actions so far may not follow from its observations; empty if they do."""
        if not (self.remembers() or self._draws):
            return ""
        if self._remembers:
            return "has a memory, or changes as it is asked; estimate its gap with invgym.evaluate"
        return VARIES

    def is_random(self) -> bool:
        """Whether it draws. One with a memory may answer otherwise when asked again, and is not asked."""
        return (self.remembers() and not self._remembers) or self._draws


def _copied(actions: Any) -> Any:
    """A tensor becomes an array, which can be compared."""
    return np.array(actions) if hasattr(actions, "shape") else deepcopy(actions)
