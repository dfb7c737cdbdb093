"""Features of an alignment that do not stop an analysis but bear on its result."""

import hashlib

import numpy as np

from mpifit.arrays import Codes
from mpifit.data.alignment import MISSING
from mpifit.data.source import show_some


def review(names: tuple[str, ...], codes: Codes) -> list[str]:
    """Warnings about a DNA alignment. Works a row at a time, so it needs no second copy of the codes."""
    empty, present, ambiguous, observed = [], set(), 0, 0
    alike: dict[bytes, list[str]] = {}
    for name, row in zip(names, codes, strict=True):
        known = int(np.count_nonzero(row != MISSING))
        if not known:
            empty.append(name)
            continue
        alike.setdefault(hashlib.sha256(row.data).digest(), []).append(name)
        present.update([base for base in range(4) if base not in present and np.any(row == 1 << base)])
        observed += known
        ambiguous += int(np.count_nonzero(row & (row - 1))) - (len(row) - known)

    warnings = []
    if empty:
        warnings.append(f"only gaps or missing data in {show_some(empty)}. Such a taxon fits anywhere in a tree.")
    if groups := [group for group in alike.values() if len(group) > 1]:
        listed = "; ".join(show_some(group, 3) for group in groups[:3])
        more = f"; and {len(groups) - 3:,} more groups" if len(groups) > 3 else ""
        warnings.append(f"identical sequences: {listed}{more}. All are kept; their order within a group is arbitrary.")
    if absent := [letter for base, letter in enumerate("ACGT") if base not in present]:
        warnings.append(f"no sequence has {' or '.join(absent)}, so the rates to and from it cannot be estimated.")
    if ambiguous > observed / 2:
        warnings.append("most characters are ambiguity codes. They were read as DNA: check that they are.")
    return warnings + _review_columns(codes)


def _review_columns(codes: Codes) -> list[str]:
    shared = np.bitwise_and.reduce(codes, axis=0)  # the bases that every cell of a column allows
    blank, variable = int(np.count_nonzero(shared == MISSING)), int(np.count_nonzero(shared == 0))
    warnings = []
    if blank:
        warnings.append(
            f"only gaps or missing data at {blank:,} of {len(shared):,} sites. They add nothing to the "
            "likelihood, but count as sites in AICc and BIC."
        )
    if not variable:
        warnings.append("no site varies, so the data say nothing about the tree or the rates.")
    elif blank + variable == len(shared):
        warnings.append(
            "no site is constant, as in SNP data. The models do not correct for that, so branch lengths "
            "will be too long and +I has nothing to fit. Include the constant sites if you have them."
        )
    return warnings
