"""A fault in the cache of kernels costs a compilation, and nothing more."""

import errno
import os

import pytest

from nummodel.kernels import cache, jit


def double(x):
    return 2 * x


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_cache_folder", lambda _: str(tmp_path))


@pytest.mark.parametrize("ending", [".nbi", ".nbc"])
@pytest.mark.parametrize("kept", [0, 30])
def test_a_damaged_file_is_replaced(ending, kept):
    jit.kernel(double)(1.0)
    (path,) = [each for each in cache.files_of(double) if each.suffix == ending]
    os.truncate(path, kept)
    for hits in (0, 1):
        kernel = jit.kernel(double)
        assert (kernel(2.0), sum(kernel.stats.cache_hits.values())) == (4.0, hits)


def test_a_full_disk_is_done_without(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    assert jit.kernel(double)(2.0) == 4.0
    assert not cache.files_of(double)
