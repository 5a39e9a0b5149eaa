"""Writes a span's visits as CSV. A month of a large team has a million, so whole columns are formatted at once."""

import csv
import io
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from typing import TextIO

import numpy as np

from patrold.analysis.local_time import local_timestamps
from patrold.analysis.proof.record import ActionResult, PatrolRecord
from patrold.analysis.spreadsheet_text import as_text
from protocol.fleet.journal import DISPATCH

_HEADING = "time", "node", "robot", "seconds_stayed", "time_is_exact", "action", "ok", "result"
_AT_ONCE = 100_000


def write_visits(record: PatrolRecord, file: TextIO) -> None:
    visits, results = record.visits, dict(_with_rows(record))
    nodes, robots = (np.array([_cells(name) for name in names], object) for names in visits[-2:])
    file.write(_cells(*_HEADING) + "\r\n")
    for first in range(0, len(visits.arrived), _AT_ONCE):
        rows = slice(first, first + _AT_ONCE)
        stayed = np.rint(visits.left[rows] - visits.arrived[rows]).astype(np.int64)
        tails = 2 * stayed + visits.is_exact[rows]
        kinds, which = np.unique(tails, return_inverse=True)
        ends = np.array([f"{kind // 2},{kind % 2},,,\r\n" for kind in kinds.tolist()], object)[which]
        for row in (row for row in results if first <= row < first + _AT_ONCE):
            result = results[row]
            ends[row - first] = (
                f"{ends[row - first][:-4]}{_cells(result.action, str(int(result.ok)), result.result)}\r\n"
            )
        columns = nodes[visits.node[rows]], robots[visits.robot[rows]], ends
        times = local_timestamps(visits.arrived[rows], record.zone)
        file.write("".join(map(",".join, zip(times, *(column.tolist() for column in columns), strict=True))))


def _with_rows(record: PatrolRecord) -> Iterator[tuple[int, ActionResult]]:
    """Yield each action's result with the row of the visit that it belongs to."""
    visits, by_place = record.visits, defaultdict(list)
    for result in (result for result in record.actions if result.action != DISPATCH):  # a dispatch makes no visit
        by_place[result.node, result.robot].append(result)
    for (node, robot), results in by_place.items():
        if node in visits.node_names and robot in visits.robot_names:
            is_there = (visits.node == visits.node_names.index(node)) & (
                visits.robot == visits.robot_names.index(robot)
            )
            rows, arrivals = np.flatnonzero(is_there).tolist(), visits.arrived[is_there].tolist()
            yield from ((rows[k - 1], each) for each in results if (k := bisect_right(arrivals, each.at)))


def _cells(*texts: str) -> str:
    csv.writer(line := io.StringIO()).writerow(map(as_text, texts))
    return line.getvalue().removesuffix("\r\n")
