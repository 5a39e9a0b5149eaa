"""Where structlog's events go: always standard error, so that standard output holds only results."""

import logging
import sys
from typing import Any

import structlog
from structlog.typing import EventDict


def log_as_daemon(level: str) -> None:
    """Readable lines on a terminal, and one JSON object a line anywhere else."""
    renderers: list[Any] = (
        [structlog.dev.ConsoleRenderer()]
        if sys.stderr.isatty()
        else [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    )
    _configure(level, [structlog.processors.add_log_level, structlog.processors.TimeStamper("iso"), *renderers])


def log_as_tool() -> None:
    """Notes and warnings about the user's input. The chatter of simulated robots is left out."""

    def render(_logger: Any, level: str, event: EventDict) -> str:
        if "robot" in event:
            raise structlog.DropEvent
        return f"{'note' if level == 'info' else level}: {event['event']}"

    _configure("info", [render])


def _configure(level: str, processors: list[Any]) -> None:
    structlog.configure(
        processors=processors,
        wrapper_class=structlog.make_filtering_bound_logger(logging.getLevelNamesMapping()[level.upper()]),
        logger_factory=lambda *_: structlog.PrintLogger(sys.stderr),
    )
