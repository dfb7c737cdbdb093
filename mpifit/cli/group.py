"""The `mpifit` command. Each subcommand is the function of its name in the module of its name."""

import importlib
import pkgutil

import click

from mpifit import __version__, cli

# The order of `--help`, which follows the order of an analysis. Any other command comes last.
_ORDER = ("run", "select", "fit", "search", "ghost", "simulate", "adequacy", "compare", "mcmc", "predictive", "report")


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        names = dict.fromkeys([*_ORDER, *_modules()])
        return [name for name in names if self.get_command(ctx, name)]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _modules():
            return None
        command = getattr(importlib.import_module(f"{cli.__name__}.{cmd_name}"), cmd_name, None)
        return command if isinstance(command, click.Command) else None

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args and not self.get_command(ctx, args[0]):
            # click suggests a spelling from the commands that it holds.
            for name in self.list_commands(ctx):
                self.add_command(self.get_command(ctx, name) or self, name)
        return super().resolve_command(ctx, args)


def _modules() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(cli.__path__)]


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="mpifit")
def mpifit() -> None:
    """Find the model of sequence evolution that fits an alignment best.

    Every command uses all cores, runs unchanged under mpirun or srun, and resumes when it is run again.
    """
