import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import invgym
from invgym.models.periodic import solver
from tests.worlds import make

ID = "invgym/Family-v0"
SMALL = {
    "base": {**invgym.load_scenario("lost-sales").to_dict(), "horizon": 200},
    "train": {"lead_time": [0, 2], "demand.mean": [1, 2]},
    "test": {"lead_time": [3], "demand.mean": [1.5]},
}
CHAINS = {
    "base": {
        "model": "network",
        "horizon": 200,
        "nodes": [
            {"name": "plant", "lead_time": 1, "holding": 0.5},
            {"name": "shop", "supplier": "plant", "lead_time": 1, "holding": 1, "backlog": 9}
            | {"demand": {"kind": "poisson", "mean": 2}},
        ],
    },
    "train": {"nodes.plant.lead_time": [0, 3], "nodes[1].lead_time": [2, 1], "nodes.1.demand.mean": [2, 6]},
}
OTHERS = {
    "backlog": {"base": "fixed-cost", "train": {"lead_time": [0, 3], "states.0.demand.mean": [4, 30]}},
    "shelf life": {"base": "perishable", "train": {"shelf_life": [2, 3], "issue": ["fifo", "lifo"]}},
    "seasons": {
        "base": "seasons",
        "train": {"states.0.duration.mean": [2, 9], "states.1.demand_rate": [4, 20]},
    },
    "renewal": {"base": "regular-demand", "train": {"states.0.interarrival.mean": [0.2, 1]}},
    "hidden": {"base": "life-cycle", "train": {"states.1.demand_rate": [6, 14]}},
    "pricing": {"base": "priced-seasons", "train": {"holding": [0.2, 2]}},
    "warehouse": {"base": "staggered", "train": {"items.0.backlog": [4, 30]}},
    "finite": {"base": "crossing-orders", "train": {"holding": [1, 2]}},
}
ALL = {"lost sales": SMALL, "chains": CHAINS, **OTHERS}


def family(given=SMALL, **options):
    return gym.make(ID, family=given, **options)


def base_stock(env, level):
    """A rule in physical units."""
    core = env.unwrapped
    return lambda observation: core.encode_action(np.clip(level - core.decode(observation)["position"], 0, 8))


def assert_same_quantities(shared, alone):
    for name, own in alone.items():
        padding = [(0, wide - narrow) for wide, narrow in zip(np.shape(shared[name]), np.shape(own))]  # noqa: B905
        np.testing.assert_allclose(
            shared[name], np.pad(own, padding) if padding else own, rtol=1e-3, atol=1e-4
        )


def test_members_come_in_order_with_the_last_key_fastest_and_all_splits_share_their_spaces():
    train, test = family().unwrapped, family(split="test").unwrapped
    assert [(each.lead_time, each.demand.mean) for each in train.members] == [(0, 1), (0, 2), (2, 1), (2, 2)]
    assert (train.observation_space, train.action_space) == (test.observation_space, test.action_space)
    assert train.reward_scale == test.reward_scale
    assert len({(each.max_order, each.max_position) for each in train.members + test.members}) == 1
    assert family(context=False).observation_space.shape == (4,) != train.observation_space.shape == (6,)


@pytest.mark.parametrize(
    "name",
    [
        each if each in ("lost sales", "chains") else pytest.param(each, marks=pytest.mark.slow)
        for each in ALL
    ],
)
@pytest.mark.parametrize("scaling", ["standard", "bounds"])
def test_each_member_plays_as_it_does_alone(name, scaling):
    env, met = family(ALL[name], action="discrete" if name != "pricing" else None, scaling=scaling), set()
    env.action_space.seed(0)
    for seed in range(24):
        observation, _ = env.reset(seed=seed)
        if (member := env.unwrapped.member) in met:
            continue
        met.add(member)
        alone = make(env.unwrapped.members[member], action=env.unwrapped._actions.kind, scaling="bounds")
        own, _ = alone.reset(seed=seed)
        for _ in range(12):
            assert observation in env.observation_space
            assert_same_quantities(env.unwrapped.decode(observation), alone.unwrapped.decode(own))
            action = env.action_space.sample()
            observation, reward, *ends, info = env.step(action)
            if name == "pricing":
                action = alone.unwrapped.encode_action(env.unwrapped._simulator.decisions[0])
            own, own_reward, *own_ends, own_info = alone.step(action)
            assert reward * env.unwrapped.reward_scale == pytest.approx(own_reward, rel=1e-4)
            assert ends == own_ends and info.keys() == own_info.keys()
            assert info["regret"] == pytest.approx(own_info["regret"], rel=1e-3)
    assert len(met) >= 0.75 * len(env.unwrapped.members)


