"""Options of the commands that simulate replicates."""

from collections.abc import Callable
from typing import Any

import click

gaps_option = click.option(
    "--gaps",
    type=click.Choice(["mask", "drop"], case_sensitive=False),
    default="mask",
    show_default=True,
    help="Copy the alignment's gaps and ambiguities onto each replicate as missing cells, or drop their columns.",
)
tests_option = click.option(
    "--tests", metavar="LIST", help="Any of pearson, goldman-cox and composition.  [default: all that apply]"
)


def replicates_option(default: int, *, least: int = 1) -> Callable[[Callable[..., Any]], Any]:
    return click.option(
        "--replicates",
        type=click.IntRange(min=least),
        default=default,
        show_default=True,
        metavar="N",
        help="Simulated alignments. A larger number later adds to those done.",
    )
