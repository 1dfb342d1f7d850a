import gymnasium as gym
import numpy as np
import pytest
import torch

import invgym
from tests.models.family.test_family import CHAINS, OTHERS, SMALL
from tests.scoring.test_true_values import POISSON, SCENARIOS
from tests.worlds import make

SHOP = {"holding": 1, "demand": POISSON}
TREE = {
    "model": "network",
    "nodes": [
        {"name": "a", "supplier": "hub", "lead_time": 0, "backlog": 5, **SHOP},
        {"name": "hub", "supplier": "plant", "lead_time": 0, "holding": 0.5},
        {"name": "b", "supplier": "hub", "lead_time": 2, "lost_sale": 7, "transit": 0.3, **SHOP},
        {"name": "plant", "lead_time": 0, "holding": 0.2, "fixed_cost": 2},
        {"name": "c", "supplier": "hub", "lead_time": 1, "backlog": 3, **SHOP},
        {"name": "d", "supplier": "plant", "lead_time": 3, "backlog": 3, **SHOP},
    ],
}
CASES = {name: each for name, each in SCENARIOS.items() if each["model"] == "periodic"}
CASES |= {
    "tree": TREE,
    "world": "changing-world",
    "family": SMALL,
    "chains": CHAINS,
    "shelves": OTHERS["shelf life"],
}
pytestmark = pytest.mark.filterwarnings("ignore:The fixed cost")


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("scaling", ["standard", "bounds"])
def test_whole_quantities_give_the_costs_and_observations_of_the_environment(name, scaling):
    env = gym.make_vec(
        invgym.env_id(CASES[name]), 24, scenario=CASES[name], action="discrete", scaling=scaling, regret=False
    )
    simulator, generator = invgym.differentiable(env), np.random.default_rng(0)
    state, observations = simulator.reset(24, seed=5), env.reset(seed=5)[0]
    most = np.minimum(simulator.max_quantities.numpy(), generator.choice([1, 3, 6, 1000], (24, 1))).astype(
        int
    )
    for _ in range(30):
        np.testing.assert_allclose(simulator.observe(state), observations, rtol=1e-5, atol=1e-5)
        np.testing.assert_array_equal(state.position, env.decode(observations)["position"])
        quantities = generator.integers(most + 1)
        observations, rewards, *_ = env.step(quantities.reshape(env.action_space.shape))
        state, costs = simulator.step(state, torch.tensor(quantities, dtype=torch.float32))
        np.testing.assert_allclose(costs, -rewards * env.reward_scale, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("name", ["lost sales", "two suppliers", "tree", "chains", "shelves"])
def test_gradients_match_finite_differences(name):
    simulator = invgym.differentiable(
        make(CASES[name], scaling="standard", action="continuous", regret=False)
    )
    start, generator = simulator.reset(4, seed=0, dtype=torch.float64), torch.Generator().manual_seed(0)
    shape = simulator.observe(start).shape[1], len(simulator.max_quantities)

    def total(weights):
        state, costs = start, 0
        for _ in range(8):
            state, cost = simulator.step(
                state, simulator.quantities((simulator.observe(state) @ weights).tanh() / 2)
            )
            costs = costs + cost.sum()
        return costs

    weights = (torch.randn(shape, generator=generator, dtype=torch.float64) / 5).requires_grad_()
    assert torch.autograd.gradcheck(total, weights, eps=1e-7, fast_mode=True)
    assert torch.autograd.grad(total(weights), weights)[0].abs().sum() > 1


def test_actions_stand_for_the_quantities_that_the_environment_rounds():
    env = make("four-stages", action="continuous", scaling="standard")
    actions, decisions = np.random.default_rng(0).uniform(-1, 1, (200, 4)), np.zeros((200, 4))
    env.unwrapped._actions.decode(actions, decisions)
    np.testing.assert_array_equal(invgym.differentiable(env).quantities(actions).round(), decisions)


def test_it_says_where_there_is_no_useful_gradient():
    with pytest.warns(UserWarning, match="fixed cost"):
        simulator = invgym.differentiable(make("fixed-cost"))
    with pytest.raises(invgym.InputError, match="they need"):
        simulator.step(simulator.reset(3), torch.ones(2))
    with pytest.raises(invgym.InputError, match="serves the periodic model"):
        invgym.differentiable(make("seasons"))
