"""Time each job of the modules here, in a process of its own, with one thread for linear algebra.

    python -m experiments.timings [MODULE...]

The time leaves out the imports that all jobs share; the memory is the peak of the whole process. The cache
of solutions is off.
"""

import os
import pkgutil
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path

from experiments.timings.measure import measure

if __name__ == "__main__":
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", INVGYM_CACHE="off")
    found = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    print("| Job | Seconds | Processor seconds | Peak MB |\n|---|--:|--:|--:|")
    for module in sys.argv[1:] or [name for name in found if name not in ("__main__", "measure")]:
        for label in import_module(f"experiments.timings.{module}").jobs():
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                seconds, used, megabytes = pool.submit(measure, module, label).result()
            print(f"| {label} | {seconds:.2f} | {used:.2f} | {megabytes:,.0f} |", flush=True)
