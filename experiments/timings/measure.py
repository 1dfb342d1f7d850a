"""What a fresh process does with one job."""

import resource
import time
from importlib import import_module


def measure(module: str, label: str) -> tuple[float, float]:
    """Seconds, and the process's peak memory in MB."""
    for shared in ("numba", "scipy.interpolate", "scipy.optimize", "scipy.sparse.linalg"):
        import_module(shared)
    job = import_module(f"experiments.timings.{module}").jobs()[label]
    start = time.perf_counter()
    job()
    return time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
