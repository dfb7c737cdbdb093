"""`mpifit status`, and locks where the kernel's do not reach."""

import json
import os
import shutil
import time
from pathlib import Path

import pytest
from command import mpifit

from mpifit.errors import InputError
from mpifit.runtime import journal, lock
from mpifit.runtime.checkpoint import JOURNAL_NAME, LOCK_NAME, Checkpoint
from mpifit.runtime.status import describe, read_status

RELEASED = Path(__file__).parents[1] / "formats" / "version-1"


@pytest.fixture
def quick(monkeypatch):
    monkeypatch.setattr(lock, "_BEAT_SECONDS", 0.02)
    monkeypatch.setattr(lock, "_SILENCE_SECONDS", 0.3)


def test_folders_of_the_first_release_are_finished_and_a_wrong_one_hides_none():
    commands = ["fit", "ghost", "search", "select"]
    done = mpifit("status", "--json", RELEASED, *(RELEASED / command for command in commands), check=False)
    assert (done.status, done.stderr.count("holds no run")) == (2, 1)
    for command, line in zip(commands, done.stdout.splitlines(), strict=True):
        status, summary = json.loads(line), json.loads((RELEASED / command / "summary.json").read_text())
        assert (status["state"], status["command"]) == ("finished", command)
        assert status["tasks"] == summary["tasks"]["computed"]


def test_a_summary_from_before_does_not_make_a_run_finished(tmp_path):
    folder = shutil.copytree(RELEASED / "search", tmp_path / "run")
    os.utime(folder / "summary.json", (0, 0))
    assert read_status(folder).state == "finished"
    with open(folder / JOURNAL_NAME, "ab") as file:
        file.write(journal.pack(journal.RESULT, "one more replicate", b""))
    (folder / LOCK_NAME).write_text("process 1 on elsewhere\n")
    assert describe(read_status(folder)).startswith(f"{folder}: search unfinished\n")


def test_a_running_run_shows_its_time_left(tmp_path, quick):
    with Checkpoint.open(tmp_path, {}, redo=False) as checkpoint:
        checkpoint.add_result("a", b"")
        checkpoint.note(command="select", stage="sweep", fraction=0.25, seconds=60.0, seconds_left=180.0)
        while read_status(tmp_path).stage is None:
            time.sleep(0.01)
        text = describe(read_status(tmp_path))
    assert text.startswith(f"{tmp_path}: select running\n")
    assert "25%, 1 task done, about 3 min 0 s left" in text


def test_a_run_on_another_node_is_seen_where_locks_are_local(tmp_path, quick, monkeypatch):
    # On such a file system, every node is granted the lock.
    monkeypatch.setattr(lock, "try_lock", lambda descriptor, kind: True)
    with Checkpoint.open(tmp_path, {}, redo=False) as checkpoint:
        checkpoint.note(host="node7")
        while read_status(tmp_path).host != "node7":
            time.sleep(0.01)
        with monkeypatch.context() as patient:
            patient.setattr(lock, "_SILENCE_SECONDS", 60)
            assert read_status(tmp_path).state == "running"
            with pytest.raises(InputError, match=r"another run \(process \d+ on node7\)"):
                Checkpoint.open(tmp_path, {}, redo=True)
        left_by_a_kill = (tmp_path / LOCK_NAME).read_bytes()
    (tmp_path / LOCK_NAME).write_bytes(left_by_a_kill)
    assert read_status(tmp_path).state == "killed"
    with Checkpoint.open(tmp_path, {}, redo=False) as checkpoint:
        assert checkpoint.warnings == []


def test_a_long_note_survives_a_refused_run_and_gives_way_to_a_short_one(tmp_path):
    for words in ["locus.fasta"] * 5000, ["one.fasta"]:
        with Checkpoint.open(tmp_path, {}, redo=False) as checkpoint:
            checkpoint.note(command_line=words)
        with pytest.raises(InputError, match="a different run"):
            Checkpoint.open(tmp_path, {"--seed": 2}, redo=False)
        assert lock.read_note(tmp_path / LOCK_NAME)["command_line"] == words
    assert (tmp_path / LOCK_NAME).stat().st_size == 4096


@pytest.mark.parametrize("text", ["", "\0" * 100, 'process 1 on a\n{"state": "run', "process 1 on a\n[1]"])
def test_a_damaged_note_blocks_nothing(tmp_path, text):
    (tmp_path / LOCK_NAME).write_text(text)
    assert read_status(tmp_path).state == "unfinished"
    with Checkpoint.open(tmp_path, {}, redo=False):
        assert read_status(tmp_path).state == "running"
    assert read_status(tmp_path).state == "finished"
