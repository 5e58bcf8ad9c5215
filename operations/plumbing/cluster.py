"""Work on a Dask cluster whose workers see the same files. Dask is imported only when a scheduler is named."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from ...core.engine.jobs import Job
from ...core.engine.options import Kind, option
from ...core.engine.windows import Window
from ...core.errors import ScanMendError

POLL_SECONDS = 0.05  # also how soon Cancel is noticed
_CONNECT_SECONDS, _LOOK_SECONDS = 15, 1


@dataclass(frozen=True)
class ClusterOptions:
    scheduler: str | None = option(
        Kind.TEXT, "Scheduler", "The address of a Dask scheduler whose workers share the files.", advanced=True
    )

    def stream(self, job: Job, work: Callable[[Window], Any], windows: Sequence[Window], take: Callable) -> None:
        """Like `job.stream`, but on the cluster if one is named. Only `take` may write."""
        if not self.scheduler:
            job.stream(work, windows, take)
            return
        try:
            from .cluster_blocks import ClusterRun
        except ImportError:
            raise ScanMendError("The plugin cannot use a scheduler; install the package 'scanmend[cluster]'.") from None
        with connected(self.scheduler, job) as cluster:
            ClusterRun(cluster, work, job).stream(windows, take)


@contextmanager
def connected(address: str, job: Job) -> Iterator[Cluster]:
    try:
        from distributed import Client
    except ImportError:
        raise ScanMendError("The scheduler option needs Dask; install the extra 'scanmend[cluster]'.") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise ScanMendError(
            f"No Dask scheduler answers at {address}; check the address, such as tcp://host:8786."
        ) from None
    with client:
        yield Cluster(client, address, job)


class Cluster:
    """A connection that notices when the scheduler or the last worker is gone."""

    def __init__(self, client: Any, address: str, job: Job) -> None:
        self.client, self._address, self._job = client, address, job
        self._threads, self._next_look = -1, 0.0

    def look(self) -> int:
        """How many threads the workers have."""
        try:
            threads = sum(self.client.nthreads().values())
        except Exception:  # Dask has several ways to say so
            raise _lost(self._address) from None
        if not threads and self._threads:
            self._job.tell("Waiting for workers to join the cluster.")
        self._threads, self._next_look = threads, time.monotonic() + _LOOK_SECONDS
        return threads

    def pause(self) -> None:
        time.sleep(POLL_SECONDS)
        self._job.check()
        if time.monotonic() > self._next_look:
            self.look()


def _lost(address: str) -> ScanMendError:
    return ScanMendError(f"The connection to the Dask scheduler at {address} was lost; restart it, and run again.")
