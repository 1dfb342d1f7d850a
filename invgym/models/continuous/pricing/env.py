"""`invgym/Pricing-v0`."""

from invgym.core.envs.single import SingleEnv
from invgym.core.envs.vector import BatchEnv
from invgym.models.continuous.pricing.model import MODEL
from invgym.models.continuous.pricing.scenario import Scenario


class Env(SingleEnv[Scenario]):
    """A price and a level for one item, on the thesis's books (chapter 4).

    **This is an approximation.** Each step is booked as if its price and the state at its start lasted
    through a whole lead time, and no stock is carried from one step to the next. The thesis's policy is
    exactly optimal on these books, and not in a real system: for that, use `invgym/DynamicPricing-v0`.

    ## Action
    With `prices`, `MultiDiscrete`: the index of a price, and a level in ``0..max_level``. With `price_range`
    or ``action="continuous"``, a `Box` in [-1, 1] that is mapped onto both; indices and levels are rounded.

    ## Observation
    One entry for each state: 1 for the current one, else 0. ``env.unwrapped.decode`` gives `state`.

    ## Reward
    ``reward="expected"``: the profit rate of (4.1), ``rate * (price - c) - C(level) - discount_rate * c *
    level``, times the discounted length of a step. Here c is `unit_cost` discounted over a lead time, and C
    the discounted holding and backlog cost a lead time later.
    ``reward="realized"``: a sample of it, from the Poisson sales of a step and, drawn apart from them, the
    demand of a lead time.

    ## Start and end
    On entering the first state. Truncated at `horizon`; never terminated.

    ## Info
    `regret`, `price`, `position` (the level), and `state` at the end of the step. From the sample: `demand`,
    `filled`, `stock`, `backlog`, `revenue`, `holding_cost`, `backlog_cost` and `purchase_cost`.

    ## Arguments
    `scenario` (a shipped name, a path or a dict), `action`, `reward`, `regret`, `render_mode`.
    """

    _model = MODEL


class VectorEnv(BatchEnv[Scenario]):
    _model = MODEL
