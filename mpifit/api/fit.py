"""`mpifit.fit`."""

from typing import Unpack

from mpifit.api.call import Prepared, RunOptions, analysis
from mpifit.api.given import AlignmentLike, TreeLike
from mpifit.api.inputs import Run
from mpifit.jobs.fit import plan
from mpifit.models.grammar import parse_model


@analysis
def fit(
    alignment: AlignmentLike, model: str, tree: TreeLike, *, fixed_branches: bool = False, **options: Unpack[RunOptions]
) -> Prepared:
    """Fit one model on a fixed topology, or with `fixed_branches` on its lengths too. The result has `fit`."""
    parsed = parse_model(model)
    run = Run("fit", alignment, options)
    return run, plan(run.data, parsed, run.read_binary_tree("--tree", tree), fixed_lengths=fixed_branches)
