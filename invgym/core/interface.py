"""How an agent meets a system: what it sees, how it acts, and the unit of its reward."""

from typing import Any

import numpy as np
from gymnasium import spaces

from invgym.core.actions import Actions
from invgym.core.batch import Batch, Member
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array

_SLACK = 1e-5
"""Rounding may leave an observation this far outside its range."""


class Interface:
    """The scaling `bounds`: the simulator's own observations, linear actions, and rewards in money."""

    scaling = "bounds"
    reward_scale = 1.0

    def __init__(self, system: Batch[Any], action: str | None = None) -> None:
        self.system, self.actions = system, Actions(system.choices, action)
        low = system.observation_low
        self.observation_space = spaces.Box(low, np.ones_like(low), dtype=np.float32)

    @property
    def scales(self) -> dict[str, Any]:
        """All that decides what an observation or an action stands for."""
        return self.system.scales

    def observe(self, own: Array) -> Array:
        """From rows of the simulator's own observations to a new array of the agent's."""
        return own.astype(np.float32)

    def restore(self, observations: Any) -> Array:
        """The inverse of `observe`, for a user's observations with any leading axes."""
        given, (width,) = np.asarray(observations), self.observation_space.shape
        if given.shape[-1:] != (width,) or given.dtype.kind not in "fiub":
            raise InputError(
                f"this needs observations of {width} numbers, not {given.dtype} of shape {given.shape}"
            )
        if not np.isfinite(given).all():
            raise InputError("an observation has a number that is not finite")
        return given.reshape(-1, width)

    def decode(self, observations: Any) -> dict[str, Array]:
        """The named quantities behind a user's observations, with a row for each."""
        return self.system.decode(self.restore(observations))

    def is_in_range(self, own: Array) -> bool:
        return bool((own >= self.system.observation_low - _SLACK).all() and (own <= 1 + _SLACK).all())

    def could_show(self, observations: Array) -> bool:
        """Whether these may be the interface's own observations, and not normalised ones."""
        return self.is_in_range(self.restore(observations))


class MemberInterface(Interface):
    """A member of a family, which an agent meets just as it does in the family's environment."""

    def __init__(self, whole: Interface, member: Member) -> None:
        self.whole, self.member, self.system = whole, member, member.system
        self.actions, self.observation_space = whole.actions, whole.observation_space

    def observe(self, own: Array) -> Array:
        return self.whole.observe(self.member.widened(own))

    def decode(self, observations: Any) -> dict[str, Array]:
        return self.whole.decode(observations)
