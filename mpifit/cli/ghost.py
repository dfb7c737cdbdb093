"""`mpifit ghost`."""

from typing import Any

import click

from mpifit.cli.common import analyse, common_options
from mpifit.cli.partitions import partition_options


@click.command()
@click.option(
    "-m",
    "--model",
    metavar="MODEL",
    help="The base model, with or without +I. With +H4 or *H4 it sets the classes and the linkage too.  "
    "[default: GTR+FO, or LG+F for proteins]",
)
@click.option("--classes", metavar="LIST", help="Numbers of classes, such as 4, 1-6 or 2,4.  [default: 4]")
@click.option(
    "--linkage",
    type=click.Choice(["linked", "unlinked", "both"], case_sensitive=False),
    help="Whether the classes share their rates and frequencies.  [default: both]",
)
@click.option(
    "--restarts",
    type=click.IntRange(min=1),
    metavar="N",
    help="Starts for each model. A larger number later adds to those done.  [default: 20]",
)
@click.option(
    "--optimizer",
    type=click.Choice(["hybrid", "em"], case_sensitive=False),
    default="hybrid",
    show_default=True,
    help="For each restart: EM followed by quasi-Newton steps, or the paper's EM alone.",
)
@click.option("--tree", metavar="FILE", help="Keep this topology, and do not search.")
@partition_options
@common_options
def ghost(**options: Any) -> None:
    """Fit GHOST mixtures, whose classes of sites each have their own branch lengths.

    \b
    Example:
      mpifit ghost primates.fasta --classes 1-4 --linkage both
    """
    analyse(options)
