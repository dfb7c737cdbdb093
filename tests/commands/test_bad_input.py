"""Bad input ends with status 2 and one message that says where the fault is and what to do."""

import pytest
from command import mpifit

FILES = {
    "good.fa": ">ant\nACGTAC\n>bee\nACGTAA\n>cat\nACGTCC\n>dog\nAGGTCC\n",
    "empty.fa": "",
    "ragged.fa": ">ant\nACGTAC\n>bee\nACGT\n>cat\nACGTCC\n>dog\nAGGTCC\n",
    "twice.fa": ">ant\nACGTAC\n>bee\nACGTAA\n>ant\nACGTCC\n>dog\nAGGTCC\n",
    "stray.fa": ">ant\nACGTAC\n>bee\nACGTAA\n>cat\nAC!TCC\n>dog\nAGGTCC\n",
    "good.nwk": "(ant,bee,(cat,dog));",
    "other.nwk": "(ant,bee,(cat,eel));",
    "two.nwk": "(ant,bee,(cat,dog));\n(ant,cat,(bee,dog));",
}
SELECT, FIT = ("select", "--no-search"), ("fit", "good.fa", "--tree")
CASES = {
    "missing file": ((*SELECT, "absent.fa"), ["absent.fa", "Check"]),
    "empty file": ((*SELECT, "empty.fa"), ["empty.fa", "empty"]),
    "ragged rows": ((*SELECT, "ragged.fa"), ["ragged.fa", "line 3", "bee", "Correct that sequence"]),
    "duplicate names": ((*SELECT, "twice.fa"), ["twice.fa", "line 5", "ant", "its own name"]),
    "stray character": ((*SELECT, "stray.fa"), ["stray.fa", "line 6", "cat", "'!'", "Use A, C, G, T"]),
    "other taxa": (("select", "good.fa", "--tree", "other.nwk"), ["other.nwk", "eel", "dog"]),
    "bad model": ((*FIT, "good.nwk", "-m", "GTR+Z"), ["'GTR+Z'", "GTR+F+I+G4"]),
    "bad rates": ((*SELECT, "good.fa", "--rates", "Z"), ["--rates", "Choose from"]),
    "two trees": ((*FIT, "two.nwk", "-m", "JC"), ["two.nwk", "2 trees", "file of its own"]),
    "no lengths": ((*FIT, "good.nwk", "-m", "JC", "--fixed-branches"), ["--fixed-branches", "Add them"]),
    "empty tree name": (("select", "good.fa", "--tree", ""), ["file name is empty"]),
}


@pytest.mark.parametrize(("name", "ranks"), [*((name, 1) for name in CASES), ("stray character", 3), ("bad model", 2)])
def test_one_message_and_status_2(tmp_path, name, ranks):
    for file, text in FILES.items():
        (tmp_path / file).write_text(text)
    arguments, expected = CASES[name]
    done = mpifit(*arguments, ranks=ranks, cwd=tmp_path, check=False)
    assert (done.status, done.stdout) == (2, "")
    assert done.stderr.startswith("mpifit: ") and done.stderr.count("mpifit: ") == 1
    assert "Traceback" not in done.stderr
    for words in expected:
        assert words in done.stderr
    assert {path.name for path in tmp_path.iterdir()} == set(FILES)


def test_an_input_is_never_overwritten(tmp_path):
    (tmp_path / "good.fa").write_text(FILES["good.fa"])
    (tmp_path / "tree.nwk").write_text(FILES["good.nwk"])
    done = mpifit(*FIT, "tree.nwk", "-m", "JC", "-o", ".", cwd=tmp_path, check=False)
    assert done.status == 2 and "would be overwritten" in done.stderr
    assert (tmp_path / "tree.nwk").read_text() == FILES["good.nwk"]
