"""Logging setup for structlog. Logs always go to standard error, so that standard output holds only results."""

import logging
import os
import sys
from contextlib import suppress
from typing import Any, TextIO, cast

import structlog
from structlog.typing import EventDict

_PRIORITIES = {"debug": 7, "info": 6, "warning": 4}


def log_as_daemon(level: str) -> None:
    """Set up logging for a service: readable lines on a terminal, and one JSON object per line anywhere else."""
    renderers: list[Any] = (
        [structlog.dev.ConsoleRenderer()]
        if sys.stderr.isatty()
        else [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    )
    if os.environ.get("JOURNAL_STREAM") and not sys.stderr.isatty():
        renderers.append(_with_priority)
    _configure(level, [structlog.processors.add_log_level, structlog.processors.TimeStamper("iso"), *renderers])


def _with_priority(_logger: Any, level: str, line: str) -> str:
    """Prefix the line with its syslog priority, which the systemd journal strips off and uses for filtering."""
    return f"<{_PRIORITIES.get(level, 3)}>{line}"


def log_as_tool() -> None:
    """Set up logging for a command-line tool: short notes and warnings about the user's input.

    Events from simulated robots, or from a core that runs in the same process, are dropped.
    """

    def render(_logger: Any, level: str, event: EventDict) -> str:
        if "robot" in event or "service" in event:
            raise structlog.DropEvent
        return f"{'note' if level == 'info' else level}: {event['event']}"

    _configure("info", [render])


class _Unfailing:
    """A wrapper of standard error that ignores write errors, so that a full disk loses only log lines."""

    def write(self, text: str) -> None:
        with suppress(OSError):
            sys.stderr.write(text)

    def flush(self) -> None:
        with suppress(OSError):
            sys.stderr.flush()


_LOGGER = structlog.WriteLogger(cast("TextIO", _Unfailing()))


def _configure(level: str, processors: list[Any]) -> None:
    structlog.configure(
        processors=processors,
        wrapper_class=structlog.make_filtering_bound_logger(logging.getLevelNamesMapping()[level.upper()]),
        logger_factory=lambda *_: _LOGGER,
    )
