import json
from itertools import islice

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.vec_env import VecFrameStack

import invgym
from invgym.core.baselines import Baseline, ConstantRule
from invgym.core.model import best_rule
from invgym.core.rollout import Copies, episode_keys, steps
from invgym.environments.regrets import action_regrets, regrets_by_blame
from invgym.scoring.explaining.picture import regret_figure
from invgym.scoring.stack import unwrap
from tests.models.finite import examples as finite
from tests.worlds import IDS, PLAIN, make, seasons

QUICK = seasons(discount_rate=0.5)


class WrongWhere:
    """The optimal policy, except that in one situation it adds to its decisions."""

    def __init__(self, env, situation, change):
        self.env, self.situation, self.change = env.unwrapped, situation, change
        self.best = invgym.baseline("optimal", env)

    def predict(self, observation, state, episode_start, deterministic):
        actions, state = self.best.predict(observation, state, episode_start)
        wrong, space = self.situation(self.env.decode(observation)), self.env.action_space
        actions[wrong] = np.clip(
            actions[wrong] + self.change, 0, getattr(space, "nvec", getattr(space, "n", 0)) - 1
        )
        return actions, state


@pytest.mark.parametrize("env_id", IDS)
def test_each_kind_of_part_adds_up_to_the_gap_of_evaluate(env_id):
    env = gym.make(env_id)
    explanation = invgym.explain(invgym.baseline("random", env), env, 20, seed=3)
    assert explanation.score == invgym.evaluate(invgym.baseline("random", env), env, 20, seed=3)
    splits = [explanation.situations, explanation.breakdown, *explanation.by_quantity.values()]
    totals = [sum(part.gap_percent for part in split) for split in splits]
    totals += [sum(each.values()) for each in (explanation.by_mistake, explanation.by_item) if each]
    assert totals == pytest.approx([explanation.score.gap_percent] * len(totals), rel=1e-9)
    assert sum(part.frequency for part in explanation.breakdown) == pytest.approx(1)
    record = json.loads(json.dumps(explanation.to_dict(), allow_nan=False))
    assert record["situations"][0]["label"] in str(explanation) and len(str(explanation).splitlines()) < 45


MISTAKES = {
    "invgym/SemiMarkov-v1": (
        lambda seen: (seen["state"] == 1) & (seen["age"] > 2) & (seen["age"] < 3),
        -4,
        {"state": ["high"], "age": [2, 3]},
        "ordering too little",
    ),
    "invgym/Renewal-v1": (
        lambda seen: seen["since_demand"] < 0.1,
        3,
        {"since_demand": [0, 0.1]},
        "ordering too much",
    ),
    "invgym/NoDisposal-v1": (
        lambda seen: seen["net_inventory"] == -2,
        9,
        {"net_inventory": [-2, -2]},
        "ordering too much",
    ),
    "invgym/HiddenWorld-v1": (
        lambda seen: seen["counts"][:, -1] == 2,
        -2,
        {"last count": [2, 2]},
        "ordering too little",
    ),
    "invgym/Pricing-v1": (lambda seen: seen["state"] == 0, [2, 0], {"state": ["low"]}, "pricing too high"),
    "invgym/DynamicPricing-v1": (
        lambda seen: (seen["state"] == 1) & (seen["net_inventory"] == 4),
        [-2, 0],
        {"state": ["high"], "net_inventory": [4, 4]},
        "pricing too low",
    ),
    "invgym/Warehouse-v1": (
        lambda seen: seen["period"] == 20,
        [-9, -9],
        {"period": [20, 20]},
        "ordering too little",
    ),
    "invgym/LostSales-v1": (
        lambda seen: (seen["stock"] == 9) & (seen["pipeline"][:, 1] == 3),
        5,
        {"stock": [9, 9], "due in 2": [3, 3]},
        "ordering too much",
    ),
    "invgym/FixedCost-v1": (
        lambda seen: seen["position"] == 25,
        6,
        {"position": [25, 25]},
        "ordering too much",
    ),
    "invgym/Perishable-v1": (lambda seen: seen["state"] == 4, -3, {"state": ["fri"]}, "ordering too little"),
    "invgym/DualSourcing-v1": (
        lambda seen: seen["stock"] == 5,
        [0, 2],
        {"stock": [5, 5]},
        "expediting too much",
    ),
}


@pytest.mark.parametrize("env_id", MISTAKES)
def test_the_one_situation_in_which_an_agent_is_wrong_is_named_first(env_id):
    options = PLAIN | ({"scenario": "staggered"} if "Warehouse" in env_id else {})
    env, (situation, change, where, mistake) = gym.make(env_id, **options), MISTAKES[env_id]
    explanation = invgym.explain(WrongWhere(env, situation, change), env, 100)
    first = explanation.situations[0]
    for name, values in where.items():
        assert first.where[name] == (values if name == "state" else pytest.approx(values, abs=0.06))
    assert first.by_mistake[mistake] > 0.9 * explanation.gap_percent and first.agent != first.best


