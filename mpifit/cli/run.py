"""`mpifit run`."""

from typing import Any

import click

from mpifit.cli.common import analyse, loci_options
from mpifit.cli.partitions import partition_options
from mpifit.cli.replicates import gaps_option, replicates_option, tests_option
from mpifit.cli.select import grid_options


@click.command()
@click.option("--thorough", is_flag=True, help="Also rank the trees found by absolute fit, and make Brown's test.")
@click.option(
    "--bootstrap",
    type=click.IntRange(min=0),
    default=100,
    show_default=True,
    metavar="N",
    help="Replicates for support.",
)
@replicates_option(100)
@tests_option
@click.option("--no-alternatives", is_flag=True, help="Do not try FreeRate and GHOST if the winner is rejected.")
@grid_options
@gaps_option
@partition_options
@click.option("--merge", is_flag=True, help="Join similar partitions while that lowers BIC.")
@loci_options
def run(**options: Any) -> None:
    """Find the model and the tree, and test whether to trust them.

    Selects a model, searches for its tree, bootstraps it, tests the model, and writes report.html. If the
    winner is rejected, FreeRate and GHOST are tried too.

    \b
    Example:
      mpifit run primates.fasta
    """
    analyse(options)
