"""One run's blocks on a Dask cluster. The plugin's zip leaves this module out, as its repository allows no pickle."""

from __future__ import annotations

import gc
import io
import threading
import uuid
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ...core.engine.jobs import Job, Memo, NotYetMade
from ...core.engine.windows import Window
from ...core.errors import ScanMendError
from ...core.numerics.blas import single_threaded_blas
from ...rasters.writing import RasterWriter
from .cluster import Cluster
from .workspace import Workspace

_BLOCKS_PER_THREAD = 2  # sent ahead, so that no worker waits for the writer
_MOST_BLOCKS_AHEAD = 256  # their results wait in the workers' memory


class ClusterRun:
    """Sends the work, with all that has been fitted, to the workers. Dask gives a lost worker's blocks to another.

    Models are fitted on first need. A worker that lacks one hands its block back; that block is then done here, and
    the work is sent again. So each model is fitted once, and every block gets the same.
    """

    def __init__(self, cluster: Cluster, work: Callable[[Window], Any], job: Job) -> None:
        self._cluster, self._client, self._work, self._job = cluster, cluster.client, work, job
        self._pending: deque[tuple[Window, Any]] = deque()
        self._run = uuid.uuid4().hex
        self._send()

    def _send(self) -> None:
        # As the result of a task, unlike scattered data, it outlives the worker that holds it.
        self._parcel = self._client.submit(bytes, _packed(self._work), pure=False)
        self._client.cancel([future for _, future in self._pending])
        self._pending = deque(self._submitted(window) for window, _ in self._pending)

    def _submitted(self, window: Window) -> tuple[Window, Any]:
        name = f"the parcel {self._parcel.key}"  # Dask would replace the bare key by its value
        return window, self._client.submit(_do_block, self._run, name, self._parcel, window, pure=False)

    def stream(self, windows: Sequence[Window], take: Callable) -> None:
        waiting = deque(windows)
        try:
            for done in range(1, len(windows) + 1):
                room = min(_BLOCKS_PER_THREAD * (self._cluster.look() + 1), _MOST_BLOCKS_AHEAD)
                while waiting and len(self._pending) < room:
                    self._pending.append(self._submitted(waiting.popleft()))
                take(self._next_result())
                self._job.progress(done / len(windows))
        finally:
            with suppress(Exception):  # the cluster may be gone
                self._client.run(_end, self._run, on_error="ignore")

    def _next_result(self) -> Any:
        window, future = self._pending.popleft()
        self._job.check()
        while not future.done():
            self._cluster.pause()
        try:
            result = future.result()
        except ScanMendError:
            raise
        except Exception as error:  # Dask reports lost workers, lost schedulers and missing modules each in its own way
            self._cluster.look()
            raise ScanMendError(
                f"The cluster could not do a block ({error!r}); check that its workers run this version of ScanMend "
                "and see the same files."
            ) from None
        if result is None:
            result = self._work(window)
            self._send()
        return result


def _packed(work: Callable) -> bytes:
    from cloudpickle import Pickler

    class Packer(Pickler):
        def reducer_override(self, value: Any) -> Any:
            """What belongs to this process stays here."""
            if isinstance(value, Job):
                return _worker_job, ()
            if isinstance(value, Memo):
                return Memo.sealed, (), value.state()
            if isinstance(value, type(threading.Lock())):
                return threading.Lock, ()
            if isinstance(value, (Workspace, RasterWriter)):
                return type(None), ()
            return super().reducer_override(value)

    stream = io.BytesIO()
    Packer(stream).dump(work)
    return stream.getvalue()


def _worker_job() -> Job:
    """Dask runs one task on each of a worker's threads."""
    return Job(threads=1)


_unpacked: dict[str, _Unpacked] = {}  # on a worker, by run
_ended: set[str] = set()
_unpacking = threading.Lock()


@dataclass(frozen=True)
class _Unpacked:
    parcel: str
    work: Callable[[Window], Any]  # holds the run's files open


def _do_block(run: str, name: str, parcel: bytes, window: Window) -> Any:
    """None if the block needs a model that is not fitted yet."""
    from cloudpickle import loads

    with _unpacking:
        if run not in _unpacked or _unpacked[run].parcel != name:
            _unpacked[run] = _Unpacked(name, loads(parcel))
        work = _unpacked[run].work
    result = None
    with suppress(NotYetMade), single_threaded_blas():
        result = work(window)
    if run in _ended:  # it was cancelled meanwhile
        del work
        _end(run)
    return result


def _end(run: str) -> None:
    _ended.add(run)
    _unpacked.pop(run, None)
    gc.collect()  # scenes refer to one another, and only this closes their files
