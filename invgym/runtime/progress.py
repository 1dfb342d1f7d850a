"""Progress of long work, on stderr, and only where that is a terminal.

Nothing shows for the first `DELAY` seconds, and the display is erased when the work ends. Work inside other
work adds a line to the same display.

    for stage in track(stages, "Solving"):
        ...

    with working("Iterating") as task:
        task.description = f"Iterating, residual {residual:.1e}"
"""

import gc
import multiprocessing
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sized
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import cache
from typing import Any, TypeVar

DELAY = 2.0
_COMPILING = "Compiling invgym's kernels, which are then kept for later runs"

Item = TypeVar("Item")


@dataclass(eq=False)
class Task:
    """One piece of work. The display reads these fields, so changing them costs next to nothing."""

    description: str
    total: float | None = None
    """The total is None if it is not known how much there is to do."""
    done: float = 0
    began: float = field(default_factory=time.monotonic)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.began

    def set_done(self, done: float) -> None:
        self.done = done


_shown: list[Task] = []
"""The running tasks of the main thread, from the outermost in. It is empty if there is no display."""


@contextmanager
def working(description: str, total: float | None = None) -> Iterator[Task]:
    """Show a line while the block runs. With a `total`, set the task's `done` to fill its bar."""
    task = Task(description, total)
    if threading.current_thread() is not threading.main_thread() or not (_shown or _terminal_is_free()):
        yield task
        return
    display = nullcontext() if _shown else _display()
    _shown.append(task)
    try:
        with display:
            yield task
    finally:
        _shown.remove(task)


def track(items: Iterable[Item], description: str, total: float | None = None) -> Iterator[Item]:
    """Yield the items, with a bar for how many are done. `total` is their length by default, and
    0 for a loop that may end at any time."""
    with working(description, len(items) if total is None and isinstance(items, Sized) else total) as task:
        for item in items:
            yield item
            task.done += 1


@cache
def watch_compiler() -> None:
    """From now on, say when our kernels are being compiled, which happens once on a machine."""
    from invgym.runtime.numba_internals import around_compiling

    around_compiling(_compiling)


@contextmanager
def _compiling(function: Any) -> Iterator[None]:
    with ExitStack() as stack:
        if str(getattr(function, "__module__", "")).startswith("invgym."):
            if _shown:
                stack.enter_context(working(_COMPILING))
            elif _terminal_is_free():
                _announce_compiling()
            if gc.isenabled():  # the collector's searches would take a tenth of the time
                gc.disable()
                stack.callback(gc.enable)
        yield


@cache
def _announce_compiling() -> None:
    """Compiling comes in many brief pieces, so it gets one line that shows at once and stays."""
    print(f"{_COMPILING} ...", file=sys.stderr, flush=True)


def _terminal_is_free() -> bool:
    """While a user's own rich display runs, stderr is its proxy. Workers leave the screen to the parent."""
    stream = sys.stderr
    if stream is None or hasattr(stream, "rich_proxied_file") or multiprocessing.parent_process():
        return False
    return not getattr(stream, "closed", False) and hasattr(stream, "isatty") and stream.isatty()


@contextmanager
def _display() -> Iterator[None]:
    """The display starts late, since even an empty one would erase a line that the program is printing."""
    with ExitStack() as stack:
        timer = threading.Timer(DELAY, _start_display, [stack])
        timer.daemon = True
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()


def _start_display(stack: ExitStack) -> None:
    if not _terminal_is_free():
        return
    from rich.console import Console
    from rich.live import Live
    from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn, TimeRemainingColumn

    console = Console(file=sys.stderr, emoji=False, highlight=False)
    bars = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(30),
        TaskProgressColumn(),
        "{task.fields[seconds]:.0f} s",
        TimeRemainingColumn(),
        console=console,
    )
    rows: dict[Task, TaskID] = {}

    def updated_bars() -> Progress:
        tasks = [task for task in list(_shown) if task.seconds >= DELAY / 4]  # brief ones would only flicker
        for task in rows.keys() - tasks:
            bars.remove_task(rows.pop(task))
        for task in tasks:
            if task not in rows:
                rows[task] = bars.add_task("", total=task.total or None, completed=int(task.done), seconds=0)
            bars.update(rows[task], description=task.description, completed=task.done, seconds=task.seconds)
        return bars

    live = Live(
        get_renderable=updated_bars,
        console=console,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    stack.enter_context(live)
