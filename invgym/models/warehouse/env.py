"""`invgym/Warehouse-v0`."""

from invgym.core.envs.single import SingleEnv
from invgym.core.envs.vector import BatchEnv
from invgym.models.warehouse.model import MODEL
from invgym.models.warehouse.scenario import Scenario


class Env(SingleEnv[Scenario]):
    """Several items, each with its own delivery schedule, share a warehouse of fixed capacity (chapter 5).

    One step is one period: deliveries arrive at once, then demand is met or backlogged.

    ## Action space

    A level for each item, in steps of the scenario's `unit`: `MultiDiscrete` (`Discrete` for one item), or
    with ``action="continuous"`` a `Box` in [-1, 1]. Only the items due take effect. A delivery clears the
    item's backlog, and a level below the stock on hand orders nothing. The free space goes to the items due
    in the order in which the scenario lists them, each up to its level, so levels that fit are met exactly.

    ## Observation space

    ``3 + 3 * items`` numbers in [0, 1]. ``env.unwrapped.decode`` turns them into `period`, `free`, and by
    item `stock`, `backlog`, `wait` and `due`.

    | Entries | Meaning |
    |---|---|
    | 1 | periods left, as a share of the horizon |
    | 1 | periods left, as ``left / (left + longest interval)`` |
    | 1 | free space, as a share of the capacity |
    | items | stock on hand, as a share of the item's highest level |
    | items | backlog, as ``backlog / (backlog + mean demand of a cycle)`` |
    | items | periods until the next delivery, as a share of the item's longest wait; 0 when it is due |

    ## Reward

    ``reward="realized"``: at the end of an item's cycle, just before its next delivery, minus ``holding *
    stock + backlog * shortfall``. ``reward="expected"``: minus the expectation of that cost, in the period
    of the delivery that starts the cycle. Periods before an item's first delivery cost nothing.

    ## Start and end

    An episode starts with no stock and terminates at `horizon`. Unfinished cycles are played out and charged
    in the last step. There is no discounting.

    ## Info

    Totals over the items: `demand`, `filled`, `stock` and `backlog` (at the end of the period), `occupied`
    (after the deliveries), `holding_cost` and `backlog_cost`. By item: `orders` and `demands`. Where the
    reference is exact, `regret`.

    ## Arguments

    `scenario` (a shipped name, a path or a dict), `action`, `reward`, `regret` and `render_mode`.
    """

    _model = MODEL


class VectorEnv(BatchEnv[Scenario]):
    _model = MODEL
