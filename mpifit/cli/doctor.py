"""`mpifit doctor`."""

import click


@click.command()
@click.pass_context
def doctor(context: click.Context) -> None:
    """Check MPI, the launcher, the cores and the kernels' cache.

    Start it as you would start an analysis, to check every rank. The status is 1 if it finds a problem.

    \b
    Example:
      srun --mpi=pmi2 -n 4 mpifit doctor
    """
    from mpifit.cluster.doctor import examine

    findings = examine(context.obj)
    click.echo(findings.text())
    context.exit(1 if findings.problems else 0)
