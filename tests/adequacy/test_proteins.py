"""Simulation and the tests that do not need DNA, on amino acids."""

import numpy as np
import pytest
from scipy import linalg, stats

import mpifit
from mpifit.data.states import PROTEIN
from mpifit.models.grammar import parse_model

TREES = "((a:0.3,b:0.1):0.2,(c:0.2,d:0.4):0.1,(e:0.3,(f:0.1,g:0.2):0.2):0.1);", "((a,c),(b,d),(e,(f,g)));"


def test_pairs_of_amino_acids_have_the_matrixs_probabilities():
    matrix, q = parse_model("WAG").matrix, np.zeros((20, 20))
    q[np.triu_indices(20, 1)], frequencies = matrix.rates, np.array(matrix.frequencies)
    q = (q + q.T) * frequencies
    q = (q - np.diag(q.sum(axis=1))) / (frequencies @ q.sum(axis=1))
    exact = frequencies[:, None] * (0.2 * np.eye(20) + 0.8 * linalg.expm(q * 1.5 / 0.8))
    [rows] = mpifit.simulate("WAG+I{0.2}", "(a:1,b:0.5,c:1);", sites=300_000).alignments()
    a, b = (np.array([PROTEIN.letters.index(letter) for letter in rows[name]]) for name in "ab")
    assert stats.chisquare(np.bincount(20 * a + b), 300_000 * exact.ravel() / exact.sum()).pvalue > 1e-3


def test_goldman_cox_and_compare():
    [rows] = mpifit.simulate("LG+G4{0.3}", TREES[0], sites=1500).alignments()
    rows["a"] = "X-B" + rows["a"][3:]
    wrong, right = (mpifit.adequacy(rows, model, replicates=19).tests for model in ("LG", "LG+G4"))
    assert list(wrong) == ["goldman-cox", "composition"] and wrong.goldman_cox.z > 4 > abs(right.goldman_cox.z)
    ranking = mpifit.compare(rows, ["Poisson", "LG+G4"], trees=TREES, replicates=20).ranking
    assert (ranking[0].model, ranking[0].tree_index) == ("LG+G4", 1)
    with pytest.raises(mpifit.InputError, match="only for DNA"):
        mpifit.adequacy(rows, "LG", tests="pearson")
    with pytest.raises(mpifit.InputError, match="is a DNA model"):
        mpifit.compare(rows, "GTR", trees=TREES)
    again = mpifit.simulate(from_run=mpifit.fit(rows, "LG+F+G4", TREES[0]), alignment=rows).alignments()[0]
    assert again["a"].startswith("---") and set(again["b"]) == set(PROTEIN.letters)
