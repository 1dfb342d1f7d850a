"""The observation spaces in models that were saved up to release 0.3.0, which do not name their scaling."""

from typing import Any

import numpy as np


def scaling_of(space: Any) -> str:
    """Standard observations were those from -20 to 20."""
    return "standard" if np.all(getattr(space, "high", None) == 20) else "bounds"
