"""`mpifit report`."""

from pathlib import Path

import click


@click.command()
@click.argument("run", type=click.Path(path_type=Path))
@click.option("-o", "--output", metavar="DIR", type=click.Path(path_type=Path), help="Write here instead of into RUN.")
def report(run: Path, output: Path | None) -> None:
    """Write report.html, and its figures as SVG.

    RUN is the output folder of any command, or its results.h5. For a run that was interrupted or is still going, the
    page shows how far it has come and what it has found.

    \b
    Example:
      mpifit report primates.select
    """
    from mpifit.report.page import write_report

    click.echo(f"The report is in {click.format_filename(write_report(run, output))}")
