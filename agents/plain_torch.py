"""PPO in plain torch, on Gymnasium's vector interface."""

import argparse
from typing import Any

import gymnasium as gym
import torch
from torch import nn
from torch.distributions import Normal

import invgym

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=3_500_000)
parser.add_argument("--episodes", type=int, default=1000, help="episodes to score on")
parser.add_argument("--seed", type=int, default=0)
options = parser.parse_args()
torch.set_num_threads(1)
torch.manual_seed(options.seed)

COPIES, ROLLOUT, EPOCHS, BATCH = 256, 64, 4, 2048
GAMMA, TRACE, CLIP, LEARNING_RATE = 0.9, 0.9, 0.2, 3e-3
REWARD_SCALE = 0.05  # brings returns near 1

envs: Any = gym.make_vec("invgym/SemiMarkov-v0", num_envs=COPIES, action="continuous")


def network(outputs: int) -> nn.Module:
    inputs = envs.single_observation_space.shape[0]
    return nn.Sequential(
        nn.Linear(inputs, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, outputs)
    )


class Agent(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.actor, self.critic = network(envs.single_action_space.shape[0]), network(1)

    @torch.no_grad()
    def predict(self, observation: Any, state: Any, episode_start: Any, deterministic: bool) -> Any:
        """What `invgym.evaluate` calls, with a batch of observations."""
        return self.actor(torch.as_tensor(observation)).clamp(-1, 1).numpy(), None


agent = Agent()
optimizer = torch.optim.Adam(agent.parameters())
observation = torch.as_tensor(envs.reset(seed=options.seed)[0])
resetting = torch.zeros(COPIES, dtype=torch.bool)

for steps in range(0, options.steps, COPIES * ROLLOUT):
    optimizer.param_groups[0]["lr"] = LEARNING_RATE * (1 - steps / options.steps)
    noise = 0.3 * 0.1 ** (steps / options.steps)  # a noisy policy aims high, since backlog is dear

    rollout = []
    with torch.no_grad():
        value = agent.critic(observation)[:, 0]
        for _ in range(ROLLOUT):
            policy = Normal(agent.actor(observation), noise)
            action = policy.sample()
            following, reward, terminated, truncated = map(
                torch.as_tensor, envs.step(action.clamp(-1, 1).numpy())[:4]
            )
            # An ending step returns the episode's last observation, whose value counts after a truncation.
            # The step after it only resets that copy: it ignores the action, and must not be learned from.
            next_value = agent.critic(following)[:, 0]
            error = REWARD_SCALE * reward.float() + GAMMA * next_value * ~terminated - value
            rollout.append((observation, action, policy.log_prob(action).sum(1), value, error, ~resetting))
            observation, value, resetting = following, next_value, terminated | truncated
    observations, actions, log_probs, values, errors, real = map(torch.stack, zip(*rollout, strict=True))

    # A reset step has no advantage, so none passes through it from one episode into the one before.
    advantages = errors * real
    for step in reversed(range(ROLLOUT - 1)):
        advantages[step] += GAMMA * TRACE * advantages[step + 1] * real[step]
    samples = [each[real] for each in (observations, actions, log_probs, advantages, advantages + values)]

    for _ in range(EPOCHS):
        for batch in torch.randperm(len(samples[0])).split(BATCH):
            seen, taken, log_prob, advantage, target = (each[batch] for each in samples)
            advantage = (advantage - advantage.mean()) / (advantage.std() + 1e-8)
            ratio = (Normal(agent.actor(seen), noise).log_prob(taken).sum(1) - log_prob).exp()
            gain = torch.min(ratio * advantage, ratio.clamp(1 - CLIP, 1 + CLIP) * advantage)
            optimizer.zero_grad()
            ((agent.critic(seen)[:, 0] - target).square().mean() - gain.mean()).backward()
            nn.utils.clip_grad_norm_(agent.parameters(), 0.5)
            optimizer.step()

agents = {name: invgym.baseline(name, envs) for name in invgym.baseline_names(envs)}
for name, each in {**agents, "learned": agent}.items():
    print(f"{name}: gap {invgym.evaluate(each, envs, options.episodes).gap_percent:.2f}%")
