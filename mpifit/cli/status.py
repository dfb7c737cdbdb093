"""`mpifit status`."""

from pathlib import Path

import click


@click.command()
@click.argument("runs", metavar="RUN...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--json", "as_json", is_flag=True, help="Print one line of JSON for each run.")
def status(runs: tuple[Path, ...], as_json: bool) -> None:
    """Show how far a run has come, and the time left.

    RUN is an output folder. It is only read, so this is safe while the run is going, and from another node.

    \b
    Example:
      mpifit status primates.select
    """
    import json

    from mpifit.errors import InputError
    from mpifit.runtime.status import describe, read_status

    # One job of an array that has not begun must not hide the others.
    errors = []
    for run in runs:
        try:
            found = read_status(run.parent if run.is_file() and run.suffix in (".h5", ".journal") else run)
        except InputError as error:
            errors.append(str(error))
        else:
            click.echo(json.dumps(vars(found)) if as_json else describe(found))
    if errors:
        raise InputError("\n".join(errors))
