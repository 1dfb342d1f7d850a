"""`invgym/SemiMarkov-v0`, `invgym/Renewal-v0` and `invgym/NoDisposal-v0`."""

from invgym.core.envs.single import SingleEnv
from invgym.core.envs.vector import BatchEnv
from invgym.models.continuous.semi_markov.model import MODEL
from invgym.models.continuous.semi_markov.scenario import Scenario


class Env(SingleEnv[Scenario]):
    """One item in a world whose state can be seen: SemiMarkov-v0, Renewal-v0 and NoDisposal-v0.

    ## Action
    A base-stock level in ``0..max_level``, held for one step. With ``action="continuous"``, a `Box` in
    [-1, 1] that is mapped onto that range and rounded.

    ## Observation
    | Entries | Value |
    |---|---|
    | one for each state | 1 for the current state, else 0 |
    | age | ``age / (age + the state's mean stay)``; ``1 / discount_rate`` stands for an endless stay |
    | time since a demand | ``time / (time + the state's mean gap)``; only if a state has `interarrival` |
    | position | ``position / max_level`` |
    | net inventory | ``x / (abs(x) + max_level / 2)`` |

    ``env.unwrapped.decode`` gives `state`, `age`, `since_demand`, `position` and `net_inventory`.

    ## Reward
    ``reward="realized"``: minus the integral over the step, discounted to its start, of
    ``holding * max(x, 0) + backlog * max(-x, 0) + discount_rate * unit_cost * x`` for the net inventory x.
    ``reward="expected"``: minus the step's expected share of the thesis's cost (2.4).

    ## Start and end
    No stock, on entering the first state. Truncated at `horizon`; never terminated.

    ## Info
    `regret` (unless the reference is a bound), `demand`, `filled`, `received`, the step's mean `stock` and
    `backlog`, `holding_cost`, `backlog_cost`, `purchase_cost`, and at its end `net_inventory`, `position`
    and `state`.

    ## Arguments
    `scenario` (a shipped name, a path or a dict), `action`, `reward`, `regret`, `render_mode`.
    """

    _model = MODEL


class VectorEnv(BatchEnv[Scenario]):
    _model = MODEL
