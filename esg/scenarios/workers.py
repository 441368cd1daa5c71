"""Runs one function over many blocks, on threads or on a Dask cluster, and keeps their order.

Results always come in the order of their items. Sums of them are therefore the same to the last
digit on any number of workers.
"""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

from esg.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")
Progress = Callable[[str, int, int], None]  # takes the stage's name, the items done, and all


@dataclass(frozen=True)
class Workers:
    """Where tasks run. By default that is the calling thread, and `open_workers` gives more."""

    executor: Executor | None = None
    width: int = 1  # how many tasks run at once
    remote: bool = False  # the function and its results then travel by pickle
    progress: Progress | None = None

    def map(
        self, function: Callable[[Item], Result], items: Sequence[Item], stage: str
    ) -> Iterator[Result]:
        """Yield the function's result for each item in order, reporting progress as `stage`."""
        if self.progress:
            self.progress(stage, 0, len(items))
        for done, result in enumerate(self._results(function, items), 1):
            if self.progress:
                self.progress(stage, done, len(items))
            yield result

    def _results(
        self, function: Callable[[Item], Result], items: Sequence[Item]
    ) -> Iterator[Result]:
        """Yield the results in order. If the caller stops early, the other tasks are cancelled."""
        if self.executor is None:
            yield from map(function, items)
            return
        # Only a few are in flight at a time, so that memory does not grow with their number.
        waiting: deque[Future[Result]] = deque()
        try:
            for item in items:
                waiting.append(self.executor.submit(function, item))
                if len(waiting) > 2 * self.width:
                    yield waiting[0].result()
                    waiting.popleft()
            while waiting:
                yield waiting[0].result()
                waiting.popleft()
        finally:
            running = [future for future in waiting if not future.cancel()]
            if not self.remote:
                for future in running:  # nothing may still be writing when the caller cleans up
                    future.exception()


def cores() -> int:
    """Return the number of processor cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def open_workers(
    threads: int | None = None, cluster: str | None = None, progress: Progress | None = None
) -> Iterator[Workers]:
    """Give workers on so many threads, by default one for each core, or on a Dask cluster.

    `cluster` is a scheduler's address, or "local" to start `threads` processes on this machine.
    """
    if threads is not None and threads < 1:
        raise InputError(f"threads must be 1 or more (got {threads})")
    width = threads or cores()
    if cluster is not None:
        from esg.scenarios.cluster import connect

        with connect(cluster, width) as (executor, cluster_threads):
            yield Workers(executor, cluster_threads, remote=True, progress=progress)
    elif width == 1:
        yield Workers(progress=progress)
    else:
        with ThreadPoolExecutor(width, thread_name_prefix="esg") as executor:
            yield Workers(executor, width, progress=progress)
