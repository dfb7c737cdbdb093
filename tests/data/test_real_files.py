"""Files that other people wrote, against their published dimensions and DendroPy's reading."""

import dendropy
import pytest
from data.saved import codes_of
from data.test_round_trips import splits_by_dendropy, splits_of
from shared_data import shared_path

from mpifit.data.read import read_alignment, read_trees

DIMENSIONS = {
    "formats/reference_dna.phy": (6, 13),
    "formats/reference_dna2.phy": (6, 39),
    "formats/horses.phy": (10, 40),
    "formats/two.dat": (5, 60),
    "formats/four.dat": (5, 42),
    "formats/five.dat": (5, 42),
    "formats/opuntia.aln": (7, 156),
    "formats/muscle.aln": (3, 687),
    "formats/primates.chars.interleaved.nexus": (12, 898),
    "formats/COII_Apes.nex": (24, 684),
    "formats/interleaved-charsets-all.nex": (8, 4716),
    "formats/pythonidae.chars.phylip": (33, 2716),
    "formats/standard-test-chars-dna.fasta": (15, 256),
    "formats/standard-test-chars-dna.matchchar.nexus": (15, 256),
    "alignments/ds1-27.phy": (27, 1949),
    "alignments/ds7-59.phy": (59, 1824),
    "alignments/its-354.phy": (354, 460),
    "alignments/lice-17.phy": (17, 379),
    "alignments/mammals-23.phy": (23, 9741),
    "alignments/primates-12.nex": (12, 898),
    "alignments/rbcl-500.phy": (500, 1398),
    "alignments/rrna-101.phy": (101, 1858),
    "alignments/rrna-218.phy": (218, 2294),
    "alignments/treebase-1785.fa": (1785, 807),
    "alignments/turtle-20k.fa": (16, 20820),
    "alignments/turtle-187k.phy": (16, 187026),
}


@pytest.mark.parametrize("name", DIMENSIONS)
def test_dimensions(name):
    assert read_alignment(shared_path(name)).codes.shape == DIMENSIONS[name]


@pytest.mark.parametrize(("name", "taxa"), [("protein-18.phy", 18), ("protein-40.fa", 40)])
def test_proteins_are_recognised(name, taxa):
    path = shared_path(f"alignments/{name}")
    alignment = read_alignment(path)
    assert (alignment.taxa, alignment.states.name) == (taxa, "protein")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *[(name, {"schema": "nexus", "preserve_underscores": True}) for name in DIMENSIONS if ".nex" in name],
        ("formats/standard-test-chars-dna.fasta", {"schema": "fasta"}),
        ("formats/pythonidae.chars.phylip", {"schema": "phylip"}),
        ("formats/horses.phy", {"schema": "phylip", "strict": True}),
        ("formats/five.dat", {"schema": "phylip", "strict": True}),
        ("formats/four.dat", {"schema": "phylip", "strict": True, "interleaved": True}),
        ("formats/reference_dna2.phy", {"schema": "phylip", "strict": True, "interleaved": True}),
    ],
)
def test_cells_agree_with_dendropy(name, options):
    path = shared_path(name)
    theirs = dendropy.DnaCharacterMatrix.get(data=path.read_text("latin-1"), **options)
    ours = read_alignment(path)
    assert ours.names == tuple(taxon.label for taxon in theirs)
    assert ours.codes.tolist() == codes_of(theirs[taxon].symbols_as_string() for taxon in theirs)


def test_charsets():
    charsets = read_alignment(shared_path("formats/interleaved-charsets-all.nex")).charsets
    assert {charset.name: charset.ranges for charset in charsets} == {
        "c1": (range(1701),),
        "c2": (range(1701, 3159),),
        "c3": (range(3159, 4716),),
    }


@pytest.mark.parametrize(
    ("alignment", "tree"),
    [
        ("formats/pythonidae.chars.phylip", "formats/pythonidae.mle.newick"),
        ("alignments/its-354.phy", "trees/its-354.nwk"),
        ("alignments/rrna-218.phy", "trees/rrna-218.nwk"),
    ],
)
def test_trees_agree_with_dendropy(alignment, tree):
    alignment, path = read_alignment(shared_path(alignment)), shared_path(tree)
    (ours,) = read_trees(path, alignment).trees
    theirs = splits_by_dendropy(path.read_text(), alignment.names)
    lengths = {split: length for split, (length, _) in splits_of(ours, alignment.names, {}).items()}
    assert lengths == pytest.approx({split: length for split, (length, _) in theirs.items()})


def test_trees_that_phylip_wrote():
    found = read_trees(shared_path("formats/horses.tree"), read_alignment(shared_path("formats/horses.phy")))
    assert [tree.is_binary for tree in found.trees] == [True, True]
    assert "negative branch lengths (4 in all)" in found.warnings[0]
