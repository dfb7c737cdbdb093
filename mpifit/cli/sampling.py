"""Options of the commands that sample a posterior."""

import click

from mpifit.cli.common import Decorator, stacked


def sampling_options(*, runs: int, precision: float, samples: int, max_iterations: int) -> Decorator:
    options = (
        ("--branch-prior", "exp:10", "PRIOR", "exp:RATE for each branch, or MrBayes's gammadir:SHAPE,RATE,A,C."),
        ("--runs", runs, "N", "Independent runs, which are compared to judge convergence."),
        ("--chains", 1, "N", "Chains in each run. All but one are heated, to cross between peaks."),
        ("--heating", 0.15, "X", "Chain i, counted from 0, raises the likelihood to 1 / (1 + i X)."),
        ("--precision", precision, "X", "Go on until no split's probability has a wider 95% interval."),
        ("--samples", samples, "N", "Samples to keep from each run, at least."),
        ("--max-iterations", max_iterations, "N", "Stop here even without convergence. Each visits every branch."),
    )
    return stacked(
        *(
            click.option(flag, default=value, show_default=True, metavar=word, help=text)
            for flag, value, word, text in options
        )
    )
