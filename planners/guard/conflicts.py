"""Which moves come within the safety distance of each other, and with what timing two robots on them would meet."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mapping.kernels import Floats, Ints, kernel
from planners.search.polyline import Polyline

_MOST_SPANS = 10


class Conflicts(NamedTuple):
    starts: Ints
    """Rows `starts[move]` to `starts[move + 1]` of the other arrays are about a robot that begins `move` at time 0."""
    moves: Ints
    spans: Floats
    """(rows, 2) a robot that begins that row's move between these times would meet it, s."""


def find_conflicts(lines: Sequence[Polyline], durations: Floats, keep: float, lease: float) -> Conflicts:
    """Robots meet if they need places within `keep` metres of each other at one time.

    A robot needs each place on its line from `lease` seconds before it gets there, as under right of way.
    """
    samples = []
    for line, duration in zip(lines, durations.tolist(), strict=True):
        shares = np.linspace(0, 1, 2 + int(2 * line.length / keep)).tolist()
        ahead = lease if line.length else duration
        samples.append([(*line.at(s * line.length), max(0.0, s * duration - ahead), s * duration) for s in shares])
    pairs, spans = _close_moves(np.concatenate(samples), np.cumsum([0, *map(len, samples)]), keep)
    return Conflicts(np.searchsorted(pairs[:, 0], np.arange(len(lines) + 1)), pairs[:, 1].copy(), spans)


@kernel
def _close_moves(samples: Floats, starts: Ints, keep: float) -> tuple[Ints, Floats]:
    """Return the pairs of moves that come close, and `Conflicts.spans`. A sample is x, y, z and its span of time."""
    count, found = len(starts) - 1, [(0, 0, 0.0, 0.0)][:0]
    low, high = np.empty((count, 3)), np.empty((count, 3))
    for move in range(count):
        for axis in range(3):
            values = samples[starts[move] : starts[move + 1], axis]
            low[move, axis], high[move, axis] = values.min() - keep, values.max()
    for a in range(count):
        for b in range(count):
            is_apart, first, last = False, math.inf, -math.inf
            for axis in range(3):
                is_apart = is_apart or low[a, axis] > high[b, axis] or low[b, axis] > high[a, axis]
            for i in range(starts[a], starts[a] if is_apart else starts[a + 1]):
                x, y, z = samples[i, 0], samples[i, 1], samples[i, 2]
                for j in range(starts[b], starts[b + 1]):
                    if (x - samples[j, 0]) ** 2 + (y - samples[j, 1]) ** 2 + (z - samples[j, 2]) ** 2 < keep * keep:
                        first = min(first, samples[i, 3] - samples[j, 4])
                        last = max(last, samples[i, 4] - samples[j, 3])
            if first < math.inf:
                found.append((a, b, first, last))
    pairs, spans = np.empty((len(found), 2), np.int64), np.empty((len(found), 2))
    for k, row in enumerate(found):
        pairs[k, 0], pairs[k, 1], spans[k, 0], spans[k, 1] = row
    return pairs, spans


@kernel
def bad_starts(conflicts: Conflicts, moves: Ints, times: Floats) -> tuple[Ints, Floats]:
    """Return, for each move, the number of spans of time in which beginning it meets a teammate, and those spans.

    Teammates begin `moves` at `times`, the earliest first. Spans that overlap are joined.
    """
    counts = np.zeros(len(conflicts.starts) - 1, np.int64)
    spans = np.empty((len(counts), _MOST_SPANS, 2))
    for k, theirs in enumerate(moves):
        for row in range(conflicts.starts[theirs], conflicts.starts[theirs + 1]):
            first, last = times[k] + conflicts.spans[row, 0], times[k] + conflicts.spans[row, 1]
            move = conflicts.moves[row]
            latest = counts[move] - 1
            if latest >= 0 and first < spans[move, latest, 1] and last > spans[move, latest, 0]:
                spans[move, latest, 0] = min(first, spans[move, latest, 0])
                spans[move, latest, 1] = max(last, spans[move, latest, 1])
            elif last > 0 and counts[move] < _MOST_SPANS:
                spans[move, latest + 1, 0], spans[move, latest + 1, 1] = first, last
                counts[move] += 1
    return counts, spans
