"""Type aliases."""

from typing import TYPE_CHECKING, Any, TypeAlias

from numpy.typing import NDArray

if TYPE_CHECKING:
    import matplotlib.figure
    import pandas

Array: TypeAlias = NDArray[Any]
Record: TypeAlias = Any
"""One element of a structured array. A kernel reads and writes its fields as attributes."""
Sparse: TypeAlias = Any
"""A SciPy sparse array."""
Figure: TypeAlias = "matplotlib.figure.Figure"
DataFrame: TypeAlias = "pandas.DataFrame"
"""These two are for annotations in modules that must not load matplotlib or pandas when they are imported."""
