"""Blocks of work on threads or a cluster, with a progress bar when they take long."""

import operator
import os
import pickle
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import cache, partial
from typing import Any, TypeVar

from numba import njit
from numba.core.caching import FunctionCache
from threadpoolctl import ThreadpoolController

from geovc._cluster import Cluster
from geovc._messages import Held, give_held, holding_warnings, setting, whole
from geovc._progress import tracked, worker

T = TypeVar("T")
R = TypeVar("R")
_Compiler = Callable[[Callable[..., Any]], Callable[..., Any]]


class _OptionalCache(FunctionCache):
    """Numba's cache, but a full disk or a damaged entry costs only the time to compile."""

    needs_runtime = True  # a loop that makes no arrays loads without numba's implementations, which are slow to import

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with self._discarding_on_failure():
            if self.needs_runtime:
                return super().load_overload(sig, target_context)
            return self._load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with self._discarding_on_failure():
            super().save_overload(sig, data)

    @contextmanager
    def _discarding_on_failure(self) -> Iterator[None]:
        """Delete the cache's index on a failure: it is saved before the code, so it may point to stale code."""
        try:
            yield
        except (OSError, EOFError, pickle.UnpicklingError):
            with suppress(OSError):
                os.unlink(self._cache_file._index_path)


def _compiler(cache: bool = True, **options: Any) -> _Compiler:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

    def compile_lazily(function: Callable[..., Any]) -> Callable[..., Any]:
        dispatcher: Any = njit(**options)(function)
        if cache:
            with suppress(RuntimeError):  # neither the install nor the home folder can be written to
                dispatcher._cache = _OptionalCache(function)
                dispatcher._cache.needs_runtime = options.get("_nrt", True)
        return dispatcher

    return compile_lazily


#: Compiles a hot loop once per machine, and lets threads run it side by side.
compiled = _compiler()
#: Compiles a loop of long sums, which may be reordered to use vector instructions.
vectorised = _compiler(fastmath={"reassoc", "contract"})
#: Compiles a loop that allocates no arrays. With no references to count, it compiles and runs faster.
in_place = _compiler(_nrt=False, fastmath=False)
#: Compiles a helper of an `in_place` loop. Python must never call it.
inner = _compiler(cache=False, _nrt=False, fastmath=False, no_cpython_wrapper=True)
#: Compiles an `inner` helper whose long sums may be reordered.
summing = _compiler(cache=False, _nrt=False, fastmath={"reassoc", "contract"}, no_cpython_wrapper=True)

_setting: ContextVar[tuple[int | None, Cluster | None]] = ContextVar("parallel", default=(None, None))
_libraries_limit: ContextVar[int | None] = ContextVar("libraries_limit", default=None)
_controllers: dict[int, ThreadpoolController] = {}


@contextmanager
def parallel(threads: int | None = None, scheduler: Any = None) -> Iterator[None]:
    """Set where the work inside the block is done.

    Parameters
    ----------
    threads
        How many to use here. By default every core, within GEOVC_THREADS, OMP_NUM_THREADS and threadpoolctl's limits.
    scheduler
        The address of a dask.distributed scheduler, or a Client. Needs ``geovc[dask]``.

    Returns
    -------
    context manager
        To use in a ``with`` statement.
    """
    number = None if threads is None else whole("threads", threads, 1)
    cluster = None if scheduler is None else Cluster(scheduler)
    try:
        with setting(_setting, (number or _setting.get()[0], cluster or _setting.get()[1])):
            yield
    finally:
        if cluster:
            cluster.close()


def threads() -> int:
    """How many threads the work at hand may use."""
    if worker.busy:
        return 1
    return _setting.get()[0] or _default_threads()


