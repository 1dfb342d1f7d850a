"""A network as a PettingZoo environment, with one agent for each node."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np

from invgym.environments.views import Views
from invgym.runtime.errors import MissingExtraError, require_choice
from invgym.runtime.types import Array
from invgym.scenarios.registry import known_id

try:
    import pettingzoo
except ImportError:
    raise MissingExtraError("make_parallel", "pettingzoo") from None


def make_parallel(env_id: str, num_envs: int | None = None, **arguments: Any) -> "ParallelEnv":
    """Make a PettingZoo `ParallelEnv` whose agents are the nodes of a network, and share the reward.

    Args:
        env_id: ``"invgym/Serial-v0"`` or ``"invgym/Distribution-v0"``.
        num_envs: For a batch of so many copies. Each agent's observations, actions, rewards, ends and infos
            then have a leading axis, and copies restart by themselves, as in `gymnasium.make_vec`.
        **arguments: Those of `gymnasium.make`, or for a batch of `make_vec`, such as `scenario` and `action`.

    Returns:
        The environment. Each agent sees the state of the world, its own stock and pipeline, and its echelon
        position, and its info has its own `regret`. `evaluate` and `explain` take it, with a dict of agents.
    """
    if num_envs is not None:
        return ParallelEnv(gymnasium.make_vec(known_id(env_id), num_envs, **arguments))
    return ParallelEnv(gymnasium.make(known_id(env_id), **arguments))


class ParallelEnv(pettingzoo.ParallelEnv):  # type: ignore[misc]
    def __init__(self, env: Any) -> None:
        core = env.unwrapped
        self._joint_env, self._views = env, Views(core._interface)
        self.metadata = {**core.metadata, "name": env.spec.id, "is_parallelizable": True}
        self.render_mode, self.state_space = core.render_mode, core._interface.observation_space
        self.num_envs: int | None = getattr(core, "num_envs", None)
        self.scenario, self.reference, self.reward_scale = core.scenario, core.reference, core.reward_scale
        self.possible_agents, self.agents = list(self._views.entries), list[str]()
        self.observation_spaces = self._views.observation_spaces
        self.action_spaces = self._views.action_spaces
        report = core._simulator.report
        self._by_node = {key.removesuffix("s"): key for key in core._info_keys if report[key].ndim > 1}
        self._state: Any = None

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        self._state, info = self._joint_env.reset(seed=seed, options=options)
        self.agents = list(self.possible_agents)
        return self._views.split(self._state), self._infos(info)

    def step(self, actions: Mapping[str, Any]) -> tuple[Any, ...]:
        if not self.agents:
            raise gymnasium.error.ResetNeeded("call reset before step")
        names, joint = self.possible_agents, self._views.joined(actions, self.num_envs or 1)
        self._state, reward, terminated, truncated, info = self._joint_env.step(
            joint if self.num_envs else joint[0]
        )
        if not self.num_envs and (terminated or truncated):
            self.agents = []
        ends = dict.fromkeys(names, terminated), dict.fromkeys(names, truncated)
        return self._views.split(self._state), dict.fromkeys(names, reward), *ends, self._infos(info)

    def _infos(self, info: dict[str, Any]) -> dict[str, dict[str, Any]]:
        """Each agent gets its entry of the arrays by node, under the singular of their names."""
        columns = [info[key].T if self.num_envs else info[key].tolist() for key in self._by_node.values()]
        infos = {
            name: dict(zip(self._by_node, own))  # noqa: B905 - a check of the lengths would double the time
            for name, own in zip(self.possible_agents, zip(*columns))  # noqa: B905
        }
        if "final_obs" in info:
            ended, last = info["_final_obs"], self._state.copy()
            last[ended] = np.stack(info["final_obs"][ended])
            for name, own in self._views.split(last).items():
                infos[name]["final_obs"] = own
        return infos

    def state(self) -> Array:
        """The observation of the whole network, as the Gymnasium environment gives it."""
        if self._state is None:
            raise gymnasium.error.ResetNeeded("call reset before state")
        return np.array(self._state)

    @property
    def np_random(self) -> Any:
        return self._joint_env.np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._joint_env.np_random = generator

    def close(self) -> None:
        self._joint_env.close()

    def decode(self, agent: str, observation: Any) -> dict[str, Any]:
        """The `state`, `stock`, `pipeline` and `position` that an agent's observations stand for."""
        seen = self._joint_env.unwrapped.decode(self._views.embedded(agent, observation))
        node = self.possible_agents.index(agent)
        leading = np.ndim(observation) - 1
        return {
            name: each.take(node, leading) if np.ndim(each) > leading else each for name, each in seen.items()
        }

    def encode_action(self, agent: str, quantity: Any) -> Any:
        """The action by which an agent asks for this quantity, or the actions for an array of them."""
        require_choice("agent", agent, self.possible_agents)
        is_own = np.array(self.possible_agents) == agent
        own = self._joint_env.unwrapped.encode_action(np.multiply.outer(quantity, is_own * 1))[..., is_own]
        return own.reshape((*np.shape(quantity), *self.action_space(agent).shape))[()]

    def render(self) -> Any:
        return self._joint_env.render()
