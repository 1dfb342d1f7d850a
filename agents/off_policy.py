"""Off-policy evaluation: estimate what other policies cost from the log of one, and compare with the
truth."""

import argparse

import gymnasium as gym
import numpy as np

import invgym

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--episodes", type=int, default=5000, help="episodes to log")
parser.add_argument("--epsilon", type=float, default=0.3, help="the logger's share of random actions")
parser.add_argument("--seed", type=int, default=0)
options = parser.parse_args()

SCENARIO = {
    "model": "periodic",
    "holding": 1,
    "lost_sale": 9,
    "lead_time": 2,
    "demand": {"kind": "poisson", "mean": 2},
    "max_order": 6,
    "discount_factor": 0.9,
}
TARGETS = ["optimal", "capped-base-stock", "base-stock", "myopic", "constant"]

env = gym.make("invgym/LostSales-v1", scenario=SCENARIO, action="discrete")
gamma, length = env.get_wrapper_attr("gamma"), env.get_wrapper_attr("scenario").episode_steps
logger = invgym.baseline("base-stock", env, epsilon=options.epsilon)
data = invgym.collect(logger, env, options.episodes * length, options.seed)
costs = -data.rewards * data.reward_scale

# The states are few, so each gets a number. Every episode starts in the same one.
states, numbers = np.unique(
    np.vstack([data.observations, data.next_observations]), axis=0, return_inverse=True
)
before, after = numbers.reshape(2, -1)


def importance_sampling(policy: np.ndarray) -> tuple[float, float]:
    """Weigh each cost by how much likelier the policy is to take the actions so far than the logger was.

    `policy` has a probability for each state and action. Returns the estimate and its standard error.
    """
    ratios = policy[before, data.actions] / data.probabilities
    weights = ratios.reshape(-1, length).cumprod(axis=1) * gamma ** np.arange(length)
    totals = (weights * costs.reshape(-1, length)).sum(axis=1)
    return totals.mean(), totals.std(ddof=1) / np.sqrt(len(totals))


def fitted_q(policy: np.ndarray) -> np.ndarray:
    """Fit Q(s, a) to ``cost + gamma V(next state)`` again and again. In a table, the best fit is the mean.

    No episode terminates, so every step has a next state. A pair that was never logged keeps the first guess.
    """
    pairs = np.ravel_multi_index((before, data.actions), policy.shape)
    counts = np.bincount(pairs, minlength=policy.size).reshape(policy.shape)
    q = np.full(policy.shape, costs.mean() / (1 - gamma))
    for _ in range(length):
        targets = costs + gamma * (policy * q).sum(axis=1)[after]
        sums = np.bincount(pairs, targets, policy.size).reshape(policy.shape)
        np.divide(sums, counts, out=q, where=counts > 0)
    return q


print(f"{'policy':18} {'true cost':>9} {'importance sampling':>20} {'fitted Q':>9} {'error of Q':>11}")
for name in TARGETS:
    target = invgym.baseline(name, env)
    policy, truth = target.probabilities(states), invgym.true_values(target, env)
    sampled, standard_error = importance_sampling(policy)
    q = fitted_q(policy)
    fitted = policy[before[0]] @ q[before[0]]
    # The true values are returns, and so are minus the costs. The error is the mean over the logged steps.
    error = np.abs(q + truth.q(states))[before, data.actions].mean()
    print(
        f"{name:18} {truth.value:9.2f} {sampled:11.2f} +- {standard_error:5.2f} {fitted:9.2f} {error:11.2f}"
    )
