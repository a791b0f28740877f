"""Progress of long work. Silent unless the caller, usually the command, asks for it."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Timer
from typing import TypeVar

from rich.console import Console
from rich.markup import escape
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

_SLOW_SECONDS = 2
_Item = TypeVar("_Item")
_display: ContextVar[Progress | None] = ContextVar("display", default=None)


@contextmanager
def showing_progress() -> Iterator[None]:
    """Draw bars on a terminal's standard error. Elsewhere, print a line for each stage that proves slow."""
    columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    console = Console(stderr=True)
    display = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    token = _display.set(display)
    try:
        if console.is_terminal:
            display.start()
        yield
    finally:
        if console.is_terminal:
            display.stop()
        _display.reset(token)


@contextmanager
def stage(description: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
    """One stage of work. Yields a function to call with how much of `total` is done."""
    display = _display.get()
    if display is None:
        yield lambda done: None
        return
    task = display.add_task(escape(description), total=total)
    announce = Timer(_SLOW_SECONDS, lambda: print(f"{description} ...", file=sys.stderr, flush=True))
    announce.daemon = True
    if display.disable:
        announce.start()
    try:
        yield lambda done: display.update(task, completed=done)
    finally:
        announce.cancel()
        display.remove_task(task)


def track(items: Sequence[_Item], description: str) -> Iterator[_Item]:
    with stage(description, len(items)) as report:
        for done, item in enumerate(items, start=1):
            yield item
            report(done)
