"""A progress bar for long work, and the mapping of tasks over an executor."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextvars import ContextVar
from typing import TypeVar

from lpinf._checks import show

T = TypeVar("T")
R = TypeVar("R")

_DELAY_SECONDS = 2.0
_REDRAW_SECONDS = 0.2
_BAR_WIDTH = 30
_bar_is_open = ContextVar("bar_is_open", default=False)


def _someone_is_watching() -> bool:
    if "multiprocessing" in sys.modules and sys.modules["multiprocessing"].parent_process():
        return False
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


def progress(items: Iterable[T], total: int, label: str) -> Iterator[T]:
    """Yield the items, with a bar in a terminal or notebook once the work proves long."""
    if total < 2 or _bar_is_open.get() or not _someone_is_watching():
        yield from items
        return
    _bar_is_open.set(True)
    start = time.monotonic()
    next_draw, line = start + _DELAY_SECONDS, ""
    try:
        for done, item in enumerate(items, 1):
            yield item
            now = time.monotonic()
            if now >= next_draw:
                bar = "#" * (_BAR_WIDTH * done // total)
                remaining = (now - start) * (total - done) / done
                line = f"{label} [{bar:<{_BAR_WIDTH}}] {done / total:4.0%} {remaining:5.0f} s left"
                print(f"\r{line}", end="", file=sys.stderr, flush=True)
                next_draw = now + _REDRAW_SECONDS
    finally:
        _bar_is_open.set(False)
        if line:
            print(f"\r{' ' * len(line)}\r", end="", file=sys.stderr, flush=True)


def run_tasks(
    function: Callable[[T], R], tasks: Sequence[T], executor: Executor | None, label: str
) -> list[R]:
    """Apply a function to each task, here or on an executor, and keep the tasks' order."""
    if executor is None:
        return [function(task) for task in progress(tasks, len(tasks), label)]
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise TypeError(
            "executor must be a concurrent.futures.Executor, such as ProcessPoolExecutor() or "
            f"Dask's client.get_executor(); got {show(executor)}."
        )
    # The standard map needs only submit, and cancels the remaining tasks if one fails.
    return list(progress(Executor.map(executor, function, tasks), len(tasks), label))
