"""Turn polytomies into bifurcations."""

from collections import deque

from mpifit.data.tree import Tree, from_edges


def resolve(tree: Tree) -> Tree:
    """A binary tree with all the splits and lengths of `tree`. The new branches have length 0.

    Neighbours are paired off in rounds, so the result depends on the topology alone and stays shallow.
    """
    if tree.is_binary:
        return tree
    lengths: list[float] = [*tree.lengths.tolist(), 0.0]  # above each node; the root's is not used
    edges = []
    for node, children in enumerate(tree.children()):
        waiting = deque(children)
        while len(waiting) > (3 if node == tree.root else 2):
            joint = len(lengths)
            lengths.append(0.0)
            edges += [(waiting.popleft(), joint), (waiting.popleft(), joint)]
            waiting.append(joint)
        edges += [(child, node) for child in waiting]
    return from_edges(tree.taxa, edges, [lengths[child] for child, _ in edges])
