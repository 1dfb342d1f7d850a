"""Running jobs on an existing Dask cluster, which shares no disk with the caller."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from invgym._errors import InputError, MissingExtraError
from invgym.sweeps.jobs import Job, Outcome, describe, perform

try:
    import distributed
except ImportError:
    raise MissingExtraError("A sweep on a Dask cluster", "cluster") from None

_SECONDS_BETWEEN_ROLL_CALLS = 2


def run_on_cluster(
    jobs: Sequence[Job], keep_models: bool, address: str, warn: Callable[[str], None]
) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each job as it ends. Dask moves the job of a worker that dies, and fails it if more die of it."""
    with _connect(address) as client:
        workers = _roll_call(client, None, warn)
        pending = {
            client.submit(perform, job, keep_models, pure=False, priority=-index): job
            for index, job in enumerate(jobs)
        }
        while pending:
            with suppress(TimeoutError, CancelledError):
                distributed.wait(list(pending), _SECONDS_BETWEEN_ROLL_CALLS, "FIRST_COMPLETED")
            for future in [future for future in pending if future.done()]:
                yield pending.pop(future), _outcome(future)
            with suppress(OSError):  # without a scheduler, the pending jobs fail by themselves
                workers = _roll_call(client, workers, warn)


def _connect(address: str) -> Any:
    try:
        if not address.strip():
            raise ValueError("the address is empty")
        return distributed.Client(address)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: no Dask scheduler answers there ({error}); "
            "give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786"
        ) from None


def _outcome(future: Any) -> Outcome:
    try:
        outcome: Outcome = future.result()
    except Exception as error:
        return Outcome(error=describe(error))
    return outcome


def _roll_call(client: Any, before: set[str] | None, warn: Callable[[str], None]) -> set[str] | None:
    if client.status != "running":
        return before
    workers = set(client.nthreads())
    for lost in sorted((before or set()) - workers):
        warn(f"The worker {lost} is gone. Dask gives its work to another.")
    if not workers and workers != before:
        warn("The cluster has no workers. Waiting for one.")
    return workers
