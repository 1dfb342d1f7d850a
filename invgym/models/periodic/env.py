"""`invgym/LostSales-v0`, `invgym/FixedCost-v0`, `invgym/Perishable-v0` and `invgym/DualSourcing-v0`."""

from invgym.core.envs.single import SingleEnv
from invgym.core.envs.vector import BatchEnv
from invgym.models.periodic.model import MODEL
from invgym.models.periodic.scenario import Scenario


class Env(SingleEnv[Scenario]):
    """One item, and one order in each period. The four ids differ only in their default scenario.

    In a period, what is due arrives, the agent orders, demand is met, expired units go, and the world moves.

    ## Action
    The quantity to order, in ``0..max_order``: `Discrete`, or with `expedite` a `MultiDiscrete` of the
    regular and the express order. With ``action="continuous"``, a `Box` in [-1, 1] that is mapped onto that
    range and rounded. An order is cut down so that the position stays at most `max_position`, and raised so
    that the backlog which nothing on its way will cover stays at most `max_backlog`.

    ## Observation
    | Entries | Value |
    |---|---|
    | one for each state, if there are several | 1 for the current state, else 0 |
    | the stock, or with a shelf life one for each age, oldest first | a share of the most that it can be |
    | ``lead_time - 1`` | the units due in 1, 2, ... periods, each as a share of the most that it can be |
    | position | the sum of those units, as a share of the most that it can be, in either direction |

    With a backlog, the stock is ``x / (abs(x) + max_position / 2)`` for the net inventory x.
    ``env.unwrapped.decode`` gives `state`, `stock`, `pipeline` and `position`, in whole units.

    ## Reward
    ``reward="realized"``: minus the period's cost: `unit_cost` for each unit ordered and `fixed_cost` if
    there is any, the express price, `holding` for each unit that stays, `waste` for each that expires, and
    `lost_sale` or `backlog` for each that is lost or waits.
    ``reward="expected"``: its expectation, given the observation and the action.

    ## Start and end
    With nothing, in the first state. Truncated at `horizon`; never terminated.

    ## Info
    `regret` (where the reference is exact). In units: `demand`, `filled`, `lost`, `wasted`, `ordered` and
    `expedited`, and after the demand `stock` and `backlog`. The costs: `purchase_cost` (of both orders, with
    the fixed cost), `holding_cost`, `backlog_cost`, `lost_sale_cost` and `waste_cost`. The next period's
    `position` and `state`. `cut_off` says whether a cut-off changed the order.

    ## Arguments
    `scenario` (a shipped name, a path or a dict), `action`, `reward`, `regret`, `render_mode`.
    """

    _model = MODEL


class VectorEnv(BatchEnv[Scenario]):
    _model = MODEL
