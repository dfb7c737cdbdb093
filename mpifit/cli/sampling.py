"""Options of the commands that sample a posterior. One that is not given is left to the plan's own default."""

from collections.abc import Callable
from typing import Any

import click

_NAMES = ("runs", "chains", "heating", "precision", "samples", "max_iterations")


def sampling_options(**defaults: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """`defaults` is what the help shows."""
    count = click.IntRange(min=1)
    described = (
        (count, "N", "Independent runs, which are compared to judge convergence."),
        (count, "N", "Chains in each run: the cold one, and heated ones that cross between peaks."),
        (float, "X", "Chain i, counted from 0, raises the likelihood to 1 / (1 + i X)."),
        (float, "X", "Stop when no split's probability has a wider 95% interval, given enough ESS and a low R-hat."),
        (count, "N", "Samples to keep from each run, at least."),
        (count, "N", "Stop here even without convergence. An iteration visits every branch."),
    )

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        for name, (kind, metavar, text) in reversed(list(zip(_NAMES, described, strict=True))):
            flag = f"--{name.replace('_', '-')}"
            command = click.option(flag, type=kind, metavar=metavar, help=f"{text}  [default: {defaults[name]}]")(
                command
            )
        return click.option(
            "--branch-prior",
            default="exp:10",
            show_default=True,
            metavar="PRIOR",
            help="exp:RATE for each branch, or MrBayes's compound gammadir:SHAPE,RATE,A,C.",
        )(command)

    return decorate


def take_sampling(options: dict[str, Any]) -> dict[str, Any]:
    """Remove these options from a command's, and return them as a plan's keywords."""
    from mpifit.inference.bayes.prior import parse_prior

    given = {name: value for name in _NAMES if (value := options.pop(name)) is not None}
    return {"prior": parse_prior(options.pop("branch_prior")), **given}
