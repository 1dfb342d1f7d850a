"""A policy as it was at several moments of training, as one agent that plays them all side by side.

PPO and A2C train so quickly that scoring each point of the learning curve by itself would add a tenth to a
quarter to a run. For the other algorithms it adds a few percent, so they do not need this.
"""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import nn

from invgym.runtime.types import Array
from invgym.training.features import Normalised
from invgym.training.ordered_policy import FallingPolicy, OrderedPolicy, PositionPolicy


def snapshot(policy: Any) -> list[Any] | None:
    """Copies of the layers between an observation and its action, or None if they cannot be stacked."""
    if type(policy) not in (ActorCriticPolicy, FallingPolicy, OrderedPolicy) or policy.squash_output:
        return None
    layers = [policy.pi_features_extractor, *policy.mlp_extractor.policy_net, policy.action_net]
    stackable = all(isinstance(layer, nn.Linear) or not list(layer.parameters()) for layer in layers)
    return deepcopy(layers) if stackable else None


class Snapshots:
    """An agent with the deterministic actions of SB3's `predict`, up to rounding.

    The observations come in equal blocks, one for each snapshot. One product of stacked matrices serves
    them all, so a step has the overhead of one small network, however many there are.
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
