"""How an agent meets a system: what it sees, how it acts, and the unit of its reward."""

from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from invgym.core.actions import Actions
from invgym.core.simulator import BaseSimulator, Member
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array

_SLACK = 1e-5
"""Rounding may leave an observation this far outside its range, as a share of its scale."""


class Interface:
    """No scaling: the simulator's own observations, linear actions, and rewards in money. Solvers play their
    baselines through it. Users' agents meet a `ScaledInterface`."""

    scaling = "none"
    reward_scale = 1.0
    observation_space: spaces.Box

    def __init__(self, simulator: BaseSimulator[Any], action: str | None = None) -> None:
        self.simulator = simulator
        self.actions = Actions(simulator.choices, action)

    def observe(self, own: Array) -> Array:
        """From rows of the simulator's own observations to a new array of the agent's."""
        return own.copy()

    def observe_one(self, own: Array) -> Array:
        """As `observe` for a batch of one, without its leading axis."""
        return np.asarray(self.observe(own)[0])

    def restore(self, observations: Any) -> Array:
        """The inverse of `observe`, for a user's observations with any leading axes."""
        given, width = np.asarray(observations), len(self.simulator.entries)
        if given.shape[-1:] != (width,) or given.dtype.kind not in "fiub":
            raise InputError(
                f"this needs observations of {width} numbers, not {given.dtype} of shape {given.shape}"
            )
        if np.count_nonzero(np.isfinite(given)) < given.size:  # much quicker than `all` on one observation
            raise InputError("an observation has a number that is not finite")
        return given.reshape(-1, width)

    def decode(self, observations: Any) -> dict[str, Array]:
        """The named quantities behind a user's observations, with a row for each."""
        return self.simulator.decode(self.restore(observations))

    def is_in_range(self, own: Array) -> bool:
        low, high = self._limits
        return bool(np.count_nonzero((low <= own) & (own <= high)) == own.size)

    @cached_property
    def _limits(self) -> tuple[Array, Array]:
        low, high = self.simulator.entries.limits()
        slack = _SLACK * self.simulator.entries.table["scale"]
        return low - slack, high + slack


class MemberInterface(Interface):
    """A member of a family, which an agent meets just as it does in the family's environment."""

    def __init__(self, whole: Interface, member: Member) -> None:
        self.whole, self.member, self.simulator = whole, member, member.simulator
        self.actions, self.observation_space = whole.actions, whole.observation_space

    def observe(self, own: Array) -> Array:
        return self.whole.observe(self.member.widened(own))

    def decode(self, observations: Any) -> dict[str, Array]:
        return self.whole.decode(observations)
