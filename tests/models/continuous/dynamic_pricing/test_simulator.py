import math
from itertools import pairwise

import numpy as np
import pytest

from tests.models.continuous.pricing.variants import EXPONENTIAL, make, variant


def scrambled(bits):
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits % 2**64 ^ bits % 2**64 >> shift) * factor
    return bits


def uniforms(key, source):
    """The kernel's random numbers for the first episode."""
    increment = 0x9E3779B97F4A7C15
    state = scrambled(scrambled(key + increment) + increment * source)
    while True:
        state += increment
        yield ((scrambled(state) >> 12) + 0.5) / 2**52


def outside_events(scenario, key, until):
    """The customers, with their state and the draw that decides whether they buy; and the trucks."""
    world, demand, supply = (uniforms(key, source) for source in (1, 2, 3))
    customers, trucks, now, state = [], [-math.log(next(supply))], 0.0, 0
    next(world)
    while now < until:
        next(world)
        end = now - scenario.mean_stay(state) * math.log(next(world))
        peak = scenario.rates_at(min(scenario.prices))[state]
        now -= math.log(next(demand)) / peak
        while now < end:
            gap = -math.log(next(demand)) / peak
            customers.append((now, state, next(demand) * peak))
            now += gap
        now, state = end, 1 - state
    while trucks[-1] < until + 50:
        trucks.append(trucks[-1] - math.log(next(supply)))
    return customers, trucks


def plain_accounts(scenario, key, actions):
    """Each step's reward from the lists of sales and deliveries; and the discounted cash of the whole run."""
    step, alpha, end = scenario.step, scenario.discount_rate, len(actions) * scenario.step
    customers, trucks = outside_events(scenario, key, end)
    sales, orders, position = [], [], 0
    for number, (index, level) in enumerate(actions):
        price, start = scenario.prices[index], number * step
        target = level if scenario.disposal else max(level, position)
        orders.append((start, target - position))
        position = target
        for time, state, draw in customers:
            if start <= time < start + step and draw < scenario.rates_at(price)[state]:
                sales.append((time, price))
                orders.append((time, int(position <= level)))
                position -= position > level
    fixed = isinstance(scenario.lead_time, float)
    deliveries = [
        (time + scenario.lead_time if fixed else min(t for t in trucks if t > time), n) for time, n in orders
    ]
    changes = [*deliveries, *((time, -1) for time, _ in sales)]
    edges = sorted({*np.arange(len(actions) + 1) * step, *(time for time, _ in changes if time < end)})
    rewards, cash = np.zeros(len(actions)), 0.0
    for early, late in pairwise(edges):
        net = sum(quantity for time, quantity in changes if time <= early)
        length = (math.exp(-alpha * early) - math.exp(-alpha * late)) / alpha
        cost = max(scenario.holding * net, -scenario.backlog * net) * length
        rewards[int(early / step)] -= cost + alpha * scenario.unit_cost * net * length
        cash -= cost
    for time, price in sales:
        rewards[int(time / step)] += (price - scenario.unit_cost) * math.exp(-alpha * time)
        cash += price * math.exp(-alpha * time)
    cash -= scenario.unit_cost * sum(n * math.exp(-alpha * time) for time, n in deliveries if time < end)
    cash += scenario.unit_cost * net * math.exp(-alpha * end)  # what is left is worth its cost
    return rewards / scenario.gamma ** np.arange(len(actions)), cash


@pytest.mark.parametrize("disposal", [True, False])
@pytest.mark.parametrize("lead_time", [0, 0.1, 3.3, EXPONENTIAL])
@pytest.mark.parametrize("kind", ["linear", "exponential"])
def test_a_plain_simulator_gives_the_same_rewards_and_they_add_up_to_cash(kind, lead_time, disposal):
    env = make(
        variant("dynamic-seasons", curve={"kind": kind}, lead_time=lead_time, disposal=disposal, max_level=15)
    )
    env.reset(seed=5)
    scenario, actions = env.unwrapped.scenario, np.random.default_rng(5).integers([10, 16], size=(80, 2))
    _, rewards, _, _, infos = zip(*map(env.step, actions), strict=True)
    wanted, cash = plain_accounts(scenario, int(env.unwrapped._simulator.keys[0]), actions)
    assert {info["state"] for info in infos} == {0, 1}
    assert rewards == pytest.approx(wanted)
    assert scenario.gamma ** np.arange(80) @ rewards == pytest.approx(cash)
    parts = [
        each["revenue"] - each["holding_cost"] - each["backlog_cost"] - each["purchase_cost"]
        for each in infos
    ]
    assert rewards == pytest.approx(parts)


def test_a_higher_price_only_turns_some_of_the_same_customers_away():
    def play(price, level):
        env = make("dynamic-seasons")
        env.reset(seed=1)
        infos = [env.step(np.array([price, level]))[4] for _ in range(300)]
        return np.array([[info["demand"], info["state"]] for info in infos]).T

    cheap, dear = play(0, 30), play(4, 0)
    assert (cheap == play(0, 3)).all()
    assert (cheap[1] == dear[1]).all()
    assert (cheap[0] >= dear[0]).all()
    assert 0 < dear[0].sum() < 0.7 * cheap[0].sum()


def test_regret_is_defined_in_the_deepest_backlog():
    env = make(
        variant("dynamic-seasons", lead_time={"kind": "exponential", "mean": 80}, curve={"max_rate": 200})
    )
    env.reset(seed=0)
    steps = [env.step(np.array([0, 0])) for _ in range(160)]
    assert min(step[4]["net_inventory"] for step in steps) < -1000
    assert all(0 < step[4]["regret"] < math.inf and step[0] in env.observation_space for step in steps)
