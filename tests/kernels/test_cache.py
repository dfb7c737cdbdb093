"""A compiled kernel must never outlive an edit to a source that it was built from."""

import shutil
from pathlib import Path

import numba
import numpy as np
import pytest

from mpifit.kernels import descent, host
from mpifit.kernels.jit import kernel


@pytest.mark.parametrize(("edited", "renamed"), [("moves", True), ("vector", True), ("host", True), ("gamma", False)])
def test_a_kernels_name_follows_what_it_imports(tmp_path, monkeypatch, edited, renamed):
    shutil.copytree(Path(host.__file__).parent, tmp_path / "kernels")
    monkeypatch.setattr(host, "__file__", str(tmp_path / "kernels" / "host.py"))
    before = host.source_digest.__wrapped__("moves")
    with open(tmp_path / "kernels" / f"{edited}.py", "a") as file:
        file.write("# edited\n")
    assert (host.source_digest.__wrapped__("moves") != before) == renamed


def test_a_kernel_from_the_cache_runs_and_can_be_called_by_another():
    x, box, out = np.array([1.0, 2.0]), np.array([[0.0, 0.0], [9.0, 3.0]]), np.zeros(2)
    descent.advance(x, x, box, x, 1.0, out)
    loaded = kernel(descent.advance.py_func)
    assert loaded(x, x, box, x, 1.0, out) == -3.0
    assert (loaded.stats.cache_hits.total(), loaded.stats.cache_misses.total()) == (1, 0)
    caller = numba.njit(lambda x, box, out: loaded(x, x, box, x, 0.25, out))
    assert caller(x, box, out) == -1.25
    assert out.tolist() == [1.25, 2.5]
