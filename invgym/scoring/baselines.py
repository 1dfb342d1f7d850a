"""The baselines of an environment."""

from numbers import Real
from typing import Any

from invgym.core.baselines import Baseline
from invgym.core.model import build_baseline, names_of_baselines
from invgym.runtime.errors import InputError
from invgym.scoring.stack import unwrap


def baseline_names(env: Any) -> list[str]:
    """List the baselines of an environment's scenario.

    Args:
        env: An invgym environment: single, vector or SB3's, in any wrappers.

    Returns:
        The names that `baseline` takes. `optimal` is among them only where the optimal policy is known.
    """
    return names_of_baselines(unwrap(env)[0])


def baseline(name: str, env: Any, *, seed: int = 0, epsilon: float = 0.0) -> Baseline:
    """Make a baseline into an agent.

    Args:
        name: One of ``baseline_names(env)``.
        env: An invgym environment: single, vector or SB3's, in any wrappers.
        seed: Of its random actions.
        epsilon: The probability with which it takes a uniformly random action, also when `predict` is asked
            to be `deterministic`.

    Returns:
        An agent with SB3's `predict`, for the observations and actions of the unwrapped environment. Its
        `probabilities(observations)` gives the probability of every action.
    """
    if not isinstance(epsilon, Real) or not 0 <= epsilon <= 1:
        raise InputError(f"epsilon is {epsilon!r}; it must be a probability, from 0 to 1")
    return build_baseline(name, *unwrap(env), seed, float(epsilon))
