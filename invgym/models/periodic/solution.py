"""The solution of a periodic scenario."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from invgym.core.simulator import Reference
from invgym.core.solution import BaseSolution, Estimate
from invgym.mdp.tabular import Mdp
from invgym.mdp.value_iteration import stated_bound
from invgym.models.periodic import solver
from invgym.models.periodic.baselines import Myopic, bundle_size, policy_named, searched_names
from invgym.models.periodic.cutoffs import cutoffs_of, tight_limits
from invgym.models.periodic.layout import MAX_STATES, MAX_WORK, Cutoffs, Layout
from invgym.models.periodic.mdp import as_mdp
from invgym.models.periodic.problem import is_solvable, policy_value, problem_of
from invgym.models.periodic.queries import optimal_order, read_situation
from invgym.models.periodic.scenario import Scenario
from invgym.models.periodic.search import BY_STATE, search_of
from invgym.runtime.cache import on_disk
from invgym.runtime.errors import InputError, SolverError, require_choice
from invgym.runtime.memory import recent
from invgym.scenarios.distributions import tail_notes
from invgym.scenarios.world import state_number

_SIMULATED_PERIODS = 400_000
_MOST_RANDOM_WORK = 1e8
"""The value of `random` is simulated if a Bellman update takes more multiplications than this."""
_SCREENING_WORK, _CONTENDER_WORK = 5e9, 2e10
"""The multiplications for simulating `myopic`: at first, and then if it may be the best baseline."""
_NOTABLE_CUT = 1e-4
"""A note reports a cut-off that changes a heuristic's orders in more than this share of the periods."""


