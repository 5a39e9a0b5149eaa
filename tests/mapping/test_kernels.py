import os
import subprocess
import sys

import numpy as np
import pytest

from mapping.kernels import copy_into
from mapping.terrain.vertical_spans import Spans, merge

MODULE = """
import sys
import numpy as np
from numba.core import event
from mapping.kernels import inlined, kernel

@inlined
def scaled(value, factor):
    return value * factor

@kernel
def fivefold(values):
    return scaled(values[0], 2) + scaled(values[0], 3)

print("ready", flush=True)
input()
with event.install_recorder("numba:compile") as recorder:
    result = fivefold(np.array([1.5]).astype(sys.argv[1]))
print(result, *(e.data["dispatcher"].__name__ for _, e in recorder.buffer if e.is_start))
"""


def test_processes_that_start_together_compile_each_kernel_once_and_a_helper_not_for_each_constant(tmp_path):
    (tmp_path / "example.py").write_text(MODULE)
    env, pipe = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}, subprocess.PIPE
    processes = [
        subprocess.Popen([sys.executable, tmp_path / "example.py", kind], stdin=pipe, stdout=pipe, text=True, env=env)
        for kind in ("int", "float", "int", "float")
    ]
    assert [process.stdout.readline() for process in processes] == ["ready\n"] * 4
    for process in processes:
        print(file=process.stdin, flush=True)
    said = [process.communicate()[0].split() for process in processes]
    assert [words[0] for words in said] == ["5", "7.5", "5", "7.5"]
    assert sorted(word for words in said for word in words[1:]) == ["fivefold", "fivefold", "scaled", "scaled"]


def test_columns_of_any_length_and_order_are_merged_as_sorting_them_would():
    rng = np.random.default_rng(0)
    keys = rng.permutation(np.repeat(np.arange(8), [1, 2, 3, 7, 33, 100, 1000, 5000]))
    bottom = rng.uniform(0, 200, len(keys)).round(1)
    top, expected = bottom + rng.uniform(0, 0.05, len(keys)), []
    for key, low, high in sorted(zip(keys, bottom, top, strict=True)):
        if expected and expected[-1][0] == key and low - expected[-1][2] <= 0.15:
            expected[-1][2] = max(expected[-1][2], high)
        else:
            expected.append([key, low, high])
    assert np.column_stack(merge(Spans(keys, bottom, top), 0.15)).tolist() == expected


@pytest.mark.parametrize(("target", "source"), [(3, 4), (4, 3)])
def test_a_copy_stays_inside_both_arrays(target, source):
    into = np.zeros(target)
    copy_into(into, np.ones(source), 3)
    assert into.sum() == 3
    with pytest.raises(IndexError):
        copy_into(into, np.ones(source), 4)
