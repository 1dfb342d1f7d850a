import subprocess
import sys
import threading
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

import invgym
from invgym.core import simulator
from invgym.runtime import threads
from tests.models.warehouse.plain import item, warehouse
from tests.worlds import IDS, PLAIN, erlang, seasons

SHORT = seasons(horizon=1)


def play(envs, steps, seed=0):
    envs.reset(seed=seed)
    envs.action_space.seed(0)
    return [envs.step(envs.action_space.sample()) for _ in range(steps)]


@pytest.mark.parametrize("env_id", IDS)
def test_a_copy_plays_what_a_single_environment_plays(env_id):
    envs, env = gym.make_vec(env_id, 3), gym.make(env_id)
    assert not isinstance(envs, gym.vector.SyncVectorEnv)
    assert (envs.reset(seed=[7, 8, 9])[0][2] == env.reset(seed=9)[0]).all()
    envs.action_space.seed(0)
    for _ in range(min(40, envs.scenario.episode_steps)):
        actions = envs.action_space.sample()
        (*together, infos), (*alone, info) = envs.step(actions), env.step(actions[2])
        assert all(np.array_equal(many[2], one) for many, one in zip(together, alone, strict=True))
        assert all(
            np.array_equal(infos[key][2], value) and infos[f"_{key}"][2] for key, value in info.items()
        )


@pytest.mark.parametrize("env_id", IDS)
def test_threads_change_nothing(env_id):
    one, three = (play(gym.make_vec(env_id, 50, threads=count), 70) for count in (1, 3))
    assert data_equivalence(one, three, exact=True)


def test_the_threads_asked_for_all_run_at_once():
    envs, together = (
        gym.make_vec("invgym/SemiMarkov-v1", 4, threads=4, **PLAIN),
        threading.Barrier(4, timeout=30),
    )
    play(envs, 3)
    envs._simulator._bound = [lambda report, start, stop: 0 * together.wait()]
    envs._simulator.step()
    assert not together.broken


