"""An agent is scored on just what it would see and do in the environment given, or is refused."""

import copy
import threading

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from sb3_contrib import MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

import invgym
from tests.worlds import PLAIN, make, seasons

ID, SHORT = "invgym/SemiMarkov-v1", seasons(horizon=5)
WIDE = gym.spaces.Box(-5, 3, (5,))


def plain(**options):
    return make(SHORT, **options)


def native(n_envs=3, **options):
    return invgym.make_sb3(ID, n_envs, scenario=SHORT, **PLAIN | options)


def policy(observation):
    """It uses the state, the age and the net inventory, so that any change to them shows."""
    return int(np.clip(4 + 9 * observation[1] + 5 * observation[2] - 3 * observation[4], 0, 30))


def score(agent, env, episodes=7):
    return invgym.evaluate(agent, env, episodes, seed=2)


def same(first, second):
    keys = ("gap_percent", "mean_return", "fill_rate", "mean_stock")
    return [getattr(first, key) for key in keys] == pytest.approx([getattr(second, key) for key in keys])


def doubled(env):
    return wrappers.TransformObservation(env, lambda seen: 2 * seen, WIDE)


def in_workers(make_copy):
    return SubprocVecEnv([make_copy] * 2, start_method="fork")


class InHundreds(gym.RewardWrapper):
    def reward(self, reward):
        return reward / 100


class Shaped(gym.Wrapper):
    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation, reward - action, *rest


