import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

import invgym
from invgym.training.train import Training
from tests.models.warehouse.plain import item, warehouse
from tests.worlds import IDS, PLAIN, make, seasons, state, world

QUICK = seasons(discount_rate=0.5)


@pytest.mark.parametrize("env_id", IDS)
def test_the_vec_env_is_the_vector_environment_with_resets_inside_the_step(env_id):
    sb3, native = invgym.make_sb3(env_id, n_envs=2, seed=0), gym.make_vec(env_id, 2)
    assert (sb3.reset() == native.reset(seed=0)[0]).all()
    actions = native.action_space.sample()
    for _ in range(native.scenario.episode_steps):
        (observations, rewards, done, infos), expected = sb3.step(actions), native.step(actions)
        assert (rewards == expected[1].astype(np.float32)).all()
        assert all(np.array_equal(infos[1][key], expected[4][key][1]) for key in native._info_keys)
    assert done.all() and (infos[1]["terminal_observation"] == expected[0][1]).all()
    assert infos[1]["TimeLimit.truncated"] is ("Warehouse" not in env_id)
    assert (observations == native.step(actions)[0]).all()


def test_attributes():
    env = invgym.make_sb3("invgym/SemiMarkov-v1", n_envs=2, **PLAIN)
    assert env.get_attr("render_mode") == [None, None] and env.get_attr("gamma", 0) == [env.gamma]
    assert not env.has_attr("nonsense")
    with pytest.raises(AttributeError):
        env.get_attr("nonsense")


def test_staggered_copies_end_apart_and_then_keep_the_full_length():
    env = invgym.make_sb3(
        "invgym/SemiMarkov-v1",
        64,
        seed=0,
        stagger=True,
        max_episode_steps=10,
        **PLAIN,
    )
    env.reset()
    done = np.array([env.step(np.zeros(64, dtype=int))[2] for _ in range(20)])
    assert (
        (done[:10].sum(axis=0) == 1).all() and (done[:10] == done[10:]).all() and done.sum(axis=1).max() < 20
    )


@pytest.mark.parametrize("info_keys", [None, ()])
def test_episodes_are_reported_as_sb3_s_monitor_reports_them(info_keys):
    def episodes(wrap):
        env = wrap(
            invgym.make_sb3(
                "invgym/SemiMarkov-v1",
                3,
                0,
                stagger=True,
                max_episode_steps=7,
                info_keys=info_keys,
                **PLAIN,
            )
        )
        for _ in range(2):
            env.reset()
            for _ in range(17):
                *_, done, infos = env.step(np.array([0, 3, 9]))
                assert ["episode" in info for info in infos] == done.tolist()
                yield from (info["episode"][key] for info in infos if "episode" in info for key in "rl")

    assert list(episodes(lambda env: env)) == pytest.approx(list(episodes(VecMonitor)), rel=1e-5)


def test_sb3_s_own_evaluation_runs_the_filtering_baseline_across_episodes():
    env = VecMonitor(
        invgym.make_sb3(
            "invgym/HiddenWorld-v1",
            3,
            seed=0,
            stagger=True,
            max_episode_steps=40,
            **PLAIN,
        )
    )
    regrets = []
    evaluate_policy(
        invgym.baseline("optimal", env),
        env,
        9,
        callback=lambda found, _: regrets.append(found["info"]["regret"]),
    )
    assert len(regrets) > 240 and max(regrets) < 1e-9


def test_the_callback_logs_the_gap_and_normalisation_is_applied():
    env = VecNormalize(invgym.make_sb3("invgym/SemiMarkov-v1", 8, seed=0, scenario=QUICK, **PLAIN))
    gaps = invgym.GapCallback(every=256, episodes=8, seed=3)
    model = PPO("MlpPolicy", env, n_steps=32, n_epochs=1, seed=0).learn(512, gaps)
    assert [steps for steps, _ in gaps.curve] == [0, 256, 512]

    def by_hand(observation):
        return model.predict(env.normalize_obs(observation), deterministic=True)[0]

    for agent, place in [(by_hand, make(QUICK)), (model, make(QUICK)), (model, env)]:
        assert invgym.evaluate(agent, place, 8, seed=3).gap_percent == gaps.curve[-1][1]


def test_a_model_is_scored_in_its_own_kind_of_action_and_refused_elsewhere():
    looped = make_vec_env(lambda: make(QUICK, action="continuous"), 2)
    model = PPO("MlpPolicy", looped, seed=0)
    assert invgym.evaluate(model, make(QUICK), 4) == invgym.evaluate(model, looped, 4)
    with pytest.raises(invgym.InputError, match="observations of shape"):
        invgym.evaluate(model, make("branching"), 4)


@pytest.mark.parametrize("algorithm", ["ppo", "a2c", "dqn", "sac", "RecurrentPPO"])
def test_each_algorithm_trains_repeatably_and_is_saved_whole(algorithm, tmp_path):
    small = {"learning_starts": 32, "batch_size": 32} if algorithm in ("dqn", "sac") else {"n_steps": 16}
    changes = {
        "steps": 64,
        "n_envs": 4,
        "sb3": small | ({"batch_size": 32} if "ppo" in algorithm.lower() else {}),
    }
    scenario = seasons(model="hidden", horizon=5)
    run, again = (Training(scenario, algorithm, 1, changes).run() for _ in range(2))
    run.save(tmp_path)
    scores = [
        invgym.evaluate(model, run.make_env(), 8)
        for model in (run.model, again.model, invgym.load_agent(tmp_path))
    ]
    assert scores[0] == scores[1] == scores[2]


def test_shifted_rewards_are_those_that_each_action_caused():
    """With no demand, a level costs just its own holding, four steps later."""
    changes = {
        "steps": 256,
        "n_envs": 8,
        **PLAIN,
        "distribution": "categorical",
        "episode_length": 0,
        "sb3": {"batch_size": 256},
    }
    training = Training(world(state("a", 0), horizon=5), changes=changes)
    training.model.env = training.model.env.venv  # rewards as they are, not scaled
    training.run()
    buffer = training.model.rollout_buffer
    counted = buffer.advantages.ravel() != 0
    cost = 1.2 * (1 - np.exp(-0.05 * 0.25)) / 0.05 * buffer.actions.ravel()
    assert 0.6 < counted.mean() < 28 / 32
    assert buffer.returns.ravel()[counted] == pytest.approx(-cost[counted], abs=1e-5)


def test_dqn_takes_a_warehouse_of_one_item():
    changes = {"steps": 64, "n_envs": 4, "sb3": {"learning_starts": 32, "batch_size": 32}}
    assert Training(warehouse(9, 6, item()), "dqn", changes=changes).run().steps == 64
