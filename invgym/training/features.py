"""Feature extractors. Saved models refer to these classes by module and name, so neither may change."""

import torch
from gymnasium import spaces
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor


class Standardised(BaseFeaturesExtractor):
    """Observations lie in [0, 1] or [-1, 1]; a small network learns faster from inputs spread around 0."""

    def __init__(self, observation_space: spaces.Box) -> None:
        super().__init__(observation_space, observation_space.shape[0])

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return 4 * observations - 1


class RecentMeans(BaseFeaturesExtractor):
    """For a window of counts: their means over the last 1, 2, 4, ... steps, then the time and the position.

    It knows nothing of the scenario. It only spares the network from learning that nearby counts are alike.
    """

    weights: torch.Tensor

    def __init__(self, observation_space: spaces.Box) -> None:
        window = observation_space.shape[0] - 2
        lengths = torch.tensor([min(2**power, window) for power in range((window - 1).bit_length() + 1)])
        super().__init__(observation_space, len(lengths) + 2)
        self.register_buffer("weights", (torch.arange(window, 0, -1)[:, None] <= lengths) / lengths)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        squashed = observations[:, :-2]
        means = (squashed / (1 - squashed).clamp(min=1e-6)) @ self.weights
        return 4 * torch.cat([(means + 0.01).sqrt(), observations[:, -2:]], dim=1) - 2
