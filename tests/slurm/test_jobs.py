"""Jobs on a real Slurm: `tests/slurm/with-slurm python -m pytest tests/slurm`."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
from command import command_line, mpifit
from launch import environment

from mpifit.runtime.status import read_status

pytestmark = pytest.mark.skipif(
    "MPIFIT_TEST_SLURM" not in os.environ, reason="no private Slurm is running; tests/slurm/with-slurm starts one"
)
EXAMPLES = Path(__file__).parents[2] / "slurm"
QUICK = "--no-search", "--models", "HKY"
PATIENCE = 240


def slurm(*words, cwd=None):
    variables = {**environment(), "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])}
    return subprocess.run(
        list(map(str, words)), cwd=cwd, env=variables, stdout=subprocess.PIPE, text=True, timeout=PATIENCE, check=True
    ).stdout


def submit(*words, cwd):
    return re.fullmatch(r"Submitted batch job (\d+)\n", mpifit("slurm", "--submit", *words, cwd=cwd).stdout)[1]


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def ended(job):
    """Slurm's record of a job, once it has left the queue."""
    wait_until(lambda: time.sleep(0.2) or not slurm("squeue", "--noheader", "--jobs", job))
    return dict(re.findall(r"(\w+)=(\S*)", slurm("scontrol", "show", "job", job)))


def under_way(folder):
    journal = folder / "checkpoint.journal"
    wait_until(lambda: journal.exists() and journal.stat().st_size > 20_000)


def digits(folder):
    summary = json.loads((folder / "summary.json").read_text())
    return {**summary, "tasks": sum(summary["tasks"].values())}


def test_a_warned_job_requeues_itself_and_gives_the_uninterrupted_result(primates, tmp_path):
    search = "search", primates.alignment, "-m", "GTR+G", "--bootstrap", 150
    job = submit("--ranks", 2, "--nodes", 2, "--", *search, "-o", "run", "--redo", cwd=tmp_path)
    under_way(tmp_path / "run")
    # What Slurm does before the wall time, without the wait.
    slurm("scancel", "--batch", "--signal=USR1", job)
    wait_until(lambda: read_status(tmp_path / "run").state != "running")
    stopped = read_status(tmp_path / "run")
    whole = mpifit(*search, cwd=tmp_path)
    record = ended(job)
    assert (record["JobState"], record["Restarts"], record["NumNodes"]) == ("COMPLETED", "1", "2")
    assert "stopped by SIGUSR1" in (tmp_path / f"slurm-{job}.out").read_text()
    assert digits(tmp_path / "run") == digits(whole.folder)
    assert json.loads((tmp_path / "run" / "summary.json").read_text())["tasks"]["resumed"] == stopped.tasks > 0


def test_requeues_are_bounded_and_a_cancelled_job_stays_cancelled(primates, tmp_path):
    search = "search", primates.alignment, "-m", "GTR+G", "--bootstrap", 100_000
    hopeless = submit("--ranks", 2, "--requeues", 1, "--", *search, "--time-limit", 0.01, "-o", "a", cwd=tmp_path)
    cancelled = submit("--ranks", 2, "--", *search, "-o", "b", cwd=tmp_path)
    under_way(tmp_path / "b")
    slurm("scancel", cancelled)
    record = ended(cancelled)
    assert (record["JobState"], record["Restarts"]) == ("CANCELLED", "0")
    record = ended(hopeless)
    assert (record["ExitCode"], record["Restarts"]) == ("75:0", "1")
    assert "Not finished after 1 requeues" in (tmp_path / f"slurm-{hopeless}.out").read_text()


def test_the_example_scripts(simulated, tmp_path):
    for name in "a.fasta", "b c.fasta":
        shutil.copy(simulated.alignment, tmp_path / name)
    (tmp_path / "list").write_text("a.fasta\nb c.fasta\n")
    select = "select", "a.fasta", *QUICK, "-o"
    jobs = [
        slurm("sbatch", "--parsable", *words, cwd=tmp_path).strip()
        for words in (
            ("--ntasks=2", EXAMPLES / "select.sbatch", *select[1:], "one"),
            ("--nodes=2", "--ntasks-per-node=1", EXAMPLES / "many-nodes.sbatch", *select, "many"),
            ("--ntasks=2", "--cpus-per-task=2", EXAMPLES / "hybrid.sbatch", *select, "hybrid"),
            ("--array=2", "--cpus-per-task=1", EXAMPLES / "array.sbatch", "list", "select", *QUICK),
        )
    ]
    assert [ended(job)["JobState"] for job in jobs] == ["COMPLETED"] * 4
    for name, ranks in ("one", 2), ("many", 2), ("hybrid", 2), ("b c.fasta.select", 1):
        assert digits(tmp_path / name) == digits(tmp_path / "one")
        assert read_status(tmp_path / name).ranks == ranks
    assert read_status(tmp_path / "b c.fasta.select").cores == 1


def test_under_pmix_open_mpi_is_loaded_although_the_mpich_wheel_is_there():
    line = ["srun", "--mpi=pmix", "--ntasks=2", *command_line("doctor")]
    said = subprocess.run(line, env=environment(), stdout=subprocess.PIPE, text=True, timeout=PATIENCE).stdout
    assert "MPI library   Open MPI" in said
    assert "PMIx, 2 started, 2 connected" in said


def test_tasks_that_mpi_cannot_connect_are_refused(simulated, tmp_path):
    line = ["srun", "--mpi=none", "--ntasks=2", *command_line("select", simulated.alignment, *QUICK)]
    done = subprocess.run(line, cwd=tmp_path, env=environment(), capture_output=True, text=True, timeout=PATIENCE)
    assert (done.returncode, done.stderr.count("give srun --mpi=pmi2")) == (2, 1)
    assert not list(tmp_path.glob("*/summary.json"))
