"""Compiled kernels are kept outside the package, shared by processes, and never stale."""

import os
import subprocess
import sys

from nummodel.kernels import jit

SCRIPT = """
import numpy as np
from nummodel.kernels.graph import number_groups
print(number_groups(np.array([0, 0, 2])).tolist(), sum(number_groups.stats.cache_hits.values()))
"""


def start(**variables):
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | variables
    command = [sys.executable, "-c", SCRIPT]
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
        folders.append(jit._cache_folder.__wrapped__(str(tmp_path / "outer.py")))
    assert folders[0] == folders[2] != folders[1]
