"""One agent for each decision: what each of them observes, and how their actions make one."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from invgym.core.interface import Interface
from invgym.core.model import model_of
from invgym.environments.units import ATTRIBUTE, declare
from invgym.runtime.errors import InputError, require_choice
from invgym.runtime.types import Array


class Views:
    def __init__(self, interface: Interface) -> None:
        simulator, whole = interface.simulator, interface.observation_space
        if (views := model_of(simulator.scenario).views) is None:
            raise InputError(
                f"the model {simulator.scenario.model!r} has one agent; only a network has one for each node"
            )
        self.entries, self._shape, self._width = views(simulator), interface.actions.shape, len(whole.low)
        self.observation_spaces = {
            name: spaces.Box(whole.low[own], whole.high[own]) for name, own in self.entries.items()
        }
        self.action_spaces: dict[str, Any] = {
            name: spaces.Box(-1, 1, (1,))
            if interface.actions.kind == "continuous"
            else spaces.Discrete(int(choice.high) + 1)
            for name, choice in zip(self.entries, simulator.choices, strict=True)
        }
        if text := getattr(whole, ATTRIBUTE, None):
            declare(text, *self.observation_spaces.values(), *self.action_spaces.values())

    def require_all(self, by_name: Any, what: str) -> None:
        if not isinstance(by_name, Mapping) or by_name.keys() != self.entries.keys():
            given = list(by_name) if isinstance(by_name, Mapping) else by_name
            raise InputError(f"give a dict with {what} for each of {list(self.entries)}, not {given!r:.200}")

    def split(self, observations: Array) -> dict[str, Array]:
        return {name: observations.take(own, -1) for name, own in self.entries.items()}

    def embedded(self, name: str, observations: Any) -> Array:
        """Observations of the whole in which only this agent's entries mean anything."""
        require_choice("agent", name, list(self.entries))
        given, own = np.asarray(observations), self.entries[name]
        if given.shape[-1:] != own.shape:
            raise InputError(f"{name!r} observes {len(own)} numbers, not an array of shape {given.shape}")
        whole = np.zeros((*given.shape[:-1], self._width), given.dtype)
        whole[..., own] = given
        return whole

    def joined(self, actions: Mapping[str, Any], count: int) -> Array:
        """From `count` actions of each agent to as many of the whole."""
        self.require_all(actions, "an action")
        columns = [np.asarray(actions[name]).ravel() for name in self.entries]
        for name, column in zip(self.entries, columns, strict=True):
            if len(column) != count:
                raise InputError(
                    f"the action of {name!r} is {actions[name]!r:.60}; it takes one number a copy"
                )
        return np.array(columns).T.reshape(count, *self._shape)
