"""Whatever a user hands to `evaluate`, checked against the environment and made into an agent."""

import inspect
from collections.abc import Callable, Collection, Mapping
from copy import copy
from functools import partial
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import concatenate, create_empty_array

from invgym.core.baselines import Baseline
from invgym.core.interface import Interface, MemberInterface
from invgym.core.simulator import Member
from invgym.environments.scaling import ScaledInterface, scaling_of
from invgym.environments.units import declared_by
from invgym.environments.views import Views
from invgym.runtime.errors import InputError
from invgym.scoring import training_env, wrapper_kinds
from invgym.scoring.stack import Stack
from invgym.scoring.witness import Witness
from invgym.scoring.wrapped_rollout import row_of


def spaces_of(env: Any) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
    """The observation space and the action space of one copy."""
    if isinstance(env, gymnasium.vector.VectorEnv):
        return env.single_observation_space, env.single_action_space
    return env.observation_space, env.action_space


class Function:
    """A function of one observation as an agent. It may return the action, or `predict`'s pair."""

    def __init__(self, function: Callable[..., Any], action_space: spaces.Space[Any]) -> None:
        self._function, self._space = function, action_space
        self.is_alone = False
        """Whether all copies play one episode, so that only the first is asked about."""

    def predict(
        self, observation: Any, state: Any, episode_start: Any, deterministic: bool, **masks: Any
    ) -> tuple[Any, Any]:
        actions = []
        for index in range(1 if self.is_alone else len(episode_start)):
            action = self._function(row_of(observation, index), **(masks and row_of(masks, index)))
            actions.append(action[0] if self._is_pair(action) else action)
        actions *= len(episode_start) // len(actions)
        if isinstance(observation, list):
            return actions, None
        if isinstance(self._space, spaces.Dict | spaces.Tuple):
            empty: Any = create_empty_array(self._space, len(actions))
            return concatenate(self._space, actions, empty), None
        return np.array(actions), None

    def _is_pair(self, result: Any) -> bool:
        """Two levels are a tuple too, but the second entry of a pair is no number."""
        if not isinstance(result, tuple) or len(result) != 2:
            return False
        has_memory = isinstance(result[1], tuple | list | Mapping) or np.ndim(result[1]) > 0
        return result[1] is None or (has_memory and not isinstance(self._space, spaces.Tuple))


class _Foreign:
    """An agent whose `predict` gets those of SB3's arguments that it takes. d3rlpy's takes none."""

    def __init__(self, agent: Any, accepted: Collection[str]) -> None:
        self._agent, self._accepted = agent, accepted

    def predict(
        self, observation: Any, state: Any, episode_start: Any, deterministic: bool, **masks: Any
    ) -> tuple[Any, Any]:
        offered = {"state": state, "episode_start": episode_start, "deterministic": deterministic, **masks}
        result = self._agent.predict(
            observation, **{key: offered[key] for key in offered if key in self._accepted}
        )
        has_two = isinstance(result, tuple | list) and len(result) == 2
        is_pair = has_two and ("state" in self._accepted or result[1] is None)
        return (result[0], result[1]) if is_pair else (result, None)


class _Team:
    """A dict of agents, each of which sees its own part of the observation and takes one decision."""

    def __init__(self, agents: Mapping[str, Any], stack: Stack) -> None:
        if stack.changing:
            raise InputError("a dict of agents is scored without wrappers; apply them inside each agent")
        self._views, self._agents, self._given = Views(stack.interface), {}, dict(agents)
        self._views.require_all(agents, "an agent")
        advice = "a team is scored without wrappers, so apply those of its training inside each agent"
        for name, given in agents.items():
            agent = owner_of(given)
            _require_space(agent, "observation", self._views.observation_spaces[name], advice)
            _require_space(agent, "action", self._views.action_spaces[name], advice)
            _require_home(agent, None, stack)
            self._agents[name] = _as_agent(agent, self._views.action_spaces[name])
        self.has_functions = any(isinstance(each, Function) for each in self._agents.values())

    def predict(
        self, observation: Any, state: Any, episode_start: Any, deterministic: bool
    ) -> tuple[Any, Any]:
        actions, states = {}, dict(state or {})
        for name, own in self._views.split(observation).items():
            actions[name], states[name] = self._agents[name].predict(
                own, states.get(name), episode_start, deterministic
            )
        has_memory = any(each is not None for each in states.values())
        return self._views.joined(actions, len(observation)), states if has_memory else None


