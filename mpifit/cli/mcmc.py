"""`mpifit mcmc`."""

from typing import Any

import click

from mpifit.cli.common import common_options, finish, model_option, start
from mpifit.cli.sampling import sampling_options, take_sampling


@click.command()
@model_option
@sampling_options(runs="4", chains="3", heating="0.3", precision="0.04", samples="1000", max_iterations="100000")
@click.option("--outgroup", metavar="NAMES", help="Draw the root beside these taxa, separated by commas.")
@common_options
def mcmc(model: str, outgroup: str | None, **options: Any) -> None:
    """Sample the Bayesian posterior of the tree and the model, until the runs converge.

    \b
    Example:
      mpifit mcmc primates.fasta -m GTR+I+G --branch-prior exp:10
    """
    from mpifit.jobs.mcmc import plan
    from mpifit.models.grammar import parse_model

    parsed, sampling = parse_model(model), take_sampling(options)
    run = start("mcmc", options)
    rows = () if outgroup is None else run.find_taxa("--outgroup", outgroup)
    finish(run, plan(run.data, parsed, outgroup=rows, **sampling))
