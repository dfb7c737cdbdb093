"""Where each node of a tree is drawn. Nothing here recurses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpifit.data.formats.newick import parse_newick
from mpifit.data.source import Source
from mpifit.data.splits import lengths_by_split, splits_of
from mpifit.data.tree import Tree, from_edges


@dataclass(frozen=True)
class Layout:
    """Nodes in preorder, from a root that divides one branch in two."""

    parent: list[int]
    split: list[int]  # of the branch above
    part: list[float]  # of that branch's length: 1 except beside the root
    tip: list[int]  # the taxon, or -1
    row: list[float]
    lengths: dict[int, float]  # by split
    outgroup: bool  # whether the user chose the root
    measured: bool  # False if the tree lacks a length, and all are drawn as 1

    def depths(self, lengths: Mapping[int, float]) -> list[float]:
        depths = [0.0]
        for parent, split, part in zip(self.parent[1:], self.split[1:], self.part[1:], strict=True):
            depths.append(depths[parent] + part * lengths[split])
        return depths


def read_tree(newick: str, names: Sequence[str]) -> tuple[Tree, int | None]:
    """With the split at its root, if it is written with one."""
    [written] = parse_newick(Source("a tree of the results", newick.encode()), 0)
    taxa, rows, root = len(names), {name: row for row, name in enumerate(names)}, len(written.parent)
    number = [rows[written.tips[node]] if node in written.tips else taxa + node for node in range(root + 1)]
    tree = from_edges(taxa, [(number[node], number[up]) for node, up in enumerate(written.parent)], written.lengths)
    if written.parent.count(root) != 2:
        return tree, None
    first = written.parent.index(root)
    return tree, _without_first(sum(1 << number[node] for node in written.tips if node <= first), taxa)


def split_of(side: Any) -> int:
    """From the booleans of a results file."""
    return _without_first(int.from_bytes(np.packbits(side, bitorder="little").tobytes(), "little"), len(side))


def _without_first(tips: int, taxa: int) -> int:
    return tips ^ ((1 << taxa) - 1) if tips & 1 else tips


def lay_out(newick: str, names: Sequence[str], like: Layout | None = None) -> Layout:
    """Rooted as it is written, or else where `like` is, or else at its midpoint. Smaller groups come first."""
    tree, written_root = read_tree(newick, names)
    if not (measured := bool(np.isfinite(tree.lengths).all() and tree.lengths.any())):
        tree = tree.with_lengths(np.ones(tree.branches))
    splits, above = splits_of(tree), tree.parent.tolist()
    neighbours: list[list[tuple[int, int]]] = [[] for _ in range(tree.root + 1)]  # (node, branch)
    for node, up in enumerate(above):
        neighbours[node].append((up, node))
        neighbours[up].append((node, node))
    if written_root is not None:
        branch, part = splits.index(written_root), 0.5
    elif like and like.split[1] in splits:
        branch, part = splits.index(like.split[1]), 0.5
    else:
        branch, part = _midpoint(neighbours, tree.lengths.tolist(), tree.taxa)

    # Each visit is (node, the node it is reached from, branch, part of that branch).
    tops = [(branch, above[branch], branch, part), (above[branch], branch, branch, 1 - part)]
    visits = list(tops)
    for node, origin, _, _ in visits:
        visits.extend((other, node, by, 1.0) for other, by in neighbours[node] if other != origin)
    size = [int(node < tree.taxa) for node in range(tree.root + 1)]
    for node, origin, _, _ in reversed(visits[2:]):
        size[origin] += size[node]

    layout = Layout([-1], [0], [0.0], [-1], [0.0], lengths_by_split(tree), written_root is not None, measured)
    stack = [(visit, 0) for visit in sorted(tops, key=lambda visit: (-size[visit[0]], -visit[0]))]
    while stack:
        (node, origin, by, part), parent = stack.pop()
        onward = sorted((-size[other], -other, by) for other, by in neighbours[node] if other != origin)
        stack.extend(((-other, node, by, 1.0), len(layout.parent)) for _, other, by in onward)
        layout.parent.append(parent)
        layout.split.append(splits[by])
        layout.part.append(part)
        layout.tip.append(node if node < tree.taxa else -1)
    layout.row[:] = _rows(layout.parent, layout.tip)
    return layout


def _rows(parent: list[int], tip: list[int]) -> list[float]:
    """Tips take a row each, and a node lies midway between its outer children."""
    rows, free = [0.0] * len(parent), sum(taxon >= 0 for taxon in tip)
    children: list[list[float]] = [[] for _ in parent]
    for node in reversed(range(len(parent))):
        if tip[node] >= 0:
            rows[node] = free = free - 1
        else:
            rows[node] = (children[node][0] + children[node][-1]) / 2
        if node:
            children[parent[node]].append(rows[node])
    return rows


def _midpoint(neighbours: list[list[tuple[int, int]]], lengths: list[float], taxa: int) -> tuple[int, float]:
    """The branch halfway along the longest path, and the part of it on the side of the node with its number."""

    def farthest(start: int) -> tuple[int, dict[int, tuple[float, int, int]]]:
        reached, queue = {start: (0.0, -1, -1)}, [start]  # distance, previous node, branch
        for node in queue:
            for other, branch in neighbours[node]:
                if other not in reached:
                    reached[other] = reached[node][0] + lengths[branch], node, branch
                    queue.append(other)
        return max((tip for tip in range(taxa) if tip != start), key=lambda tip: reached[tip][0]), reached

    node, reached = farthest(farthest(0)[0])
    half = reached[node][0] / 2
    while reached[reached[node][1]][0] > half:
        node = reached[node][1]
    distance, _, branch = reached[node]
    # Right at a node, the root would look like a polytomy.
    part = min(max((distance - half) / (lengths[branch] or 1.0), 0.1), 0.9)
    return branch, part if branch == node else 1 - part
