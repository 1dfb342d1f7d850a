"""Models with a hidden quantity, against a published value, every history, and a plain simulator."""

import functools

import gymnasium as gym
import numpy as np
import pytest

import invgym
from tests.models.finite.examples import make
from tests.worlds import assert_mean, totals

MARKET = {"model": "HiddenMarket", "prices": [5, 9], "means": [[2, 0.2], [2, 1.8]], "stay": 0.95}
MARKET |= {"unit_cost": 3, "max_order": 3}


def tiger(**changes):
    def outcomes(self, state, action):
        listens, side = action["door"] == 2, state["tiger"]
        for heard in (0, 1):
            yield listens * np.where(side == heard, 0.85, 0.15), 1, {"tiger": side, "heard": heard}
        for after in (0, 1):
            is_eaten = action["door"] == side
            yield ~listens / 2, np.where(is_eaten, 100, -10), {"tiger": after, "heard": 2 + is_eaten}

    methods = {
        "__module__": __name__,
        "start": lambda _: {},
        "hidden": lambda _: {"tiger": [0.5, 0.5]},
        "signals": lambda _: {"heard": 2},
        "actions": lambda _: {"door": 2},
        "outcomes": outcomes,
    }
    return type("Tiger", (invgym.FiniteModel,), methods | changes)


