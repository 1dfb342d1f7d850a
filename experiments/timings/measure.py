"""What a fresh process does with one job."""

import resource
import time
from importlib import import_module


def measure(module: str, label: str) -> tuple[float, float, float]:
    """Seconds on the clock, processor seconds of all threads, and the process's peak memory in MB."""
    for shared in ("numba", "scipy.interpolate", "scipy.optimize", "scipy.sparse.linalg"):
        import_module(shared)
    job = import_module(f"experiments.timings.{module}").jobs()[label]
    start, used = time.perf_counter(), time.process_time()
    job()
    seconds, used = time.perf_counter() - start, time.process_time() - used
    return seconds, used, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
