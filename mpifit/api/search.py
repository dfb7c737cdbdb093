"""`mpifit.search`."""

from collections.abc import Sequence
from typing import Unpack

from mpifit.api.call import Prepared, RunOptions, analysis, at_least
from mpifit.api.given import AlignmentLike, TreeLike
from mpifit.api.inputs import Run
from mpifit.inference.constraint import Constraint
from mpifit.jobs.search import plan
from mpifit.models.grammar import parse_model


@analysis
def search(
    alignment: AlignmentLike,
    model: str,
    *,
    start_tree: TreeLike | None = None,
    starts: int | None = None,
    constraint: TreeLike | None = None,
    bootstrap: int = 0,
    outgroup: str | Sequence[str] | None = None,
    **options: Unpack[RunOptions],
) -> Prepared:
    """Find the maximum-likelihood tree under one model. The result has `fit` and `bootstrap`.

    The search begins from `starts` trees, of which `start_tree` is the first, and keeps every split of `constraint`.
    `bootstrap` is the number of replicates for support. `outgroup` names the taxa beside which the root is drawn.
    """
    at_least(1, starts=starts)
    at_least(0, bootstrap=bootstrap)
    parsed = parse_model(model)
    run = Run("search", alignment, options)
    return run, plan(
        run.data,
        parsed,
        start_tree=None if start_tree is None else run.read_binary_tree("--start-tree", start_tree),
        starts=starts,
        constraint=None if constraint is None else Constraint(*run.read_tree("--constraint", constraint, subset=True)),
        replicates=bootstrap,
        outgroup=() if outgroup is None else run.find_taxa("--outgroup", outgroup),
    )
