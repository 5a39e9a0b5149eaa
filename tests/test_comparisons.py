"""The yardsticks of scripts/compare.py."""

import importlib
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.paths import ROOT

pytestmark = pytest.mark.quick


@pytest.fixture(scope="module")
def module():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "scripts")
        yield lambda name: importlib.import_module(f"comparisons.{name}")


@given(st.integers(0, 2**32))
def test_the_lower_bound_is_below_the_best_circuit_and_not_far_below(module, seed):
    points = np.random.default_rng(seed).random((6, 2))
    gaps = np.linalg.norm(points[:, None] - points, axis=2)
    orders = np.array([(0, *rest) for rest in permutations(range(1, 6))])
    lap = gaps[orders, np.roll(orders, 1, 1)].sum(axis=1).min()
    average, worst = module("lower_bound").lower_bounds(gaps, np.ones(6), 1)
    assert 0.15 * lap / 2 < average <= lap / 2 and lap / 2 <= worst <= lap


def test_on_an_even_ring_the_bound_is_the_optimum(module):
    steps = abs(np.arange(12) - np.arange(12)[:, None])
    average, _ = module("lower_bound").lower_bounds(5.0 * np.minimum(steps, 12 - steps), np.ones(12), 3)
    assert average == pytest.approx(12 * 5 / 3 / 2, rel=1e-3)


def test_the_intruder_always_beats_clockwork_and_only_gambles_against_chance(module):
    def rate(gaps, attack_time):
        tracks = np.full((int(gaps.sum()) + 1, 1, 3), 9.0)
        tracks[np.cumsum(gaps).astype(int)] = 0
        return module("intruder").success_rate(tracks, 1.0, np.zeros((1, 3)), np.array([0.5]), attack_time)

    assert (rate(np.full(200, 50), 30), rate(np.full(200, 50), 60)) == (1, 0)
    assert rate(np.random.default_rng(1).exponential(50, 2000), 50) == pytest.approx(np.exp(-1), abs=0.06)
