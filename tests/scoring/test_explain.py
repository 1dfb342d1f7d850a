import json

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.vec_env import VecFrameStack

import invgym
from invgym.core.baselines import Baseline, ConstantRule
from invgym.core.rollout import Copies, episode_keys
from invgym.scoring.explaining.picture import regret_figure
from invgym.scoring.stack import unwrap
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
