"""Backpropagation through the simulator, for the periodic model, networks and their families.

The method is that of Alvo, Russo and Kanoria (hindsight differentiable policy optimisation). It can enter a
sweep as ``pathwise:train``. A fixed cost has no gradient, so it fails there.
"""

from typing import Any

import gymnasium as gym
import torch
from torch import Tensor, nn

import invgym


class Agent(nn.Module):
    """The network gives quantities, and not levels: a level that is too low orders nothing, and would get no
    gradient. It starts as a rule that orders the usual quantity, and less where the position is high."""

    def __init__(self, env: Any, simulator: Any, width: int, fall: float) -> None:
        super().__init__()
        self.observation_space, self.action_space = env.observation_space, env.action_space
        self.encode, self.most = env.unwrapped.encode_action, simulator.max_quantities.float()
        inputs, outputs = env.observation_space.shape[0], len(self.most)
        self.usual = simulator.quantities(torch.zeros(outputs))
        self.spread = simulator.quantities(torch.full((outputs,), 0.5)) - self.usual
        self.layers = nn.Sequential(
            nn.Linear(inputs, width), nn.ELU(), nn.Linear(width, width), nn.ELU(), nn.Linear(width, outputs)
        )
        self.layers[-1].weight.data *= 0.01
        self.layers[-1].bias.data *= 0.01
        self.positions = simulator.reset().position.numel()
        self.fall = nn.Parameter(torch.full((outputs,), fall))

    def forward(self, observations: Tensor) -> Tensor:
        scores = self.layers(observations) - self.fall * observations[:, -self.positions :]
        return self.usual + self.spread * scores

    @torch.no_grad()
    def predict(self, observations: Any) -> Any:
        """What `invgym.evaluate` calls, with a batch of observations."""
        return self.encode(self(torch.as_tensor(observations)).clamp(0 * self.most, self.most).numpy())


def train(
    env_id: str,
    scenario: Any,
    seed: int,
    steps: int,
    copies: int = 128,
    width: int = 64,
    learning_rate: float = 3e-3,
    fall: float = 1.0,
    lead: float = 1.0,
    counted: float = 2.0,
    noise: float = 0.0,
    clip: float = 1.0,
    leak: float = 0.0,
    rounding: float = 2.0,
) -> Agent:
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    env = gym.make(invgym.env_id(scenario, latest=True), scenario=scenario, regret=False)
    simulator = invgym.differentiable(env)
    agent = Agent(env, simulator, width, fall)
    optimizer = torch.optim.Adam(agent.parameters(), betas=(0.9, 0.99))
    state = simulator.reset(copies, seed)
    # A cost's gradient must reach back to every order that had a part in it, so the first costs do not count.
    lead_in = int(lead * (8 + state.pipeline[0].numel() + len(agent.most)))
    length = int((1 + counted) * lead_in)
    updates = max(steps // (copies * length), 1)
    for update in range(updates):
        optimizer.param_groups[0]["lr"] = learning_rate * min(1 - update / updates, (update + 1) / 20)
        state = simulator.reset(copies, seed * updates + update) if update % 8 == 0 else state.detach()
        total = torch.zeros(copies)
        for step in range(length):
            q = agent(simulator.observe(state))
            if update > rounding * updates:
                q = q + (q.round() - q).detach()
            state, cost = simulator.step(state, q)
            total = total + cost if step >= lead_in else total
        optimizer.zero_grad()
        (total.mean() / total.mean().detach()).backward()
        nn.utils.clip_grad_norm_(agent.parameters(), clip)
        optimizer.step()
    return agent
