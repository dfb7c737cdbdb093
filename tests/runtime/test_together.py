"""One process, or one set of ranks, runs many analyses as calls."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from launch import environment, mpiexec, open_mpi


def seen_by_rank(prefix, scenario, folder):
    line = [*prefix, sys.executable, Path(__file__).with_name("program.py"), scenario, folder]
    done = subprocess.run(line, env=environment(), stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, "")
    return [json.loads(path.read_text()) for path in sorted(folder.glob("seen-*"))]


@pytest.mark.parametrize(("launcher", "ranks"), [(None, 1), (mpiexec, 3), (open_mpi, 2)])
def test_every_rank_gets_each_value_or_exception(tmp_path, launcher, ranks):
    stopped = "Stopped: stopped by {}. Run the same command again to resume."
    expected = {
        "in a thread": list(range(ranks)),
        "bad input": "InputError: taxon 'Pan' is odd",
        "signalled": stopped.format("SIGTERM"),
        "out of time": stopped.format("the time limit"),
        "out of time in a thread": stopped.format("the time limit"),
        "no run": list(range(20)),
        "bug": "KeyError: 'key'",
        "large": 5_000_000,
        "nested": list(range(ranks)),
        "restored": True,
    }
    assert seen_by_rank(launcher(ranks) if launcher else [], "calls", tmp_path) == [expected] * ranks


@pytest.mark.parametrize("leaving", [0, 1])
def test_a_rank_whose_program_ends_early_hangs_no_other(tmp_path, leaving):
    assert "Every rank must make the same calls" in seen_by_rank(mpiexec(2), str(leaving), tmp_path)[1 - leaving]
