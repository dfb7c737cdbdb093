"""`mpifit select`."""

from typing import Any

import click

from mpifit.cli.common import common_options, finish, start


@click.command()
@click.option("--tree", metavar="FILE", help="Score the models on this topology, and do not search.")
@click.option("--no-search", is_flag=True, help="Score the models on a parsimony tree, and do not search.")
@click.option(
    "--models",
    default="all",
    show_default=True,
    metavar="LIST",
    help="The symmetries: all 203, the 11 that are named, or a list such as HKY,GTR,010023.",
)
@click.option(
    "--rates",
    default="E,I,G,I+G",
    show_default=True,
    metavar="LIST",
    help="Rates across sites: E (equal), I, G, I+G, R, I+R. R chooses its number of classes; G8 or R3 fixes it.",
)
@click.option(
    "--freqs",
    default="FQ,F",
    show_default=True,
    metavar="LIST",
    help="Base frequencies: FQ (equal), F (counted), FO (optimised).",
)
@common_options
def select(tree: str | None, no_search: bool, models: str, rates: str, freqs: str, **options: Any) -> None:
    """Rank the 203 reversible DNA models by five criteria.

    Unless --tree or --no-search is given, the models are scored on a maximum-likelihood tree, and the
    trees under the winners and under GTR are compared.

    \b
    Example:
      mpirun -n 4 mpifit select primates.fasta
    """
    from mpifit.jobs.select import plan
    from mpifit.models.grid import parse_grid

    grid = parse_grid(models, rates, freqs)
    run = start("select", options)
    given = None if tree is None else run.read_binary_tree("--tree", tree)
    finish(run, plan(run.data, grid, given, search=given is None and not no_search))
