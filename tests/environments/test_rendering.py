"""What a rendering shows."""

import pickle

import gymnasium as gym
import numpy as np
import pytest

import invgym
from invgym.environments.frame import Frame, _merged
from tests.worlds import PLAIN, SOLVED


def play(env_id, steps, mode="rgb_array", **arguments):
    env = gym.make(env_id, render_mode=mode, **arguments)
    observations, infos = [env.reset(seed=0)[0]], []
    env.action_space.seed(0)
    for _ in range(steps):
        observation, reward, _, _, info = env.step(env.action_space.sample())
        observations.append(observation)
        infos.append({"reward": reward, **info})
    seen = env.unwrapped.decode(np.array(observations))
    return env, seen, {key: np.array([info[key] for info in infos]) for key in infos[0]}


@pytest.fixture
def drawn(monkeypatch):
    """Render, and return the panels by the first word of their titles, and the texts."""
    panels, texts = {}, []
    add_panels, write = Frame.add_panels, Frame._write

    def spy_on_panels(self, added):
        panels.update({panel.title.split()[0]: panel for panel in added})
        add_panels(self, added)

    def spy_on_text(self, text, *more, **named):
        texts.append(text)
        return write(self, text, *more, **named)

    monkeypatch.setattr(Frame, "add_panels", spy_on_panels)
    monkeypatch.setattr(Frame, "_write", spy_on_text)

    def render(env):
        frame = env.render()
        assert frame.shape == (320, 640, 3) and frame.dtype == np.uint8
        return panels, texts

    return render


@pytest.mark.parametrize("env_id", SOLVED)
def test_a_frame_shows_the_regret_and_names_the_state(env_id, drawn):
    env, _, infos = play(env_id, 12)
    panels, texts = drawn(env)
    assert np.array_equal(panels["regret"].areas["regret"], infos["regret"])
    assert f"regret (undiscounted sum {infos['regret'].sum():,.2f})" in texts
    if "state" in infos and len(names := env.unwrapped.scenario.names) > 1:
        assert any(text.endswith(f"state: {names[infos['state'][-1]]}") for text in texts)
    if "price" in infos:
        assert np.array_equal(panels["price"].lines["price"], infos["price"])


def test_a_long_episode_shows_its_last_steps_and_all_its_regret(drawn):
    env, seen, infos = play("invgym/Perishable-v1", 100)
    panels, texts = drawn(env)
    assert np.array_equal(panels["before"].areas["stock aged 2"], seen["stock"][-61:, 0])
    assert np.array_equal(panels["demand"].areas["lost"], infos["lost"][-60:])
    assert np.array_equal(panels["demand"].lines["wasted stock"], infos["wasted"][-60:])
    assert f"regret (undiscounted sum {infos['regret'].sum():,.2f})" in texts


def test_express_orders_and_the_backlog_are_shown(drawn):
    env, seen, infos = play("invgym/DualSourcing-v1", 12)
    panels, _ = drawn(env)
    assert infos["expedited"].any() and np.array_equal(panels["orders"].areas["express"], infos["expedited"])
    assert np.array_equal(sum(panels["before"].areas.values()), seen["stock"])


def test_a_belief_is_shown_by_state(drawn):
    env, _, _ = play("invgym/HiddenWorld-v1", 12, observation="belief")
    beliefs = drawn(env)[0]["belief"].areas
    assert list(beliefs) == env.unwrapped.scenario.names
    assert sum(beliefs.values()) == pytest.approx(np.ones(13), abs=1e-6)


@pytest.mark.parametrize("scenario", ["staggered", "mixed-intervals", "twenty-items"])
def test_the_items_stack_up_to_the_space_occupied(scenario, drawn):
    horizon = invgym.load_scenario(scenario).horizon
    env, _, infos = play("invgym/Warehouse-v1", horizon, scenario=scenario)
    stock = drawn(env)[0]["stock"]
    assert list(stock.areas) == env.unwrapped.scenario.names
    assert sum(stock.areas.values())[:-1] == pytest.approx(infos["occupied"][-60:])
    assert (stock.lines["capacity"] == env.unwrapped.scenario.capacity).all()


