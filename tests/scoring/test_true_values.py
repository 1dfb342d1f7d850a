import gymnasium as gym
import numpy as np
import pytest

import invgym
from tests.worlds import assert_mean, make, totals

POISSON = {"kind": "poisson", "mean": 1.5}
LOST = {"model": "periodic", "holding": 1, "lost_sale": 9, "lead_time": 2, "demand": POISSON}
STATES = [
    {"name": "low", "demand": {"kind": "uniform", "low": 0, "high": 2}, "next": {"low": 0.8, "high": 0.2}},
    {"name": "high", "demand": {"kind": "uniform", "low": 1, "high": 4}, "next": {"low": 0.3, "high": 0.7}},
]
BACKLOG = {"model": "periodic", "holding": 1, "backlog": 9, "lead_time": 2, "states": STATES, "fixed_cost": 3}
ITEMS = [
    {"name": "a", "holding": 1, "backlog": 6, "interval": 2, "offset": 0, "demand": POISSON},
    {"name": "b", "holding": 2, "backlog": 9, "interval": 3, "offset": 2, "demand": STATES[0]["demand"]},
]
WAREHOUSE = {"model": "warehouse", "capacity": 6, "horizon": 10, "items": ITEMS}
SCENARIOS = {
    "lost sales": LOST,
    "discounted": LOST | {"discount_factor": 0.9, "unit_cost": 2, "lead_time": 0},
    "backlog": BACKLOG,
    "discounted backlog": BACKLOG | {"discount_factor": 0.9},
    "perishable": LOST | {"shelf_life": 2, "waste": 2, "lead_time": 1, "issue": "lifo"},
    "two suppliers": {
        **BACKLOG,
        "fixed_cost": 0,
        "expedite": {"lead_time": 1, "unit_cost": 3},
        "max_order": 4,
    }
    | {"max_position": 12, "max_backlog": 3},
    "warehouse": WAREHOUSE,
    "disposal": WAREHOUSE | {"disposal": True},
    "finite": {"model": "RandomLeadTimes", "demand_rate": 0.5, "lead_time": 1, "holding": 1, "backlog": 4},
}


class Network:
    """A random network, whose actions depend on every entry of the observation."""

    def __init__(self, env, seed=0):
        generator, width = np.random.default_rng(seed), env.observation_space.shape[0]
        self.first, self.second = (
            generator.normal(size=(width, 8)),
            generator.normal(size=(8, env.action_space.shape[0])),
        )

    def predict(self, observations):
        return np.tanh(np.tanh(observations.astype(np.float64) @ self.first) @ self.second / 4)


def standard(name, **options):
    return make(SCENARIOS[name], scaling="standard", action="continuous", **options)


def visited(env, steps=40):
    return invgym.collect(invgym.baseline("random", env), env, steps).observations


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_baselines_have_the_values_of_solve(name):
    env, solution = make(SCENARIOS[name]), invgym.solve(SCENARIOS[name])
    for baseline, value in solution.baselines.items():
        truth = invgym.true_values(invgym.baseline(baseline, env), env)
        error = solution.to_dict().get("baseline_errors", {}).get(baseline, 0)
        assert truth.value == pytest.approx(value, abs=3e-6 + 4 * error), baseline
        assert truth.gap_percent == pytest.approx(100 * (truth.value / solution.value - 1))


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_random_network_has_the_value_of_a_long_simulation(name):
    # In the finite model, this network never leaves the deepest backlog, and takes ages to get there.
    scenario = SCENARIOS[name] | ({"discount_factor": 0.9} if name == "finite" else {})
    agent = Network(env := make(scenario, scaling="standard", action="continuous"))
    truth = invgym.true_values(agent, env)
    returns = totals(_Predicting(agent), env, 3000 if env.unwrapped.scenario.episode_steps < 200 else 400)
    assert_mean(-returns["realized_reward"], truth.value, resolves=0.05)
    assert truth.gap_percent > 1 and not any("slowly" in note for note in truth.notes)


class _Predicting:
    def __init__(self, agent):
        self.predict = lambda observations, **_: (agent.predict(observations), None)


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_optimal_values_give_the_regrets_of_the_environment(name):
    env = make(SCENARIOS[name], action="discrete")
    truth, observations = invgym.true_values(invgym.baseline("optimal", env), env), visited(env)
    vector = gym.make_vec(
        env.spec.id,
        len(observations),
        scenario=SCENARIOS[name],
        action="discrete",
        scaling=env.unwrapped._interface.scaling,
    )
    vector.reset(options={"state": env.unwrapped.decode(observations)})
    q = truth.q(observations)
    assert truth.v(observations).reshape(-1, *[1] * (q.ndim - 1)) - q == pytest.approx(
        vector.action_regrets(), abs=2e-4
    )
    assert (
        truth.v(observations[3]) == truth.v(observations)[3] and truth.q(observations[3]).shape == q.shape[1:]
    )


@pytest.mark.parametrize(
    ("name", "reward"),
    [*((name, "realized") for name in ("backlog", "finite", "warehouse")), ("warehouse", "expected")],
)
def test_v_and_q_are_discounted_returns_from_any_observation(name, reward):
    env, copies = standard(name, reward=reward), 4000
    agent = invgym.baseline("optimal", env, epsilon=0.3)
    truth, start = invgym.true_values(agent, env, gamma=0.7), visited(env, 6)[-1]
    q = truth.q(start)
    assert truth.v(start) == pytest.approx((agent.probabilities(start) * q).sum())
    vector = gym.make_vec(env.spec.id, copies, **env.spec.kwargs)
    observations, _ = vector.reset(seed=0, options={"state": env.unwrapped.decode(start)})
    actions, returns = vector.encode_action(np.ones((copies, q.ndim))), np.zeros(copies)
    for step in range(40):
        observations, rewards, terminated, *_ = vector.step(actions)
        returns += 0.7**step * rewards * vector.reward_scale
        actions = agent.predict(observations)[0]
        if terminated.all():
            break
    assert_mean(returns, q[(1,) * q.ndim], resolves=0.06)


