"""`mpifit compare`."""

from typing import Any

import click

from mpifit.cli.common import analyse, common_options
from mpifit.cli.partitions import partition_options
from mpifit.cli.replicates import gaps_option, replicates_option


@click.command()
@click.option("--trees", required=True, metavar="FILE", help="Two or more fully resolved candidate trees.")
@click.option("-m", "--model", multiple=True, metavar="MODEL", help="A model string. Repeat it for several.")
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
@partition_options
@common_options
def compare(**options: Any) -> None:
    """Rank candidate trees and models by their absolute fit.

    \b
    Example:
      mpifit compare primates.fasta --trees candidates.nwk -m GTR+FO+G4 -m HKY+G4
    """
    analyse(options)
