"""Small alignments, with their trees, for tests in any folder."""

from pathlib import Path

import numpy as np
import pytest
import reference
import samples

PRIMATES = Path(__file__).resolve().parents[1] / "examples" / "primates.fasta"


@pytest.fixture(scope="session")
def primates(tmp_path_factory):
    """The bundled example, with its accepted topology and no lengths."""
    apes = "((((Homo_sapiens,Pan),Gorilla),Pongo),Hylobates)"
    macaques = "(((Macaca_fuscata,M_mulatta),M_fascicularis),M_sylvanus)"
    tree = f"(Tarsius_syrichta,Lemur_catta,(({apes},{macaques}),Saimiri_sciureus));"
    return samples.write_sample(tmp_path_factory.mktemp("primates"), reference.read_fasta(PRIMATES), tree)


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """8 taxa and 500 sites of very unequal rates, with the true tree. With no gaps, programs agree on +F."""
    rng = np.random.default_rng(2)
    tree = samples.random_tree(rng, 8, 0.15)
    codes = samples.evolve(rng, tree, 500, speeds=(0, 0, 0.3, 0.6, 1, 2, 3))
    return samples.write_sample(tmp_path_factory.mktemp("simulated"), samples.spell(codes), tree)
