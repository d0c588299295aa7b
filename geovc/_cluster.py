"""Blocks of work on a dask.distributed cluster.

The work is pickled as it is, but its large parts go separately and stay on the workers: arrays
by their content, and objects marked `_resident` by their identity. Each is the result of a task,
so that the scheduler can make it again if a worker dies.
"""

import hashlib
import io
import pickle
import uuid
import warnings
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import numpy as np

from geovc._messages import InputError

_LARGE = 100_000  # bytes
_REMEMBERED = 128  # parts that stay on the cluster for later work


class Cluster:
    def __init__(self, scheduler: Any) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("A scheduler needs Dask. Install geovc with the extra: geovc[dask].") from None
        self._owns_client = not isinstance(scheduler, Client)
        try:
            self._client = Client(scheduler, timeout=10, set_as_default=False) if self._owns_client else scheduler
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"No Dask scheduler answers at {scheduler} ({error}). Check the address.") from None
        self._parts: OrderedDict[Any, tuple[Any, Any]] = OrderedDict()
        self.sent = 0  # bytes
        if not self.threads:
            self.close()
            raise InputError("The Dask scheduler has no workers. Start some with 'dask worker ADDRESS'.")

    @property
    def threads(self) -> int:
        return sum(self._client.nthreads().values())

    def close(self) -> None:
        self._parts.clear()
        if self._owns_client:
            self._client.close()

    def submitter(self, work: Callable[[Any], Any]) -> Callable[[Any], Any]:
        shared = self._send(work)
        return lambda block: self._client.submit(_run, shared, pickle.dumps(block), pure=False)

    def _send(self, payload: Any) -> Any:
        """Pickle the payload to the cluster, with its large parts sent separately, and return its future."""
        import cloudpickle

        parts: list[Any] = []
        positions: dict[int, int] = {}
        send_part = self._part

        class Pickler(cloudpickle.Pickler):
            def persistent_id(self, item: Any) -> int | None:
                key = None if item is payload else _key(item)
                if key is not None and id(item) not in positions:
                    positions[id(item)] = len(parts)
                    parts.append((item, send_part(key, item)))
                return None if key is None else positions[id(item)]

        stream = io.BytesIO()
        Pickler(stream).dump(payload)
        self.sent += stream.tell()
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # Dask warns of large tasks
            futures = [future for _, future in parts]
            return self._client.submit(_receive, stream.getvalue(), futures, key=f"geovc-{uuid.uuid4()}")

    def _part(self, key: Any, item: Any) -> Any:
        if key not in self._parts:
            self._parts[key] = item, self._send(item)  # holding the item keeps its id from being used again
        self._parts.move_to_end(key)
        future = self._parts[key][1]
        while len(self._parts) > _REMEMBERED:
            self._parts.popitem(last=False)
        return future


def _key(item: Any) -> Any:
    """The key under which a large part stays on the cluster, or None for an item that is pickled inline."""
    if type(item) is np.ndarray and item.nbytes > _LARGE and item.dtype != object:
        return item.dtype.str, item.shape, hashlib.blake2b(np.ascontiguousarray(item).view(np.uint8).data).digest()
    return id(item) if getattr(type(item), "_resident", False) is True else None


def _receive(data: bytes, parts: list[Any]) -> Any:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, position: int) -> Any:
            return parts[position]

    return Unpickler(io.BytesIO(data)).load()


def _run(work: Callable[[Any], Any], block: bytes) -> Any:
    return work(pickle.loads(block))
