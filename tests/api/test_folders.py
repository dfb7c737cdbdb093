"""No run removes or overwrites a file that is the user's."""

import pytest

import mpifit

TREE = "((a:0.2,b:0.1):0.1,(c:0.2,d:0.3):0.1,e:0.2);"


def test_inputs_that_an_earlier_run_wrote_stay(tmp_path):
    before = mpifit.simulate("JC", TREE, sites=200, replicates=3, output=tmp_path).alignments()
    with pytest.raises(mpifit.InputError, match=r"replicate-1\.fasta would be overwritten"):
        mpifit.simulate("K80{9}", TREE, alignment=tmp_path / "replicate-1.fasta", output=tmp_path, redo=True)
    mpifit.adequacy(
        [tmp_path / f"replicate-{i}.fasta" for i in (1, 3)], "JC", tests="pearson", output=tmp_path, redo=True
    )
    assert sorted(path.name for path in tmp_path.glob("*.fasta")) == ["replicate-1.fasta", "replicate-3.fasta"]
    assert before[2]["a"] in (tmp_path / "replicate-3.fasta").read_text()


def test_the_first_run_in_a_folder_sets_aside_what_is_in_its_way(tmp_path, capsys):
    for name in ("tree.nwk", "tree.nwk.bak", "replicate-1.fasta"):
        (tmp_path / name).write_text(f"my {name}")
    for seed in (1, 2):
        mpifit.simulate("JC", TREE, sites=20, seed=seed, output=tmp_path, redo=True)
    assert {path.name: path.read_text() for path in tmp_path.glob("*.bak*")} == {
        "tree.nwk.bak": "my tree.nwk.bak",
        "tree.nwk.bak1": "my tree.nwk",
        "replicate-1.fasta.bak": "my replicate-1.fasta",
    }
    assert "is kept as tree.nwk.bak1" in capsys.readouterr().err
