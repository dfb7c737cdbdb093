from collections import Counter

import numpy as np
import pytest

from mpifit.data import patterns
from mpifit.data.alignment import Alignment


def check(codes):
    found = patterns.compress(Alignment(tuple(map(str, range(len(codes)))), codes))
    columns = list(map(tuple, found.codes.T.tolist()))
    expected = Counter(map(tuple, codes.T.tolist()))
    assert len(columns) == len(expected) and dict(zip(columns, found.weights, strict=True)) == expected
    assert np.array_equal(found.codes[:, found.of_site], codes)
    assert found.codes.flags.c_contiguous and found.codes.dtype == np.uint8
    return columns


@pytest.mark.parametrize(("taxa", "sites"), [(3, 1), (3, 5000), (17, 300), (2000, 40)])
def test_counts_and_order(taxa, sites):
    random = np.random.default_rng(taxa)
    codes = random.integers(1, 16, (taxa, sites), dtype=np.uint8)[:, random.integers(sites, size=sites)]
    assert check(codes) == check(codes[:, random.permutation(sites)])


def test_colliding_hashes_do_not_merge_columns(monkeypatch):
    good = patterns._multipliers
    monkeypatch.setattr(
        patterns,
        "_multipliers",
        lambda taxa, attempt: good(taxa, attempt) if attempt else np.ones(taxa, np.uint64),
    )
    assert len(check(np.array([[1, 2, 1], [2, 1, 2], [4, 4, 4]], dtype=np.uint8))) == 2
