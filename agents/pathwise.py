"""Backpropagation through the simulator, for the periodic model, networks and their families.

The method is that of Alvo, Russo and Kanoria (hindsight differentiable policy optimisation). It can enter a
sweep as ``pathwise:train``. A fixed cost has no gradient, so it fails there.
"""

import argparse
from typing import Any

import gymnasium as gym
import torch
from torch import Tensor, nn

import invgym

COPIES, WIDTH, UPDATES_IN_AN_EPISODE = 128, 64, 8


class Agent(nn.Module):
    """The network gives quantities, and not levels: a level that is too low orders nothing, and would get no
    gradient. It starts near a base-stock rule, ordering the usual quantity, and less where the position is
    high."""

    def __init__(self, env: Any, simulator: Any) -> None:
        super().__init__()
        self.observation_space, self.action_space = env.observation_space, env.action_space
        self.encode, self.most = env.unwrapped.encode_action, simulator.max_quantities.float()
        inputs, outputs = env.observation_space.shape[0], len(self.most)
        self.usual = simulator.quantities(torch.zeros(outputs))
        self.spread = simulator.quantities(torch.full((outputs,), 0.5)) - self.usual
        last = nn.Linear(WIDTH, outputs)
        nn.init.zeros_(last.weight)
        nn.init.zeros_(last.bias)
        self.layers = nn.Sequential(
            nn.Linear(inputs, WIDTH), nn.ELU(), nn.Linear(WIDTH, WIDTH), nn.ELU(), last
        )
        self.positions = simulator.reset().position.numel()  # an observation ends with them
        self.fall = nn.Parameter(torch.ones(outputs))

    def forward(self, observations: Tensor) -> Tensor:
        scores = self.layers(observations) - self.fall * observations[:, -self.positions :]
        quantities: Tensor = self.usual + self.spread * scores
        return quantities

    @torch.no_grad()
    def predict(self, observations: Any) -> Any:
        """What `invgym.evaluate` calls, with a batch of observations. The quantities are rounded."""
        return self.encode(self(torch.as_tensor(observations)).clamp(0 * self.most, self.most).numpy())


def train(env_id: str, scenario: Any, seed: int, steps: int, learning_rate: float = 3e-3) -> Agent:
    """It minimises the cost per period, so it takes no account of a discount."""
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    env = gym.make(env_id, scenario=scenario, regret=False)
    simulator = invgym.differentiable(env)
    agent, state = Agent(env, simulator), simulator.reset()
    optimizer = torch.optim.Adam(agent.parameters(), betas=(0.9, 0.99))
    # A cost's gradient must reach back to every order that had a part in it, so the first costs do not count.
    lead_in = 8 + state.stock.numel() + state.pipeline.numel()
    updates = steps // (COPIES * 3 * lead_in)

    for update in range(updates):
        optimizer.param_groups[0]["lr"] = learning_rate * min(1 - update / updates, (update + 1) / 20)
        is_new = update % UPDATES_IN_AN_EPISODE == 0
        state = simulator.reset(COPIES, seed * updates + update) if is_new else state.detach()
        costs, asked = [], []
        for _ in range(3 * lead_in):
            asked.append(agent(simulator.observe(state)))
            state, cost = simulator.step(state, asked[-1])
            costs.append(cost)
        loss = torch.stack(costs[lead_in:]).mean().log()  # the logarithm takes out the unit of money
        # A quantity below 0 has no gradient. An agent that has stopped ordering would stay so without this.
        loss = loss + (-torch.cat(asked).amax(dim=0) / agent.spread).relu().mean()
        optimizer.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(agent.parameters(), 1)
        optimizer.step()
    return agent


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", default="four-stages")
    parser.add_argument("--steps", type=int, default=4_000_000)
    parser.add_argument("--episodes", type=int, default=1000, help="episodes to score on")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    name = invgym.env_id(options.scenario)
    env = gym.make(name, scenario=options.scenario)
    agents: dict[str, Any] = {(best := invgym.baseline_names(env)[0]): invgym.baseline(best, env)}
    agents |= {
        each: train(name, options.scenario, options.seed, steps)
        for each, steps in (("untrained", 0), ("learned", options.steps))
    }
    for each, agent in agents.items():
        print(f"{each}: gap {invgym.evaluate(agent, env, options.episodes).gap_percent:.2f}%")
