"""Scoring a model while it trains: a run's learning curve, and the callback for a user's own training."""

import math
import time
from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import nn

from invgym.core.interface import Interface, MemberInterface
from invgym.core.rollout import Agent, episode_keys, play
from invgym.core.simulator import BaseSimulator
from invgym.core.solution import solve
from invgym.runtime.types import Array
from invgym.scoring.estimation import Losses, needs_pairs
from invgym.scoring.evaluation import scored
from invgym.scoring.families import family_score
from invgym.scoring.score import Score
from invgym.training.features import Normalised
from invgym.training.ordered_policy import FallingPolicy, OrderedPolicy, PositionPolicy
from invgym.training.sb3_internals import Technique

_INTERVALS, _SEED = 12, 1
_EARLY_GROWTH = 4
"""Early in a run, a score also falls due whenever the steps have grown by this factor."""
_LONGEST_EXTENSION = 1_000
"""A rough curve is not worth episodes that exceed both the horizon and this many steps."""
_FEWEST_EPISODES, _MOST_EPISODES = 4, 64
_MOST_MEMBERS = 8
"""A family's curve is the mean over so many of its members, drawn at random."""
_SCORED_SHARE = {"ppo": 1 / 4, "a2c": 1 / 4}
"""The steps of scoring for each step of training. The other algorithms train more slowly, and get 1."""


def episodes_on_curve(algorithm: str, steps: int, episode_steps: int) -> int:
    """The number of episodes depends on no clock, so that a run repeats exactly."""
    affordable = int(_SCORED_SHARE.get(algorithm, 1) * steps / ((_INTERVALS + 1) * episode_steps))
    return min(max(affordable, _FEWEST_EPISODES), _MOST_EPISODES)


def snapshot(policy: Any) -> list[Any] | None:
    """Copies of the layers between an observation and its action, or None if they cannot be stacked."""
    if type(policy) not in (ActorCriticPolicy, FallingPolicy, OrderedPolicy) or policy.squash_output:
        return None
    layers = [policy.pi_features_extractor, *policy.mlp_extractor.policy_net, policy.action_net]
    stackable = all(isinstance(layer, nn.Linear) or not list(layer.parameters()) for layer in layers)
    return deepcopy(layers) if stackable else None


class Snapshots:
    """A policy as it was at several moments of training, as one agent that plays them all side by side.

    It takes the deterministic actions of SB3's `predict`, up to rounding. The observations come in equal
    blocks, one for each snapshot. One product of stacked matrices serves them all, so a step has the overhead
    of one small network, however many there are.

    PPO and A2C train so quickly that scoring each point of the learning curve by itself would add a tenth or
    more to a run. For the other algorithms it adds a few percent, so they do not need this.
    """

    def __init__(self, policy: Any, snapshots: Sequence[list[Any]]) -> None:
        self._policy, self._count = policy, len(snapshots)
        extractors, *self._layers = zip(*snapshots, strict=True)
        self._extract, self._mean, self._deviation = extractors[0].forward, torch.zeros(()), torch.ones(())
        if isinstance(extractors[0], Normalised):
            self._extract = extractors[0].inputs
            self._mean = torch.stack([each.mean[None] for each in extractors])
            self._deviation = torch.stack([each.deviation[None] for each in extractors])
        self._weights = {
            depth: (
                torch.stack([each.bias.detach()[None] for each in layers]),
                torch.stack([each.weight.detach().T for each in layers]),
            )
            for depth, layers in enumerate(self._layers)
            if isinstance(layers[0], nn.Linear)
        }

    def predict(
        self, observation: Any, state: Any, episode_start: Any, deterministic: bool
    ) -> tuple[Array, None]:
        observed, space = torch.from_numpy(observation), self._policy.action_space
        values = (self._extract(observed).unflatten(0, (self._count, -1)) - self._mean) / self._deviation
        for depth, layers in enumerate(self._layers):
            if depth in self._weights:
                biases, matrices = self._weights[depth]
                values = torch.baddbmm(biases, values, matrices)
            else:
                values = layers[0].forward(values)
        outputs, distribution = values.flatten(0, 1), self._policy.action_dist
        if isinstance(self._policy, PositionPolicy):
            self._policy.see(observed)
        if isinstance(space, spaces.Box) and not isinstance(self._policy, OrderedPolicy):
            return np.asarray((outputs - getattr(distribution, "lowered", 0)).numpy().clip(-1, 1)), None
        return distribution.proba_distribution(outputs).mode().numpy().reshape(-1, *space.shape), None


