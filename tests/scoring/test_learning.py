"""The cost of learning, and the ways in which a learner might try to lower it."""

import copy
import math
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import FrameStackObservation, TimeLimit
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

import invgym

LOST = "invgym/LostSales-v1"
SHOP = {
    "model": "periodic",
    "holding": 1,
    "lost_sale": 9,
    "lead_time": 1,
    "horizon": 50,
    "demand": {"kind": "poisson", "mean": 3},
}
SHOPS = {"base": SHOP, "train": {"demand.mean": [2, 4]}}


def learned(learner, steps=120, seeds=(0, 1), **options):
    return invgym.evaluate_learner(
        learner, LOST, steps, seeds, **{"scenario": SHOP, "action": "discrete", **options}
    )


def playing(action=2, before=lambda env: None, infos=None):
    def learner(env, seed, steps):
        env.reset()
        while True:
            before(env)
            _, _, terminated, truncated, info = env.step(action)
            if infos is not None:
                infos.append(info)
            if terminated or truncated:
                env.reset()

    return learner


@pytest.mark.parametrize(
    ("env_id", "scenario"), [(LOST, {**SHOP, "horizon": 1000}), ("invgym/Warehouse-v1", "three-items")]
)
def test_a_fixed_rule_costs_its_true_gap(env_id, scenario):
    solution = invgym.solve(scenario)
    true = 100 * (solution.baselines["constant"] / solution.value - 1)
    result = invgym.evaluate_learner("constant", env_id, 1200, range(6), scenario=scenario)
    assert result.regrets.shape == (6, 1200)
    assert result.gap_interval[0] < true < result.gap_interval[1] < 1.3 * true
    assert result.final_gap_percent == pytest.approx(true, 0.1)


def test_with_a_discount_a_step_costs_its_share_of_the_value():
    result = invgym.evaluate_learner("optimal", "invgym/SemiMarkov-v1", 50, [0])
    assert result.step_costs == pytest.approx((1 - math.exp(-0.05 * 0.25)) * invgym.solve("seasons").value)
    assert result.gap_percent < 1e-6 and result.gap_interval == (-math.inf, math.inf)


def test_idle_steps_cost_what_a_hand_count_gives():
    """With nothing in stock, a step loses all its demand, and ends where it began."""
    value = invgym.solve(SHOP).value
    assert learned(playing(0)).regrets == pytest.approx(9 * 3 - value, 1e-5)
    assert learned(lambda observation: 0).gap_percent == pytest.approx(100 * (27 / value - 1), 1e-5)


def test_regrets_agree_with_paired_realized_costs():
    def costs(name):
        paid = []

        def learner(env, seed, steps):
            agent, (observation, _) = invgym.baseline(name, env), env.reset()
            paid.append(0.0)
            for _ in range(steps):
                observation, reward, terminated, _, _ = env.step(agent.predict(observation)[0])
                paid[-1] -= reward * env.reward_scale
            assert terminated

        result = invgym.evaluate_learner(
            learner, "invgym/Warehouse-v1", 12, range(150), scenario="three-items"
        )
        return np.array(paid), result.regrets.sum(axis=1)

    (own, regrets), (best, _) = costs("nonintrusive"), costs("optimal")
    surprises = own - best - regrets
    assert abs(surprises.mean()) < 3 * surprises.std() / math.sqrt(150) < regrets.mean() / 4


def test_resets_seeds_and_new_generators_gain_nothing():
    def fiddle(env):
        env.np_random = np.random.default_rng(5)
        assert np.array_equal(env.reset(seed=3)[0], env.reset()[0])

    plain = learned(playing()).regrets
    assert np.array_equal(learned(playing(before=fiddle)).regrets, plain)
    assert not np.array_equal(*plain)


@pytest.mark.parametrize(
    "trick",
    [
        copy.copy,
        copy.deepcopy,
        pickle.dumps,
        lambda env: env.snapshot(),
        lambda env: env.restore(None),
        lambda env: env.action_regrets(),
        lambda env: env.reset(options={"state": {"stock": 5}}),
        lambda env: invgym.evaluate(lambda observation: 0, env),
        lambda env: invgym.true_values(lambda observation: 0, env),
        lambda env: invgym.collect(lambda observation: 0, env, 10),
    ],
)
def test_nothing_can_be_learned_for_free(trick):
    with pytest.raises(invgym.InputError, match="a learner's environment cannot be"):
        learned(playing(before=trick))


@pytest.mark.parametrize(
    ("scenario", "hidden"), [("life-cycle", {"state", "regret"}), ("four-stages", {"regret", "regrets"})]
)
def test_the_info_has_no_regret_and_no_hidden_state(scenario, hidden):
    infos, env = [], gym.make(invgym.env_id(scenario), scenario=scenario)
    learner = playing(np.zeros(env.action_space.shape), lambda env: infos.append(env.reset()[1]), infos)
    invgym.evaluate_learner(learner, env.spec.id, 3, [0], scenario=scenario)
    assert all(info.keys() == env.reset()[1].keys() - hidden for info in infos)


