"""A compiled kernel must never outlive an edit to a source that it was built from."""

import shutil
from pathlib import Path

import pytest

from mpifit.kernels import host


@pytest.mark.parametrize(("edited", "renamed"), [("moves", True), ("vector", True), ("host", True), ("gamma", False)])
def test_a_kernels_name_follows_what_it_imports(tmp_path, monkeypatch, edited, renamed):
    shutil.copytree(Path(host.__file__).parent, tmp_path / "kernels")
    monkeypatch.setattr(host, "__file__", str(tmp_path / "kernels" / "host.py"))
    before = host.source_digest.__wrapped__("moves")
    with open(tmp_path / "kernels" / f"{edited}.py", "a") as file:
        file.write("# edited\n")
    assert (host.source_digest.__wrapped__("moves") != before) == renamed
