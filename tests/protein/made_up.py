"""Seeded protein alignments, and their lnL by the slow reference."""

import numpy as np
import reference
from scipy import linalg

from mpifit.models.grammar import parse_model

LETTERS = "ARNDCQEGHILKMFPSTWYV"
SYMBOLS = LETTERS + "BZJ-"
MASKS = np.array([sum(1 << LETTERS.index(a) for a in allowed) for allowed in [*LETTERS, "DN", "EQ", "IL", LETTERS]])


def evolve(rng, tree, sites, matrix="WAG", speeds=(0, 0.3, 1, 2.7), blurred=0.0):
    """Codes (taxa, sites), with a share of the cells replaced by B, Z, J or a gap."""
    own = parse_model(matrix).matrix
    q, speed = reference.rate_matrix(own.rates, np.array(own.frequencies)), rng.integers(len(speeds), size=sites)
    states = np.empty((tree.root + 1, sites), dtype=np.uint8)
    states[tree.root] = rng.choice(20, size=sites, p=own.frequencies)
    for node in reversed(range(tree.branches)):
        p = linalg.expm(q * tree.lengths[node] * np.array(speeds)[:, None, None])
        states[node] = (rng.random((sites, 1)) > p[speed, states[tree.parent[node]]].cumsum(axis=1)[:, :-1]).sum(axis=1)
    codes = states[: tree.taxa]
    return np.where(rng.random(codes.shape) < blurred, rng.integers(20, 24, codes.shape), codes).astype(np.uint8)


def spell(codes):
    return {f"t{i}": "".join(SYMBOLS[code] for code in row) for i, row in enumerate(codes.tolist())}


def site_lnl(tree, codes, values):
    rates = reference.gamma_rates(values.alpha, len(values.class_rates)) if values.alpha else values.class_rates
    given = {key: getattr(values, key) for key in ("rates", "frequencies", "p_inv", "class_weights", "lengths")}
    return reference.site_lnl(tree, MASKS[codes], class_rates=rates, **given)


def paml_text(name):
    """A published matrix as a user's file."""
    matrix, square = parse_model(name).matrix, np.zeros((20, 20))
    square[np.triu_indices(20, 1)] = matrix.rates
    rows = [square[:i, i] for i in range(1, 20)] + [[], matrix.frequencies]
    return "".join(" ".join(f"{value:.17g}" for value in row) + "\n" for row in rows)
