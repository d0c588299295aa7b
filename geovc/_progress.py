"""Progress reports: bars on a terminal or, with GEOVC_PROGRESS=lines, lines on standard error for another program."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

T = TypeVar("T")

_BAR_DELAY = 1.0  # seconds before a bar appears
_LINE_INTERVAL = 0.25  # seconds between two lines
_ADVANCE = 0.03  # the share of what is left of a stage that each line claims, since its length is not known


class _Worker(threading.local):
    busy = False  # true in a thread that works for another, and so shows no progress


worker = _Worker()
_bar = threading.Lock()


@dataclass
class _Stage:
    label: str
    percent: float
    end: float
    display: Any = None  # on a terminal
    reported_at: float = 0.0

    def report(self, detail: str = "") -> None:
        if time.monotonic() - self.reported_at > _LINE_INTERVAL:
            text = f"{self.label}: {detail}" if detail else self.label
            print(f"Progress: {self.percent:.0f}% {text}", file=sys.stderr, flush=True)
            self.reported_at = time.monotonic()
            self.percent += _ADVANCE * (self.end - self.percent)


_stages: list[_Stage] = []


@contextmanager
def stage(label: str, start: float, end: float) -> Iterator[None]:
    """A part of a command, between these percentages of it. On a terminal it shows a spinner and a clock throughout."""
    with ExitStack() as stack:
        display = stack.enter_context(_display()) if _is_terminal() and not _wants_lines() else None
        _stages.append(_Stage(label, start, end, display))
        stack.callback(_stages.pop)
        if _wants_lines():
            _stages[-1].report()
        elif display is not None:
            display.add_task(label, total=None)
        yield


def tracked(items: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    """Yield the items, and show a progress bar if they take long. Only one bar shows at a time."""
    is_silent = not label or worker.busy
    if not is_silent and _stages and _wants_lines():
        for item in items:
            _stages[-1].report(label)
            yield item
        return
    if is_silent or not _is_terminal() or not _bar.acquire(blocking=False):
        yield from items
        return
    with ExitStack() as stack:
        stack.callback(_bar.release)
        began = time.monotonic()
        update = None
        for done, item in enumerate(items, 1):
            if update is None and time.monotonic() - began > _BAR_DELAY:
                update = _open_bar(stack, label, total)
            if update:
                update(done)
            yield item


def _wants_lines() -> bool:
    return os.environ.get("GEOVC_PROGRESS") == "lines"


def _is_terminal() -> bool:
    return bool(sys.stderr and sys.stderr.isatty())


def _display() -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TimeElapsedColumn

    columns = SpinnerColumn(), "{task.description}", BarColumn(), TimeElapsedColumn()
    return Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False, refresh_per_second=4)


def _open_bar(stack: ExitStack, label: str, total: int | None) -> Callable[[int], None]:
    display = _stages[-1].display if _stages and _stages[-1].display else stack.enter_context(_display())
    task = display.add_task(label, total=total)
    stack.callback(display.remove_task, task)
    return lambda done: display.update(task, completed=done)
