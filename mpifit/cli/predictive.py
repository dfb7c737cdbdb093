"""`mpifit predictive`."""

from typing import Any

import click

from mpifit.cli.common import analyse, loci_options
from mpifit.cli.partitions import scheme_options
from mpifit.cli.replicates import gaps_option, replicates_option
from mpifit.cli.sampling import sampling_options


@click.command()
@scheme_options
@replicates_option(100, least=2)
@click.option("--data-only", is_flag=True, help="Test only site patterns and composition, with no MCMC on replicates.")
@click.option("--posterior", metavar="PREFIX", help="Draw from MrBayes's files PREFIX.run1.p, PREFIX.run1.t and so on.")
@click.option(
    "--posterior-burn-in", type=float, metavar="X", help="The share of each of those files to skip.  [default: 0.25]"
)
@gaps_option
@sampling_options(runs=2, precision=0.1, samples=500, max_iterations=10_000)
@loci_options
def predictive(**options: Any) -> None:
    """Test whether the inferred tree is plausible, by Brown's posterior predictive method.

    \b
    Example:
      mpifit predictive primates.fasta -m GTR+I+G --replicates 100
    """
    analyse(options)
