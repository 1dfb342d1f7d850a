"""PPO in plain torch, on Gymnasium's vector interface. grid.toml enters it in the benchmark.

It uses two techniques that the environments offer to any algorithm: twins, and the delay of a reward.
"""

import argparse
from typing import Any

import gymnasium as gym
import torch
from torch import Tensor, nn
from torch.distributions import Normal

import invgym

COPIES, TWINS, ROLLOUT, EPOCHS, BATCH = 128, 2, 64, 2, 1024
GAMMA, TRACE, CLIP = 0.95, 0.85, 0.2


def network(inputs: int, outputs: int) -> nn.Module:
    return nn.Sequential(
        nn.Linear(inputs, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, outputs)
    )


class Agent(nn.Module):
    def __init__(self, envs: Any) -> None:
        super().__init__()
        self.observation_space, self.action_space = envs.single_observation_space, envs.single_action_space
        inputs = self.observation_space.shape[0]
        self.actor, self.critic = network(inputs, self.action_space.shape[0]), network(inputs, 1)

    @torch.no_grad()
    def predict(self, observations: Any) -> Any:
        """What `invgym.evaluate` calls, with a batch of observations."""
        return self.actor(torch.as_tensor(observations)).tanh().numpy()


def train(env_id: str, scenario: Any, seed: int, steps: int, learning_rate: float = 2e-3) -> Agent:
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    options = {"scenario": scenario, "twins": TWINS, "regret": False}
    envs: Any = gym.make_vec(env_id, COPIES, **options)
    agent, delay = Agent(envs), envs.reward_delay
    optimizer = torch.optim.Adam(agent.parameters())
    observation = torch.as_tensor(envs.reset(seed=seed)[0])
    resetting, length = torch.zeros(COPIES, dtype=torch.bool), ROLLOUT + delay

    for done in range(0, steps, COPIES * length):
        optimizer.param_groups[0]["lr"] = learning_rate * (1 - done / steps)
        noise = 0.5 * 0.1 ** (done / steps)  # a noisy policy aims high, since a shortage is dear

        rollout = []
        with torch.no_grad():
            for _ in range(length):
                policy = Normal(agent.actor(observation), noise)
                action = policy.sample()
                following, reward, terminated, truncated = map(
                    torch.as_tensor, envs.step(action.tanh().numpy())[:4]
                )
                log_prob = policy.log_prob(action).sum(1)
                rollout.append((observation, action, log_prob, following, terminated, reward, ~resetting))
                # An ending step returns the episode's last observation, whose value counts after a
                # truncation. The step after it only resets that copy, and must not be learned from.
                observation, resetting = following, terminated | truncated
            *columns, rewards, real = map(torch.stack, zip(*rollout, strict=True))
            seen, taken, log_probs, reached, ends = (column[:ROLLOUT] for column in columns)
            values, next_values = agent.critic(seen)[..., 0], agent.critic(reached)[..., 0]

        # No action changes the next `delay` rewards, so each is judged by the one after those.
        rewards, real = rewards[delay:].float(), real.unfold(0, delay + 1, 1).all(dim=2)
        advantages = (rewards + GAMMA * next_values * ~ends - values) * real
        for step in reversed(range(ROLLOUT - 1)):
            advantages[step] += GAMMA * TRACE * advantages[step + 1] * real[step]
        # Twins meet the same demand, whose luck cancels in the difference of their advantages.
        twins = advantages.unflatten(1, (-1, TWINS))
        relative = (twins - twins.mean(dim=2, keepdim=True)).flatten(1)
        samples = [each[real] for each in (seen, taken, log_probs, relative, advantages + values)]
        improve(agent, optimizer, noise, samples)
    return agent


def improve(agent: Agent, optimizer: torch.optim.Optimizer, noise: float, samples: list[Tensor]) -> None:
    for _ in range(EPOCHS):
        for batch in torch.randperm(len(samples[0])).split(BATCH):
            seen, taken, log_prob, advantage, target = (each[batch] for each in samples)
            advantage = advantage / (advantage.square().mean().sqrt() + 1e-8)
            ratio = (Normal(agent.actor(seen), noise).log_prob(taken).sum(1) - log_prob).exp()
            gain = torch.min(ratio * advantage, ratio.clamp(1 - CLIP, 1 + CLIP) * advantage)
            optimizer.zero_grad()
            ((agent.critic(seen)[:, 0] - target).square().mean() - gain.mean()).backward()
            nn.utils.clip_grad_norm_(agent.parameters(), 0.5)
            optimizer.step()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=3_000_000)
    parser.add_argument("--episodes", type=int, default=1000, help="episodes to score on")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    env = gym.make("invgym/LostSales-v1")
    agents: dict[str, Any] = {name: invgym.baseline(name, env) for name in invgym.baseline_names(env)}
    agents["learned"] = train("invgym/LostSales-v1", "lost-sales", options.seed, options.steps)
    for name, agent in agents.items():
        print(f"{name}: gap {invgym.evaluate(agent, env, options.episodes).gap_percent:.2f}%")
