"""`invgym/Family-v0`."""

from typing import Any

from invgym.core.interface import MemberInterface
from invgym.environments.base import BaseEnv
from invgym.environments.single import SingleEnv
from invgym.environments.vector import BatchEnv
from invgym.models.family.model import MODEL
from invgym.models.family.scenario import Scenario
from invgym.runtime.types import Array
from invgym.scenarios.base import BaseScenario, ScenarioLike


class _Family(BaseEnv[Scenario]):
    _model = MODEL
    _batch: Any

    def _set_up(self, scenario: ScenarioLike, *arguments: Any) -> None:
        """`family` is another name for `scenario`. The last of the arguments has the options."""
        super()._set_up(arguments[-1].pop("family", scenario), *arguments)
        self.members: list[BaseScenario] = [each.scenario for each in self._batch.systems]

    @property
    def _numbers(self) -> Any:
        if isinstance(self._interface, MemberInterface):  # it is being scored through its wrappers
            return self._batch.episodes * 0 + self._interface.member.number
        return self._batch.pattern_and_members()[1]


class Env(_Family, SingleEnv[Scenario]):
    """Many scenarios of one model, in the same spaces. Each episode draws one member of a split.

    ## Action space

    It is that of the members, which all have the same cut-offs.

    ## Observation space

    With `context`, it begins with the keys that vary, in alphabetical order. A key whose values are numbers
    takes one entry, and any other is one-hot. `decode` gives each under its name.

    Then come the entries of the base's model. Each has the same unit in every member, and a shorter pipeline
    is padded with 0. Standard scaling takes its centres and spreads from all members of `train` together.

    ## Reward

    It is the member's. One `reward_scale` serves all members.

    ## Start and end

    An episode is the very one that its member, alone, plays for the same seed.

    ## Info

    It is the member's. With `context=False` it has no `regret`, since the optimum then knows more than the
    agent does. The attribute `member` is the index of the present member in `members`.

    ## Arguments

    | Argument | Values | Default |
    |---|---|---|
    | `family`, or `scenario` | a shipped name, the path of a TOML file, or a dict | `"lost-sales-family"` |
    | `split` | the name of a split | `"train"` |
    | `context` | whether the observation shows the keys that vary | `True` |
    | `action` | `"continuous"` or `"discrete"` | `"continuous"` |
    | `scaling` | `"standard"` or `"bounds"` | `"standard"` |
    | `reward` | `"realized"` or `"expected"` | `"realized"` |
    | `regret` | whether `info` has the regret; without it, nothing is solved | `True` |
    | `observation`, `window` | for a hidden world, as in its own environment | its own |
    | `render_mode` | `"ansi"` or `"rgb_array"` | `None` |
    """

    @property
    def member(self) -> int:
        return int(self._numbers[0])


class VectorEnv(_Family, BatchEnv[Scenario]):
    @property
    def member(self) -> Array:
        return self._numbers  # type: ignore[no-any-return]
