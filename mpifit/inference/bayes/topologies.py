"""The distinct topologies and splits of a sample of trees, and Brown's (2014) statistics of them."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from mpifit.arrays import Floats, Ints
from mpifit.data.splits import splits_of
from mpifit.data.tree import Tree

_BLOCK = 1024


@dataclass(frozen=True, eq=False)
class Topologies:
    """Splits are numbered, and only the inner ones count."""

    parents: Ints  # (topologies, branches)
    of_sample: Ints  # (samples,), each sample's topology
    splits: Ints  # (topologies, taxa - 3), the split of each inner branch
    first_seen: Ints  # for each split, a place in `splits` flattened

    @classmethod
    def of(cls, parents: Ints) -> "Topologies":
        """Splits are told apart by 64-bit sums of random keys for their tips."""
        parents, taxa = np.ascontiguousarray(parents), (parents.shape[1] + 3) // 2
        rows = parents.view(f"V{parents.strides[0]}").ravel()
        _, first, of_sample = np.unique(rows, return_index=True, return_inverse=True)
        distinct, every = parents[first], np.arange(len(first))
        keys = np.zeros((2 * taxa - 2, len(first)), dtype=np.uint64)
        keys[:taxa] = np.random.PCG64(0).random_raw(taxa)[:, None]
        for node, above in enumerate(distinct.T):
            keys[above, every] += keys[node]
        _, seen, numbers = np.unique(keys[taxa:-1].T.ravel(), return_index=True, return_inverse=True)
        return cls(distinct, of_sample, numbers.reshape(len(first), taxa - 3), seen)

    @property
    def taxa(self) -> int:
        return int(self.splits.shape[1]) + 3

    @property
    def counts(self) -> Ints:
        return np.bincount(self.of_sample)

    def split_shares(self, runs: int = 1) -> Floats:
        """Shape (runs, splits), for samples that come run by run."""
        by_run = self.splits[self.of_sample].reshape(runs, -1)
        counts = np.array([np.bincount(row, minlength=len(self.first_seen)) for row in by_run])
        return counts / (len(self.of_sample) // runs)

    def holding(self, chosen: Ints) -> Floats:
        """Shape (topologies, chosen): 1 where a topology has a split."""
        place = np.full(len(self.first_seen), len(chosen))
        place[chosen] = np.arange(len(chosen))
        table = np.zeros((len(self.parents), len(chosen) + 1))
        np.put_along_axis(table, place[self.splits], 1.0, axis=1)
        return table[:, :-1]

    def bit_sets(self, chosen: Ints) -> list[int]:
        """The splits as `data.splits` names them."""
        places = [divmod(place, self.taxa - 3) for place in self.first_seen[chosen].tolist()]
        found: dict[int, int] = {}
        current, of_tree = -1, []
        for topology, branch in sorted(places):
            if topology != current:
                parent = self.parents[topology]
                current, of_tree = topology, splits_of(Tree(self.taxa, parent, np.zeros(len(parent))))
            found[topology * self.taxa + branch] = of_tree[self.taxa + branch]
        return [found[topology * self.taxa + branch] for topology, branch in places]

    def entropy_gain(self) -> float:
        """From a uniform prior on the (2n - 5)!! topologies."""
        inner, shares = self.taxa - 2, self.counts / len(self.of_sample)
        log_trees = math.lgamma(2 * inner + 1) - math.lgamma(inner + 1) - inner * math.log(2.0)
        return log_trees + math.fsum((shares * np.log(shares)).tolist())

    def distance_counts(self) -> Ints:
        """How many pairs of samples have each symmetric difference, from 0 up."""
        counts, inner = self.counts, self.taxa - 3
        recurring = np.flatnonzero(np.bincount(self.splits.ravel()) > 1)
        shared = np.zeros((len(counts), len(counts)), dtype=np.float32)
        for start in range(0, len(recurring), _BLOCK):
            table = self.holding(recurring[start : start + _BLOCK]).astype(np.float32)
            shared += table @ table.T
        pairs = np.zeros(2 * inner + 1)
        pairs[0] = (counts * (counts - 1) // 2).sum()
        for i in range(1, len(counts)):
            pairs += np.bincount(2 * (inner - shared[i, :i].astype(np.int64)), counts[i] * counts[:i], len(pairs))
        return pairs.astype(np.int64)


def quantile(counts: Ints, share: Fraction) -> float:
    """Brown's equation 1, with positions counted from 1, for values 0, 1, ... that occur so many times each."""
    reached = np.cumsum(counts)
    position, rest = divmod(int(reached[-1]) * share.numerator, share.denominator)
    return float(np.searchsorted(reached, [position + 1 if rest else position, position + 1]).mean())
