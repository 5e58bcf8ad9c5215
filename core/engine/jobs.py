"""Threads, progress and Cancel."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from ..errors import Cancelled
from ..numerics.blas import blas_takes_the_cores

Item = TypeVar("Item")
Result = TypeVar("Result")
MOST_THREADS = 16  # each holds a block, and one writer cannot keep up with more


def default_threads() -> int:
    if blas_takes_the_cores():
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, MOST_THREADS)


@dataclass(frozen=True)
class Job:
    """How work runs. `progress` receives fractions from 0 to 1; `cancelled` may be called from any thread."""

    progress: Callable[[float], object] = lambda fraction: None
    cancelled: Callable[[], bool] = lambda: False
    threads: int = field(default_factory=default_threads)
    tell: Callable[[str], object] = lambda line: None  # news during a long run
    _errors: list[BaseException] = field(default_factory=list)  # of streams that are stopping their workers

    def check(self) -> None:
        for error in self._errors[:1]:
            raise error  # whichever worker is heard first, it tells the real cause
        if self.cancelled():
            raise Cancelled

    def part(self, start: float, end: float) -> Job:
        """The same job, with its progress squeezed between two fractions."""
        return replace(self, progress=lambda fraction: self.progress(start + fraction * (end - start)))

    def quiet(self) -> Job:
        """The same job without progress, for work that starts inside a worker thread."""
        return replace(self, progress=lambda fraction: None)

    def stream(self, work: Callable[[Item], Result], items: Sequence[Item], take: Callable[[Result], object]) -> None:
        """Run `work` on threads and hand the results to `take`, in order, on this thread. Few wait at a time."""
        pending: deque[Future[Result]] = deque()
        with ThreadPoolExecutor(self.threads, "scanmend") as pool:
            try:
                for done in range(len(items)):
                    self.check()
                    ahead = items[done + len(pending) : done + self.threads + 2]
                    pending.extend(pool.submit(work, item) for item in ahead)
                    take(pending.popleft().result())
                    self.progress((done + 1) / len(items))
            except BaseException as error:
                self._errors.append(error)  # stops the other workers at their next check
                pool.shutdown(cancel_futures=True)
                self._errors.remove(error)
                raise

    def map(self, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        results: list[Result] = []
        self.stream(work, items, results.append)
        return results


class NotYetMade(Exception):
    """A sealed Memo was asked for a value that it does not hold."""


class Memo:
    """Values made on first need, once, however many threads ask."""

    def __init__(self) -> None:
        self._values: dict[Hashable, Any] = {}
        self._locks: dict[Hashable, threading.Lock] = {}
        self._is_sealed = False

    @classmethod
    def sealed(cls) -> Memo:
        """One that makes nothing: for another process, which is given the `state` of the original."""
        memo = cls()
        memo._is_sealed = True
        return memo

    def state(self) -> dict[str, Any]:
        return {"_values": self._values}

    def get(self, key: Hashable, make: Callable[[], Result]) -> Result:
        with self._locks.setdefault(key, threading.Lock()):
            if key not in self._values:
                if self._is_sealed:
                    raise NotYetMade
                self._values[key] = make()
            return self._values[key]
