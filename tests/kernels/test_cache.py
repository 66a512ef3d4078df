"""Compiled kernels are kept outside the package, shared by processes, and never stale."""

import os
import subprocess
import sys

from nummodel.kernels import cache

SCRIPT = """
import numpy as np
from nummodel.kernels.products import times
out = np.zeros(3)
times(0, 3, np.array([0, 0, 0, 1]), np.array([0]), np.ones(1), np.ones(1), out)
print(out.astype(int).tolist(), sum(times.stats.cache_hits.values()))
"""


def start(script=SCRIPT, **variables):
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | variables
    command = [sys.executable, "-c", script]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)


def test_two_processes_fill_one_cache_that_a_third_reads(tmp_path):
    racing = [start(XDG_CACHE_HOME=str(tmp_path)) for _ in range(2)]
    assert [each.communicate()[0][:9] for each in racing] == ["[0, 0, 1]"] * 2
    assert start(XDG_CACHE_HOME=str(tmp_path)).communicate()[0] == "[0, 0, 1] 1\n"
    assert list((tmp_path / "nummodel").rglob("*.nbc"))


def test_kernels_run_where_nothing_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    assert start(XDG_CACHE_HOME=str(tmp_path / "file")).communicate()[0] == "[0, 0, 1] 0\n"


def test_a_change_in_a_called_kernel_moves_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "outer.py").write_text("from nummodel.kernels.inner import step\n")
    folders = []
    for body in ("step = 1", "step = 2", "step = 1"):
        (tmp_path / "inner.py").write_text(body)
        folders.append(cache._cache_folder.__wrapped__(str(tmp_path / "outer.py")))
    assert folders[0] == folders[2] != folders[1]


def test_a_small_spec_compiles_no_kernel(tmp_path):
    script = "import nummodel as nm; print(nm.load('load-balancing').solve().status)"
    assert start(script, XDG_CACHE_HOME=str(tmp_path)).communicate()[0] == "optimal\n"
    assert not list(tmp_path.rglob("*.nbc"))