class LearningCurve(Technique):
    """Score the policy early on, after each twelfth of the steps, and at both ends, on the same episodes.

    Where it can, this keeps a snapshot, and `score` plays them all at once. Where a log is written, each
    policy is scored as it comes, since someone may be watching.

    Attributes:
        points: The pairs of steps and gap that have been scored.
        seconds: The time that scoring took.
    """

    def __init__(
        self, simulator: BaseSimulator[Any], interface: Interface, algorithm: str, steps: int
    ) -> None:
        super().__init__()
        self._every, self._simulator, members = math.ceil(steps / _INTERVALS), simulator, simulator.members()
        chosen = np.random.default_rng(_SEED).permutation(len(members))[:_MOST_MEMBERS]
        self._members = [members[place] for place in chosen]
        narrowed: list[Interface] = [MemberInterface(interface, each) for each in self._members]
        self._interfaces = narrowed or [interface]
        episodes = episodes_on_curve(algorithm, steps, simulator.scenario.episode_steps)
        self._keys = episode_keys(_SEED, max(2, episodes // len(self._interfaces)))
        self._waiting: dict[int, list[Any]] = {}
        self._latest = -1
        self.points: list[tuple[int, float]] = []
        self.seconds = 0.0
        # Compiling and solving are no part of the time of training, and a failure must show before it.
        for each in self._interfaces:
            trial = each.simulator.resized(1)
            trial.reset()
            each.actions.decode(np.zeros((1, *each.actions.shape), dtype=np.int64), trial.decisions)
            trial.step()
            solution = solve(each.simulator.scenario)
            _ = solution.value, solution.notes

    def _on_training_start(self) -> None:
        self._keep()

    def _on_rollout_start(self) -> None:
        if self.model.num_timesteps >= min(self._latest + self._every, _EARLY_GROWTH * self._latest):
            self._keep()

    def _on_training_end(self) -> None:
        self._keep()

    def _keep(self) -> None:
        if self.model.num_timesteps == self._latest:
            return
        self._latest = self.model.num_timesteps
        if not self.logger.output_formats and (layers := snapshot(self.model.policy)):
            self._waiting[self._latest] = layers
        else:
            self._add_points(self.model, [self._latest])

    def preview(self) -> None:
        """Add the points that are waiting, until `score` replaces them."""
        if new := sorted(self._waiting.keys() - dict(self.points)):
            self._add_points(Snapshots(self.model.policy, [self._waiting[steps] for steps in new]), new)

    def score(self) -> None:
        """Score all snapshots together, so that not even their rounding depends on when a run was saved."""
        if self._waiting:
            self.points = [point for point in self.points if point[0] not in self._waiting]
            self._add_points(Snapshots(self.model.policy, list(self._waiting.values())), list(self._waiting))
            self._waiting = {}

    def _add_points(self, agent: Agent, moments: list[int]) -> None:
        start = time.perf_counter()
        by_system = [self._scores(agent, interface, len(moments)) for interface in self._interfaces]
        for steps, *scores in zip(moments, *by_system, strict=True):
            score = family_score(self._simulator, self._members, scores) if self._members else scores[0]
            self.points.append((steps, score.gap_percent))
            _log_score(self.logger, score, steps)
        self.seconds += time.perf_counter() - start

    def _scores(self, agent: Agent, interface: Interface, moments: int) -> list[Score]:
        simulator, count = interface.simulator, len(self._keys)
        whole, keys = simulator.scenario.criterion, np.tile(self._keys, moments)
        criterion = whole.for_scoring().truncated(max(whole.steps, _LONGEST_EXTENSION))
        totals = play(
            agent, simulator, interface, keys, criterion, keeps_edges=needs_pairs(simulator, criterion)
        )
        losses = Losses(totals, simulator, criterion)
        return [losses.score(episodes=slice(each * count, (each + 1) * count)) for each in range(moments)]


class GapCallback(Technique):
    """Score the model at the start of `learn`, every `every` steps, and at the end.

    Like SB3's `EvalCallback`, it writes each score to the model's logger at once, at its own step: as
    `eval/gap_percent`, `eval/mean_regret` and `eval/mean_return`. A score that falls due waits for the update
    that ends the current rollout.

    Args:
        env: Where to score. By default the training environment, which scoring leaves as it was. Its
            normalisers get the statistics of training.
        every: The number of training steps between two scores.
        episodes: For each score.
        seed: Of those episodes.

    Attributes:
        curve: The pairs of steps and gap so far, over all calls of `learn`.
        seconds: The time that scoring took.
    """

    def __init__(self, env: Any = None, every: int = 100_000, episodes: int = 64, seed: int = 1) -> None:
        super().__init__()
        self._env, self._every, self._episodes, self._seed = env, every, episodes, seed
        self.curve: list[tuple[int, float]] = []
        self.seconds = 0.0

    def _on_training_start(self) -> None:
        self._score()

    def _on_rollout_start(self) -> None:
        if self.model.num_timesteps >= self.curve[-1][0] + self._every:
            self._score()

    def _on_training_end(self) -> None:
        self._score()

    def _score(self) -> None:
        start, steps = time.perf_counter(), self.model.num_timesteps
        if self.curve and self.curve[-1][0] == steps:  # a further call of `learn` starts where the last ended
            return
        env = self.training_env if self._env is None else self._env
        score = scored(self.model, env, self._episodes, self._seed, None, exact=False, plays_on=False)
        self.curve.append((steps, score.gap_percent))
        _log_score(self.logger, score, steps)
        self.seconds += time.perf_counter() - start


def _log_score(logger: Logger, score: Score, steps: int) -> None:
    for name in ("gap_percent", "mean_regret", "mean_return"):
        logger.record(f"eval/{name}", getattr(score, name))
    logger.dump(steps)
