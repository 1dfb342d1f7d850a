"""The environment of a learner, which pays for every step."""

import os
from typing import Any, NoReturn

import numpy as np

from invgym.environments.inputs import read_options, step_limit
from invgym.environments.single import Env
from invgym.runtime.errors import InputError
from invgym.runtime.types import Array
from invgym.scenarios.base import ScenarioLike

_LEARNING_STREAM = 0x1EA24


class RunOver(BaseException):
    """It ends the learner's loop, also one that catches every `Exception`."""


class LearnerEnv(Env):
    """One life of `steps` steps, whose regrets go into `paid` and not into the info. Once it is no longer
    `is_metered`, it is an ordinary environment, in which to score what was learned."""

    def __init__(
        self,
        scenario: ScenarioLike,
        seed: int,
        steps: int,
        max_episode_steps: int | None = None,
        **options: Any,
    ) -> None:
        super().__init__(scenario, **{**options, "regret": True})
        simulator = self._simulator
        if not simulator.measures_loss:
            raise InputError(
                "the cost of learning needs an optimum or a bound, and this scenario's reference is "
                f"{self.reference!r}; score the finished agent with evaluate"
            )
        kept = {"regret", "regrets", *simulator.hidden_keys}
        self._info_keys = tuple(name for name in self._info_keys if name not in kept)
        self._learn_report()
        simulator.keeps_member = True
        self.np_random = np.random.default_rng([seed, _LEARNING_STREAM])
        self._info = super().reset()[1]
        self._own_generator = self.np_random
        self.paid: list[float] = []
        self._regret, self._steps, self._process = simulator.report["regret"], steps, os.getpid()
        self._has_ended, self.is_metered = False, True
        self._limit = self._cut = step_limit(max_episode_steps, steps + 1)
        """The longest episode, and the step at which the present one is cut."""

    @property
    def ignores_reset(self) -> bool:  # type: ignore[override]
        return self.is_metered and not self._has_ended

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Before the episode's end, it changes nothing. The seed is ignored."""
        if not self.is_metered:
            return super().reset(seed=seed, options=options)
        if read_options(options, self._simulator).get("state") is not None or os.getpid() != self._process:
            self._refuse("started elsewhere")
        if self._has_ended:
            self._np_random = self._own_generator
            self._has_ended, self._info = False, super().reset()[1]
            self._cut = len(self.paid) + self._limit
        return self._observe(), self._info.copy()

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        if not self.is_metered:
            return Env.step(self, action)
        if len(self.paid) == self._steps:
            raise RunOver
        if self._has_ended:
            raise InputError("the episode has ended; call reset before the next step")
        result = Env.step(self, action)
        self.paid.append(self._regret.item())
        if len(self.paid) == self._cut:
            result = (*result[:3], True, result[4])
        self._has_ended, self._info = result[2] or result[3], result[4]
        return result

    def _follow_generator(self) -> None:
        """A learner does not choose its future."""
        if not self.is_metered:
            super()._follow_generator()

    def _require_own_steps(self, method: str) -> None:
        self.require_unmetered(method)
        super()._require_own_steps(method)

    def action_regrets(self) -> Array:
        self.require_unmetered("action_regrets")
        return super().action_regrets()

    def _member_numbers(self) -> Array:
        if not self._simulator.options.get("context", True):
            self.require_unmetered("member")
        return super()._member_numbers()

    def __getstate__(self) -> dict[str, Any]:
        if self.is_metered:
            self._refuse("copied")
        return vars(self)

    def require_unmetered(self, method: str) -> None:
        if self.is_metered:
            self._refuse(f"used with {method}")

    def _refuse(self, use: str) -> NoReturn:
        raise InputError(
            f"a learner's environment cannot be {use}: it has one life, and pays for all it learns"
        )
