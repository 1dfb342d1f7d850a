import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

import invgym
from tests.models.family.test_family import SMALL
from tests.worlds import IDS, PLAIN, assert_mean, change_point, exponential, make, seasons

CASES = {name: (name, {}) for name in IDS}
CASES["family"] = "invgym/Family-v0", {"family": SMALL}
CASES["growing queue"] = "invgym/SemiMarkov-v1", {"scenario": seasons(lead_time=9)}


def play(env, actions, resets):
    played = []
    for step, action in enumerate(actions):
        played.append(env.step(action))
        if resets and step == 25:
            played.append(env.reset())
    return played


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("copies", [None, 5])
def test_a_restored_snapshot_replays_its_future_bit_for_bit(case, copies):
    name, options = CASES[case]
    env, other = (
        gym.make_vec(name, copies, max_episode_steps=30, **options)
        if copies
        else gym.make(name, **options).unwrapped
        for _ in range(2)
    )
    env.reset(seed=1)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(45)]
    observation = play(env, actions[:5], False)[-1][0]
    snapshot = env.snapshot()
    future = play(env, actions, not copies)
    for each, saved in ((env, snapshot), (env, snapshot), (other, pickle.loads(pickle.dumps(snapshot)))):
        np.testing.assert_array_equal(each.restore(saved), observation)
        assert data_equivalence(play(each, actions, not copies), future, exact=True)
    futures = []
    for seed in (3, 3, 4):
        np.testing.assert_array_equal(env.restore(snapshot, seed=seed), observation)
        futures.append([step[1] for step in play(env, actions[:20], False)])
    assert np.array_equal(futures[0], futures[1]) and not np.array_equal(futures[0], futures[2])


def test_with_a_seed_a_planner_knows_no_more_of_a_hidden_world_than_its_belief():
    scenario = change_point(4, 8, exponential(1))
    env, planner = (
        make(scenario, observation="belief").unwrapped,
        gym.make_vec(
            "invgym/HiddenWorld-v1",
            20000,
            scenario=scenario,
            observation="belief",
            **PLAIN,
        ),
    )
    env.reset(seed=0)
    for _ in range(3):
        observation = env.step(5)[0]
    belief = env.decode(observation)["belief"]
    assert 0.1 < belief[1] < 0.9
    planner.restore(env.snapshot(), seed=0)
    assert_mean(planner._simulator.copies["state"], belief[1])
    planner.restore(env.snapshot())
    assert np.ptp(planner.step(np.full(20_000, 5))[-1]["demand"]) == 0


def test_a_rendering_goes_back_too():
    env = make("lost-sales", render_mode="ansi").unwrapped
    env.reset(seed=0)
    env.step(3)
    snapshot, text = env.snapshot(), env.render()
    env.step(4)
    env.restore(snapshot)
    assert env.render() == text


def test_what_would_mislead_is_refused():
    env, blind = make("lost-sales").unwrapped, make(SMALL, context=False).unwrapped
    with pytest.raises(gym.error.ResetNeeded):
        env.snapshot()
    for each in (env, blind):
        each.reset(seed=0)
    for attempt, message in (
        (lambda: make("perishable").unwrapped.restore(env.snapshot()), "the same scenario"),
        (lambda: env.restore(None), "the same scenario"),
        (lambda: env.restore(env.snapshot(), seed=-1), "seed is -1"),
        (lambda: blind.restore(blind.snapshot(), seed=1), "member is hidden"),
        (lambda: invgym.evaluate(lambda _: env.snapshot(), env, 2), "being scored"),
    ):
        with pytest.raises(invgym.InputError, match=message):
            attempt()
    env.restore(env.snapshot())
