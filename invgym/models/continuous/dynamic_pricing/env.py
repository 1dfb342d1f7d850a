"""`invgym/DynamicPricing-v0`."""

from invgym.core.envs.single import SingleEnv
from invgym.core.envs.vector import BatchEnv
from invgym.models.continuous.dynamic_pricing.model import MODEL
from invgym.models.continuous.dynamic_pricing.scenario import Scenario


class Env(SingleEnv[Scenario]):
    """A price and a level for one item, in the real system that chapter 4 approximates.

    A price acts on demand at once, while earlier orders are still in transit. Customers pay when they order,
    and wait if there is no stock. The reference is exact with listed prices, exponential stays, an
    exponential lead time and disposal; otherwise it is the best baseline.

    ## Action
    With `prices`, `MultiDiscrete`: the index of a price, and a level in ``0..max_level``. With `price_range`
    or ``action="continuous"``, a `Box` in [-1, 1] that is mapped onto both; indices and levels are rounded.

    ## Observation
    | Entries | Value |
    |---|---|
    | one for each state | 1 for the current state, else 0 |
    | age | ``age / (age + the state's mean stay)``; ``1 / discount_rate`` stands for an endless stay |
    | position | ``position / max_level`` |
    | net inventory | ``x / (abs(x) + max_level / 2)`` |

    ``env.unwrapped.decode(observation)`` gives `state`, `age`, `position` and `net_inventory`.

    ## Reward
    ``reward="realized"``: ``price - unit_cost`` for each sale, less the integral over the step of
    ``holding * max(x, 0) + backlog * max(-x, 0) + discount_rate * unit_cost * x`` for the net inventory x,
    all discounted to the start of the step. The discounted sum is the profit in cash, with units paid on
    delivery.
    ``reward="expected"``: its expectation given the observation, where the reference is exact. Elsewhere only
    the sales are replaced by their expectation, in the steps through which the world stays as it is.

    ## Start and end
    No stock, on entering the first state. Truncated at `horizon`; never terminated.

    ## Info
    `regret` (where the reference is exact), `price`, `demand`, `filled`, `received`, the step's mean `stock`
    and `backlog`, `revenue`, `holding_cost`, `backlog_cost`, `purchase_cost`, and at its end `net_inventory`,
    `position` and `state`.

    ## Arguments
    `scenario` (a shipped name, a path or a dict), `action`, `reward`, `regret`, `render_mode`.
    """

    _model = MODEL


class VectorEnv(BatchEnv[Scenario]):
    _model = MODEL