@pytest.mark.parametrize("name", ["lost sales", "warehouse"])
def test_an_agents_own_probabilities_are_what_is_valued(name):
    env = make(SCENARIOS[name])
    noisy = invgym.baseline("optimal", env, epsilon=0.2)

    class Own:
        predict, probabilities = staticmethod(lambda observations: 1 / 0), staticmethod(noisy.probabilities)

    expected = invgym.true_values(noisy, env)
    assert invgym.true_values(Own(), env).value == pytest.approx(expected.value)
    low, high = invgym.evaluate(noisy, env, 400, exact=False).gap_interval
    assert 1.5 * low - 0.5 * high < expected.gap_percent < 1.5 * high - 0.5 * low


def test_states_with_another_average_cost_are_refused_and_spoil_nothing():
    env = make(LOST | {"lead_time": 0, "max_position": 30, "max_order": 30})
    stock = lambda observation: env.unwrapped.decode(observation)["stock"]  # noqa: E731
    truth = invgym.true_values(
        lambda each: 30 - stock(each) if stock(each) >= 2 else 0,
        make(
            LOST
            | {
                "lead_time": 0,
                "max_position": 30,
                "max_order": 30,
                "demand": {"kind": "uniform", "low": 1, "high": 1},
            }
        ),
    )
    assert truth.value == pytest.approx(9)
    with pytest.raises(invgym.InputError, match="give a gamma below 1"):
        truth.v(env.reset(options={"state": {"stock": 20}})[0])
    assert truth.v(env.reset(options={"state": {"stock": 1}})[0]) == pytest.approx(9)


def test_a_trap_that_no_episode_meets_gets_a_caution():
    env = make(
        LOST
        | {
            "lead_time": 0,
            "max_position": 9,
            "demand": {"kind": "pmf", "probabilities": [0, 1 - 1e-9, 0, 1e-9]},
        }
    )
    orders = {0: 5, 4: 1, 2: 4, 5: 1, 3: 3}  # by stock; after a rare demand of 3, it holds one more for ever
    truth = invgym.true_values(lambda each: orders[env.unwrapped.decode(each)["stock"]], env)
    assert truth.value == pytest.approx(5) and "mean cost is 4" in truth.notes[0]


def test_an_agent_that_seldom_explores_is_not_taken_for_one_that_never_does():
    env, generator = make(LOST), np.random.default_rng(0)

    def agent(_):
        return 0 if generator.random() < 0.01 else 1

    for _ in range(5):
        assert np.isnan(invgym.collect(agent, env, 500).probabilities).all()
        with pytest.raises(invgym.InputError, match="different actions"):
            invgym.true_values(agent, env)


def test_normalised_observations_get_no_values():
    env = make(LOST, scaling="standard")
    data = invgym.collect(agent := invgym.baseline("base-stock", env), env, 200)
    with pytest.raises(invgym.InputError, match="do not normalise"):
        invgym.true_values(agent, env).v(0.9 * data.observations[-5:])


def test_what_cannot_be_valued_is_refused():
    env, generator = make(LOST), np.random.default_rng(0)

    class Remembering:
        def predict(self, observations, state=None):
            return np.ones(len(observations), int), (observations,)

    class Unnormalised(Remembering):
        def probabilities(self, observations):
            return np.ones((len(observations), env.action_space.n))

    for agent, given, message in (
        (lambda _: generator.integers(3), env, "different actions on the same observation"),
        (Remembering(), env, "has a memory"),
        (Unnormalised(), env, "sum to 1"),
        (lambda _: 1, gym.wrappers.FrameStackObservation(env, 2), "cannot go through wrappers"),
        (lambda _: 1, make("seasons"), "estimate the gap with invgym.evaluate"),
        (lambda _: [1] * 20, make("twenty-items"), "too many"),
    ):
        with pytest.raises(invgym.InputError, match=message):
            invgym.true_values(agent, given)


def test_the_tables_of_to_mdp_value_any_agent():
    scenario = SCENARIOS["discounted backlog"]
    solution, env = invgym.solve(scenario), standard("discounted backlog")
    mdp = solution.to_mdp()
    assert len(solution.to_mdp(full=False).rewards) < len(mdp.rewards)
    count, actions = mdp.rewards.shape
    observations, _ = gym.make_vec(env.spec.id, count, **env.spec.kwargs).reset(options={"state": mdp.states})
    decisions = np.zeros((count, 1))
    env.unwrapped._actions.decode(Network(env).predict(observations), decisions)
    pairs, values, best = (
        np.arange(count) * actions + decisions[:, 0].astype(int),
        np.zeros(count),
        np.zeros(count),
    )
    for _ in range(200):
        values = mdp.rewards.ravel()[pairs] + 0.9 * mdp.transitions[pairs] @ values
        best = (mdp.rewards + 0.9 * (mdp.transitions @ best).reshape(count, actions)).max(axis=1)
    assert -best[mdp.start] == pytest.approx(solution.value)
    assert values == pytest.approx(invgym.true_values(Network(env), env).v(observations))
