"""The idleness figures."""

import random

import numpy as np
import pytest

from patrold.analysis.idleness import ListeningClock, VisitLog

pytestmark = pytest.mark.quick


def test_idleness_statistics_of_a_sawtooth():
    log = VisitLog([2.0])
    for time in range(10, 101, 10):
        log.add(0, time, time)
    figures = log.figures(np.array([20.0]), np.array([80.0]))
    assert (figures.average[0, 0], figures.deviation[0, 0], figures.worst[0, 0]) == pytest.approx(
        (10, 20 / 12**0.5, 20)
    )


def test_the_listening_clock_against_counting():
    rng, clock, deaf = random.Random(1), ListeningClock(), set()
    for start in range(0, 300, 30):
        clock.miss(start, end := start + rng.randint(1, 30))
        deaf |= set(range(start, end))
    assert [clock.heard(t) for t in range(320)] == [sum(s not in deaf for s in range(t)) for t in range(320)]
