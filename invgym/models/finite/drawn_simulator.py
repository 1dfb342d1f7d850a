"""The simulator of a model with ``exact = false``, which calls the class in each step."""

import numpy as np

from invgym.core.observations import Sizes
from invgym.models.finite.drawing import draw
from invgym.models.finite.forbidden import MOST_LISTED, idle_actions, nearest
from invgym.models.finite.scenario import FiniteModel
from invgym.models.finite.simulator import FiniteSimulator
from invgym.models.finite.tables import trial_of
from invgym.runtime.jit import kernel
from invgym.runtime.streams import uniform
from invgym.runtime.types import Array


class DrawnSimulator(FiniteSimulator):
    reference = "best-known"
    measures_loss = False
    is_bounded = False

    def __init__(
        self, scenario: FiniteModel, size: int, reward: str = "realized", regret: bool = True
    ) -> None:
        super().__init__(scenario, size, {"reward": reward}, regret)
        self._steps = self.scenario.episode_steps

    def typical_sizes(self) -> Sizes:
        return trial_of(self.scenario).sizes

    def allowed(self, seen: dict[str, Array]) -> Array | None:
        is_listed = self.has_masks and self.rules.count <= MOST_LISTED
        return self.rules.masks(self.states_of(seen)) if is_listed else None

    def action_masks(self, seen: dict[str, Array]) -> Array:
        """Among too many actions, each decision is tried with the others idle."""
        if not self.has_masks or self.rules.count <= MOST_LISTED:
            return super().action_masks(seen)
        states, masks = self.states_of(seen), []
        for column, count in enumerate(self.rules.shape):
            actions = idle_actions(self.rules, states)
            for value in range(count):
                actions[:, column] = value
                masks.append(self.rules.allows(states, actions))
        return np.column_stack(masks)

    def place(self, copies: Array, state: dict[str, Array]) -> None:
        self.observations[copies] = state["quantities"]

    def step(self, first: int = 0) -> None:
        rules, own = self.rules, slice(first or self.size)
        copies, report, shares = self._copies[own], self.report[own], np.empty(first or self.size)
        _next_shares(copies, shares)
        report[:] = np.zeros((), report.dtype)
        states = self.observations[own].astype(np.int64)
        is_live = rules.is_live(states)
        if is_live.any():
            live = slice(None) if is_live.all() else is_live
            asked = self.decisions[own][live].astype(np.int64)
            self.decisions[own][live] = actions = nearest(rules, states[live], asked)
            (_, costs, *rest), expected = draw(rules, states[live], actions, shares[live])
            self.observations[own][live] = states[live] = np.column_stack(rest[: len(rules.names)])
            columns = {"cost": costs, "realized_reward": 0.0 - costs, "expected_reward": 0.0 - expected}
            columns |= dict(zip(rules.measures, rest[len(rules.names) :], strict=True))
            columns |= {"cut_off": (actions != asked).any(axis=1)} if rules.has_masks else {}
            for name, values in columns.items():
                report[name][live] = values
        report["reward"] = report[f"{self.options['reward']}_reward"]
        report["ended"] = copies["steps"] >= self._steps
        if rules.has_end:
            report["terminal"] = ~rules.is_live(states)
            self._require_end(states[report["ended"] & ~report["terminal"]])
            report["ended"] |= report["terminal"]

    def _require_end(self, unfinished: Array) -> None:
        if len(unfinished) and self.scenario.gamma == 1 and self.scenario.horizon is None:
            self.rules.refuse_endless(unfinished[0], f"has gone on for {self._steps:,} steps, to")


@kernel
def _next_shares(copies: Array, shares: Array) -> None:
    for row in range(len(copies)):
        shares[row] = uniform(copies[row].stream)
        copies[row].steps += 1
