"""Type aliases for arrays."""

from typing import Any, Literal, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Record: TypeAlias = Any
"""One element of a structured array. A kernel reads and writes its fields as attributes."""
Sparse: TypeAlias = Any
"""A SciPy sparse array."""
Reference: TypeAlias = Literal["exact", "bound", "best-known"]