def test_the_reward_is_shown_where_there_is_no_regret(drawn):
    env, _, infos = play("invgym/Warehouse-v1", 5, scenario="twenty-items", **PLAIN)
    panels, _ = drawn(env)
    assert "regret" not in panels and np.array_equal(panels["reward"].lines["reward"], infos["reward"])
    line = play("invgym/Warehouse-v1", 5, "ansi", scenario="twenty-items")[0].render()
    assert line.count("\n") == 1 and "regret " not in line


def test_many_states_with_awkward_names_are_plain_text(drawn):
    names = [f"_$a^^{number}$" for number in range(200)]
    states = [
        {"name": name, "demand": {"kind": "poisson", "mean": 1}, "next": {following: 1}}
        for name, following in zip(names, names[1:] + names[:1], strict=True)
    ]
    scenario = {"model": "periodic", "holding": 1, "lost_sale": 4, "lead_time": 0, "states": states}
    assert "state: _$a^^30$" in drawn(play("invgym/LostSales-v1", 30, scenario=scenario)[0])[1]


def test_the_line_has_the_whole_info_and_then_the_situation():
    env, seen, infos = play("invgym/SemiMarkov-v1", 9, "ansi", **PLAIN)
    entries = "  ".join(f"{key} {np.round(values[-1], 2)}" for key, values in infos.items())
    name = env.unwrapped.scenario.names[infos["state"][-1]]
    assert env.render() == f"step 9  {entries}  state_name {name}  age {seen['age'][-1].round(2)}\n"


def test_every_kind_of_environment_shows_a_given_start():
    env_id, options = "invgym/Perishable-v1", {"state": {"state": "fri", "stock": [1, 2, 3]}}
    line = "step 0  state_name fri  position 6  oldest_to_newest [1 2 3]\n"
    single, vector = gym.make(env_id, render_mode="ansi"), gym.make_vec(env_id, 2, render_mode="ansi")
    sb3 = invgym.make_sb3(env_id, 2, render_mode="ansi")
    assert vector.render() == ("step 0\n",) * 2
    single.reset(options=options)
    vector.reset(options=options)
    sb3.set_options([{}, options])
    sb3.reset()
    assert single.render() == line and vector.render() == (line, line)
    assert sb3.render() == "step 0  state_name mon  position 0  oldest_to_newest [0 0 0]\n" + line


def test_a_copy_draws_what_a_single_environment_does_also_after_pickling():
    single = gym.make("invgym/FixedCost-v1", render_mode="rgb_array", **PLAIN)
    vector = gym.make_vec("invgym/FixedCost-v1", 2, render_mode="rgb_array", **PLAIN)
    single.reset(seed=5)
    vector.reset(seed=[4, 5])
    for order in (9, 0, 3):
        single.step(order)
        vector.step(np.array([1, order]))
        single, vector = pickle.loads(pickle.dumps((single, vector)))
    other, same = vector.render()
    assert np.array_equal(same, single.render()) and not np.array_equal(other, same)


@pytest.mark.parametrize(("mode", "steps"), [("SameStep", 3), ("NextStep", 4)])
def test_a_new_episode_starts_a_new_screen(mode, steps):
    envs = gym.make_vec(
        "invgym/LostSales-v1",
        1,
        render_mode="ansi",
        autoreset_mode=mode,
        max_episode_steps=3,
        **PLAIN,
    )
    envs.reset(seed=0)
    start = envs.render()
    for _ in range(steps):
        envs.step(np.array([5]))
    assert envs.render() == start


def test_items_beyond_the_colors_are_merged_and_keep_their_units(drawn):
    shipped = invgym.load_scenario("twenty-items").model_dump(exclude_none=True)
    items = [{**shipped["items"][0], "name": f"item {number}"} for number in range(25)]
    env, _, infos = play("invgym/Warehouse-v1", 8, scenario={**shipped, "items": items, "unit": 0.5})
    merged = _merged(drawn(env)[0]["stock"].areas)
    assert list(merged)[-2:] == ["item 18", "6 others"]
    assert sum(merged.values())[:-1] == pytest.approx(infos["occupied"])
