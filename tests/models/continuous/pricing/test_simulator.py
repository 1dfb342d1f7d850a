import numpy as np
import pytest
from gymnasium import spaces

import invgym
from invgym.models.continuous.pricing.simulator import Simulator
from invgym.models.continuous.pricing.solver import profit_rate
from tests.models.continuous.pricing.variants import ERLANG, TWO_STAGES, make, variant


@pytest.mark.parametrize("name", ["priced-seasons", "dynamic-seasons"])
def test_the_action_space_follows_the_prices(name):
    box = spaces.Box(-1, 1, (2,), np.float32)
    assert make(variant(name, prices=[9, 7, 8])).action_space == spaces.MultiDiscrete([3, 41])
    assert make(name, action="continuous").action_space == box
    env = make(variant(name, price_range=[6, 10]))
    env.reset(seed=0)
    info = env.step(np.array([0.5, 0], np.float32))[4]
    assert (env.action_space, info["price"], info["position"]) == (box, 9, 20)


@pytest.mark.parametrize("lead_time", [0, 0.1, 1.3, ERLANG, TWO_STAGES])
@pytest.mark.parametrize(("max_rate", "levels"), [(20, [0, 1, 9, 300]), (900, [0, 250, 420, 2000])])
def test_a_step_earns_the_profit_rate_in_expectation_and_on_average(lead_time, max_rate, levels):
    changes = {"lead_time": lead_time, "curve": {"max_rate": max_rate}, "max_level": 2000}
    scenario = invgym.load_scenario(variant("price-range", price_range=[5, 14], **changes))
    simulator = Simulator(scenario, 4000)
    simulator.seed(np.arange(4000))
    simulator.reset()
    for price, level in zip([5, 14, 8.3, 9], levels, strict=True):
        simulator.decisions[:] = price, level
        simulator.step()
        wanted = (
            profit_rate(scenario, price, scenario.rates_at(price)[0], level) * (1 - scenario.gamma) / 0.25
        )
        rewards = simulator.report["reward"]
        assert simulator.report["expected_reward"] == pytest.approx(wanted)
        assert abs(rewards.mean() - wanted) < 4 * rewards.std() / np.sqrt(4000) + 1e-9


def test_the_realized_reward_is_the_documented_sum():
    env = make("priced-seasons")
    env.reset(seed=3)
    env.action_space.seed(3)
    annuity, discount = (1 - np.exp(-0.05 / 4)) / 0.05, np.exp(-0.05)
    for _ in range(200):
        index, level = action = env.action_space.sample()
        observation, reward, _, _, info = env.step(action)
        margin = (env.unwrapped.scenario.prices[index] - 4 * discount) * info["demand"] / 0.25
        costs = info["stock"] + 9 * info["backlog"] + 0.05 * 4 * level
        assert reward == pytest.approx(annuity * (margin - discount * costs))
        assert observation.tolist() == [info["state"] == 0, info["state"] == 1]


def test_the_thesis_s_policy_has_no_regret():
    env = make("priced-seasons")
    assert invgym.evaluate(invgym.baseline("thesis", env), env, episodes=4).gap_interval == (0, 0)
