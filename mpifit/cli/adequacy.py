"""`mpifit adequacy`."""

from typing import Any

import click

from mpifit.cli.common import common_options, finish, model_option, start
from mpifit.cli.replicates import gaps_option, replicates_option


@click.command()
@model_option
@click.option("--tree", metavar="FILE", help="Keep this topology, for the data and for every replicate.")
@click.option("--tests", metavar="LIST", help="Any of pearson, goldman-cox and composition.  [default: all that apply]")
@click.option(
    "--bins",
    type=click.IntRange(min=2),
    metavar="K",
    help="Bins of the Pearson test.  [default: the most of which 80% expect 5 sites; 35 for four taxa]",
)
@click.option("--calibrate", is_flag=True, help="Take the Pearson test's p from refitted replicates.")
@replicates_option(100)
@gaps_option
@common_options
def adequacy(
    model: str,
    tree: str | None,
    tests: str | None,
    bins: int | None,
    calibrate: bool,
    replicates: int,
    gaps: str,
    **options: Any,
) -> None:
    """Test whether a model could have produced the alignment.

    \b
    Example:
      mpifit adequacy primates.fasta -m GTR+FO+G4
    """
    from mpifit.jobs.adequacy import Tests, parse_tests, plan
    from mpifit.jobs.replicates import Gaps
    from mpifit.models.grammar import parse_model

    parsed, chosen = parse_model(model), Tests(parse_tests(tests), replicates, bins, calibrate, Gaps(gaps))
    run = start("adequacy", options)
    finish(run, plan(run.data, parsed, None if tree is None else run.read_binary_tree("--tree", tree), chosen))
