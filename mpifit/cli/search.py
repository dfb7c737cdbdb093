"""`mpifit search`."""

from typing import Any

import click

from mpifit.cli.common import analyse, common_options
from mpifit.cli.partitions import scheme_options


@click.command()
@scheme_options
@click.option("--start-tree", metavar="FILE", help="Begin from this tree. Any further starts are parsimony trees.")
@click.option(
    "--starts",
    type=click.IntRange(min=1),
    metavar="N",
    help="Trees to begin from.  [default: 4, or 1 with --start-tree]",
)
@click.option(
    "--constraint", metavar="FILE", help="Keep every split of this tree, which may lack taxa and have polytomies."
)
@click.option(
    "--bootstrap",
    type=click.IntRange(min=0),
    default=0,
    metavar="N",
    help="Replicates for support. A larger number later adds to those done.",
)
@click.option("--outgroup", metavar="NAMES", help="Draw the root beside these taxa, separated by commas.")
@common_options
def search(**options: Any) -> None:
    """Find the maximum-likelihood tree under one model.

    \b
    Example:
      mpifit search primates.fasta -m GTR+FO+G4 --bootstrap 100 --outgroup Lemur_catta
    """
    analyse(options)