def test_the_tiger_problem_has_its_published_value():
    def open_if_sure(state, belief):
        return np.where(state["belief"].max(axis=1) > belief, state["belief"].argmin(axis=1), 2)

    own = {"sure": [functools.partial(open_if_sure, belief=each) for each in (0.6, 0.9, 0.999)]}
    solution = invgym.solve(tiger(heuristics=lambda _: own)(discount_factor=0.95))
    low, high = solution.bounds
    assert low - 1e-5 <= -19.37137 <= high + 1e-5 and solution.reference == "exact"
    assert solution.action(belief=[[0.5, 0.5], [0.99, 0.01]])["door"].tolist() == [2, 1]
    assert solution.visible_value == pytest.approx(-200)
    assert solution.parameters("sure") == {"belief": 0.9}
    assert solution.baselines["sure"] == pytest.approx(-19.37137, rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_expanding_every_history_gives_the_same_regrets(seed):
    random, values, periods = np.random.default_rng(seed), 2 + seed % 2, 4
    moves = random.dirichlet([0.4] * 2 * values, (values, 3)).reshape(values, 3, 2, values)
    costs, prior, gamma = random.uniform(1, 5, (3, 2)), random.dirichlet([2] * values), (1, 1, 0.9, 0.9)[seed]

    def outcomes(_, state, action):
        for signal, after in np.ndindex(2, values):
            following = {"t": state["t"] + 1, "h": after, "s": signal}
            yield moves[state["h"], action["a"], signal, after], costs[action["a"], signal], following

    def q(period, weights):
        """For a belief times the probability of the history."""
        found = np.full(3, np.inf)
        for action in range(3 - period % 2):
            joint = np.einsum("h,hsk->sk", weights, moves[:, action])
            later = sum(q(period + 1, each).min() for each in joint) if period + 1 < periods else 0
            found[action] = joint.sum(axis=1) @ costs[action] + gamma * later
        return found

    scenario = tiger(
        start=lambda _: {"t": 0},
        hidden=lambda _: {"h": prior},
        signals=lambda _: {"s": 0},
        actions=lambda _: {"a": 2},
        is_terminal=lambda _, state: sum(state.values()) == periods,
        allowed=lambda _, state, action: action["a"] + sum(state.values()) % 2 < 3,
        outcomes=outcomes,
    )(discount_factor=gamma)
    low, high = invgym.solve(scenario).bounds
    assert low - 1e-6 <= q(0, prior).min() <= high + 1e-6
    env, belief = make(scenario), prior
    env.reset(seed=seed)
    for period in range(periods):
        assert env.action_regrets() == pytest.approx(q(period, belief) - q(period, belief).min(), abs=5e-3)
        *_, terminated, _, info = env.step(action := random.integers(2))
        belief = belief @ moves[:, action, info["s"]]
        belief /= belief.sum()
    assert terminated


def test_the_filter_agrees_with_a_plain_simulator():
    """After each history of two steps, the share of the plain markets that are the second is the belief."""
    random, count = np.random.default_rng(0), 400_000
    markets, sales = random.integers(2, size=count), []
    for _ in range(2):
        sales.append(np.minimum(random.poisson(np.array([0.2, 1.8])[markets]), 2))
        markets = np.where(random.random(count) < 0.95, markets, 1 - markets)
    envs = gym.make_vec("invgym/PriceDiscovery-v0", 4000, scenario=MARKET, observation="belief")
    envs.reset(seed=0)
    (*_, first), (observations, *_, second) = (envs.step(envs.encode_action([[2, 1]] * 4000)) for _ in sales)
    beliefs = envs.decode(observations)["belief"][:, 1]
    for one, two in np.ndindex(3, 3):
        plain, own = (sales[0] == one) & (sales[1] == two), (first["sales"] == one) & (second["sales"] == two)
        assert_mean(markets[plain], beliefs[own][0])
        assert_mean(own, plain.mean())


@pytest.mark.parametrize("name", ["myopic", "thompson", "constant"])
def test_regrets_agree_with_paired_returns(name):
    env = gym.make("invgym/PriceDiscovery-v0", scenario={**MARKET, "discount_factor": 0.9})
    own, best = (totals(each, env, 6000) for each in (name, "optimal"))
    assert_mean(best["realized_reward"] - own["realized_reward"] - own["regret"], 0)
    assert_mean(-best["realized_reward"], invgym.solve(env.unwrapped.scenario).value, resolves=0.05)


def test_many_hidden_values_get_a_bound_and_losses_against_it():
    scenario = {"model": "HiddenMarket", "means": [[0.3 * each] for each in range(1, 7)], "max_order": 2}
    env = gym.make("invgym/CensoredDemand-v0", scenario=scenario | {"unit_cost": 6, "discount_factor": 0.9})
    solution = invgym.solve(env.unwrapped.scenario)
    score = invgym.evaluate(invgym.baseline("constant", env), env, 2000)
    assert score.reference == "bound" and "optimal" not in invgym.baseline_names(env)
    true_gap = 100 * (solution.baseline_value("constant") - solution.value) / abs(solution.value)
    assert score.gap_percent == pytest.approx(true_gap, abs=2 * (score.gap_interval[1] - score.gap_percent))


def test_baselines_and_explanations_use_the_belief_whatever_the_agent_sees():
    envs = [
        gym.make("invgym/PriceDiscovery-v0", scenario=MARKET, observation=each)
        for each in ("history", "belief")
    ]
    blind, informed = (invgym.explain(invgym.baseline("thompson", env), env, 20) for env in envs)
    assert blind.score.gap_percent == pytest.approx(informed.score.gap_percent, rel=1e-3)
    assert blind.telling == "belief in market 1"
    envs[0].reset(seed=0)
    observation = envs[0].step(envs[0].unwrapped.encode_action([3, 1]))[0]
    assert envs[0].unwrapped.decode(observation)["order"][-2:].tolist() == [0, 3]
    with pytest.raises(invgym.InputError, match="keeps the belief in the state"):
        invgym.baseline("optimal", envs[0]).predict(observation)


def test_a_fresh_future_draws_the_hidden_value_from_the_belief():
    single = gym.make("invgym/PriceDiscovery-v0", scenario=MARKET).unwrapped
    single.reset(seed=0, options={"state": {"belief": [0.8, 0.2]}})
    envs = gym.make_vec("invgym/PriceDiscovery-v0", 8000, scenario=MARKET)
    envs.restore(single.snapshot(), seed=1)
    sales = envs.step(envs.encode_action([[1, 1]] * 8000))[4]["sales"]
    assert_mean(sales, 1 - 0.8 * np.exp(-0.2) - 0.2 * np.exp(-1.8), resolves=0.1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"hidden": lambda _: {"tiger": [0.5, 0.6]}}, "must add up to 1"),
        ({"hidden": lambda _: {"tiger": [1 / 9] * 9}}, "from 2 to 8 probabilities"),
        ({"hidden": lambda _: {}}, "hidden.. gives none"),
        ({"outcomes": lambda *_: [(1, 0, {"tiger": 2, "heard": 0})]}, "door = 0, the next tiger is 2"),
        (
            {"outcomes": lambda _, s, a: [(1, s["tiger"], {"tiger": 0, "heard": 0})]},
            "shows more than the agent",
        ),
        ({"outcomes": lambda _, s, a: [(1, s["tiger"], {**s, "heard": s["tiger"]})]}, "tiger never changes"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(invgym.InputError, match=message):
        invgym.solve(tiger(**changes)())
