"""For each place: its visits, its longest gap, and each missed deadline with its cause."""

from collections import defaultdict
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from patrold.analysis.local_time import spoken_duration
from patrold.analysis.proof.record import OFF, UNKNOWN, PatrolRecord

_MATTERS = 0.1
"""A robot's condition is named as a cause if it lasted for this share of the gap."""
_CONDITIONS = {
    OFF: "was switched off",
    UNKNOWN: "has no record",
    "charging": "was away to charge",
    "emergency-stop": "was under an emergency stop",
    "stopped": "had no patrol to do",
    "paused": "was paused",
    "withdrawn": "was taken off the patrol",
    "restarted": "waited for an order after a restart",
    "waiting": "was getting ready",
    "no-contact": "had stopped for lack of contact",
    "off-hours": "was outside its hours by its own clock",
    "going": "was sent elsewhere",
    "arrived": "was sent elsewhere",
    "retired": "was retired",
}
_TROUBLES = {"stuck": "was stuck", "lost": "did not know where it was", "base": "could not drive"}


class Miss(NamedTuple):
    start: float
    end: float


class Checkpoint(NamedTuple):
    name: str
    visits: NDArray[np.int64]
    """Rows of `PatrolRecord.visits`."""
    longest_gap: float
    every_minutes: float | None
    """Its latest deadline."""
    misses: list[Miss]


def checkpoints_of(record: PatrolRecord) -> list[Checkpoint]:
    """Gaps are measured within the span, and only while the place was part of the site."""
    visits = record.visits
    order = np.argsort(visits.node, kind="stable")
    bounds = np.searchsorted(visits.node[order], np.arange(len(visits.node_names) + 1))
    rows_of = {name: order[first:last] for name, (first, last) in zip(visits.node_names, pairwise(bounds), strict=True)}
    names = dict.fromkeys([*(name for _, places in reversed(record.places) for name in places), *visits.node_names])
    checkpoints = []
    for name in names:
        rows, longest, minutes, misses = rows_of.get(name, order[:0]), 0.0, 0.0, list[Miss]()
        for start, end, minutes in _periods(record, name):
            starts, ends = _gaps(visits.arrived[rows], visits.left[rows], start, end)
            longest, is_late = max(longest, float((ends - starts).max())), ends - starts > (60 * minutes or np.inf)
            misses += map(Miss, starts[is_late].tolist(), ends[is_late].tolist())
        checkpoints.append(Checkpoint(name, rows, longest, minutes or None, misses))
    return checkpoints


def _periods(record: PatrolRecord, name: str) -> list[tuple[float, float, float]]:
    """Return each start and end of a time in which the place had one deadline, and that deadline."""
    starts = [record.start, *(at for at, _ in record.places[1:])]
    versions = zip(starts, [*starts[1:], record.end], (places.get(name) for _, places in record.places), strict=False)
    runs = [list(run) for minutes, run in groupby(versions, key=lambda version: version[2]) if minutes is not None]
    return [(run[0][0], run[-1][1], run[0][2] or 0.0) for run in runs] or [(record.start, record.end, 0.0)]


def _gaps(
    arrived: NDArray[np.float64], left: NDArray[np.float64], start: float, end: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    starts = np.maximum.accumulate(np.concatenate([[start], left]))
    return np.clip(starts, start, end), np.clip(np.concatenate([arrived, [end]]), start, end)


class Causes:
    """Explains why a deadline was missed, from what the robots were doing and the alerts of that time."""

    def __init__(self, record: PatrolRecord) -> None:
        spans = defaultdict[tuple[str, str | None], list[tuple[float, float]]](list)
        for robot, start, end, condition, _ in record.spells:
            if condition in _CONDITIONS:
                spans[f"{robot} {_CONDITIONS[condition]}", None].append((start, end))
        for alert in record.alerts:
            span = alert.raised_at, alert.cleared_at or record.end
            if alert.kind in _TROUBLES:
                spans[f"{alert.subject} {_TROUBLES[alert.kind]}", None].append(span)
            elif alert.kind in ("unreachable", "blocked"):
                spans["The way to it was blocked", alert.subject].append(span)
        self._spans = {key: np.array(spans[key]) for key in sorted(spans, key=lambda key: (key[1] is None, key[0]))}

    def of(self, name: str, miss: Miss) -> str:
        causes, length = [], miss.end - miss.start
        for (words, place), spans in self._spans.items():
            lasted = min(length, float(np.diff(np.clip(spans, *miss)).sum())) if place in (None, name) else 0.0
            if lasted > _MATTERS * length:
                causes.append(f"{words} for {spoken_duration(lasted)}.")
        return " ".join(causes) or "The robots were on patrol, but did not get there in time."