class Solution(BaseSolution[Scenario]):
    """`value` is the optimal cost per period, or with a discount the expected total from the start. Where the
    states are too many, it is that of the best baseline: see `reference`."""

    @property
    def reference(self) -> Reference:
        return "exact" if is_solvable(self.scenario) else "best-known"

    @property
    def cutoffs(self) -> dict[str, int]:
        """The `max_order`, `max_position` and any `max_backlog` that the environment enforces."""
        cutoffs = cutoffs_of(self.scenario)._asdict()
        return {key: limit for key, limit in cutoffs.items() if key != "max_backlog" or self.scenario.backlog}

    def order(
        self, stock: int | Sequence[int], pipeline: Sequence[int] = (), state: str | None = None
    ) -> int | tuple[int, int]:
        """The optimal order. Where several are equally good to the solver's tolerance, any may come back.

        Args:
            stock: The net inventory, or with a shelf life the quantities from the oldest to the newest.
            pipeline: The units due in 1 to ``lead_time - 1`` periods. If it is empty, none are.
            state: The name of the world's state, where there are several.

        Returns:
            The quantity, or with `expedite` the pair of the regular and the express one.
        """
        self._require_optimum()
        scenario = self.scenario
        index = state_number(state, scenario.names)
        regular, express = optimal_order(scenario, index, *read_situation(scenario, stock, pipeline))
        return (regular, express) if scenario.expedite else regular

    @property
    def policy(self) -> dict[str, dict[str, int]] | None:
        """By state, the `level` of the optimal policy, or its `s` and `S`. None if it has neither form."""
        if (rules := solver.reorder_rules(self.scenario)) is None:
            return None
        is_base_stock = (np.diff(rules) == 1).all()
        return {
            name: {"level": level} if is_base_stock else {"s": point, "S": level}
            for name, (point, level) in zip(self.scenario.names, rules.tolist(), strict=True)
        }

    def parameters(self, baseline: str) -> dict[str, Any]:
        """A heuristic's best parameters. For `by-state`, the result names the `heuristic`, and has the
        parameters of each state under `states`."""
        require_choice("baseline with parameters", baseline, searched_names(self.scenario))
        best = search_of(self.scenario).best(baseline)
        if baseline != BY_STATE:
            return best.named()[0]
        return {"heuristic": best.name, "states": dict(zip(self.scenario.names, best.named(), strict=True))}

    def to_mdp(self, full: bool = True) -> Mdp:
        """The states, and the rewards and sparse transitions of each state and action: see `Mdp`.

        Args:
            full: With a backlog, whether to list all the states that an agent tells apart, with each period's
                own costs. Merged states are far fewer and have the same optimum, but misjudge an agent that
                reads the stock and the pipeline apart.
        """
        self._require_optimum()
        return as_mdp(self.scenario, full)

    @property
    def notes(self) -> list[str]:
        scenario = self.scenario
        if self.reference == "exact":
            bound = stated_bound(solver.plan_of(scenario).bound)
            notes = [f"The value is proven to lie within {bound:g} of the optimum under the cut-offs."]
            if given := tight_limits(scenario):
                notes.append(f"The scenario sets {' and '.join(given)}. A higher limit may cost less.")
        else:
            notes = [
                f"{self._size_note} The value is that of the best baseline, `{self.best_baseline}`, from "
                f"{'at most ' if self._screens_myopic else ''}{self._episodes:,} simulated episodes."
            ]
        is_tight = (scenario.max_order or math.inf) < scenario.world.largest_demand
        if is_tight and scenario.max_backlog is not None:
            notes.append(
                "Orders that max_backlog forces can exceed max_order, so the value may be lower than that "
                "capacity allows. Leave max_backlog out for a true capacity."
            )
        return notes + tail_notes(scenario.distributions)

    def _notes_on_baselines(self) -> Iterator[str]:
        scenario, search = self.scenario, search_of(self.scenario)
        yield "The heuristics' parameters come from a local search."
        if self.reference == "exact" and any(each.error is not None for each in self._baselines.values()):
            yield f"Values with an error are estimates from {self._episodes:,} simulated episodes."
        for name in searched_names(scenario):
            for key, share in zip(Cutoffs._fields, search.cut_shares(search.best(name)), strict=True):
                if share > _NOTABLE_CUT:
                    yield f"{key} changes the orders of `{name}` in {share:.2%} of periods, and so its value."
        if self._screens_myopic:
            yield "`myopic` is valued by its difference from the best other heuristic, on fewer episodes."
        if (bundle := bundle_size(scenario)) > 1:
            yield f"`myopic` foresees the stock in bundles of {bundle} units."

    @property
    def _size_note(self) -> str:
        layout = Layout.of(self.scenario, cutoffs_of(self.scenario))
        return (
            f"The optimum is beyond the solver's limits of {MAX_STATES:,} states and {MAX_WORK:.0e} "
            f"multiplications an iteration: it takes {layout.states:.2g} and {layout.work:.2g}."
        )

    def _require_optimum(self) -> None:
        if self.reference != "exact":
            raise InputError(f"{self._size_note} Lower max_order or max_position, or use a baseline")

    def _find_value(self) -> Estimate:
        if self.reference == "exact":
            return Estimate(solver.plan_of(self.scenario).value)
        return self._baselines[self.best_baseline]

    @recent(32)
    @on_disk
    def _estimate(self, name: str) -> Estimate:
        if name == "myopic" and self._screens_myopic:
            return self._screened_myopic()
        exact = self._exact_value(name) if self.reference == "exact" else None
        return self._simulated_value(name) if exact is None else Estimate(exact)

    def _exact_value(self, name: str) -> float | None:
        scenario, problem = self.scenario, problem_of(self.scenario)
        if name == "optimal":
            return self.value
        if name == "myopic":
            return policy_value(problem, policy_named(name, scenario))[0]
        if name != "random":
            return search_of(scenario).exact_value(search_of(scenario).best(name))
        top_ups = problem.layout.states * problem.top_up.most if problem.top_up else 0
        if problem.layout.work + top_ups > _MOST_RANDOM_WORK:
            return None
        try:
            return solver.random_value(scenario)
        except SolverError:
            return None

    def _simulated_value(self, name: str) -> Estimate:
        totals = self._simulate(name, self._episodes)
        return Estimate.of(
            self.value + totals["regret"] if self.reference == "exact" else -totals["expected_reward"]
        )

    def _myopic_episodes(self, budget: float) -> int:
        work = Myopic(self.scenario).work * self._valued.episode_steps
        return int(np.clip(budget // work, 2, self._episodes))

    @property
    def _screens_myopic(self) -> bool:
        return self.reference != "exact" and self._myopic_episodes(_SCREENING_WORK) < self._episodes

    def _screened_myopic(self) -> Estimate:
        """The value of the best other heuristic, plus the mean difference from it on common episodes. Those
        are few, unless the 95% interval leaves open that `myopic` is the better one."""
        rival = min(searched_names(self.scenario), key=lambda name: self._estimate(name).value)
        for episodes in sorted({self._myopic_episodes(work) for work in (_SCREENING_WORK, _CONTENDER_WORK)}):
            theirs, own = (self._simulate(name, episodes)["expected_reward"] for name in (rival, "myopic"))
            excess = Estimate.of(theirs - own)
            if excess.value > scipy.special.stdtrit(episodes - 1, 0.975) * (excess.error or 0):
                break
        value, error = self._estimate(rival)
        return Estimate(value + excess.value, math.hypot(error or 0, excess.error or 0))

    @property
    def _episodes(self) -> int:
        return int(np.clip(_SIMULATED_PERIODS // self._valued.episode_steps, 16, 4096))

    @cached_property
    def _episode_shares(self) -> dict[str, float]:
        """By state, its effective sample size for each episode. With a discount that is
        ``E[w]**2 / E[w**2]``, where ``w = gamma**T`` and ``T`` is the first time in the state. At average
        cost, it is the mean number of entries into the state."""
        scenario, moves, gamma = self.scenario, self.scenario.world.moves, self.scenario.discount_factor
        if gamma == 1:
            return scenario.world.entries_by_name(scenario.names, scenario.episode_steps)
        visits = (np.linalg.inv(np.eye(len(moves)) - factor * moves) for factor in (gamma, gamma**2))
        mean, square = (each[0] / each.diagonal() for each in visits)
        shares = (mean**2 / np.maximum(square, 1e-300)).tolist()
        return {scenario.names[state]: shares[state] for state in np.flatnonzero(mean > 1e-9)}

    def _details(self) -> dict[str, Any]:
        scenario = self.scenario
        details: dict[str, Any] = {"criterion": "average" if scenario.discount_factor == 1 else "discounted"}
        if self.reference == "exact":
            details["value_bound"] = solver.plan_of(scenario).bound
            details["states"] = scenario.world.size * problem_of(scenario).space.size
        policy = {} if self.policy is None else {"policy": self.policy}
        parameters = {name: self.parameters(name) for name in searched_names(scenario)}
        return {**details, **self.cutoffs, **policy, "parameters": parameters}
