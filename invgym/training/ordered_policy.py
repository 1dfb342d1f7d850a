"""Policies for actions that are whole quantities. Saved models refer to these classes by module and name."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import (
    DiagGaussianDistribution,
    Distribution,
    MultiCategoricalDistribution,
)
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import Tensor, nn
from torch.nn.functional import logsigmoid

from invgym.environments.scaling import scaling_of
from invgym.runtime.errors import InputError
from invgym.stored import policies

_LEAST_WIDTH, _FREE_SCALES = 0.06, 3
_SCALE_PER_DEVIATION = 0.55
"""A logistic distribution's scale is about this many times its standard deviation."""


def _root(quantities: Tensor) -> Tensor:
    """Noise that is even on this scale grows with the root of a quantity, as that of demand does."""
    return (quantities + 2).sqrt()


class RoundedLogistic(MultiCategoricalDistribution):
    """Each quantity is a logistic draw on the scale ``y = sqrt(quantity + 2)``, rounded and kept in range.

    ``P(q) = sigmoid((y(q + 1/2) - centre) / scale) - sigmoid((y(q - 1/2) - centre) / scale)``

    The network gives only the centre. So what it learns of one quantity carries over to its neighbours, and
    a step costs the same for any number of actions. With a gate, the network also gives the probability of
    ordering at all, since with a fixed cost the best order jumps from nothing to a batch.

    `width` is the standard deviation, as a share of the range of `y`. The policy changes it in place.
    """

    def __init__(self, sizes: list[int], gated: bool, width: Tensor) -> None:
        super().__init__(sizes)
        self.width, self._gated = width, gated
        self.lowered: Tensor | float = 0.0
        self._highest = torch.tensor(sizes, dtype=torch.float32) - 1
        self._start = _root(torch.zeros(()))
        self._span = _root(self._highest) - self._start

    def proba_distribution_net(self, latent_dim: int) -> nn.Module:
        return nn.Linear(latent_dim, len(self._highest) + self._gated)

    def proba_distribution(self, action_logits: Tensor) -> "RoundedLogistic":
        """`action_logits` is what the network gives. The centre starts at a quarter of the range, less
        `lowered` quarters."""
        quarters = 1 + action_logits[:, : len(self._highest)] - self.lowered
        self._centre = self._start + self._span * quarters / 4
        self._scale = _SCALE_PER_DEVIATION * (self._span * self.width).clamp(min=_LEAST_WIDTH)
        self._gate = 2 * action_logits[:, -1] if self._gated else None
        return self

    def log_prob(self, actions: Tensor) -> Tensor:
        quantities = actions.reshape(self._centre.shape).float()
        below, above = ((_root(quantities + side) - self._centre) / self._scale for side in (-0.5, 0.5))
        # sigmoid(b) - sigmoid(a) = sigmoid(b) sigmoid(-a) (1 - exp(a - b)). The two ends take the tails.
        has_lower, has_higher = quantities > 0, quantities < self._highest
        each = has_higher * logsigmoid(above) + has_lower * logsigmoid(-below)
        bin_width = (_root(quantities + 0.5) - _root(quantities - 0.5)) / self._scale
        each = each + (has_lower & has_higher) * (-(-bin_width).expm1()).log()
        if self._gate is None:
            return each.sum(dim=1)
        opened = each[:, 0] + logsigmoid(self._gate)
        first = torch.where(has_lower[:, 0], opened, opened.logaddexp(logsigmoid(-self._gate)))
        return first + each[:, 1:].sum(dim=1)

    def entropy(self) -> Tensor:
        """SB3 rewards this to keep a policy exploring. The width follows a schedule, so only the gate's
        entropy counts. A centre far outside the range draws nothing but the end, and would get no signal to
        come back, so its distance is taken off."""
        outside = (self._start - self._centre).maximum(self._centre - self._start - self._span)
        bonus = -(outside / self._scale - _FREE_SCALES).clamp(min=0).sum(dim=1)
        if self._gate is None:
            return bonus
        probability = self._gate.sigmoid()
        return bonus - probability * logsigmoid(self._gate) - (1 - probability) * logsigmoid(-self._gate)

    def sample(self) -> Tensor:
        draws = self._centre + self._scale * torch.rand_like(self._centre).logit(1e-7)
        gate = self._gate
        return self._quantities(draws, None if gate is None else torch.rand_like(gate) < gate.sigmoid())

    def mode(self) -> Tensor:
        return self._quantities(self._centre, None if self._gate is None else self._gate > 0)

    def _quantities(self, roots: Tensor, is_open: Tensor | None) -> Tensor:
        quantities = (roots.clamp(min=self._start).square() - 2).round().clamp(min=0).minimum(self._highest)
        if is_open is not None:
            quantities[:, 0] *= is_open
        return quantities.long()


