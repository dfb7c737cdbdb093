"""A few cases of validation/faults.py, which breaks real runs and resumes them."""

import random
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="ranks are found through /proc")
SCRIPT = Path(__file__).parents[2] / "validation" / "faults.py"


@pytest.fixture(scope="module")
def faults():
    return runpy.run_path(str(SCRIPT))


def test_ranks_killed_at_random_change_no_digit(faults, tmp_path):
    case = faults["undisturbed"](["adequacy", faults["PRIMATES"], *faults["COMMANDS"]["adequacy"]], tmp_path / "whole")
    assert faults["kill_and_resume"](case, tmp_path / "killed", random.Random(0))


def test_a_damaged_checkpoint_a_full_disk_and_a_read_only_folder(faults):
    if subprocess.run([*faults["PRIVATE_MOUNTS"], "true"], check=False).returncode:
        pytest.skip("this system allows no private mounts")
    line = [sys.executable, SCRIPT, "others", "--repeats=1", "--faults=cut,flipped,full,read-only"]
    done = subprocess.run(line, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("| 1 |") == 4