def blamed(explanation):
    """The percentage of the gap that each mistake has, if it has any."""
    return {name: 100 * gap / explanation.gap_percent for name, gap in explanation.by_mistake.items() if gap}


@pytest.mark.parametrize(
    ("regret", "shares"),
    [
        pytest.param(lambda a, b, c: 3 * a + b, {"a": 75, "b": 25}, id="c is harmless"),
        pytest.param(
            lambda a, b, c: a + 2 * b + 5 * a * b, {"a": 600 / 13, "b": 700 / 13}, id="worse together"
        ),
        pytest.param(lambda a, b, c: 9 * a + b - 6 * a * b, {"a": 100}, id="b makes the best of a"),
        pytest.param(lambda a, b, c: 6 * a + 2 * b - 7 * a * b, {"a": 75, "b": 25}, id="no one mend saves"),
        pytest.param(
            lambda a, b, c: 99 * (a | b) + c, {"a": 49.5, "b": 49.5, "c": 1}, id="c saves only a little"
        ),
    ],
)
def test_the_shares_of_three_switches_that_should_be_off(regret, shares):
    env = finite.make(
        finite.model(lambda x, *on: [(1, 1 + regret(*on), {"x": x})], highest=dict.fromkeys("abc", 1))
    )
    expected = {f"too high a value of {name}": share for name, share in shares.items()}
    assert blamed(invgym.explain(lambda _: [1, 1, 1], env, 2)) == pytest.approx(expected)


@pytest.mark.parametrize("scenario", ["priced-seasons", "price-range"])
def test_a_level_that_suits_a_wrong_price_is_not_blamed(scenario):
    env = make(scenario)
    simulator, interface = unwrap(env)
    best = best_rule(simulator)
    last = len(simulator.scenario.states) - 1

    def agent(*change):
        return Baseline(
            simulator, interface, lambda seen: best(seen) + np.outer(seen["state"] == last, change)
        )

    gap, with_best_level = (invgym.evaluate(agent(1, level), env, 20).gap_percent for level in (-1, 0))
    assert with_best_level > gap
    assert blamed(invgym.explain(agent(1, -1), env, 20)) == pytest.approx({"pricing too high": 100})


@pytest.mark.parametrize("scenario", ["dynamic-seasons", "dual-sourcing", "staggered", "full-trucks"])
def test_the_shares_are_those_of_the_regrets_of_all_actions(scenario):
    """The table of regrets is that of the running episode, whereas `explain` rebuilds each situation."""
    env = make(scenario, action="discrete")
    simulator, interface = unwrap(env)
    agent, rule = invgym.baseline("random", env), best_rule(simulator)
    copies, keys = Copies(simulator.resized(4), interface), episode_keys(0, 4)
    copies.reset(keys)
    running, checked = copies.simulator, 0
    tables, before = action_regrets(running), running.observations.copy()
    for _ in islice(steps(agent, copies, keys), 25):
        chosen, best = running.decisions.astype(int), rule(running.decode(before)).astype(int)
        found = regrets_by_blame(simulator, before, chosen, best, running.report["regret"])
        for table, (a, b), (best_a, best_b), shares in zip(tables, chosen, best, found, strict=True):
            saved = (table[a, b] - [table[best_a, b], table[a, best_b]]).clip(0)
            if saved.sum() > 1e-6:
                assert shares == pytest.approx(table[a, b] * saved / saved.sum(), rel=1e-4, abs=1e-6)
                checked += 1
        tables, before = action_regrets(running), running.observations.copy()
    assert checked > 50


def test_an_item_that_is_crowded_out_is_not_blamed():
    env = make("three-items", action="discrete")
    explanation = invgym.explain(WrongWhere(env, lambda seen: seen["period"] >= 0, [9, 0, 0]), env, 4)
    assert list(explanation.by_item.values()) == pytest.approx([explanation.gap_percent, 0, 0])
    assert blamed(explanation) == pytest.approx({"ordering too much": 100})


def test_by_default_a_function_plays_as_many_episodes_as_in_evaluate():
    env = make("fixed-cost")
    assert invgym.explain(lambda _: 20, env).score == invgym.evaluate(lambda _: 20, env)


