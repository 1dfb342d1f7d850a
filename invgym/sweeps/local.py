"""Running jobs in processes on this machine.

The standard library's pools will not do: when one worker dies, they lose the others' work, or hang.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait

import psutil

from invgym.runtime.threads import THREAD_LIMITS, available_cores
from invgym.sweeps.jobs import Job, Outcome, perform

_MOST_WATCHED = 60
"""Windows cannot wait for more than 63 pipes at once. The others are looked at every second."""


def run_locally(
    jobs: Sequence[Job], keep_models: bool, workers: int | None
) -> Generator[tuple[Job, Outcome], None, None]:
    """Start the jobs in order, and yield each as it ends. A worker that dies fails its own job only."""
    waiting, busy = deque(jobs), dict[_Worker, Job]()
    pool = [_Worker(keep_models) for _ in range(min(workers or available_cores(), len(jobs)))]
    try:
        while waiting or busy:
            for worker in pool:
                if waiting and worker not in busy:
                    busy[worker] = waiting.popleft()
                    worker.give(busy[worker])
            # A process that a worker has started may keep the pipe open after the worker's death.
            wait([worker.pipe for worker in busy][:_MOST_WATCHED], timeout=1)
            for worker in [worker for worker in busy if wait([worker.pipe], 0) or not worker.is_alive()]:
                yield busy.pop(worker), worker.take()
    finally:
        for worker in pool:
            worker.stop()


class _Worker:
    def __init__(self, keep_models: bool) -> None:
        self._keep_models = keep_models
        self._start()

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs, self._keep_models), daemon=True)
        with theirs, _one_thread():
            self._process.start()

    def is_alive(self) -> bool:
        return self._process.is_alive()

    def give(self, job: Job) -> None:
        if not self.is_alive():
            self.stop()
            self._start()
        with suppress(OSError):  # `take` reports the death
            self.pipe.send(job)

    def take(self) -> Outcome:
        with suppress(EOFError, OSError):
            if self.pipe.poll():
                outcome: Outcome = self.pipe.recv()
                return outcome
        self._process.join()
        self.stop()
        return Outcome(error=f"its worker died, with exit status {self._process.exitcode}")

    def stop(self) -> None:
        if self._process.pid and not self.pipe.closed:
            _kill_with_descendants(self._process.pid)
            self._process.join()
            self.pipe.close()


def _serve(pipe: Connection, keep_models: bool) -> None:
    # Either way, Ctrl-C is the caller's to handle.
    if sys.platform == "win32":
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    else:
        os.setsid()
    os.dup2(2, 1)  # standard output is for the caller's result
    sys.stdout = sys.stderr
    threading.Thread(target=_end_with_caller, daemon=True).start()
    with suppress(EOFError, ConnectionError):
        while True:
            pipe.send(perform(pipe.recv(), keep_models))
    _kill_with_descendants(os.getpid())


def _end_with_caller() -> None:
    if caller := multiprocessing.parent_process():
        caller.join()
        _kill_with_descendants(os.getpid())


def _kill_with_descendants(worker: int) -> None:
    """A worker's process group holds its orphans too, and its tree those that have a group of their own."""
    tree = []
    with suppress(psutil.Error):
        tree = psutil.Process(worker).children(recursive=True)
    for process in tree:
        with suppress(psutil.Error):
            process.kill()
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(worker, signal.SIGKILL)
    with suppress(psutil.Error):  # it may have had no group yet
        psutil.Process(worker).kill()


@contextmanager
def _one_thread() -> Iterator[None]:
    """Limit new processes to one thread. BLAS reads these variables before any code of ours runs."""
    before = {name: os.environ[name] for name in THREAD_LIMITS if name in os.environ}
    os.environ.update(dict.fromkeys(THREAD_LIMITS, "1"))
    try:
        yield
    finally:
        for name in THREAD_LIMITS:
            del os.environ[name]
        os.environ.update(before)
