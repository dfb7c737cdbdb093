"""Read trees that come without an alignment, or with more taxa than it has."""

import functools

import numpy as np

from mpifit.data.alignment import Alignment
from mpifit.data.formats import parse_trees
from mpifit.data.names import NameIndex
from mpifit.data.read import trees_from
from mpifit.data.source import Source
from mpifit.data.tree import Tree, from_edges


def only_names(names: tuple[str, ...], source: str) -> Alignment:
    """An alignment without sites, against which trees can be read."""
    return Alignment(names, np.zeros((len(names), 0), dtype=np.uint8), source)


def taxa_of(trees: Source) -> Alignment:
    first = next(parse_trees(trees), None)
    return only_names(tuple(dict.fromkeys(first.tips.values())) if first else (), "the first tree")


@functools.lru_cache(maxsize=1)
def _only_tree(source: Source) -> tuple[Tree, tuple[str, ...]]:
    taxa = taxa_of(source)
    if len(trees := trees_from(source, taxa).trees) > 1:
        raise source.error(f"there are {len(trees)} trees here. Put one in a file of its own.")
    return trees[0], taxa.names


def pruned_tree(source: Source, alignment: Alignment) -> Tree:
    """The one tree of a file, without the taxa that the alignment lacks."""
    (tree, labels), index = _only_tree(source), NameIndex(alignment)
    tips = [tip for tip, label in enumerate(labels) if index.find(label)]
    rows = index.match([labels[tip] for tip in tips], (), source.name, subset=False)
    number = alignment.taxa + np.arange(tree.root + 1)
    number[tips] = rows
    return from_edges(alignment.taxa, number[tree.edges()].tolist(), tree.lengths.tolist())
