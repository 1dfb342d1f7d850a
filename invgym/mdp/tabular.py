"""A scenario as tables of rewards and transitions, for tabular methods."""

from typing import NamedTuple

from invgym.runtime.types import Array, Sparse


class Mdp(NamedTuple):
    """A scenario as a finite Markov decision process, on the states that some policy can reach.

    In the periodic model with a backlog, where ``full=False`` is asked for, what arrives within the fastest
    lead time counts as stock already, and a reward is the discounted expectation of the period that the
    action first affects. A discounted value is then ``offset - V[start]`` as a cost.

    Attributes:
        states: By name, an array with a row for each state: the quantities that `decode` has.
        actions: Each action: a number, or a row where there are several decisions.
        rewards: By state and action, minus the expected cost. It is minus infinity for a forbidden action.
        transitions: A SciPy sparse array, whose row ``state * len(actions) + action`` has the next state's
            probabilities.
        discount_factor: 1 for the long-run average, or for the total if the model ends. A state in which it
            has ended is never left, and costs nothing.
        start: The state in which an episode starts.
        offset: The discounted cost of the periods that no action can affect; 0 in all other models.
    """

    states: dict[str, Array]
    actions: Array
    rewards: Array
    transitions: Sparse
    discount_factor: float
    start: int
    offset: float
