"""A finite model's tables, as `invgym.mdp` takes them to value a policy. Each pair is its own afterstate."""

import numpy as np

from invgym.models.finite.simulator import Simulator
from invgym.runtime.types import Array, Sparse


class Process:
    def __init__(self, system: Simulator) -> None:
        self._system, self._tables, self.count = system, system.tables, system.tables.expected_costs.size

    def numbers(self, observations: Array) -> Array:
        return self._system.numbers_of(self._system.decode(observations))

    def observations(self, numbers: Array) -> Array:
        return self._system.observations_in({"number": numbers}, len(numbers))

    def decide(self, numbers: Array, decisions: Array) -> tuple[Array, Array]:
        pairs = np.ravel_multi_index((numbers, *decisions.T), (len(self._tables.states), *self._tables.shape))
        return self._tables.expected_costs.ravel()[pairs], np.asarray(pairs)

    def transitions(self, afterstates: Array) -> Sparse:
        return self._tables.transitions[afterstates]
