"""Run the real command in a process of its own."""

import json
import subprocess
import sys
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from launch import environment, mpiexec

# Only so that a hang fails a test instead of the whole suite. The first run compiles the kernels.
PATIENCE = 600


@dataclass(frozen=True)
class Done:
    status: int
    stdout: str
    stderr: str
    folder: Path | None  # of the results

    @cached_property
    def summary(self):
        """summary.json, which must be strict JSON."""

        def refuse(word):
            raise AssertionError(f"summary.json holds {word}")

        return json.loads((self.folder / "summary.json").read_text(), parse_constant=refuse)


def command_line(*arguments, ranks=1):
    return [*(mpiexec(ranks) if ranks > 1 else []), sys.executable, "-m", "mpifit", *map(str, arguments)]


def mpifit(*arguments, ranks=1, cwd=None, check=True, stdin=""):
    """Run `mpifit ARGUMENTS`, under mpiexec if ranks > 1. Give `cwd` or -o, to keep the checkout clean.

    With `check`, any status but 0 fails the test. The folder is the one that the command says it wrote.
    """
    done = subprocess.run(
        command_line(*arguments, ranks=ranks),
        cwd=cwd,
        env=environment(),
        input=stdin,
        capture_output=True,
        text=True,
        timeout=PATIENCE,
        check=False,
    )
    assert not (check and done.returncode), f"status {done.returncode}:\n{done.stderr}"
    _, said, folder = done.stdout.rpartition("The results are in ")
    return Done(done.returncode, done.stdout, done.stderr, Path(cwd or "", folder.splitlines()[0]) if said else None)
