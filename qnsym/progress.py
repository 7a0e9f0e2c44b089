"""Progress of long work, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from qnsym import escaping

_QUIET_SECONDS = 5.0


@contextmanager
def progress(title: str, total: int | None, shown: bool = True) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with each amount done. A terminal gets a bar; a log, a line now and then."""
    title = escaping.terminal(title)
    if shown and sys.stderr.isatty():
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(escape(title), total=total)
            yield lambda amount: bar.advance(task, amount)
        return
    done, last = 0, time.monotonic()

    def advance(amount: int) -> None:
        nonlocal done, last
        done += amount
        if shown and time.monotonic() - last > _QUIET_SECONDS:
            print(f"{title}: {done}" + (f" of {total}" if total else ""), file=sys.stderr, flush=True)
            last = time.monotonic()

    yield advance
