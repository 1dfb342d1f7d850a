"""Each model against brute force or its own simulator, with parameters drawn at the edges.

INVGYM_EDGE_CASES sets the number of cases. A case that the solver refuses is skipped.
"""

import math
import os
from functools import wraps

import numpy as np
import pytest
from scipy import linalg, stats

import invgym
from tests.worlds import assert_mean, erlang, exponential, fixed, make, state, totals

CASES = int(os.environ.get("INVGYM_EDGE_CASES", 8))


def at_the_edges(cases):
    def decorate(check):
        @pytest.mark.parametrize("seed", range(cases))
        @wraps(check, assigned=["__doc__"])
        def test(seed):
            try:
                check(np.random.default_rng(seed))
            except (invgym.InputError, invgym.SolverError) as error:
                pytest.skip(f"refused: {error}")

        del test.__wrapped__
        return test

    return decorate


def pick(rng, *options):
    return options[rng.integers(len(options))]


def draw_costs(rng, discounts, lead_times):
    """`discounts` are for one step."""
    step, money = pick(rng, 1.0, 1.0, 0.25), pick(rng, 1, 1, 1e-6, 1e6)
    alpha = pick(rng, *discounts) / step
    holding, interest = pick(rng, (1, 0), (1, 0.2), (0, 0.5), (1e-6, 0), (1e6, 0), (1, 0.999999))
    return {
        "holding": money * holding,
        "backlog": money * (pick(rng, 1, 9) if holding == 1e-6 else pick(rng, 1, 9, 1e3, 1e6)),
        "unit_cost": money * interest / alpha,
        "discount_rate": alpha,
        "step": step,
        "lead_time": pick(rng, *lead_times),
    }


def draw_states(rng, demands, stays):
    """A cycle, a chain whose end absorbs, or a world with branches and states that follow themselves."""
    names, shape = "abc"[: pick(rng, 1, 2, 2, 3)], pick(rng, "cycle", "absorbing", "branching")
    states = []
    for index, name in enumerate(names):
        following = {names[(index + 1) % len(names)]: 1}
        if shape == "branching":
            following = dict(
                zip(names, rng.multinomial(4, np.ones(len(names)) / len(names)) / 4, strict=True)
            )
        if shape == "absorbing" and name == names[-1]:
            states.append(state(name, pick(rng, *demands)))
        else:
            states.append(state(name, pick(rng, *demands), pick(rng, *stays), following))
    return states


MEMORYLESS = [exponential(mean) for mean in (0.002, 1, 1, 4, 1e6)]
LEAD_TIMES = [0.0, 1e-6, 0.25, 1.0, 1.0, 2.0, exponential(0.002), exponential(1)]


def generator_of(states):
    names, rates = [each["name"] for each in states], np.zeros((len(states), len(states)))
    for row, each in zip(rates, states, strict=True):
        for name, probability in each.get("next", {}).items():
            row[names.index(name)] += probability / each["duration"]["mean"]
    return rates - np.diag(rates.sum(axis=1))


def one_step(generator, rates, scenario):
    """The discounted moves of a step, and the discounted integral of these rates over it."""
    size, rates = len(generator), rates.reshape(len(generator), -1)
    scale = np.abs(rates).max() or 1
    block = np.zeros(2 * [size + rates.shape[1]])
    block[:size] = np.hstack([generator - scenario["discount_rate"] * np.eye(size), rates / scale])
    result = linalg.expm(block * scenario["step"])
    return result[:size, :size], scale * result[:size, size:]