@pytest.mark.parametrize("scaling", ["standard", "bounds"])
def test_one_state_looks_the_same_in_every_member_unless_the_context_is_shown(scaling):
    def start(context, split, lead_time, mean):
        state = {"lead_time": lead_time, "demand.mean": mean, "stock": 3, "pipeline": [2, 0]}
        env = family(context=context, split=split, scaling=scaling)
        observation = env.reset(options={"state": state})[0]
        seen = env.unwrapped.decode(observation)
        assert (seen["stock"], seen["pipeline"].tolist()) == (3, [2, 0])
        assert (seen.get("lead_time"), seen.get("demand.mean")) == (
            (lead_time, mean) if context else (None, None)
        )
        return tuple(observation)

    members = [("train", 2, 1), ("train", 2, 2), ("test", 3, 1.5)]
    assert len({start(False, *each) for each in members}) == 1
    assert len({start(True, *each) for each in members}) == 3


def test_copies_change_their_member_with_each_episode_and_play_as_single_environments_do():
    vector = gym.make_vec(ID, 40, family=CHAINS, action="discrete", autoreset_mode="Disabled")
    singles = [family(CHAINS, action="discrete") for _ in range(40)]
    observations, _ = vector.reset(seed=list(range(40)))
    own = np.array([env.reset(seed=seed)[0] for seed, env in enumerate(singles)])
    generator, met = np.random.default_rng(0), set()
    for step in range(30):
        np.testing.assert_array_equal(observations, own)
        assert vector.member.tolist() == [env.unwrapped.member for env in singles]
        met.add(vector.member[0])
        if step == 10:
            vector = pickle.loads(pickle.dumps(copy.deepcopy(vector)))
        actions = generator.integers(9, size=(40, 2))
        if step == 20:
            np.testing.assert_allclose(vector.action_regrets()[7], singles[7].unwrapped.action_regrets())
        observations, rewards, *_ = vector.step(actions)
        own, own_rewards, *_ = map(
            np.array, zip(*map(lambda env, each: env.step(each), singles, actions), strict=True)
        )
        np.testing.assert_array_equal(rewards, own_rewards)
        mask = generator.random(40) < 0.3
        observations, _ = vector.reset(options={"reset_mask": mask})
        own[mask] = [singles[each].reset()[0] for each in np.flatnonzero(mask)]
    assert len(met) > 3


def test_members_are_drawn_evenly_and_twins_share_theirs():
    vector = gym.make_vec(ID, 8000, family=SMALL, regret=False, twins=2, max_episode_steps=1)
    vector.reset(seed=0)
    first = vector.member
    for _ in range(2):
        vector.step(vector.action_space.sample())
    assert (first[::2] == first[1::2]).all()
    assert np.abs(np.bincount(4 * first[::2] + vector.member[::2]) - 250).max() < 4 * 16


def test_a_pool_grows_when_more_copies_are_in_one_member_than_chance_would_put_there():
    vector = gym.make_vec(ID, 200, family=SMALL, action="discrete")
    state = {"lead_time": 2, "demand.mean": 2, "stock": np.arange(200) % 7}
    observations, _ = vector.reset(seed=0, options={"state": state})
    _, _, _, _, info = vector.step(np.ones(200, int))
    assert (vector.decode(observations)["stock"] == state["stock"]).all()
    assert (info["stock"] == (state["stock"] - info["demand"]).clip(0)).all()


@pytest.mark.parametrize("wrap", [lambda env: env, lambda env: gym.wrappers.ClipAction(env)])
def test_a_rule_in_physical_units_gets_the_gaps_that_it_gets_in_each_member_alone(wrap):
    env = family()
    score = invgym.evaluate(base_stock(env, 5), wrap(env), episodes=8, seed=3)
    assert (score.episodes, score.reference) == (8, "exact")
    assert (score.method == "solved") == (wrap(env) is env)
    assert score.gap_percent == pytest.approx(np.mean([each.gap_percent for each in score.members]))
    for member, own in zip(env.unwrapped.members, score.members, strict=True):
        assert own.context == {"demand.mean": member.demand.mean, "lead_time": member.lead_time}
        bare = {**SMALL["base"], "lead_time": member.lead_time, "demand": member.demand.to_dict()}
        for scenario in (member, bare):
            alone = make(scenario)
            expected = invgym.evaluate(
                base_stock(alone, 5), alone, episodes=2, seed=3, exact=own.method == "solved"
            )
            assert own.gap_percent == pytest.approx(expected.gap_percent, rel=1e-4)
    assert invgym.Score(**score.to_dict()).to_dict() == score.to_dict()


def test_baselines_find_their_member_in_any_split_and_in_a_mixed_batch():
    env = family()
    optimal = invgym.baseline("optimal", env)
    assert invgym.evaluate(optimal, env, 2, split="test").gap_percent == pytest.approx(0, abs=1e-6)
    vector = gym.make_vec(ID, 32, family=SMALL)
    observations, _ = vector.reset(seed=0)
    for _ in range(10):
        observations, *_, info = vector.step(optimal.predict(observations)[0])
        assert info["regret"].max() < 1e-6


