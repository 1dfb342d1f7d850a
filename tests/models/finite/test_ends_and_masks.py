"""Terminal states, forbidden actions, ranges and measures, against a linear program and plain play."""

import os

import gymnasium as gym
import numpy as np
import pytest
import scipy
from sb3_contrib import MaskablePPO

import invgym
from tests.models.finite.examples import make, season

CASES = int(os.environ.get("INVGYM_EDGE_CASES", 24))


def tabled(costs, moves, masks, **keys):
    """The last state is terminal."""

    class Tabled(invgym.FiniteModel):
        def start(self):
            return {"x": 0}

        def actions(self):
            return {"a": range(-2, 2 * costs.shape[1] - 2, 2)}

        def is_terminal(self, state):
            return state["x"] == len(costs)

        def allowed(self, state, action):
            return masks[state["x"], action["a"] // 2 + 1]

        def outcomes(self, state, action):
            pair = state["x"], action["a"] // 2 + 1
            assert masks[pair].all()
            for after in range(len(costs) + 1):
                yield moves[*pair, after], costs[pair], {"x": after}

    return Tabled(**keys)


@pytest.mark.parametrize("seed", range(CASES))
def test_random_models_agree_with_a_linear_program(seed):
    random = np.random.default_rng(seed)
    states, actions, gamma = random.integers(1, 9), random.integers(1, 5), random.choice([1, 1, 0.9])
    costs = random.choice([0, 1, 1, 3.7, -2, 50], (states, actions)) * random.choice([1, 1e-3, 1e4])
    masks = random.random(costs.shape) < 0.6
    masks[np.arange(states), random.integers(actions, size=states)] = True
    moves = random.random((states, actions, states + 1)) * (
        random.random((states, actions, states + 1)) < 0.5
    )
    if seed % 2:  # no state recurs
        moves *= (np.arange(states + 1) > np.arange(states)[:, None])[:, None]
    moves[..., -1] += random.choice([1e-4, 0.01, 1])
    moves /= moves.sum(axis=2, keepdims=True)
    rows = (np.eye(states)[:, None] - gamma * moves[..., :-1])[masks]
    values = scipy.optimize.linprog(-np.ones(states), rows, costs[masks], bounds=(None, None)).x
    regrets = np.where(masks, costs + gamma * moves[..., :-1] @ values - values[:, None], np.inf)
    shares = masks / masks.sum(axis=1, keepdims=True)
    chain = np.einsum("sa,sat->st", shares, moves[..., :-1])
    at_random = np.linalg.solve(np.eye(states) - gamma * chain, (shares * costs).sum(axis=1))[0]

    scenario, close = tabled(costs, moves, masks, discount_factor=gamma), {"rel": 1e-5, "abs": 1e-5}
    solution, env = invgym.solve(scenario), make(scenario)
    assert (solution.value, solution.baselines["random"]) == pytest.approx((values[0], at_random), **close)
    assert masks[0, solution.action()["a"] // 2 + 1]
    env.reset(seed=0)
    assert env.action_masks().tolist() == masks[0].tolist()
    assert env.action_regrets() == pytest.approx(regrets[0], abs=1e-5 * (1 + np.abs(values).max()))
    assert invgym.true_values(invgym.baseline("random", env), env).value == pytest.approx(at_random, **close)


def played(env, agent, episodes):
    """The cost of each episode, and every step's info."""
    totals, infos = [], []
    for seed in range(episodes):
        (observation, _), terminated, total = env.reset(seed=seed), False, 0
        while not terminated:
            observation, _, terminated, truncated, info = env.step(agent(observation))
            assert not truncated
            total += info["cost"]
            infos.append(info)
        totals.append(total)
    return np.array(totals), infos


def test_a_score_covers_whole_episodes():
    env = make(season()())

    def always_ship(observation):
        return env.encode_action(([1] * 6)[env.decode(observation)["period"]])  # it fails after the end

    totals, infos = played(env, always_ship, 600)
    solved = invgym.evaluate(always_ship, env, 600)
    simulated = invgym.evaluate(always_ship, env, 600, exact=False)
    wrapped = invgym.evaluate(always_ship, gym.wrappers.TransformAction(env, int, None), 600)
    loss = totals.mean() - solved.reference_value
    assert solved.method == "solved"
    assert solved.mean_regret == pytest.approx(loss, abs=4 * scipy.stats.sem(totals))
    assert simulated.gap_interval[0] < solved.gap_percent < simulated.gap_interval[1]
    assert wrapped.gap_percent == pytest.approx(simulated.gap_percent)
    assert solved.means["demand"] == pytest.approx(1.5, abs=0.04)
    assert solved.cut_off_share == pytest.approx(np.mean([each["cut_off"] for each in infos]), abs=0.04)
    assert solved.fill_rate == pytest.approx(np.mean([each["filled"] for each in infos]) / 1.5, abs=0.04)


@pytest.mark.parametrize("exact", [True, False])
def test_a_forbidden_action_plays_the_nearest_allowed_one(exact):
    env = make(season()(exact=exact))
    env.reset(seed=0, options={"state": {"period": 3, "stock_0": 1, "stock_1": 0}})
    assert env.action_masks().tolist() == [False, False, True, True, False]
    snapshot, steps = env.snapshot(), []
    for ship in (2, 1):
        env.restore(snapshot)
        steps.append(env.step(env.encode_action(ship)))
    assert [each[4]["cut_off"] for each in steps] == [True, False]
    assert steps[0][1] == steps[1][1] and (steps[0][0] == steps[1][0]).all()


def test_baselines_explain_and_tables_use_only_allowed_actions():
    env = make(scenario := season()(shops=3, units=2))
    for name in invgym.baseline_names(env):
        assert invgym.evaluate(invgym.baseline(name, env, epsilon=0.3), env, 50).cut_off_share == 0
    explanation = invgym.explain(invgym.baseline("random", env), env, 50)
    assert sum(explanation.by_mistake.values()) == pytest.approx(explanation.score.gap_percent)
    assert min(min(each.agent.values()) for each in explanation.situations) < 0
    mdp, values = invgym.solve(scenario).to_mdp(), 0
    for _ in range(6):
        ahead = mdp.transitions @ np.broadcast_to(values, len(mdp.rewards))
        values = (mdp.rewards + ahead.reshape(mdp.rewards.shape)).max(axis=1)
    assert -values[0] == pytest.approx(invgym.solve(scenario).value)
    assert (mdp.actions.min(), np.isinf(mdp.rewards).any()) == (-2, True)


@pytest.mark.parametrize("shops", [2, 3])
def test_maskable_ppo_trains_and_is_scored_with_its_masks(shops):
    single = make(season()(shops=shops, units=2))
    for env in (single, invgym.make_sb3("mine/Model-v0", 4, action="discrete")):
        model = MaskablePPO("MlpPolicy", env, n_steps=32, batch_size=32, seed=0).learn(64)
        score = invgym.evaluate(model, single, 20)
        assert score.method == "solved" and (shops > 2 or score.cut_off_share == 0)


def test_batches_and_logs_tell_ends_from_time_limits():
    single = make(season()(horizon=5))
    data = invgym.collect(invgym.baseline("refill", single), single, 400)
    last = single.decode(data.final_observations)
    ends = data.terminations[data.terminations | data.truncations]
    assert (ends == (last["stock_0"] + last["stock_1"] == 0)).all() and 0 < ends.mean() < 1
    envs, flags = gym.make_vec("mine/Model-v0", 64, action="discrete"), []
    envs.reset(seed=0)
    for _ in range(5):
        observations, _, terminated, truncated, _ = envs.step(np.full(64, 2))
        seen = envs.unwrapped.decode(observations)
        assert (terminated == (seen["stock_0"] + seen["stock_1"] == 0)).all()
        flags.append(terminated | truncated)
    assert np.any(flags, axis=0).all()


def test_the_policy_is_shown(cli, tmp_path):
    solution, stocks = invgym.solve(season()()), np.arange(1, 3)
    table = solution.action(period=3, stock_0=stocks[:, None], stock_1=[1, 2])["ship_1"]
    alone = [[solution.action(period=3, stock_0=a, stock_1=b)["ship_1"] for b in (1, 2)] for a in stocks]
    assert table.tolist() == alone
    (file := tmp_path / "season.toml").write_text(f'model = "{solution.scenario.model}"')
    assert "Optimal ship_1, with" in cli("solve", file).out
    seasons = invgym.solve("seasons")
    assert seasons.level("low", [0, 4.0]).tolist() == [seasons.level("low", 0), seasons.level("low", 4.0)]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"is_terminal": lambda _, state: state["x"] < 0}, "can go on for ever from the state x = 3"),
        ({"is_terminal": lambda _, state: state["x"] == 0}, "true at the start"),
        (
            {"allowed": lambda _, state, action: state["x"] < 2},
            r"state x = 2, allowed\(\) is false for every",
        ),
        ({"allowed": lambda _, state, action: None}, "x = 0, under the action a = 0, allowed.. gives None"),
        ({"actions": lambda _: {"a": range(3, 3)}}, "not be empty"),
        ({"outcomes": lambda *_: [(1, 0, {"x": 0}, {"cost": 1})]}, "a = 0, a measure has the name 'cost'"),
        ({"outcomes": lambda *_: [(1, 0, {"x": 0}, {"lost": np.nan})]}, "a = 0, the measure lost is nan"),
        ({"outcomes": lambda *_: [(1, 0, {"x": 0}, {"m": 1}), (0, 0, {"x": 0})]}, "measures lacks 'm'"),
        ({"actions": lambda _: {"a": 10**6}}, "exact = false"),
    ],
)
def test_mistakes_are_named(changes, message):
    methods = {
        "start": lambda _: {"x": 0},
        "actions": lambda _: {"a": 1},
        "outcomes": lambda _, state, action: [(1, 1, {"x": np.minimum(state["x"] + action["a"], 3)})],
    }
    with pytest.raises(invgym.InputError, match=message):
        invgym.solve(type("Wrong", (invgym.FiniteModel,), {"__module__": __name__, **methods, **changes})())
