"""Run other programs, to compare their numbers with ours."""

import os
import re
import shlex
import shutil
import subprocess

import pytest


def run(line, folder, *more):
    """Run a command line as a shell would split it, and return its output. Skips if the program is absent."""
    words = [*shlex.split(line), *map(str, more)]
    if not shutil.which(words[0]):
        pytest.skip(f"{words[0]} is not installed")
    one_core = {**os.environ, "PHYMLCPUS": "1"}  # or else Debian's phyml starts MPI
    done = subprocess.run(
        words,
        cwd=folder,
        env=one_core,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=300,
        check=False,
    )
    assert done.returncode == 0, (done.stdout + done.stderr)[-2000:]
    return done.stdout


def iqtree(line, tree, folder, *more):
    """lnL and k on a fixed topology."""
    run(line, folder, "-te", tree, "-pre", "iqtree", "-redo", "-keep-ident", "-T", 1, "-seed", 1, *more)
    report = (folder / "iqtree.iqtree").read_text()
    return (
        float(re.search(r"Log-likelihood of the tree: (\S+)", report)[1]),
        int(re.search(r"Number of free parameters.*: (\d+)", report)[1]),
    )


def iqtree_lnl(alignment, tree, fixed_model, folder):
    """lnL with nothing left to estimate."""
    line = shlex.join(["iqtree2", "-s", str(alignment), "-st", "DNA", "-m", fixed_model])
    return iqtree(line, tree, folder, "-blfix")[0]
