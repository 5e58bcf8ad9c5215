"""Reading over a network, where a connection may drop and a server may stall."""

from __future__ import annotations

import re
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from osgeo import gdal

from ..core.engine.jobs import Job
from ..core.errors import ScanMendError

Result = TypeVar("Result")
_ATTEMPTS, _PAUSE_SECONDS = 3, 0.3
_POLL_SECONDS = 0.05
_THREAD_NAME = "scanmend-network"
_REFUSALS = {
    "401": "check the password or token",
    "403": "its token may have expired, so sign the address again",
    "404": "check the address",
}


class Unreachable(ScanMendError):
    """A failure to read an address."""

    def __init__(self, message: str, may_pass: bool = False) -> None:
        super().__init__(message)
        self.may_pass = may_pass

    @classmethod
    def of(cls, name: str, cause: str) -> Unreachable:
        """`cause` is what GDAL said."""
        status = re.search(r"(?i)(?:HTTP|response)[\w ]*code\W*([45]\d\d)", cause)
        if status:
            remedy = _REFUSALS.get(status[1], "try again later")
            return cls(f"The server answered {name} with HTTP status {status[1]}; {remedy}.")
        if re.search("(?i)timed out|too slow|timeout", cause):
            return cls(f"The server of {name} stopped answering; check the connection, and try again.")
        message = f"{name} could not be read over the network ({cause}); check the connection, and try again."
        return cls(message, may_pass=True)


def patiently(call: Callable[[], Result], job: Job) -> Result:
    """GDAL retries a busy server, but not a dropped connection. Nor can it be interrupted, so it gets a thread."""
    for _ in range(_ATTEMPTS - 1):
        try:
            return _cancellable(call, job)
        except Unreachable as error:
            if not error.may_pass:
                raise
        time.sleep(_PAUSE_SECONDS)
    return _cancellable(call, job)


def forget(path: str) -> None:
    """GDAL remembers that an address failed, and what it got of it, even under a fresh token."""
    if match := re.search(r"/vsi(?!zip|tar|gzip)[^?\"]*", path):
        gdal.VSICurlPartialClearCache(match[0])


def is_waiting_for_a_server() -> bool:
    return any(thread.name == _THREAD_NAME for thread in threading.enumerate())


def _cancellable(call: Callable[[], Result], job: Job) -> Result:
    outcome: Future[Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name=_THREAD_NAME, daemon=True).start()
    while not wait([outcome], _POLL_SECONDS).done:
        job.check()
    return outcome.result()
