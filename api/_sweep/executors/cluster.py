"""A Dask client behind the futures of `concurrent.futures`.

Dask's own wrapper cancels its tasks one round trip at a time, which stalls Ctrl-C, and leaves a
future pending for ever if the connection drops while its result is fetched.
"""

import os
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any

from ddehb._sweep.executors.workers import WorkerDiedError
from ddehb._sweep.points import Batch, Point


class Cluster:
    def __init__(self, client: Any) -> None:
        self._client = client
        self._held: dict[str, Any] = {}  # Dask's futures, by key

    def submit(self, batch: Batch) -> Future[list[Point]]:
        key = f"ddehb_sweep-{os.urandom(16).hex()}"
        remote = self._held[key] = self._client.submit(batch, key=key)
        local: Future[list[Point]] = Future()
        remote.add_done_callback(partial(self._fetch, local))
        return local

    def close(self) -> None:
        """Withdraw the unfinished tasks. The client is the user's, and stays open."""
        if self._held:
            with suppress(Exception):  # the connection may be what failed
                self._client.cancel(list(self._held.copy().values()))

    def _fetch(self, local: Future[list[Point]], remote: Any) -> None:
        from distributed import KilledWorker

        if not local.set_running_or_notify_cancel():
            return
        try:
            local.set_result(remote.result())
        except KilledWorker:
            local.set_exception(WorkerDiedError("Dask's logs say how.", was_retried=True))
        except BaseException as failure:  # whatever it is, the sweep must not wait for ever
            local.set_exception(failure)
        del self._held[remote.key]
