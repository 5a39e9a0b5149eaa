"""Terminal output for the commands: progress bars, and sanitizing of text that comes from the network."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress(description: str, total: float | None = None, *, shown: bool = True) -> Iterator[Callable[[float], None]]:
    """Show a progress bar if standard error is a terminal, and yield a function that sets the amount done."""
    if not shown or not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console  # imported late: it is slow, and would delay a stop order
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, refresh_per_second=4, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=total)
        yield lambda done: bar.update(task, completed=done)


def printable(text: str) -> str:
    """Replace unprintable characters with spaces, so that text from a peer cannot control the operator's terminal."""
    return "".join(character if character.isprintable() else " " for character in text)
