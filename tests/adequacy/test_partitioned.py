"""Partitions in simulate, adequacy, compare and run."""

import numpy as np
import pytest

import mpifit

TREE = "((a:0.2,b:0.1):0.1,(c:0.2,d:0.3):0.1,(e:0.2,f:0.1):0.1);"
RICH_IN_A, RICH_IN_G = "HKY{4}+F{0.6,0.1,0.1,0.2}", "F81+F{0.1,0.2,0.6,0.1}"


@pytest.fixture(scope="module")
def genes(tmp_path_factory):
    """Odd sites are slow and rich in A, and even ones fast and rich in G."""
    path = tmp_path_factory.mktemp("genes") / "parts.txt"
    path.write_text(f"{RICH_IN_A}, odd = 1-2000\\2\n{RICH_IN_G}, even = 2-2000\\2\n")
    trees = [TREE.replace(":0.", ":0.0"), TREE]
    [rows] = mpifit.simulate(tree=trees, sites=2000, partitions=path).alignments()
    return rows, path


def shares(rows):
    cells = np.array([list(row) for row in rows.values()])
    return [
        value
        for i, base in enumerate("AG")
        for value in ((cells[:, i::2] == base).mean(), (cells[0, i::2] != cells[1, i::2]).mean())
    ]


def test_each_partition_gets_its_own_model_and_lengths_also_from_a_run(genes):
    rows, path = genes
    # Under F81, two sequences at distance d differ at b (1 - exp(-d / b)) of their sites, with b = 1 - sum of squares.
    wanted = [0.6, 0.03, 0.6, 0.58 * (1 - np.exp(-0.3 / 0.58))]
    assert shares(rows) == pytest.approx(wanted, abs=0.04)
    fitted = mpifit.fit(rows, "HKY", TREE, partitions=path)
    assert shares(mpifit.simulate(from_run=fitted).alignments()[0]) == pytest.approx(shares(rows), abs=0.05)
    gappy = {**rows, "a": "-N" + rows["a"][2:]}
    [dropped] = mpifit.simulate(from_run=fitted, alignment=gappy, gaps="drop").alignments()
    assert len(dropped["a"]) == 1998 and shares(dropped) == pytest.approx(shares(rows), abs=0.05)
    with pytest.raises(mpifit.InputError, match="for each of its 2 partitions"):
        mpifit.simulate(tree=TREE, sites=2000, partitions=path, branches="unlinked")


@pytest.mark.parametrize("branches", ["scaled", "unlinked"])
def test_the_partitioned_model_passes_where_one_model_fails(genes, branches):
    rows, path = genes
    rows = {**rows, "a": "--NR" + rows["a"][4:]}
    assert mpifit.adequacy(rows, "HKY", tests="pearson").tests.pearson.p < 1e-6
    tests = mpifit.adequacy(rows, "HKY", partitions=path, branches=branches, replicates=9, calibrate=True).tests
    assert tests.pearson.p_chi_square > 0.05 and abs(tests.goldman_cox.z) < 3


def test_compare_and_each_partition_take_the_files_models(genes):
    rows, path = genes
    ranking = mpifit.compare(rows, trees=["((a,c),(b,d),(e,f));", TREE], partitions=path, replicates=20).ranking
    assert ranking[0].tree_index == 2
    loci = mpifit.adequacy(rows, partitions=path, each_partition=True, tests="pearson").loci
    assert [(each.locus, each.model, each.sites, each.passed) for each in loci] == [
        ("odd", RICH_IN_A, 1000, True),
        ("even", RICH_IN_G, 1000, True),
    ]


def test_run_merges_partitions_and_tries_alternatives_without_them(genes, tmp_path):
    options = {"models": "JC,HKY", "rates": "E", "bootstrap": 3, "tests": "pearson"}
    quarters = {f"q{i}": f"{i}-2000\\4" for i in range(1, 5)}
    merged = mpifit.run(genes[0], partitions=quarters, merge=True, **options, output=tmp_path)
    assert [each.name for each in merged.fit.partitions] == ["q1_q3", "q2_q4"] and merged.alternative is None
    assert "2 partitions" in merged.verdict.model and (tmp_path / "partitions.nex").exists()
    halves = mpifit.run(genes[0], partitions={"left": "1-1000", "right": "1001-2000"}, **options)
    assert halves.tests.pearson.rejected and "partitions" not in halves.alternative.fit
    assert halves.alternative.fit.scores.BIC < halves.fit.scores.BIC - 100