def cost_rates(scenario, world, demands, top):
    """By state and level, from the chain that counts the demand of a lead time up to `far`."""
    lead_time, alpha = scenario["lead_time"], scenario["discount_rate"]
    is_fixed = isinstance(lead_time, float)
    mean = max(demands) * (lead_time if is_fixed else lead_time["mean"])
    far = int(12 + mean + 12 * mean**0.5 if is_fixed else 10 + 40 / math.log1p(1 / (mean + 1e-9)))
    counting = np.eye(far, k=1) - np.eye(far)
    chain = np.kron(world, np.eye(far)) + np.kron(np.diag(demands), counting)
    chain -= alpha * np.eye(len(chain))
    if is_fixed:
        reached = linalg.expm(chain * lead_time)
    else:
        reached = np.linalg.inv(np.eye(len(chain)) - lead_time["mean"] * chain)
    weights = reached[::far].reshape(len(world), len(world), far).sum(axis=1)
    levels = np.arange(top + 1)
    net = levels - np.arange(far)[:, None]
    costs = np.maximum(scenario["holding"] * net, -scenario["backlog"] * net)
    return weights @ (costs + alpha * scenario["unit_cost"] * levels)


def least_action_values(moves, costs):
    """By action and state, from policy iteration on dense matrices."""
    rows, choice = np.arange(costs.shape[1]), costs.argmin(axis=0)
    for _ in range(60):
        values = np.linalg.solve(np.eye(len(rows)) - moves[choice, rows], costs[choice, rows])
        action_values = costs + moves @ values
        choice = action_values.argmin(axis=0)
        if (action_values[choice, rows] >= values - 1e-14 * abs(values)).all():
            break
    return action_values


def resolution(scenario):
    """A cost that counts as 0: a billionth of that of the cheaper mistake, kept up for ever."""
    carrying = scenario["holding"] + scenario["discount_rate"] * scenario["unit_cost"]
    return 1e-9 * min(carrying, scenario["backlog"]) / scenario["discount_rate"]


@at_the_edges(CASES)
def test_a_markov_world_against_policy_iteration(rng):
    states = draw_states(rng, (0, 1e-6, 0.05, 1, 1, 3), MEMORYLESS)
    scenario = {"model": "semi-markov", **draw_costs(rng, (2e-5, 0.05, 0.5, 2), LEAD_TIMES), "states": states}
    scenario |= {"disposal": pick(rng, True, False), "max_level": (top := pick(rng, 1, 6, 20))}
    world, demands = generator_of(states), [each["demand_rate"] for each in states]
    rates, positions = cost_rates(scenario, world, demands, top), np.arange(top + 1)
    moves, costs = [], []
    for level in positions:
        drain = (np.eye(top + 1, k=-1) - np.eye(top + 1)) * (positions > level)[:, None]
        chain = np.kron(world, np.eye(top + 1)) + np.kron(np.diag(demands), drain)
        move, cost = one_step(chain, rates.ravel(), scenario)
        ordered = np.full(top + 1, level) if scenario["disposal"] else np.maximum(positions, level)
        start = np.ravel((top + 1) * np.arange(len(states))[:, None] + ordered)
        moves.append(move[start])
        costs.append(cost[start, 0])
    action_values = least_action_values(np.array(moves), np.array(costs))
    solution = invgym.solve(scenario)
    best = pytest.approx(action_values[:, 0].min(), rel=1e-6, abs=resolution(scenario))
    assert solution.value == best
    if not scenario["disposal"]:
        assert action_values[solution.level("a", 0), 0] == best


