from dataclasses import dataclass

import numpy as np
import pytest
import samples

from mpifit.data.tree import Tree


@dataclass(frozen=True)
class Genes:
    """Four genes of 300 sites, of which a and c evolve alike. The last lacks a taxon."""

    tree: Tree
    codes: np.ndarray
    sample: samples.Sample

    @property
    def ranges(self):
        return {name: f"{300 * i + 1}-{300 * i + 300}" for i, name in enumerate("abcd")}

    @property
    def sites(self):
        return {name: np.arange(300 * i, 300 * i + 300) for i, name in enumerate("abcd")}


@pytest.fixture(scope="session")
def genes(tmp_path_factory):
    rng = np.random.default_rng(3)
    tree = samples.random_tree(rng, 7, 0.12)
    slow = {"rates": (1, 1, 1, 1, 1, 1), "frequencies": (0.25, 0.25, 0.25, 0.25), "speeds": (0.4,)}
    fast = {"rates": (1, 12, 1, 1, 12, 1), "frequencies": (0.1, 0.4, 0.4, 0.1), "speeds": (0.1, 1, 2, 5)}
    codes = np.hstack([samples.evolve(rng, tree, 300, **each) for each in (slow, fast, slow, {"speeds": (0.2, 2)})])
    codes[2, 900:] = 15
    return Genes(tree, codes, samples.write_sample(tmp_path_factory.mktemp("genes"), samples.spell(codes), tree))
