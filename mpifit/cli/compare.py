"""`mpifit compare`."""

from typing import Any

import click

from mpifit.cli.common import common_options, finish, start
from mpifit.cli.replicates import gaps_option, replicates_option


@click.command()
@click.option("--trees", required=True, metavar="FILE", help="Two or more fully resolved candidate trees.")
@click.option("-m", "--model", "models", multiple=True, metavar="MODEL", help="A model string. Repeat it for several.")
@replicates_option(500)
@click.option(
    "--p-factor", type=float, default=10_000, show_default=True, metavar="P", help="Divides the scores of mismatches."
)
@click.option("--ggp", is_flag=True, help="Add the variance term GGp to A.")
@click.option("--separation", is_flag=True, help="Add MS: how often each candidate would win if it were the truth.")
@click.option(
    "--replicates-from",
    multiple=True,
    metavar="PATH",
    help="A file or folder of replicates made elsewhere, once for each tree in turn, and again for each further "
    "model. Nothing is fitted, and -m only names the models.",
)
@gaps_option
@common_options
def compare(
    trees: str,
    models: tuple[str, ...],
    replicates: int,
    p_factor: float,
    ggp: bool,
    separation: bool,
    replicates_from: tuple[str, ...],
    gaps: str,
    **options: Any,
) -> None:
    """Rank candidate trees and models by their absolute fit.

    \b
    Example:
      mpifit compare primates.fasta --trees candidates.nwk -m GTR+FO+G4 -m HKY+G4
    """
    from mpifit.jobs import foreign
    from mpifit.jobs.compare import plan
    from mpifit.jobs.ranking import Scoring
    from mpifit.jobs.replicates import Gaps
    from mpifit.models.grammar import parse_model

    scoring = Scoring(p_factor, ggp, separation, Gaps(gaps))
    if not models and not replicates_from:
        raise click.UsageError("Give a model with -m, or replicates with --replicates-from.")
    parsed = [] if replicates_from else [parse_model(model) for model in models]
    run = start("compare", options)
    candidates = run.read_resolved_trees("--trees", trees)
    if replicates_from:
        sets = [(path, run.read_replicates(path)) for path in replicates_from]
        finish(run, foreign.plan(run.data, models, candidates, sets, scoring))
    else:
        finish(run, plan(run.data, parsed, candidates, replicates, scoring))
