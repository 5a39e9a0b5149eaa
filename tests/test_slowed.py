"""scripts/slowed, under which large teams are measured on a small machine."""

import shutil
import subprocess
import sys
import time

import pytest

from tests.support.paths import ROOT

pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="scripts/slowed needs gcc")

WAITS = """
import asyncio, select, threading, time
poll, nap = lambda t: select.poll().poll(1e3 * t), lambda t: asyncio.run(asyncio.sleep(t))
for wait in (time.sleep, threading.Event().wait, poll, nap):
    before = time.monotonic(), time.time()
    wait(0.05)
    print(time.monotonic() - before[0], time.time() - before[1])
"""


def test_clocks_and_waits_are_slowed_alike():
    """A busy machine can only lengthen a wait, so each bound is a lower one."""
    began = time.monotonic()
    printed = subprocess.check_output([ROOT / "scripts" / "slowed", "8", sys.executable, "-c", WAITS], text=True)
    real, slowed = time.monotonic() - began, [float(word) for word in printed.split()]
    assert len(slowed) == 8 and min(slowed) > 0.049
    assert real > 8 * max(sum(slowed[::2]), sum(slowed[1::2]))
