import subprocess
import sys

import pytest

from tests.support.paths import ROOT

CODE = """
import gc, sys
from pathlib import Path
from tempfile import TemporaryDirectory
from numba.core.registry import CPUDispatcher
from patrold.onboard.warm_up import warm_up
from tests.support.missions import BRISK, mission

def loaded():
    kernels = [k for k in gc.get_objects() if type(k) is CPUDispatcher and k.__module__.startswith(("pl", "ma"))]
    return {(k.py_func.__qualname__, str(signature)) for k in kernels for signature in k.signatures}

warm_up(sys.argv[1])
keys = {"patrol.strategy": sys.argv[1], "patrol.style": sys.argv[2]}
before = loaded()
assert before
mission("crossroads", BRISK | keys, duration=90, events=[{"at": 20, "kill": "r1"}]).run()
zone = {"zone": "z", "set": {"polygon": [[-9, -9], [30, -9], [30, 7], [-9, 7]], "heights": [-1, 1]}}
edits = [{"node": n, "remove": True} for n in ("gate", "loading-bay", "boiler")] + [{"dock": "dock-a", "remove": True}]
events = [{"at": 10, "edit": edit} for edit in (*edits, zone)]
late = loaded() - before
night = mission("night-shift", keys, duration=20, charge=0.3, events=events)
before = loaded()  # with those by which the operator made the edits
night.run()
late |= loaded() - before
with TemporaryDirectory() as folder:  # to numba, a table of one row has another type than a transposed one
    (Path(folder) / "one.csv").write_text("x,y\\n1,1")
    lone = mission("ring", BRISK | keys | {"site.graph": f"{folder}/one.csv"}, robots=1, duration=5)
before = loaded()
lone.run()
print("late:", sorted(late | (loaded() - before)))
"""


@pytest.mark.parametrize(("strategy", "style"), [("planned", "efficient"), ("planned", "guard"), ("cc", "efficient")])
def test_no_kernel_is_first_needed_on_patrol(strategy, style):
    done = subprocess.run([sys.executable, "-c", CODE, strategy, style], capture_output=True, text=True, cwd=ROOT)
    assert done.stdout.endswith("late: []\n"), done.stdout[-500:] + done.stderr