def owner_of(agent: Any) -> Any:
    """`model.predict` stands for the model."""
    return getattr(agent, "__self__", agent) if getattr(agent, "__name__", None) == "predict" else agent


def _as_agent(agent: Any, action_space: spaces.Space[Any]) -> Any:
    if not hasattr(agent, "predict"):
        if not callable(agent):
            raise InputError(
                f"{agent!r:.60} is no agent: give an object with predict, or a function of the observation"
            )
        return Function(agent, action_space)
    parameters = parameters_of(agent.predict)
    if not parameters:
        return agent
    if any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
        return _Foreign(agent, ("state", "episode_start", "deterministic", "action_masks"))
    return _Foreign(agent, list(parameters)[1:])


def parameters_of(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(function).parameters
    except ValueError:  # some built-in functions have no signature
        return {}


class _Supplied(NamedTuple):
    """An agent with what it had in training: any normaliser, and any masks for a batch of observations."""

    agent: Witness
    normaliser: Any
    masks: Callable[[Any], Any] | None

    def predict(
        self, observation: Any, state: Any, episode_start: Any, deterministic: bool
    ) -> tuple[Any, Any]:
        masks = {"action_masks": self.masks(observation)} if self.masks else {}
        if self.normaliser is not None:
            observation = self.normaliser.normalize_obs(observation)
        return self.agent.predict(observation, state, episode_start, deterministic, **masks)


def _masks_of(layer: Any) -> Any:
    """A row for each copy, from the outermost layer that has `action_masks`."""
    if wrapper_kinds.has_masks(layer) or not (inner := wrapper_kinds.inner_layers(layer)):
        masks = np.asarray(layer.action_masks())
        return masks[None] if isinstance(layer, gymnasium.Env) else masks
    return np.concatenate(list(map(_masks_of, inner)))


def _masks_in(interface: Interface, observations: Any) -> Any:
    return interface.simulator.action_masks(interface.decode(observations))


class Player:
    """An agent made ready for a stack.

    Attributes:
        agent: What to play.
        interface: How it meets a bare simulator; None if it must play through the stack's layers.
        notes: What differs from the environment that it was made for.
        witness: It watches every agent but a baseline, whose memory and randomness are known.
        is_function: Whether it is asked for one observation at a time, and is not told when episodes start.
    """

    def __init__(self, given: Any, stack: Stack) -> None:
        stack.require_one_system()
        stack.cores[0].require_unmetered("evaluate, or any other way to play an agent for free")
        self.given = given = _Team(given, stack) if isinstance(given, Mapping) else owner_of(given)
        self._inner = _as_agent(given, spaces_of(stack.top)[1])
        self.is_function = isinstance(self._inner, Function) or (
            isinstance(given, _Team) and given.has_functions
        )
        self.interface: Interface | None = None
        self.witness: Witness | None = None
        self.notes: list[str] = []
        self.is_alone = False
        self._sources: list[tuple[Any, Any]] = []
        if isinstance(given, Baseline):  # it knows the unwrapped environment, and goes around the wrappers
            self.agent: Any = given._as_new()
            self.interface = self._interface_for(None, stack, given._interface.scaling, False)
            self._is_at_home = given._simulator.scenario == stack.simulator.scenario
            return
        if stack.foreign:
            raise InputError(
                f"evaluate cannot see what {stack.foreign} does to observations and actions; pass the "
                "Gymnasium environment that it holds, in its Gymnasium wrappers, and do any other conversion "
                "in the agent"
            )
        self.witness = Witness(self._inner, given._given if isinstance(given, _Team) else given)
        if trained_in := training_env.training_stack(given, stack):
            training_env.require_wrappers(trained_in, stack)
        elif wrapper_kinds.is_sb3(given, "BaseAlgorithm"):
            training_env.require_replaced_spaces(given, spaces_of(stack.top))
        self._sources, normaliser = training_env.statistics(given, trained_in, stack)
        takes_masks = "action_masks" in parameters_of(getattr(given, "predict", given))
        masked = stack.has_masks and takes_masks
        if masked or len(stack.changing) > 1 or not all(map(wrapper_kinds.is_vec_normalize, stack.changing)):
            for kind, space in zip(("observation", "action"), spaces_of(stack.top), strict=True):
                _require_space(given, kind, space)
            _require_home(given, trained_in, stack)
        else:
            normaliser = next((source for _, source in self._sources), normaliser)
            scaling = stack.interface.scaling if stack.changing else _own_scaling(given, stack)
            is_raw = not (normaliser or stack.changing)
            self.interface = self._interface_for(trained_in, stack, scaling, is_raw)
        masks = None
        if takes_masks and (stack.has_masks or stack.simulator.has_masks):
            masks = partial(_masks_in, self.interface) if self.interface else lambda _: _masks_of(stack.top)
        self.agent = _Supplied(self.witness, normaliser, masks)

    def _interface_for(self, trained_in: Stack | None, stack: Stack, scaling: str, is_raw: bool) -> Interface:
        """An agent that knows its space acts in its own kind of action, whichever the environment has."""
        space, kind = getattr(self.given, "action_space", None), stack.interface.actions.kind
        if space is not None:
            kind = "continuous" if isinstance(space, spaces.Box) else "discrete"
        here = ScaledInterface(stack.simulator, kind, scaling)
        shown = spaces_of(stack.top)[0] if stack.changing else here.observation_space
        _require_space(self.given, "observation", shown)
        own = training_env.own_interface(self.given, trained_in, here, is_raw)
        _require_space(self.given, "action", own.actions.space)
        if own is not here:
            self.notes.append(
                "The agent was made for another scenario. It is played in its own units, so it takes the "
                "decisions that it learned there, as far as this scenario allows them."
            )
        return own

    def play_alone(self, is_alone: bool) -> None:
        """From now on, play one episode at a time, or else all at once."""
        self.is_alone = is_alone
        if isinstance(self._inner, Function):
            self._inner.is_alone = is_alone

    def narrowed(self, member: Member) -> "Player":
        """The same agent, made ready for one member of the stack's family."""
        player = copy(self)
        player.notes = list(self.notes)
        if isinstance(self.agent, Baseline) and self._is_at_home:
            player.agent = self.agent._of_member(member)
            player.interface = player.agent._interface
            return player
        player.interface = self.interface and MemberInterface(self.interface, member)
        if player.interface and isinstance(self.agent, _Supplied) and self.agent.masks:
            player.agent = self.agent._replace(masks=partial(_masks_in, player.interface))
        return player

    def lend_statistics(self) -> None:
        """In a borrowed stack, give each normaliser the statistics that the agent was trained with."""
        for layer, source in self._sources:
            wrapper_kinds.copy_statistics(source, layer)


def _own_scaling(agent: Any, stack: Stack) -> str:
    if units := declared_by(agent):
        return str(units.labels["scaling"])
    space = getattr(agent, "observation_space", None)
    return stack.interface.scaling if space is None else scaling_of(space)


def _require_home(agent: Any, trained_in: Stack | None, stack: Stack) -> None:
    here = stack.cores[0]._interface
    if training_env.own_interface(agent, trained_in, here, False) is not here:
        raise InputError(
            "the agent was made for a scenario with other scales, and cannot be played in its own units "
            "inside wrappers or a team; pass the scenario that it was trained on, or train on a family"
        )


def _require_space(agent: Any, kind: str, offered: spaces.Space[Any], advice: str = "") -> None:
    own = getattr(agent, f"{kind}_space", None)
    if own is None or own == offered:
        return
    if kind == "observation" and own.shape != offered.shape:
        fault = f"observations of shape {own.shape}, and this environment's have shape {offered.shape}"
    else:
        fault = f"the {kind}s {own}, and this environment has {offered}"
    usual = "use the wrappers, the options and the scenario (with its max_level) that it was trained with"
    raise InputError(f"the agent was made for {fault}; {advice or usual}")
