"""Blocks of work on threads, with a progress bar when they take long."""

import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack
from typing import Any, TypeVar

from numba import njit
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")
_Compiler = Callable[[Callable[..., Any]], Callable[..., Any]]

#: Compiles a hot loop once per machine, and lets threads run it side by side.
compiled: _Compiler = njit(cache=True, nogil=True, error_model="numpy")
#: The same for long sums, which may then be reordered to use vector instructions.
vectorised: _Compiler = njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})

_PATIENCE = 1.0  # seconds before a progress bar appears
_worker = threading.local()
_bar = threading.Lock()
_blas: dict[int, ThreadpoolController] = {}


def threads() -> int:
    """How many threads to use: GEOVC_THREADS, or else every core that this process may use."""
    asked = os.environ.get("GEOVC_THREADS", "")
    if asked.isdigit() and int(asked) > 0:
        return int(asked)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def serial_blas() -> AbstractContextManager[Any]:
    """Hold BLAS to one thread, so that it does not compete with ours."""
    return _blas_threads(1)


def parallel_blas() -> AbstractContextManager[Any]:
    """Give our threads to BLAS, for one large product."""
    return _blas_threads(1 if getattr(_worker, "busy", False) else threads())


def _blas_threads(number: int) -> AbstractContextManager[Any]:
    loaded = len(sys.modules)  # an import may have brought another BLAS, and looking for them is slow
    if loaded not in _blas:
        _blas[loaded] = ThreadpoolController()
    return _blas[loaded].limit(limits=number, user_api="blas")


def slices(length: int, size: int) -> list[slice]:
    """Cut a range into blocks of at most `size`, as even as they can be."""
    blocks = -(-length // max(size, 1))
    return [slice(length * i // blocks, length * (i + 1) // blocks) for i in range(blocks)]


def map_blocks(work: Callable[[T], R], blocks: Sequence[T], label: str = "") -> Iterator[R]:
    """`work` on each block, in order, with only a few results waiting at any time."""
    alone = len(blocks) < 2 or threads() == 1 or getattr(_worker, "busy", False)
    return tracked(map(work, blocks) if alone else _on_threads(work, blocks), label, len(blocks))


def _on_threads(work: Callable[[T], R], blocks: Sequence[T]) -> Iterator[R]:
    pool = ThreadPoolExecutor(threads(), initializer=setattr, initargs=(_worker, "busy", True))
    waiting: deque[Future[R]] = deque()
    try:
        for block in blocks:
            waiting.append(pool.submit(work, block))
            if len(waiting) > 4 * threads():
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def tracked(items: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    """The items, with a bar on the terminal once they have taken a while. One bar shows at a time."""
    if not label or not (sys.stderr and sys.stderr.isatty()) or not _bar.acquire(blocking=False):
        yield from items
        return
    with ExitStack() as stack:
        stack.callback(_bar.release)
        began, update = time.monotonic(), None
        for done, item in enumerate(items, 1):
            if update is None and time.monotonic() - began > _PATIENCE:
                update = _open_bar(stack, label, total)
            if update:
                update(done)
            yield item


def _open_bar(stack: ExitStack, label: str, total: int | None) -> Callable[[int], None]:
    from rich.console import Console
    from rich.progress import Progress

    progress = stack.enter_context(Progress(console=Console(stderr=True), transient=True))
    task = progress.add_task(label, total=total)
    return lambda done: progress.update(task, completed=done)
