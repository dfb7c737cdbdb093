"""`mpifit adequacy`."""

from typing import Any

import click

from mpifit.cli.common import analyse, loci_options
from mpifit.cli.partitions import scheme_options
from mpifit.cli.replicates import gaps_option, replicates_option, tests_option


@click.command()
@scheme_options
@click.option("--tree", metavar="FILE", help="Keep this topology, for the data and for every replicate.")
@tests_option
@click.option(
    "--bins",
    type=click.IntRange(min=2),
    metavar="K",
    help="Bins of the Pearson test.  [default: the most of which 80% expect 5 sites; 35 for four taxa]",
)
@click.option("--calibrate", is_flag=True, help="Take the Pearson test's p from refitted replicates.")
@replicates_option(100)
@gaps_option
@loci_options
def adequacy(**options: Any) -> None:
    """Test whether a model could have produced the alignment.

    \b
    Example:
      mpifit adequacy primates.fasta -m GTR+FO+G4
    """
    analyse(options)
