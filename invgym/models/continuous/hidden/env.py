"""`invgym/HiddenWorld-v0`."""

from invgym.core.envs.single import SingleEnv
from invgym.core.envs.vector import BatchEnv
from invgym.models.continuous.hidden.model import MODEL
from invgym.models.continuous.hidden.scenario import Scenario


class Env(SingleEnv[Scenario]):
    """One item in a world that must be inferred from its demand: HiddenWorld-v0.

    The action, the reward, the end and the info are those of SemiMarkov-v0. The true state is in
    ``info["state"]`` only. An episode starts with no stock, in a state drawn from `prior`.

    ## Observation
    | Entries | Value |
    |---|---|
    | ``observation="history"``: the last `window` counts, newest last | ``count / (count + scale)`` |
    | ``observation="belief"``: one for each phase | the filter's probability |
    | time | ``time / (time + 1 / discount_rate)`` |
    | position | ``position / max_level`` |

    The scale is the mean demand of a step in the busiest state, or 1 if that is more. Counts before the
    first step are 0. There is no net inventory, which would give away when inside a step the demands came.
    ``env.unwrapped.decode(observation)`` gives `counts` or `belief`, `time` and `position`.

    ## Arguments
    `scenario`, `action`, `reward`, `regret`, `render_mode`, `observation` (default "history"), `window`
    (default 16).
    """

    _model = MODEL


class VectorEnv(BatchEnv[Scenario]):
    _model = MODEL
