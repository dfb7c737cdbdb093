"""`mpifit fit`."""

from typing import Any

import click

from mpifit.cli.common import common_options, finish, model_option, start


@click.command()
@model_option
@click.option("--tree", required=True, metavar="FILE", help="The topology, which stays fixed.")
@click.option("--fixed-branches", is_flag=True, help="Keep the tree's branch lengths too.")
@common_options
def fit(model: str, tree: str, fixed_branches: bool, **options: Any) -> None:
    """Fit one model on a fixed tree.

    \b
    Example:
      mpifit fit primates.fasta -m GTR+FO+G4 --tree tree.nwk
    """
    from mpifit.jobs.fit import plan
    from mpifit.models.grammar import parse_model

    parsed = parse_model(model)
    run = start("fit", options)
    finish(run, plan(run.data, parsed, run.read_binary_tree("--tree", tree), fixed_lengths=fixed_branches))
