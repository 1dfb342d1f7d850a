"""Variations on the shipped pricing scenarios."""

import gymnasium

import invgym

EXPONENTIAL = {"kind": "exponential", "mean": 1.0}
ERLANG = {"kind": "erlang", "shape": 3, "mean": 1.5}
TWO_STAGES = {"kind": "phase-type", "initial": [1, 0], "generator": [[-2, 2], [0, -3]]}
EITHER_STAGE = {"kind": "phase-type", "initial": [0.5, 0.5], "generator": [[-1, 0], [0, -3]]}


def variant(name, stay=None, curve=None, last_stay=None, **changes):
    """A key set to None is dropped. The faster discounting keeps episodes short."""
    scenario = {**invgym.load_scenario(name).to_dict(), "discount_rate": 0.25, **changes}
    if changes.get("price_range") and "prices" not in changes:
        scenario["prices"] = None
    for state in scenario["states"]:
        state.update({"duration": stay} if stay else {})
        state["demand_curve"].update(curve or {})
    scenario["states"][-1].update({"duration": last_stay} if last_stay else {})
    return {key: value for key, value in scenario.items() if value is not None}


def make(scenario, **options):
    return gymnasium.make(
        invgym.env_id(scenario), scenario=scenario, **{"action": None, "scaling": "bounds"} | options
    )