class EncodedLogistic(RoundedLogistic):
    """The same distribution, with each quantity given as the continuous action that stands for it.

    ``bends[decision, k]`` are the quantities at evenly spaced actions from -1 to 1, as in the environment.
    """

    def __init__(self, sizes: list[int], gated: bool, width: Tensor, bends: list[list[float]]) -> None:
        super().__init__(sizes, gated, width)
        self._bends = torch.tensor(bends, dtype=torch.float64)
        self._rises = self._bends.diff().clamp(min=1e-12)
        self._pieces = self._rises.shape[1]

    def log_prob(self, actions: Tensor) -> Tensor:
        places = (actions.T.double() + 1) / 2 * self._pieces
        piece = places.long().clamp(0, self._pieces - 1)
        quantities = self._bends.gather(1, piece) + (places - piece) * self._rises.gather(1, piece)
        return super().log_prob(quantities.T.round())

    def _quantities(self, roots: Tensor, is_open: Tensor | None) -> Tensor:
        quantities = super()._quantities(roots, is_open).T.double().contiguous()
        piece = (torch.searchsorted(self._bends, quantities) - 1).clamp(0, self._pieces - 1)
        places = piece + (quantities - self._bends.gather(1, piece)) / self._rises.gather(1, piece)
        return (2 * places.T / self._pieces - 1).clamp(-1, 1).float()


class PositionPolicy(ActorCriticPolicy):
    """A policy whose orders fall as their positions rise, before it has learned anything.

    `positions` has, for each quantity, the entry of an observation that holds the position which it raises.
    An untrained policy would otherwise let the stock wander off, or run into a cut-off, where all orders have
    the same effect and nothing can be learned. The network is free to undo this.
    """

    action_dist: Any
    _positions: list[int]
    _fall: float

    def see(self, observations: Tensor) -> None:
        """SB3 hands a distribution only what the network gives, so the position goes round it."""
        self.action_dist.lowered = self._fall * observations[:, self._positions] if self._positions else 0.0

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        self.see(obs)
        return super().forward(obs, deterministic)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
        self.see(obs)
        return super().evaluate_actions(obs, actions)

    def get_distribution(self, obs: Any) -> Distribution:
        self.see(obs)
        return super().get_distribution(obs)


class LoweredGaussian(DiagGaussianDistribution):
    lowered: Tensor | float = 0.0

    def proba_distribution(self, mean_actions: Tensor, log_std: Tensor) -> "LoweredGaussian":
        return super().proba_distribution(mean_actions - self.lowered, log_std)


class FallingPolicy(PositionPolicy):
    """For continuous actions under standard scaling. With a `fall` of 0.5, it starts near a base-stock
    policy."""

    def __init__(self, *arguments: Any, positions: Sequence[int], fall: float, **named: Any) -> None:
        self._positions, self._fall = list(positions), fall
        super().__init__(*arguments, **named)
        self.action_dist = LoweredGaussian(len(self._positions))

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"positions": self._positions, "fall": self._fall}


class OrderedPolicy(PositionPolicy):
    """SB3's actor and critic, with a `RoundedLogistic` in place of a free probability for each action.

    For continuous actions it needs `sizes`, the number of quantities of each decision, and their `bends`.
    """

    width: Tensor
    action_dist: RoundedLogistic

    def __init__(
        self,
        *arguments: Any,
        gated: bool,
        width: float,
        positions: Sequence[int] = (),
        sizes: list[int] | None = None,
        bends: list[list[float]] | None = None,
        **named: Any,
    ) -> None:
        named = policies.upgrade({"positions": positions, **named})
        self._gated = gated
        self._first_width = width
        self._positions = list(named.pop("positions"))
        self._sizes = sizes
        self._bends = bends
        super().__init__(*arguments, **named)
        self._fall = 0.2 if scaling_of(self.observation_space) == "standard" else 2.0

    def _build(self, lr_schedule: Any) -> None:
        space: Any = self.action_space
        self.register_buffer("width", torch.tensor(self._first_width))
        if not isinstance(space, spaces.Box):
            sizes = np.ravel(space.nvec if space.shape else space.n).tolist()
            self.action_dist = RoundedLogistic(sizes, self._gated, self.width)
        elif self._sizes and self._bends:
            self.action_dist = EncodedLogistic(self._sizes, self._gated, self.width, self._bends)
        else:
            raise InputError(
                "a logistic policy needs discrete actions; make the environment with action='discrete'"
            )
        super()._build(lr_schedule)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {"gated": self._gated, "width": self._first_width, "positions": self._positions}
        if self._bends:
            own |= {"sizes": self._sizes, "bends": self._bends}
        return super()._get_constructor_parameters() | own


class LogisticPolicy(OrderedPolicy):
    """A policy for PPO and A2C whose discrete actions are quantities: ``PPO(invgym.LogisticPolicy, env)``.

    Each quantity is a rounded logistic draw. The network gives its centre, so what it learns of one quantity
    carries over to the next. The width of the noise is learned too. These go in `policy_kwargs`:

    Args:
        gated: Whether the network first decides if it orders at all, as a fixed cost calls for.
        width: The first standard deviation of the noise, as a share of the range.
        positions: For each quantity, the entry of an observation that holds its inventory position, such as
            ``[-1]``. An untrained policy then orders less where that is high.
    """

    def __init__(
        self,
        *arguments: Any,
        gated: bool = False,
        width: float = 0.15,
        positions: Sequence[int] = (),
        **named: Any,
    ) -> None:
        super().__init__(*arguments, gated=gated, width=width, positions=positions, **named)

    def see(self, observations: Tensor) -> None:
        super().see(observations)
        self.action_dist.width = self.width * self.log_narrowing.exp()

    def _build(self, lr_schedule: Any) -> None:
        self.log_narrowing = nn.Parameter(torch.zeros(()))
        super()._build(lr_schedule)
