"""d3rlpy's conservative Q-learning, from the log of a noisy heuristic."""

import d3rlpy
import gymnasium as gym
from checks import DISCRETE, EPISODES, require_learned

import invgym

SCENARIO = {**invgym.load_scenario("lost-sales").to_dict(), "lead_time": 2}

d3rlpy.seed(0)
env = gym.make("invgym/LostSales-v1", scenario=SCENARIO, **DISCRETE)
logger = invgym.baseline("base-stock", env, epsilon=0.3)
data = invgym.collect(logger, env, steps=50_000)
dataset = d3rlpy.dataset.MDPDataset(
    data.observations,
    data.actions,
    data.rewards,
    terminals=data.terminations,
    timeouts=data.truncations,
    action_size=int(env.action_space.n),
)
cql = d3rlpy.algos.DiscreteCQLConfig(
    learning_rate=1e-3, batch_size=128, gamma=0.9, target_update_interval=100
).create()
cql.fit(dataset, 2000, 2000, logger_adapter=d3rlpy.logging.NoopAdapterFactory(), show_progress=False)
require_learned("d3rlpy", cql, env)
truth, logged = invgym.true_values(cql, env), invgym.evaluate(logger, env, EPISODES)
print(
    f"d3rlpy, by its true values: a gap of {truth.gap_percent:.3g}%, where the logger has "
    f"{logged.gap_percent:.3g}%"
)
assert 0 <= truth.gap_percent < logged.gap_percent
