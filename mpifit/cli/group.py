"""The `mpifit` command, with its subcommands."""

import click

from mpifit import __version__
from mpifit.cli.fit import fit
from mpifit.cli.ghost import ghost
from mpifit.cli.search import search
from mpifit.cli.select import select


@click.group(
    commands=[select, fit, search, ghost],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(__version__, prog_name="mpifit")
def mpifit() -> None:
    """Find the model of sequence evolution that fits an alignment best.

    Every command uses all cores, runs unchanged under mpirun or srun, and resumes when it is run again.
    """
