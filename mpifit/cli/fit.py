"""`mpifit fit`."""

from typing import Any

import click

from mpifit.cli.common import analyse, common_options
from mpifit.cli.partitions import scheme_options


@click.command()
@scheme_options
@click.option("--tree", required=True, metavar="FILE", help="The topology, which stays fixed.")
@click.option("--fixed-branches", is_flag=True, help="Keep the tree's branch lengths too.")
@common_options
def fit(**options: Any) -> None:
    """Fit one model on a fixed tree.

    \b
    Example:
      mpifit fit primates.fasta -m GTR+FO+G4 --tree tree.nwk
    """
    analyse(options)