@pytest.mark.parametrize(("seconds", "cores", "parts"), [(1e-4, 8, 1), (1.7e-3, 8, 3), (1, 8, 8), (1, 1, 1)])
def test_threads_left_to_choose_follow_the_work_and_the_cores(monkeypatch, seconds, cores, parts):
    clock, me = [0.0], threading.current_thread()
    monkeypatch.setattr(threads.os, "sched_getaffinity", lambda _: range(cores), raising=False)
    monkeypatch.setattr(threads, "time", SimpleNamespace(perf_counter=lambda: clock[0]))

    def run(start, stop):
        clock[0] += seconds * (stop - start) / 960 * (threading.current_thread() is me)
        return [stop - start]

    choosing = threads.Threads(-1)
    done = [choosing.share(run, 960) for _ in range(4)][-1]
    assert done == [960 // parts] * parts
    assert choosing.may_pay() == (seconds > threads.SECONDS_FOR_A_THREAD)


@pytest.mark.parametrize(("model", "count"), [("semi-markov", 1), ("semi-markov", 2), ("hidden", 2)])
def test_queues_that_fill_up_in_some_threads_and_parts_change_nothing(model, count, monkeypatch):
    monkeypatch.setattr(simulator, "_COPIES_IN_A_PART", 140)
    scenario = seasons(1, 60, (erlang(1, 2), erlang(1, 1)), lead_time=3, model=model)
    env_id, seeds = invgym.env_id(scenario), list(range(300))
    envs = gym.make_vec(env_id, 300, scenario=scenario, threads=count)
    steps = play(envs, 24, seeds)
    assert envs._simulator.transit.shape[1] >= 128
    envs.action_space.seed(0)
    actions = [envs.action_space.sample() for _ in steps]
    for copy in (0, 127, 128, 139, 140, 149, 150, 299):
        env = gym.make(env_id, scenario=scenario)
        env.reset(seed=copy)
        for action, (observations, rewards, *_, infos) in zip(actions, steps, strict=True):
            observation, reward, *_, info = env.step(action[copy])
            assert (observation == observations[copy]).all() and reward == rewards[copy]
            assert info["regret"] == infos["regret"][copy]


def test_neighbouring_seeds_share_no_stream():
    envs = gym.make_vec("invgym/SemiMarkov-v1", 64, **PLAIN)
    paths = [np.array([step[4]["demand"] for step in play(envs, 60, seed)]).T for seed in (0, 1)]
    assert len(np.unique(np.concatenate(paths), axis=0)) == 128


def test_next_step_autoreset_inserts_a_step_with_no_reward():
    envs = gym.make_vec("invgym/SemiMarkov-v1", 2, scenario=SHORT, **PLAIN)
    assert envs.metadata["autoreset_mode"] == AutoresetMode.NEXT_STEP
    start, steps = envs.reset()[0], play(envs, 10)
    assert [step[3].all() for step in steps] == [False, False, False, True, False] * 2
    observations, rewards, *_, info = steps[4]
    assert (observations == start).all() and not rewards.any() and not info["_regret"].any()
    assert not data_equivalence(steps[3][0], steps[8][0])


def test_same_step_autoreset_keeps_the_last_observation():
    later = play(gym.make_vec("invgym/SemiMarkov-v1", 2, scenario=SHORT, **PLAIN), 5)
    steps = play(
        gym.make_vec(
            "invgym/SemiMarkov-v1",
            2,
            scenario=SHORT,
            autoreset_mode="SameStep",
            **PLAIN,
        ),
        8,
    )
    assert [step[3].all() for step in steps] == [False, False, False, True] * 2
    assert (np.stack(steps[3][4]["final_obs"]) == later[3][0]).all() and (steps[3][0] == later[4][0]).all()


def test_without_autoreset_copies_are_reset_by_mask():
    envs = gym.make_vec(
        "invgym/SemiMarkov-v1",
        2,
        scenario=SHORT,
        autoreset_mode=AutoresetMode.DISABLED,
        **PLAIN,
    )
    before = play(envs, 2)[-1][0]
    after, _ = envs.reset(options={"reset_mask": np.array([True, False])})
    assert (after[1] == before[1]).all() and envs.decode(after)["age"][0] == 0
    assert [envs.step(np.array([1, 1]))[3].tolist() for _ in range(2)] == [[False, False], [False, True]]
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(np.array([1, 1]))


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("limit", [1, 3, 4, 5, -1])
@pytest.mark.parametrize("scenario", [SHORT, warehouse(9, 4, item())], ids=["truncated", "terminated"])
def test_max_episode_steps_ends_episodes_as_gymnasium_s_time_limit_does(scenario, limit, mode):
    def endings(envs):
        envs.reset(seed=0)
        for step in range(14):
            *_, terminated, truncated, info = envs.step(envs.action_space.sample())
            yield terminated.tolist(), truncated.tolist(), "final_obs" in info
            mask = (terminated | truncated) & (mode == AutoresetMode.DISABLED) | [step == 1, False]
            if mask.any():
                envs.reset(options={"reset_mask": mask})

    env_id, arguments = invgym.env_id(scenario), {"scenario": scenario, "max_episode_steps": limit}
    native = gym.make_vec(env_id, 2, autoreset_mode=mode, **arguments)
    looped = gym.make_vec(env_id, 2, "sync", {"autoreset_mode": mode}, **arguments)
    assert list(endings(native)) == list(endings(looped))
    assert native.autoreset_mode is mode and native._step_limit == (limit if limit in (1, 3) else 4)


def test_a_list_of_seeds_governs_later_resets_as_in_gymnasium_s_loop():
    def demands(mode):
        envs = gym.make_vec("invgym/SemiMarkov-v1", 2, mode, **PLAIN)
        envs.reset(seed=5)
        for seed, mask in [
            ([1, 2], None),
            (None, None),
            (None, [1, 0]),
            ([None, 7], None),
            ([8, 9], [0, 1]),
            (None, None),
        ]:
            envs.reset(seed=seed, options=mask and {"reset_mask": np.array(mask, dtype=bool)})
            yield [envs.step(np.array([5, 5]))[4]["demand"].tolist() for _ in range(30)]

    assert list(demands("vector_entry_point")) == list(demands("sync"))


def test_one_seed_governs_later_resets_whatever_came_before():
    def demands(*seeds):
        envs = gym.make_vec("invgym/SemiMarkov-v1", 2, **PLAIN)
        for seed in seeds[:-1]:
            envs.reset(seed=seed)
        return [step[4]["demand"].tolist() for step in play(envs, 30, seeds[-1])]

    assert demands(1, None) == demands(1, [None, None]) == demands([3, 4], 1, None) != demands(1)


@pytest.mark.parametrize("render_mode", [None, "ansi"])
def test_call_answers_as_gymnasium_s_loop_does(render_mode):
    native, looped = (gym.make_vec(IDS[0], 2, mode, render_mode=render_mode) for mode in (None, "sync"))
    for envs in (native, looped):
        play(envs, 3, [1, 2])
    for name in ("render", "gamma", "action_space"):
        assert native.call(name) == looped.call(name)
    with pytest.raises(AttributeError, match="share one simulator"):
        native.call("reset")


@pytest.mark.parametrize("env_id", IDS)
def test_gymnasium_s_class_is_a_direct_base_where_skrl_looks_for_it(env_id):
    assert gym.Env in type(gym.make(env_id).unwrapped).__bases__
    assert gym.vector.VectorEnv in type(gym.make_vec(env_id)).__bases__


@pytest.mark.parametrize("copies", [0, 10**9])
def test_a_senseless_number_of_copies_is_refused(copies):
    with pytest.raises(invgym.InputError, match="number of copies"):
        gym.make_vec("invgym/SemiMarkov-v1", copies, **PLAIN)


def test_the_hidden_world_shows_counts_or_their_belief_and_nothing_else():
    history, belief = (
        gym.make("invgym/HiddenWorld-v1", window=5, **PLAIN),
        gym.make("invgym/HiddenWorld-v1", observation="belief", **PLAIN),
    )
    history.reset(seed=0), belief.reset(seed=0)
    counts = [0] * 5
    for step in range(1, 60):
        (observation, *_, info), believed = history.step(7), belief.step(7)[0]
        counts.append(info["demand"])
        seen = history.unwrapped.decode(observation)
        assert len(observation) == 7 and seen["counts"].tolist() == counts[-5:]
        assert (seen["time"], seen["position"]) == pytest.approx((step / 4, 7), rel=1e-5)
        expected = list(invgym.solve("life-cycle").belief(counts=counts[5:]).values())
        assert belief.unwrapped.decode(believed)["belief"] == pytest.approx(expected, abs=1e-6)
    with pytest.raises(invgym.InputError, match="pass the state"):
        invgym.baseline("optimal", history).predict(observation)


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, invgym; assert not {'numba', 'matplotlib', 'torch', 'scipy'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
