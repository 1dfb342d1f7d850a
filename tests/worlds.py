"""Scenarios and helpers that many tests share."""

import gymnasium as gym
import numpy as np

import invgym
from invgym.core.rollout import episode_keys, play
from invgym.scoring.stack import unwrap

IDS = [name for name in gym.registry if name.startswith("invgym/") and "Family" not in name]
"""The default family takes a minute to solve, so tests/models/family plays smaller ones."""
PLAIN = {"action": "discrete", "scaling": "bounds"}
"""Actions are the decisions themselves, and rewards are money."""
"""A -v1 id is the same system. tests/environments/test_scaling.py compares the two."""
FINITE = ["invgym/JointReplenishment-v0", "invgym/RandomLeadTimes-v0"]
FINITE += ["invgym/CensoredDemand-v0", "invgym/PriceDiscovery-v0"]
BELIEVING = {name: {"observation": "belief"} for name in FINITE[2:]}
"""By id, the options without which an observation is too little to start an episode from."""
SOLVED = [name for name in IDS if name != "invgym/Distribution-v0"]
"""The ids whose default scenario has an exact optimum."""
LISTED = [name for name in SOLVED if name != "invgym/Serial-v0"]
"""Of those, the ids whose joint actions can be listed, and under which even random actions settle."""
COSTS = {"holding": 1, "backlog": 9, "unit_cost": 4, "discount_rate": 0.05, "step": 0.25, "lead_time": 1}


def exponential(mean):
    return {"kind": "exponential", "mean": mean}


def erlang(shape, mean):
    return {"kind": "erlang", "shape": shape, "mean": mean}


def fixed(value):
    return {"kind": "fixed", "value": value}


def state(name, demand, duration=None, following=None):
    """`demand` is a rate, or the distribution of the gaps."""
    entry = {"name": name, "interarrival" if isinstance(demand, dict) else "demand_rate": demand}
    if duration:
        entry["duration"] = duration
    if following:
        entry["next"] = {following: 1} if isinstance(following, str) else following
    return entry


def world(*states, model="semi-markov", **changes):
    return {"model": model, **COSTS, **changes, "states": list(states)}


def seasons(low=2, high=12, stays=None, **changes):
    stays = stays or (erlang(8, 6), erlang(8, 3))
    return world(state("low", low, stays[0], "high"), state("high", high, stays[1], "low"), **changes)


def change_point(before, after, time, **changes):
    return world(state("before", before, time, "after"), state("after", after), model="hidden", **changes)


def make(scenario, **options):
    return gym.make(
        invgym.env_id(scenario), scenario=scenario, **{"action": None, "scaling": "bounds"} | options
    )


def totals(agent, env, episodes, seed=0):
    """Each episode's discounted reward, expected reward and regret, for a baseline's name or an agent."""
    agent = invgym.baseline(agent, env) if isinstance(agent, str) else agent
    return play(agent, *unwrap(env), episode_keys(seed, episodes))


def assert_mean(samples, expected, slack=0.0, resolves=None):
    """The mean is within 4 standard errors. With `resolves`, those must be a small enough share to tell."""
    margin = 4 * np.std(samples, ddof=1) / np.sqrt(len(samples)) + slack
    assert abs(np.mean(samples) - expected) <= margin
    if resolves is not None:
        assert margin <= resolves * abs(expected)