def test_a_learner_that_stops_early_pays_for_its_agent():
    def learner(env, seed, steps):
        for _ in range(7):
            env.step(2)
        return lambda observation: 2

    assert np.array_equal((result := learned(learner)).regrets, learned(playing()).regrets)
    assert "took 7 of the steps" in result.notes[0]
    with pytest.raises(invgym.InputError, match="stopped after 0 of 120 steps"):
        learned(lambda env, seed, steps: None)


def test_a_learners_own_time_limit_does_not_flatter_its_final_agent():
    def final(wrap):
        return learned(lambda env, seed, steps: (lambda observation: 1, wrap(env)), 5, [0]).final_gap_percent

    assert final(lambda env: TimeLimit(env, 2)) == final(lambda env: env)
    assert math.isnan(final(lambda env: TimeLimit(FrameStackObservation(env, 2), 2)))


def test_a_time_limit_of_the_caller_starts_new_episodes():
    infos = []
    learned(playing(3, infos=infos), 6, [0], max_episode_steps=2)
    assert [info["filled"] for info in infos[::2]] == [0] * 3 and any(info["filled"] for info in infos)
    (text := invgym.make_text(LOST, max_episode_steps=1)).reset()
    assert text.step("")[3]


def test_running_the_stock_down_is_charged_at_once():
    def learner(env, seed, steps):
        agent, (observation, _) = invgym.baseline("optimal", env), env.reset()
        for _ in range(steps - 1):
            observation = env.step(agent.predict(observation)[0])[0]
        env.step(0)

    regrets = learned(learner, 30, range(5)).regrets
    assert regrets[:, :-1].max() < 1e-6 < 1 < regrets[:, -1].mean()


def test_an_agent_brings_no_memory_from_one_seed_to_the_next():
    calls = []

    def patient(observation):
        calls.append(None)
        return 0 if len(calls) <= 10 else 3

    regrets = learned(patient, 20, range(3)).regrets
    assert regrets[:, :10] == pytest.approx(27 - invgym.solve(SHOP).value, 1e-5)


@pytest.mark.slow
def test_sb3_is_stopped_inside_its_rollout_and_its_model_is_still_scored_in_its_wrappers():
    models = []

    def learner(env, seed, steps):
        wrapped = VecNormalize(VecFrameStack(DummyVecEnv([lambda: env]), 2))
        models.append(PPO("MlpPolicy", wrapped, n_steps=64, n_epochs=1, seed=seed))
        return models[0].learn(steps if stops is None else stops)

    for stops in (None, 64):
        models.clear()
        result = learned(learner, 100, [0])
        assert result.regrets.shape == (1, 100) and models[0].num_timesteps == (stops or 100)
        score = invgym.evaluate(models[0], models[0].get_env(), 32)
        assert result.final_gap_percent == pytest.approx(score.gap_percent)
    assert math.isfinite(learned(PPO, 20, [0]).final_gap_percent)


def test_in_a_family_a_seed_keeps_its_member_and_pays_from_the_first_step():
    result = invgym.evaluate_learner(
        lambda observation: 0,
        "invgym/Family-v0",
        200,
        range(6),
        family=SHOPS,
        context=False,
        action="discrete",
    )
    values = {
        mean: invgym.solve({**SHOP, "demand": {"kind": "poisson", "mean": mean}}).value for mean in (2, 4)
    }
    assert result.reference == "exact" and np.ptp(result.regrets, axis=1).max() < 1e-6
    assert np.unique(result.gaps().round(3)) == pytest.approx(
        sorted(100 * (9 * mean / value - 1) for mean, value in values.items()), 1e-4
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"steps": 0}, "steps is 0"),
        ({"steps": 10**9}, "the limit is"),
        ({"seeds": 3}, "seeds is 3"),
        ({"seeds": [1, 1]}, "list different"),
        ({"seeds": []}, "list different"),
        ({"windw": 1}, "unexpected keyword"),
        ({"scenario": "lost-sales-10"}, "needs an optimum or a bound"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises((invgym.InputError, TypeError), match=message):
        learned(playing(), **arguments)


def test_an_episode_with_an_end_of_its_own_divides_the_value_by_its_steps():
    class Wait(invgym.FiniteModel):
        def start(self):
            return {"done": 0}

        def actions(self):
            return {"waste": 2}

        def is_terminal(self, state):
            return state["done"] == 1

        def outcomes(self, state, action):
            yield 0.25, 2 + action["waste"], {"done": 1}
            yield 0.75, 2 + action["waste"], {"done": 0}

    invgym.register("mine/Wait-v0", Wait)
    result = invgym.evaluate_learner(lambda observation: 1, "mine/Wait-v0", 50, [0], action="discrete")
    assert result.gap_percent == pytest.approx(50, 0.02)
