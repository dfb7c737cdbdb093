"""`mpifit.ghost`."""

from collections.abc import Iterable
from typing import Literal, Unpack

from mpifit.api.call import Prepared, RunOptions, analysis, at_least, one_of, with_commas
from mpifit.api.given import AlignmentLike, TreeLike
from mpifit.api.inputs import Run
from mpifit.jobs.ghost import plan
from mpifit.jobs.mixtures import RESTARTS, Effort
from mpifit.models.grid import parse_mixtures


@analysis
def ghost(
    alignment: AlignmentLike,
    model: str | None = None,
    *,
    classes: int | str | Iterable[int] | None = None,
    linkage: Literal["linked", "unlinked", "both"] | None = None,
    restarts: int | None = None,
    optimizer: Literal["hybrid", "em"] = "hybrid",
    tree: TreeLike | None = None,
    **options: Unpack[RunOptions],
) -> Prepared:
    """Fit GHOST mixtures, whose classes each have their own branch lengths. The result has `fits` and `best`.

    `model` is the base model, by default GTR+FO or LG+F. Each number of `classes` (4) is fitted under each `linkage`
    (both) from `restarts` (20) starts. With `tree` the topology is fixed.
    """
    at_least(1, restarts=restarts)
    one_of(("linked", "unlinked", "both"), linkage=linkage)
    one_of(("hybrid", "em"), optimizer=optimizer)
    run = Run("ghost", alignment, options)
    mixtures = parse_mixtures(model, with_commas(classes), linkage, run.data.patterns.states)
    effort = Effort(mixtures, restarts or RESTARTS, em_only=optimizer == "em")
    return run, plan(run.data, effort, None if tree is None else run.read_binary_tree("--tree", tree))
