"""`mpifit simulate`."""

from typing import Any

import click

from mpifit.cli.common import analyse, run_options
from mpifit.cli.partitions import partition_options
from mpifit.cli.replicates import replicates_option


def _numbers(context: click.Context, option: click.Parameter, text: str | None) -> list[float]:
    try:
        return [float(word) for word in text.split(",")] if text else []
    except ValueError:
        raise click.BadParameter("give numbers with commas between them") from None


@click.command()
@click.argument("alignment", required=False)
@click.option("-m", "--model", metavar="MODEL", help="A model string with every value in braces.")
@click.option("--tree", metavar="FILE", help="A tree with branch lengths. Under +H, one for each class.")
@click.option("--weights", metavar="LIST", callback=_numbers, help="Under +H, the classes' weights, such as 0.3,0.7.")
@click.option("--from", "from_run", metavar="RUN", help="Take the fitted model and its tree from this output folder.")
@click.option("--sites", type=click.IntRange(min=1), metavar="N", help="Length.  [default: that of the alignment]")
@replicates_option(1)
@click.option(
    "--format",
    "file_format",
    type=click.Choice(["fasta", "phylip"], case_sensitive=False),
    default="fasta",
    show_default=True,
)
@click.option(
    "--gaps",
    type=click.Choice(["mask", "drop"], case_sensitive=False),
    help="Copy the gaps of ALIGNMENT, or of the run's alignment, or simulate only as many sites as it has complete."
    "  [default: mask with ALIGNMENT, and otherwise no gaps]",
)
@partition_options
@run_options
def simulate(**options: Any) -> None:
    """Simulate alignments under a model string or a fitted model.

    \b
    Examples:
      mpifit simulate -m 'HKY{4}+F{0.3,0.2,0.2,0.3}+G4{0.5}' --tree tree.nwk --sites 1000
      mpifit simulate --from primates.select --replicates 100
    """
    analyse(options)
