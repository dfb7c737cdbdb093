"""`mpifit.select`."""

from collections.abc import Sequence
from functools import partial
from typing import Unpack

from mpifit.api.call import Prepared, RunOptions, analysis, with_commas
from mpifit.api.given import TreeLike
from mpifit.api.loci import AlignmentsLike, one_or_many
from mpifit.data.tree import Tree
from mpifit.jobs.analysis import Analysis
from mpifit.jobs.data import Data
from mpifit.jobs.select import plan
from mpifit.models.grid import parse_grid


@analysis
def select(
    alignment: AlignmentsLike,
    *,
    tree: TreeLike | None = None,
    no_search: bool = False,
    models: str | Sequence[str] = "all",
    rates: str | Sequence[str] = "E,I,G,I+G",
    freqs: str | Sequence[str] | None = None,
    each_partition: bool = False,
    **options: Unpack[RunOptions],
) -> Prepared:
    """Rank every combination of `models`, `rates` and `freqs` by five criteria. The result has `best` and `models`.

    They are scored on `tree`, on a parsimony tree with `no_search`, or else on a maximum-likelihood tree. Several
    alignments, a folder or `each_partition` give a result with `loci` instead.
    """
    planner = partial(_plan, with_commas(models), with_commas(rates), with_commas(freqs), no_search)
    return one_or_many("select", alignment, options, planner, tree=tree, each_partition=each_partition)


def _plan(models: str, rates: str, freqs: str | None, no_search: bool, data: Data, tree: Tree | None) -> Analysis:
    return plan(data, parse_grid(models, rates, freqs, data.patterns.states), tree, search=not (tree or no_search))
