"""Threads, ranks and interruptions change no digit of a selection."""

import shutil
import subprocess
import time
from contextlib import suppress

import pytest
from command import PATIENCE, command_line, mpifit
from launch import environment

from mpifit.runtime import journal
from mpifit.runtime.checkpoint import JOURNAL_NAME


@pytest.fixture(scope="module")
def arguments(primates):
    return "select", primates.alignment, "--no-search", "--freqs", "F", "--rates", "G,I+G,R2"


@pytest.fixture(scope="module")
def alone(arguments, tmp_path_factory):
    return mpifit(*arguments, "--threads", 1, cwd=tmp_path_factory.mktemp("alone"))


def digits(done):
    files = [(done.folder / name).read_text() for name in ("models.tsv", "averaged.tsv", "tree.nwk")]
    return done.stdout, files, {**done.summary, "tasks": sum(done.summary["tasks"].values())}


def finished_tasks(folder):
    with suppress(FileNotFoundError), open(folder / JOURNAL_NAME, "rb") as file:
        return len(journal.scan(file.fileno()).results)
    return 0


@pytest.mark.parametrize(("ranks", "threads"), [(1, 2), (2, 1), (5, 1)])
def test_threads_and_ranks_change_no_digit(alone, arguments, tmp_path, ranks, threads):
    assert digits(mpifit(*arguments, "--threads", threads, ranks=ranks, cwd=tmp_path)) == digits(alone)


def test_kill_9_loses_no_finished_task(alone, arguments, tmp_path):
    folder, total = tmp_path / "sample.select", alone.summary["tasks"]["computed"]
    for reached in 1, total // 3:
        line = command_line(*arguments, "--threads", 1)
        with subprocess.Popen(line, cwd=tmp_path, env=environment(), stdout=subprocess.DEVNULL) as process:
            deadline = time.monotonic() + PATIENCE
            while finished_tasks(folder) < reached and process.poll() is None and time.monotonic() < deadline:
                time.sleep(0.005)
            process.kill()
    kept = finished_tasks(folder)
    resumed = mpifit(*arguments, ranks=2, cwd=tmp_path)
    assert kept >= total // 3
    assert resumed.summary["tasks"] == {"computed": total - kept, "resumed": kept}
    assert digits(resumed) == digits(alone)


def test_a_finished_run_computes_nothing_again(alone, arguments, tmp_path):
    (tmp_path / "sample.select").mkdir()
    shutil.copy(alone.folder / JOURNAL_NAME, tmp_path / "sample.select")
    again = mpifit(*arguments, cwd=tmp_path)
    assert again.summary["tasks"]["computed"] == 0
    assert digits(again) == digits(alone)


def test_changed_settings_are_refused_until_redo(alone, simulated, tmp_path):
    folder = shutil.copytree(alone.folder, tmp_path / "copy")
    before = {path.name: path.read_bytes() for path in folder.iterdir() if path.suffix != ".lock"}
    changed = "select", *simulated.arguments, "--models", "HKY", "--rates", "I", "--seed", 7, "-o", folder
    refused = mpifit(*changed, check=False)
    assert refused.status == 2
    for words in "--seed was 1 and is now 7", "--models was", "+F+I", "--tree was", "8 taxa x 500", "--redo":
        assert words in refused.stderr
    assert before == {name: (folder / name).read_bytes() for name in before}
    assert [fit["model"] for fit in mpifit(*changed, "--redo").summary["models"]] == ["K80+FQ+I", "HKY+F+I"]