def _default_threads() -> int:
    """The least of the limits that the user has set, or else the number of cores."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    words = [os.environ.get(name, "").partition(",")[0] for name in ("GEOVC_THREADS", "OMP_NUM_THREADS")]
    limits = [int(word) for word in words if word.strip().isdigit() and int(word) > 0]
    return min(cores, _limit_of_libraries(), *limits)


def _limit_of_libraries() -> int:
    """The fewest threads that any BLAS or OpenMP library is allowed, before `serial_libraries` held it."""
    return _libraries_limit.get() or min(
        (library.num_threads or sys.maxsize for library in _controller().lib_controllers), default=sys.maxsize
    )


def _controller() -> ThreadpoolController:
    loaded = len(sys.modules)  # an import may have brought another library, and looking for them is slow
    if loaded not in _controllers:
        _controllers[loaded] = ThreadpoolController()
    return _controllers[loaded]


@contextmanager
def serial_libraries() -> Iterator[None]:
    """Hold BLAS and OpenMP to one thread. Theirs would compete with ours, and they spin while they wait for a core.

    It holds the libraries that are loaded by now, and OpenMP only on this thread.
    """
    with setting(_libraries_limit, _limit_of_libraries()), _controller().limit(limits=1):
        yield


def slices(length: int, size: int) -> list[slice]:
    """Cut a range into blocks of at most `size`, as even as they can be."""
    blocks = -(-length // max(size, 1))
    return [slice(length * i // blocks, length * (i + 1) // blocks) for i in range(blocks)]


def map_blocks(work: Callable[[T], R], blocks: Sequence[T], label: str = "", *, portable: bool = False) -> Iterator[R]:
    """`work` on each block, in order, with only a few results waiting at any time.

    `portable` work goes to the cluster if there is one, so it must change nothing outside itself.
    """
    cluster = _setting.get()[1] if portable else None
    if len(blocks) < 2 or worker.busy or (threads() == 1 and not cluster):
        results: Iterator[R] = map(work, blocks)
    elif cluster:
        results = _in_order(cluster.submitter(partial(_as_worker, work, is_remote=True)), blocks, cluster.threads)
    else:
        results = _on_threads(partial(_as_worker, work), blocks)
    return tracked(results, label, len(blocks))


def for_each(work: Callable[[T], object], blocks: Sequence[T]) -> None:
    """Do `work` on each block, side by side, for the sake of what it changes."""
    for _ in map_blocks(work, blocks):
        pass


def side_by_side(*tasks: Callable[[], Any]) -> list[Any]:
    """The results of some tasks that do not depend on one another. The longest should come first."""
    return list(map_blocks(operator.call, tasks))


@contextmanager
def meanwhile(task: Callable[[], R]) -> Iterator[Callable[[], R]]:
    """Have one of the threads do a task while this one goes on. The block gets what waits for its result, once.

    The task has only that thread, so it suits work that could use no more. Its warnings are given with its result.
    """
    if threads() == 1:
        yield task
        return
    future = _pool(threads(), os.getpid()).submit(_as_worker, operator.call, task)
    try:
        yield partial(_result_of, future)
    finally:
        _abandon(future)


def map_fits(work: Callable[[T], R], tasks: Sequence[T], label: str) -> Iterator[R]:
    """Map over whole fits: in parallel on a cluster, and otherwise in turn, each using all of the threads."""
    if _setting.get()[1]:
        return map_blocks(work, tasks, label, portable=True)
    return tracked(map(work, tasks), label, len(tasks))


def _on_threads(work: Callable[[T], tuple[R, Held]], blocks: Sequence[T]) -> Iterator[R]:
    workers = threads()
    pool = _pool(workers, os.getpid())
    return _in_order(lambda block: pool.submit(work, block), blocks, workers)


@cache
def _pool(workers: int, process: int) -> ThreadPoolExecutor:
    """Starting threads would cost as much as a short block. A forked `process` needs its own."""
    return ThreadPoolExecutor(workers, "geovc")


def _in_order(submit: Callable[[T], Future[tuple[R, Held]]], blocks: Sequence[T], workers: int) -> Iterator[R]:
    """Submit the blocks and yield their results in order, with at most three for each worker outstanding."""
    waiting: deque[Future[tuple[R, Held]]] = deque()
    try:
        for block in blocks:
            waiting.append(submit(block))
            if len(waiting) > 3 * workers:
                yield _result_of(waiting.popleft())
        while waiting:
            yield _result_of(waiting.popleft())
    finally:
        for future in waiting:
            _abandon(future)


def _result_of(future: Future[tuple[R, Held]]) -> R:
    result, held = future.result()
    give_held(held)
    return result


def _abandon(future: Future[Any]) -> None:
    if not future.cancel() and isinstance(future, Future):
        future.exception()  # waits for a thread that has begun its work


def _as_worker(work: Callable[[T], R], block: T, is_remote: bool = False) -> tuple[R, Held]:
    worker.busy = True
    try:
        with serial_libraries() if is_remote else nullcontext(), holding_warnings() as held:
            return work(block), held
    finally:
        worker.busy = False