class Repeating(gym.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(action)


class Stopping(gym.Wrapper):
    def __init__(self, env, when):
        super().__init__(env)
        self.when = when

    def reset(self, **arguments):
        self.steps = 0
        return self.env.reset(**arguments)

    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        self.steps += 1
        return observation, reward, terminated, truncated or self.when(self.steps, info), info


class OrderEnforcing(gym.ObservationWrapper):
    """It has the name of a wrapper that changes nothing."""

    def observation(self, observation):
        return 2 * observation


def halving(seen):
    return policy(seen / 2)


STACKS = {
    "observations": (lambda: doubled(plain()), halving),
    "a harmless name": (lambda: OrderEnforcing(plain()), halving),
    "actions": (lambda: wrappers.TransformAction(plain(), lambda a: a + 4, None), lambda s: policy(s) - 4),
    "frames": (lambda: wrappers.FrameStackObservation(plain(), 3), lambda seen: policy(seen[-1])),
    "a dict": (
        lambda: wrappers.TimeAwareObservation(wrappers.TimeLimit(plain(), 99), flatten=False),
        lambda seen: policy(seen["obs"]),
    ),
    "a reward wrapper": (lambda: InHundreds(plain()), policy),
    "a reward changed in step": (lambda: Shaped(plain()), policy),
    "SB3's loop": (lambda: make_vec_env(lambda: doubled(InHundreds(plain())), 3), halving),
    "VecFrameStack": (lambda: VecFrameStack(native(stagger=True), 4), lambda seen: policy(seen[-5:])),
    "VecFrameStack on a loop": (
        lambda: VecFrameStack(VecMonitor(DummyVecEnv([plain] * 2)), 2),
        lambda seen: policy(seen[-5:]),
    ),
    "SB3's workers": (lambda: VecMonitor(in_workers(lambda: doubled(plain()))), halving),
    "SB3's workers, unwrapped": (lambda: in_workers(plain), policy),
    "Gymnasium's loop": (
        lambda: gym.make_vec(ID, 2, "sync", wrappers=[doubled], scenario=SHORT, **PLAIN),
        halving,
    ),
    "Gymnasium's workers": (
        lambda: gym.make_vec(ID, 2, "async", wrappers=[doubled], scenario=SHORT, **PLAIN),
        halving,
    ),
    **{
        f"a vector wrapper, {mode}": (
            lambda mode=mode: wrappers.vector.TransformAction(
                gym.make_vec(ID, 4, scenario=SHORT, **PLAIN, autoreset_mode=mode), lambda actions: actions + 4
            ),
            lambda seen: policy(seen) - 4,
        )
        for mode in ("NextStep", "SameStep", "Disabled")
    },
}


def go_on(env, steps, seed=None):
    """The observations and rewards of some steps in any kind of environment."""
    is_sb3 = hasattr(env, "step_wait") and not isinstance(env, gym.vector.VectorEnv)
    if seed is not None:
        env.seed(seed) and env.reset() if is_sb3 else env.reset(seed=seed)
    action = np.full(env.num_envs, 9) if hasattr(env, "num_envs") else 9
    return repr([env.step(action)[:2] for _ in range(steps)])


@pytest.mark.parametrize("name", STACKS)
def test_one_policy_has_one_score_in_any_wrappers_and_they_are_left_as_they_were(name):
    build, agent = STACKS[name]
    env, twin = build(), build()
    assert go_on(env, 3, seed=0) == go_on(twin, 3, seed=0)
    assert same(score(agent, env), score(policy, plain()))
    assert score(invgym.baseline("thesis", env), env) == score(invgym.baseline("thesis", plain()), plain())
    assert go_on(env, 9) == go_on(twin, 9)
    env.close(), twin.close()


def test_every_step_of_a_wrapper_that_repeats_actions_counts():
    assert same(score(lambda seen: 7, Repeating(plain())), score(lambda seen: 7, plain()))


LIMITED = {
    "gym.make": lambda: plain(max_episode_steps=6),
    "inside a wrapper": lambda: wrappers.FlattenObservation(plain(max_episode_steps=6)),
    "gym.make_vec": lambda: gym.make_vec(ID, 2, scenario=SHORT, **PLAIN, max_episode_steps=6),
    "make_sb3": lambda: native(max_episode_steps=6, stagger=True),
    "make_sb3 in a wrapper": lambda: VecFrameStack(native(max_episode_steps=6, stagger=True), 1),
    "in workers": lambda: in_workers(lambda: plain(max_episode_steps=6)),
    "a user's own": lambda: Stopping(plain(), lambda steps, info: steps == 6),
    "of repeated actions": lambda: wrappers.TimeLimit(Repeating(plain()), 3),
}


@pytest.mark.parametrize("name", LIMITED)
def test_a_time_limit_scores_as_a_horizon_of_that_length_does(name):
    env, short = LIMITED[name](), make({**SHORT, "horizon": 1.5})
    constant = invgym.baseline("constant", short)
    level, expected = int(constant.predict(short.reset()[0])[0]), score(constant, short)
    for agent in (lambda seen: level, invgym.baseline("constant", env)):
        assert same(found := score(agent, env), expected)
        assert "A time limit ends each episode after 6 steps" in found.notes[0]
    env.close()


def test_recorders_write_nothing_and_the_global_generator_is_put_back(tmp_path):
    noisy = wrappers.TransformObservation(plain(), lambda seen: seen + np.random.rand() / 9, WIDE)  # noqa: NPY002
    env, before = Monitor(noisy, str(tmp_path)), repr(np.random.get_state())  # noqa: NPY002
    written = (tmp_path / "monitor.csv").read_text()
    assert score(policy, env) == score(policy, env) != score(policy, plain())
    assert repr(np.random.get_state()) == before  # noqa: NPY002
    assert (tmp_path / "monitor.csv").read_text() == written and not env.get_episode_rewards()


@pytest.mark.parametrize("vector", [False, True])
def test_gymnasium_s_normaliser_is_frozen(vector):
    kind = wrappers.vector.NormalizeObservation if vector else wrappers.NormalizeObservation
    env = kind(gym.make_vec(ID, 2, scenario=SHORT, **PLAIN) if vector else plain())
    with pytest.raises(invgym.InputError, match="has no statistics yet"):
        score(policy, env)
    go_on(env, 19, seed=0)
    kept = copy.deepcopy(env.obs_rms)

    def undoing(seen):
        return policy(np.round(seen * np.sqrt(kept.var + 1e-8) + kept.mean, 5))

    assert same(score(undoing, env), score(lambda seen: policy(np.round(seen.astype(float), 5)), plain()))
    assert env.update_running_mean and (env.obs_rms.mean == kept.mean).all()


@pytest.mark.parametrize(
    ("build", "attribute"),
    [
        (lambda: VecNormalize(native()), "obs_rms"),
        (lambda: VecNormalize(native()), "training"),
        (lambda: wrappers.NormalizeObservation(plain()), "obs_rms"),
    ],
)
def test_a_normaliser_that_keeps_its_statistics_elsewhere_is_refused(build, attribute):
    env = build()
    vars(env)["renamed"] = vars(env).pop(attribute)
    with pytest.raises(invgym.InputError, match=f"has no attribute '{attribute}'"):
        score(policy, env)


def trained(env, algorithm=PPO):
    return algorithm("MlpPolicy", env, n_steps=16, batch_size=16, n_epochs=1, seed=0).learn(64)


def test_a_model_gets_the_statistics_of_its_training(tmp_path):
    model = trained(VecNormalize(native()))
    expected = score(lambda seen: model.predict(model.env.normalize_obs(seen), deterministic=True), plain())
    blank = VecNormalize(native(1), training=False)
    for env in (plain(), model.env, blank, VecFrameStack(blank, 1)):
        assert same(score(model, env), expected)
    assert blank.obs_rms.count < 1
    model.save(tmp_path / "model")
    loaded = PPO.load(tmp_path / "model")
    assert same(score(loaded, model.env), expected)
    for env, message in ((plain(), "VecNormalize.load"), (blank, "has no statistics yet")):
        with pytest.raises(invgym.InputError, match=message):
            score(loaded, env)


def test_the_statistics_of_gymnasium_s_normaliser_are_lent_too():
    model = trained(wrappers.NormalizeObservation(plain()))
    assert score(model, wrappers.NormalizeObservation(plain())) == score(model, model.env)
    with pytest.raises(invgym.InputError, match="trained with NormalizeObservation"):
        score(model, plain())


def test_a_normaliser_under_stacked_frames_is_not_guessed_at():
    model = trained(VecFrameStack(VecNormalize(native()), 2))
    assert same(score(model, VecFrameStack(VecNormalize(native(1)), 2)), score(model, model.env))
    with pytest.raises(invgym.InputError, match=r"pass model\.get_env"):
        score(model, VecFrameStack(native(), 2))


def test_action_masks_are_passed_on():
    def masked():
        return ActionMasker(plain(), lambda env: np.arange(31) == 11)

    model, expected = trained(masked(), MaskablePPO), score(lambda seen: 11, plain())
    for env in (masked(), model.env, VecFrameStack(in_workers(masked), 1)):
        assert same(score(model, env), expected)
        env.close()
    assert same(score(lambda seen, action_masks: action_masks.argmax(), masked()), expected)
    with pytest.raises(invgym.InputError, match="trained with action masks, which this environment lacks"):
        score(model, plain())


def test_an_agent_that_reads_a_wrapper_sees_it_move():
    env = Stopping(plain(), lambda steps, info: False)
    by_time = wrappers.TimeAwareObservation(plain(max_episode_steps=20))
    assert same(score(lambda seen: env.steps, env), score(lambda seen: int(seen[-1]), by_time))


def test_a_function_may_return_the_pair_of_predict():
    env, warehouse = (
        plain(),
        gym.make("invgym/Warehouse-v1", **PLAIN, scenario="staggered"),
    )
    thesis = invgym.baseline("thesis", env)
    assert score(lambda seen: thesis.predict(seen), env) == score(thesis.predict, env) == score(thesis, env)
    assert score(lambda seen: (20, 21), warehouse) == score(lambda seen: ([20, 21], None), warehouse)


class Forwarding:
    def __init__(self, env):
        self._env = env

    def __getattr__(self, name):
        return getattr(self._env, name)


def holding_a_lock():
    env = Shaped(plain())
    env.lock = threading.Lock()
    return env


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Forwarding(doubled(plain())), "cannot see what Forwarding does"),
        (
            lambda: Stopping(plain(), lambda steps, info: info["demand"] > 1),
            "changes the length of an episode",
        ),
        (lambda: DummyVecEnv([plain, lambda: make({**SHORT, "backlog": 8})]), "differ in their scenario"),
        (holding_a_lock, "its attribute 'lock' cannot be copied"),
        (lambda: in_workers(holding_a_lock), "pass a local gym.make"),
        (lambda: in_workers(lambda: gym.make("CartPole-v1")), "is no invgym environment"),
    ],
)
def test_what_cannot_be_scored_rightly_is_refused(build, message):
    env = build()
    with pytest.raises(invgym.InputError, match=message):
        score(policy, env)
    assert env.reset() is not None
    env.close()


def test_an_agent_made_for_another_scenario_is_told_what_changed():
    dearer = make({**SHORT, "backlog": 19}, action="continuous")
    for agent in (
        trained(native(action="continuous")),
        invgym.baseline("thesis", plain(action="continuous")),
    ):
        assert "in its own units" in score(agent, dearer).notes[0]
        kept = make({**SHORT, "backlog": 19, "max_level": 30}, action="continuous")
        assert not any("another scenario" in note for note in score(agent, kept).notes)