@pytest.mark.slow
def test_a_baseline_with_a_memory_keeps_one_for_each_copy():
    vector = gym.make_vec(
        ID, 16, family=OTHERS["hidden"], window=2, max_episode_steps=9, autoreset_mode="SameStep"
    )
    optimal, state = invgym.baseline("optimal", vector), None
    observations, _ = vector.reset(seed=0)
    for _ in range(30):
        actions, state = optimal.predict(observations, state)
        observations, *_, info = vector.step(actions)
        assert info["regret"].max() < 1e-6


def test_without_context_the_optimum_is_a_bound_and_the_single_rule_is_the_best_of_its_kind():
    env = family(context=False, action="discrete")
    assert invgym.baseline_names(env) == ["single-rule", "random"]
    assert env.unwrapped.reference == "bound" and "regret" not in env.reset()[1]
    score = invgym.evaluate(invgym.baseline("single-rule", env), env, 200)
    assert {each.reference for each in (score, *score.members)} == {"bound"}

    class Capped:
        def __init__(self, level, cap):
            self.level, self.cap = level, cap

        def predict(self, observations):
            return (self.level - env.unwrapped.decode(observations)["position"]).clip(0, self.cap)

    rivals = [
        invgym.evaluate(Capped(level, cap), env, 200).gap_percent for level in (3, 4, 5) for cap in (2, 3)
    ]
    assert 0 < score.gap_percent <= min(rivals) + 0.5


def test_nothing_is_solved_without_regret_and_each_member_once_with_it(monkeypatch):
    monkeypatch.setenv("INVGYM_CACHE", "off")
    solved, iterate = [], solver.iterate
    monkeypatch.setattr(
        solver, "iterate", lambda *given, **named: solved.append(1) or iterate(*given, **named)
    )
    many = {
        "base": SMALL["base"] | {"lead_time": 1, "horizon": 20},
        "train": {"lost_sale": np.arange(12) + 3.25},
    }
    for regret in (False, True):
        vector = gym.make_vec(ID, 200, family=many, regret=regret)
        for _ in range(2):
            vector.reset(seed=0)
            vector.step(vector.action_space.sample())
        assert len(solved) == 12 * regret
    for _ in range(2):
        invgym.evaluate(invgym.baseline("optimal", vector), vector, 2)
    assert len(solved) == 12


def test_explain_takes_the_member_with_the_largest_gap():
    env = family()
    explanation = invgym.explain(base_stock(env, 6), env, 2)
    assert "demand.mean = 1.0, lead_time = 0" in explanation.score.notes[0]
    assert explanation.by_mistake["ordering too much"] == pytest.approx(explanation.score.gap_percent)


def test_a_file_takes_its_base_from_its_own_folder_and_dotted_keys_need_no_quotes(tmp_path):
    (tmp_path / "base.toml").write_text(
        'model = "periodic"\nholding = 1\nlost_sale = 4\nlead_time = 1\n[demand]\nkind = "poisson"\nmean = 2'
    )
    (tmp_path / "family.toml").write_text(
        'base = "base.toml"\n[train]\ndemand.mean = [1, 2]\n[test]\nlead_time = 2'
    )
    loaded = invgym.load_scenario(tmp_path / "family.toml")
    assert invgym.load_scenario(loaded.to_dict()) == loaded
    assert invgym.env_id(loaded) == ID
    env = family(tmp_path / "family.toml", split="test")
    assert [(each.lead_time, each.demand.mean) for each in env.unwrapped.members] == [(2, 2)]
    assert gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json())).unwrapped.scenario == loaded
    values = [invgym.solve(each).value for each in family(loaded).unwrapped.members]
    assert invgym.solve(loaded).value == pytest.approx(np.mean(values))


def test_the_shipped_families_are_solvable_and_hold_zipkins_instances_out():
    for name in ("lost-sales-family", "chain-family"):
        splits = [key for key in invgym.load_scenario(name).to_dict() if key not in ("model", "base")]
        assert {family(name, split=each, regret=False).unwrapped.reference for each in splits} == {"exact"}
    held_out = family("lost-sales-family", split="zipkin").unwrapped.members
    expected = {(5, 1, shortage, lead_time) for shortage in (4, 9, 19, 39) for lead_time in (1, 2, 3, 4)}
    assert {(each.demand.mean, each.holding, each.lost_sale, each.lead_time) for each in held_out} == expected


@pytest.mark.filterwarnings("ignore:.*(unwrapped|symmetric and normalized|Box observation)")
@pytest.mark.parametrize("context", [True, False])
def test_gymnasium_accepts_it_and_it_renders(context):
    env = family(CHAINS, context=context, render_mode="ansi")
    check_env(env.unwrapped, skip_render_check=True)
    env.reset(seed=0)
    env.step(env.action_space.sample())
    assert ("nodes.plant.lead_time" in env.render()) == context
