import os
import subprocess
import sys

import numba
import pytest

from patrold.onboard.parallel_compile import parallel_compile
from patrold.sim.soak.resource_growth import proc_folders
from tests.support.paths import ROOT

CODE = """
import gc, sys
from pathlib import Path
from tempfile import TemporaryDirectory
from mapping.dispatchers import Kernel
from patrold.onboard.warm_up import warm_up
from tests.support.missions import BRISK, mission

def loaded():
    kernels = [k for k in gc.get_objects() if type(k) is Kernel and k.__module__.startswith(("pl", "ma"))]
    return {(k.py_func.__qualname__, str(signature)) for k in kernels for signature in k.signatures}

warm_up(sys.argv[1], style=sys.argv[2])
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


CALLED_FROM_PYTHON = """
import ast, inspect, sys
import patrold.onboard.service
from mapping.dispatchers import Kernel
from patrold.onboard.warm_up import warm_up

def used(node, scope):
    if isinstance(node, ast.FunctionDef) and isinstance(scope.get(node.name), Kernel):
        return
    if isinstance(node, ast.Name):
        yield scope.get(node.id)
    elif isinstance(node, ast.Attribute) and inspect.ismodule(module := scope.get(getattr(node.value, "id", ""))):
        yield getattr(module, node.attr, None)
    for child in ast.iter_child_nodes(node):
        yield from used(child, scope)

warm_up("planned", footprint=True)
warm_up("cc")
modules = [module for name, module in sys.modules.items() if name.startswith("planners.")]
kernels = {k for m in modules for k in used(ast.parse(inspect.getsource(m)), vars(m)) if isinstance(k, Kernel)}
assert len(kernels) > 40
print("cold:", sorted(k.__name__ for k in kernels if not k.signatures))
"""


def test_every_kernel_that_a_planner_may_call_is_warmed_up_however_rarely_it_is_needed():
    done = subprocess.run([sys.executable, "-c", CALLED_FROM_PYTHON], capture_output=True, text=True, cwd=ROOT)
    assert done.stdout.endswith("cold: []\n"), done.stdout[-500:] + done.stderr


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="one core gets no helper")
def test_helpers_start_only_when_a_kernel_is_compiled_and_end_with_the_block():
    def helpers():
        commands = [(folder / "cmdline").read_bytes() for folder in proc_folders(os.getpid())]
        return sum(b"parallel_compile" in command for command in commands[1:])

    with parallel_compile("cc", style="", footprint=False):
        assert not helpers()
        assert numba.njit(lambda: 7)() == 7
        assert helpers()
    assert not helpers()