@pytest.mark.slow
def test_the_sampled_parts_are_those_of_a_plain_count():
    env, envs = (
        make(QUICK),
        gym.make_vec("invgym/SemiMarkov-v1", 5000, scenario=QUICK, **PLAIN),
    )
    level, always = 7, Baseline(*unwrap(env), ConstantRule(7))
    explanation, too_much, in_high, time_in_high = invgym.explain(always, env, 5000), 0, 0, 0
    envs.reset()
    observations = Copies(*unwrap(envs)).reset(episode_keys(0, 5000))  # the same episodes
    for step in range(80):
        high, best = envs.decode(observations)["state"] == 1, envs.action_regrets().argmin(axis=1)
        observations, *_, info = envs.step(np.full(5000, level))
        points = 100 * envs.gamma**step * info["regret"] / explanation.score.reference_value
        too_much, in_high = too_much + (points * (level > best)).mean(), in_high + (points * high).mean()
        time_in_high += (1 - envs.gamma) * envs.gamma**step * high.mean()
    assert "estimates from 30,000 sampled steps" in explanation.notes[0]
    high = explanation.by_quantity["state"][1]
    found = explanation.by_mistake["ordering too much"], high.gap_percent, high.frequency
    assert found == pytest.approx((too_much, in_high, time_in_high), rel=0.06)


def test_it_is_plain_where_the_age_blind_policy_holds_too_much_and_too_little():
    env = make("seasons")
    parts = invgym.explain(invgym.baseline("age-blind", env), env, 200).breakdown
    for season, young, old in (("low", "much", "little"), ("high", "little", "much")):
        first, *_, last = (part for part in parts if part.where["state"] == [season])
        assert (
            first.by_mistake[f"ordering too {young}"] == pytest.approx(first.gap_percent)
            and first.gap_percent
        )
        assert (
            last.by_mistake[f"ordering too {old}"] == pytest.approx(last.gap_percent)
            and last.where["age"][0] > 3
        )


def test_wrappers_and_their_time_limit_change_nothing():
    def policy(seen):
        return int(4 + 8 * seen[-4])

    plain = invgym.explain(policy, make(QUICK, max_episode_steps=30), 7)
    stacked = VecFrameStack(
        invgym.make_sb3(
            "invgym/SemiMarkov-v1",
            3,
            scenario=QUICK,
            max_episode_steps=30,
            **PLAIN,
        ),
        2,
    )
    wrapped = invgym.explain(policy, stacked, 7)
    assert wrapped.by_mistake == pytest.approx(plain.by_mistake) and not plain.notes
    assert [part.label for part in wrapped.breakdown] == [part.label for part in plain.breakdown]


def test_the_optimum_loses_nothing_and_without_one_explain_refuses():
    env, unsolved = make(QUICK), make("lost-sales-10")
    assert str(invgym.explain(invgym.baseline("optimal", env), env, 10)).endswith("loses nothing.")
    with pytest.raises(invgym.InputError, match="explain needs the optimal policy"):
        invgym.explain(lambda seen: 4, unsolved)


def test_the_command(cli):
    arguments = "explain", "staggered", "--policy", "greedy", "--episodes", 20
    record, printed = cli(*arguments, "--json").json(), cli(*arguments).out
    assert sum(record["by_item"].values()) == pytest.approx(record["gap_percent"]) and "by item" in printed


def test_the_picture_has_the_agent_s_choices_over_the_least_regret():
    env = make("fixed-cost")
    agent = invgym.baseline("s-S", env)
    figure = regret_figure(agent, *unwrap(env), "s-S", invgym.explain(agent, env, 20))
    solution, slack = invgym.solve("fixed-cost"), figure.axes[0]
    rule, (positions, orders) = solution.parameters("s-S"), slack.lines[0].get_data()
    low, high = positions <= rule["s"] - 1, positions >= rule["s"] + 2
    assert slack.get_xlabel() == "position" and not orders[high].any()
    assert orders[low][-3:].astype(float) == pytest.approx(
        rule["S"] - positions[low][-3:].astype(float), abs=1
    )
    assert not slack.patches[0].get_data().values[positions > solution.policy["slack"]["s"] + 2].any()


@pytest.mark.parametrize("observation", ["history", "belief"])
def test_in_a_hidden_world_the_picture_is_drawn_against_the_belief(observation):
    env = gym.make("invgym/HiddenWorld-v1", observation=observation)
    agent = Baseline(*unwrap(env), ConstantRule(7))
    axes = regret_figure(agent, *unwrap(env), "constant", invgym.explain(agent, env, 20)).axes[0]
    levels, edges, _ = axes.patches[0].get_data()
    levels = levels[~np.isnan(levels)]
    assert axes.get_xlabel() == "belief in peak" and -0.1 < edges[0] < edges[-1] < 1.1
    assert (np.diff(levels) >= 0).all() and levels[0] < levels[-1]
