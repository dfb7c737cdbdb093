"""`mpifit mcmc`."""

from typing import Any

import click

from mpifit.cli.common import analyse, common_options
from mpifit.cli.partitions import scheme_options
from mpifit.cli.sampling import sampling_options


@click.command()
@scheme_options
@sampling_options(runs=4, precision=0.04, samples=1000, max_iterations=100_000)
@click.option("--outgroup", metavar="NAMES", help="Draw the root beside these taxa, separated by commas.")
@common_options
def mcmc(**options: Any) -> None:
    """Sample the Bayesian posterior of the tree and the model, until the runs converge.

    \b
    Example:
      mpifit mcmc primates.fasta -m GTR+I+G --branch-prior exp:10
    """
    analyse(options)