@at_the_edges(CASES // 4)
def test_calendars_stages_and_renewal_demand_against_realized_returns(rng):
    demands, stays = pick(
        rng,
        ((0, 1e-6, 1, 1, 4), (fixed(0.25), fixed(1), fixed(1), fixed(1.5), fixed(1e6))),
        ((0, 1, 1, 4), (erlang(2, 0.25), erlang(3, 2), erlang(3, 1e6))),
        ((0, erlang(3, 0.5), erlang(3, 0.5), erlang(3, 1e6)), MEMORYLESS),
        ((0, fixed(0.5), fixed(1), fixed(2)), (fixed(1), fixed(1.5), fixed(2))),
        ((0, fixed(0.5), fixed(1), fixed(2)), (exponential(1), exponential(4))),
    )
    scenario = {"model": "semi-markov", **draw_costs(rng, (0.1, 0.3), (0.0, 0.25, 1.0, 1.0))}
    scenario |= {"states": draw_states(rng, demands, stays), "max_level": pick(rng, 1, 6)}
    scenario |= {
        "carry_over": pick(rng, "forget", "keep", "quantile"),
        "disposal": pick(rng, True, True, False),
    }
    solution, env = invgym.solve(scenario), make(scenario)
    first, episodes = invgym.baseline_names(env)[0], 2000
    played = {name: totals(name, env, episodes)["reward"] for name in (first, "constant", "random")}
    errors = solution.to_dict().get("baseline_errors", {})
    can_burst = demands[-1] != fixed(2)  # a shortage may then be too rare for these episodes
    rare = can_burst * 5 * (scenario["holding"] + scenario["backlog"]) / episodes
    for name in ("constant", "random"):
        slack = 4 * (errors.get(first, 0) + errors.get(name, 0)) + 3e-3 * solution.baselines[name]
        loss = solution.baselines[name] - solution.baselines[first]
        assert_mean(played[first] - played[name], loss, slack + rare + resolution(scenario))
        if solution.reference != "approximate":  # which a baseline may beat
            assert solution.value <= solution.baselines[name] + slack + resolution(scenario)


@at_the_edges(CASES)
def test_a_hidden_world_against_the_tree_of_all_counts(rng):
    states = draw_states(rng, (0, 1e-6, 0.5, 0.5, 2), MEMORYLESS)
    prior = rng.multinomial(2, np.ones(len(states)) / len(states)) / 2
    scenario = {"model": "hidden", **draw_costs(rng, (3, 4), LEAD_TIMES[:5]), "states": states}
    scenario |= {"disposal": pick(rng, True, True, False), "max_level": pick(rng, 1, 6, 20)}
    scenario["prior"] = dict(zip("abc", prior, strict=False))
    world, demands, far = generator_of(states), [each["demand_rate"] for each in states], 22
    costs = one_step(world, cost_rates(scenario, world, demands, scenario["max_level"]), scenario)[1]
    chain = np.kron(np.eye(far), world) + np.kron(np.eye(far, k=1) - np.eye(far), np.diag(demands))
    by_count = one_step(chain, np.zeros(len(chain)), scenario)[0][: len(states)]
    beliefs, value = prior[None], 0.0
    for _ in range(6):
        value += (beliefs @ costs).min(axis=1).sum()
        beliefs = (beliefs @ by_count).reshape(-1, len(states))
        beliefs = beliefs[beliefs.sum(axis=1) > 1e-11]
    solution = invgym.solve(scenario)
    slack = 5 * solution.value_error + 1e-4 * value + resolution(scenario)
    assert solution.value <= value + slack
    if scenario["disposal"]:
        assert solution.value >= value - slack
        after_none = prior @ by_count[:, : len(states)] @ costs
        assert after_none[solution.level(counts=[0])] <= after_none.min() * (1 + 1e-6) + resolution(scenario)


def draw_priced(rng, model, lead_times, rates):
    scenario = {"model": model, **draw_costs(rng, (2e-5, 0.05, 0.5, 2), lead_times)}
    unit = scenario["unit_cost"] or scenario["backlog"]
    margins = pick(rng, [0], [0, 1], [1e-9, 0.5, 3], [1, 1e6])
    scenario["prices"] = [scenario["unit_cost"] + unit * margin for margin in margins]
    scenario["states"] = draw_states(rng, rates, MEMORYLESS)
    for each in scenario["states"]:
        curve = {"kind": pick(rng, "linear", "exponential"), "sensitivity": pick(rng, 1e-6, 0.25, 1) / unit}
        each["demand_curve"] = {**curve, "max_rate": each.pop("demand_rate")}
    return scenario


def demand_at(each, price):
    curve = each["demand_curve"]
    drop = curve["sensitivity"] * price
    return curve["max_rate"] * (np.maximum(1 - drop, 0) if curve["kind"] == "linear" else np.exp(-drop))


@at_the_edges(CASES)
def test_pricing_against_every_level_on_a_grid_of_prices(rng):
    scenario = draw_priced(rng, "pricing", LEAD_TIMES, (0, 1e-6, 1, 1, 8))
    prices, alpha, lead_time = scenario["prices"], scenario["discount_rate"], scenario["lead_time"]
    if pick(rng, True, False):
        scenario["price_range"] = [prices[0], scenario.pop("prices")[-1]]
        prices = prices[0] + (prices[-1] - prices[0]) * np.append(np.linspace(0, 1, 50), 0.8 ** np.arange(80))
    solution = invgym.solve(scenario)
    levels, counts = np.arange(solution.max_level + 1), np.arange(500)[:, None]
    net, best = levels - counts, []
    costs = np.maximum(scenario["holding"] * net, -scenario["backlog"] * net)
    for each in scenario["states"]:
        offer = solution.policy[each["name"]]
        tried = np.append(prices, offer["price"])
        rates = demand_at(each, tried)
        if isinstance(lead_time, float):
            weights = math.exp(-alpha * lead_time) * stats.poisson.pmf(counts, rates * lead_time)
        else:
            leaving = rates + alpha + 1 / lead_time["mean"]
            weights = (rates / leaving) ** counts / leaving / lead_time["mean"]
        margins = rates * (tried - scenario["unit_cost"] * weights.sum(axis=0))
        profits = margins[:, None] - weights.T @ (costs + alpha * scenario["unit_cost"] * levels)
        best.append(profits.max())
        rounding = 1e-9 * (abs(margins).max() + scenario["backlog"] * 1e-3) + alpha * resolution(scenario)
        assert profits[-1, offer["level"]] == pytest.approx(best[-1], rel=1e-6, abs=rounding)
    moves, annuity = one_step(generator_of(scenario["states"]), np.ones(len(best)), scenario)
    visits = np.linalg.inv(np.eye(len(best)) - moves)[0] * annuity[0, 0]
    slack = 1e-6 * visits @ np.abs(best) + rounding / alpha
    assert solution.value == pytest.approx(visits @ best, rel=0, abs=slack)


@at_the_edges(CASES)
def test_dynamic_pricing_against_policy_iteration_with_a_deep_backlog(rng):
    lead_times = [exponential(mean) for mean in (0.002, 0.2, 0.5)]
    scenario = draw_priced(rng, "dynamic-pricing", lead_times, (0, 1e-6, 1, 1, 1.5))
    scenario["max_level"] = pick(rng, 1, 4)
    states, net = scenario["states"], np.arange(-32, scenario["max_level"] + 1)
    stock = np.maximum(scenario["holding"] * net, -scenario["backlog"] * net)
    stock = stock + scenario["discount_rate"] * scenario["unit_cost"] * net
    selling = (np.eye(len(net), k=-1) - np.eye(len(net))) * (net > net[0])[:, None]
    moves, costs = [], []
    for price in scenario["prices"]:
        demands = np.array([demand_at(each, price) for each in states])
        rates = stock - (price - scenario["unit_cost"]) * demands[:, None]
        unsupplied = np.kron(generator_of(states), np.eye(len(net))) + np.kron(np.diag(demands), selling)
        for level in net[net >= 0]:
            delivery = ((net == level) - np.eye(len(net))) / scenario["lead_time"]["mean"]
            move, cost = one_step(
                unsupplied + np.kron(np.eye(len(states)), delivery), rates.ravel(), scenario
            )
            moves.append(move)
            costs.append(cost[:, 0])
    best = -least_action_values(np.array(moves), np.array(costs))[:, 32].min()
    assert invgym.solve(scenario).value == pytest.approx(best, rel=1e-6, abs=resolution(scenario))
