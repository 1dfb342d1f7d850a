"""Logging an agent's steps."""

import math
from typing import Any

import numpy as np

from invgym.core.baselines import Baseline, drawn_from
from invgym.core.rollout import Copies
from invgym.core.simulator import draw_keys
from invgym.environments.scaling import MovedInterface
from invgym.runtime.errors import InputError
from invgym.runtime.progress import track
from invgym.runtime.types import Array
from invgym.scoring.adapters import Player
from invgym.scoring.evaluation import require_episodes
from invgym.scoring.logged_data import LoggedData
from invgym.scoring.stack import Stack
from invgym.scoring.true_values import AgentPolicy

MAX_NUMBERS = 1_000_000_000
"""The limit on the steps times the numbers that are logged for each."""
_BY_STEP = ("actions", "rewards", "probabilities", "regrets")
_COPIES_AT_ONCE = 4096
_LOGGING_STREAM = 0x106


def collect(agent: Any, env: Any, steps: int, seed: int = 0) -> LoggedData:
    """Log an agent's steps, with the probability and the regret of each action.

    Episodes have `env`'s time limit, and `env` is left as it was.

    Args:
        agent: As for `evaluate`. If it has a method `probabilities`, as for `true_values`, its actions are
            drawn from those.
        env: As for `true_values`, of any model. The data are in the spaces of the unwrapped environment.
        steps: How many to log. The last episode is cut short if need be.
        seed: Of the episodes and of the random actions. The episodes are not those that `evaluate` plays.

    Returns:
        The `LoggedData`.
    """
    stack = Stack(env)
    require_episodes(2, seed)
    simulator = stack.simulator
    most = MAX_NUMBERS // (len(simulator.entries) + len(simulator.choices) + len(_BY_STEP))
    if not isinstance(steps, int | np.integer) or not 1 <= steps <= most:
        raise InputError(f"steps is {steps!r}; it must be a whole number from 1 to {most:,}")
    player = Player(agent, stack)
    policy = AgentPolicy(player, stack, "collect")
    logger, parts, logged = _Logger(policy, stack, seed), [], 0
    at_once = 1 if player.is_function else _COPIES_AT_ONCE  # a function may have a memory
    while logged < steps:  # a family's episodes may be shorter than the longest
        episodes = min(math.ceil((steps - logged) / stack.step_limit), at_once)
        with stack.scored():
            parts.append(logger.play(episodes, steps - logged))
        logged += len(parts[-1]["rewards"])
    options = {
        **simulator.options,
        "regret": bool(simulator.has_regret),
        "action": stack.interface.actions.kind,
        "scaling": stack.interface.scaling,
    }
    if stack.step_limit < simulator.scenario.episode_steps:
        options["max_episode_steps"] = stack.step_limit
    arrays = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    if player.witness and not policy.is_random and player.witness.is_random():  # with no `probabilities`
        arrays["probabilities"][:] = np.nan
    return LoggedData(
        **arrays,
        reward_scale=stack.interface.reward_scale,
        arguments={"scenario": simulator.scenario.to_dict(), **options},
    )


class _Logger:
    def __init__(self, policy: AgentPolicy, stack: Stack, seed: int) -> None:
        self._stack, self._policy, self._agent = stack, policy, policy.agent
        self._generator = np.random.default_rng([seed, _LOGGING_STREAM])
        if isinstance(self._agent, Baseline):
            self._agent = self._agent._as_new(seed, _LOGGING_STREAM)

    def play(self, episodes: int, most: int) -> dict[str, Array]:
        """Play so many episodes at once, and keep the first `most` steps, episode by episode."""
        simulator, interface = self._stack.simulator, self._stack.interface
        batch, rows, memory = simulator.resized(episodes, regret=simulator.has_regret), [], None
        copies = Copies(batch, self._policy.interface)
        copies.reset(draw_keys(self._generator, episodes))
        seen = [interface.observe(batch.observations)]
        for step in track(range(min(self._stack.step_limit, most)), "Logging"):
            actions, probabilities, memory = self._act(copies, memory, step)
            batch.step()
            regrets = (
                batch.report["regret"].copy() if "regret" in batch.info_keys else np.full(episodes, np.nan)
            )
            rewards = batch.report["reward"] / interface.reward_scale
            ends = batch.report["ended"].copy(), batch.terminations(batch.report)
            rows.append((actions, rewards, probabilities, regrets, *ends))
            seen.append(interface.observe(batch.observations))
            if ends[0].all():
                break
        *columns, ended, terminal = (np.stack(each, axis=1) for each in zip(*rows, strict=True))
        kept, observations = ended.cumsum(axis=1) - ended == 0, np.stack(seen, axis=1)
        kept &= kept.cumsum().reshape(kept.shape) <= most
        lengths, terminations = kept.sum(axis=1), terminal[kept]
        is_last = (np.arange(len(rows)) == lengths[:, None] - 1)[kept]
        return {
            "observations": observations[:, :-1][kept],
            **{name: each[kept] for name, each in zip(_BY_STEP, columns, strict=True)},
            "terminations": terminations,
            "truncations": is_last & ~terminations,
            "final_observations": observations[np.arange(episodes), lengths][lengths > 0],
        }

    def _act(self, copies: Copies, memory: Any, step: int) -> tuple[Array, Array, Any]:
        """Fill in the batch's decisions. Returns the environment's actions, their probabilities, and the
        agent's memory."""
        policy, actions = self._policy, self._stack.interface.actions
        simulator, seen = copies.simulator, copies.observe()
        starting = np.full(simulator.size, step == 0)
        if isinstance(self._agent, Baseline):
            planned, memory = self._agent._decide(seen, memory, starting)
            decisions, probabilities = self._agent._explore(planned, seen)
            chosen = actions.encode(decisions)
        elif policy.is_random:
            decisions, probabilities = drawn_from(policy.table(seen), self._generator)
            chosen = actions.encode(decisions)
        else:
            chosen, memory = self._agent.predict(seen, memory, starting, True)
            policy.interface.actions.decode(chosen, simulator.decisions)
            own, logged = policy.interface, self._stack.interface
            is_moved = isinstance(own, MovedInterface)
            if is_moved or (own.scaling, own.actions.kind) != (logged.scaling, logged.actions.kind):
                chosen = actions.encode(simulator.decisions)
            probabilities = np.ones(simulator.size)
        chosen = np.array(chosen, actions.space.dtype)
        actions.decode(chosen, simulator.decisions)
        return chosen, probabilities, memory
