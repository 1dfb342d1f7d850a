"""Baselines for a hidden world."""

from functools import partial

import numpy as np

from invgym.core.baselines import ConstantRule, Memory, Rules, RuleWithMemory, Seen, count
from invgym.core.simulator import BaseSimulator
from invgym.models.continuous.engine.policies import best_levels
from invgym.models.continuous.hidden.filters import update_each
from invgym.models.continuous.hidden.scenario import Scenario
from invgym.models.continuous.hidden.simulator import filter_windows, updates_of
from invgym.models.continuous.hidden.solver import constant_values, costs_and_filter
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array


def rules(simulator: BaseSimulator[Scenario]) -> Rules:
    scenario = simulator.scenario
    return {
        "optimal" if scenario.disposal else "myopic": partial(Filtering, scenario),
        "most-likely": partial(Filtering, scenario, only_likeliest=True),
        **({"no-memory": partial(FromWindow, scenario)} if simulator.window else {}),
        "constant": lambda: ConstantRule(int(constant_values(scenario).argmin())),
    }


class Filtering(RuleWithMemory):
    """The best level for a belief. It filters counts itself, remembering the log belief and the step."""

    def __init__(self, scenario: Scenario, only_likeliest: bool = False) -> None:
        self._step, self._only_likeliest = scenario.step, only_likeliest
        self._costs, self._filter = costs_and_filter(scenario)

    def decide(self, seen: Seen, memory: Memory, starting: Array) -> tuple[Array, Memory]:
        if "belief" in seen:
            beliefs = seen["belief"]
        else:
            memory = self._update_memory(seen, memory, starting | (seen["time"] == 0))
            beliefs = np.exp(memory[0])
        if self._only_likeliest:  # take the likeliest state for the true one
            likeliest = self._filter.by_state(beliefs).argmax(axis=1)
            kept = beliefs * (self._filter.owner == likeliest[:, None])
            beliefs = kept / kept.sum(axis=1, keepdims=True)
        return best_levels(self._filter.on_nodes(beliefs, seen["time"]) @ self._costs.per_step), memory

    def _update_memory(self, seen: Seen, memory: Memory, starting: Array) -> tuple[Array, Array]:
        if memory is None and not starting.all():
            raise InputError(
                "this baseline filters the whole history: pass the state that predict returned back in at "
                "the next step, or make the environment with observation='belief'"
            )
        beliefs, steps = np.tile(self._filter.start, (count(seen), 1)), np.zeros(count(seen), dtype=np.int64)
        late = np.flatnonzero(starting & (seen["time"] > 0))  # these episodes start from a given state
        if len(late):
            steps[late] = np.rint(seen["time"][late] / self._step)
            beliefs[late] = self._filter.after_window(seen["counts"][late], steps[late])
        going = np.flatnonzero(~starting)
        if memory is not None and len(going):
            known, steps[going] = memory[0][going], memory[1][going] + 1
            update_each(known, *self._filter.step_matrices(memory[1][going], seen["counts"][going, -1]))
            beliefs[going] = known
        return beliefs, steps


class FromWindow:
    """The best level for the belief that follows from the time and the counts in one observation."""

    def __init__(self, scenario: Scenario) -> None:
        self._step, self._updates = scenario.step, updates_of(scenario)
        self._costs, self._filter = costs_and_filter(scenario)

    def __call__(self, seen: Seen) -> Array:
        counts, steps = seen["counts"].astype(np.int64), np.rint(seen["time"] / self._step).astype(np.int64)
        beliefs = np.exp(self._filter.before_window(counts.shape[1], steps))
        filter_windows(self._updates, counts, steps, beliefs, np.zeros(beliefs.shape[1]))
        return best_levels(self._filter.on_nodes(beliefs, seen["time"]) @ self._costs.per_step)
