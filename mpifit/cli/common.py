"""The options and the ending that all analyses share. Heavy imports wait until a command runs."""

import logging
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from mpifit.errors import InputError
from mpifit.runtime.durations import parse_duration

if TYPE_CHECKING:
    from mpifit.jobs.analysis import Analysis
    from mpifit.workflow import Run


class Duration(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    name = "time"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        try:
            return parse_duration(str(value))
        except InputError as error:
            self.fail(str(error), param, ctx)


_RUN_OPTIONS = (
    click.option(
        "-o",
        "--output",
        metavar="DIR",
        help="Folder for the results and the checkpoint.  [default: <alignment's stem>.<command>]",
    ),
    click.option("--seed", type=int, default=1, show_default=True, metavar="N", help="Seed of every random choice."),
    click.option(
        "--threads",
        type=click.IntRange(min=1),
        metavar="N",
        help="Threads for each process.  [default: all cores, or 1 under a launcher]",
    ),
    click.option(
        "--time-limit",
        type=Duration(),
        help="Save and stop with status 75 after this long, such as 90s, 45m, 1h30m or 12:00:00.",
    ),
    click.option("--redo", is_flag=True, help="Discard the checkpoint and start again."),
    click.option("--quiet", is_flag=True, help="Show no progress. Results and warnings are still printed."),
    click.option(
        "--type",
        "sequence_type",
        type=click.Choice(["dna", "protein"], case_sensitive=False),
        help="Kind of sequence.  [default: found from the file]",
    ),
)
alignment_argument = click.argument("alignment")
model_option = click.option(
    "-m", "--model", required=True, metavar="MODEL", help="A model string, such as GTR+F+G4 or 010023+FO+I."
)


def run_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_RUN_OPTIONS):
        command = option(command)
    return command


def common_options(command: Callable[..., None]) -> Callable[..., None]:
    return alignment_argument(run_options(command))


def apply_run_options(options: dict[str, Any]) -> dict[str, Any]:
    """Set the time limit and the log, which are the process's own affair, and return the other options."""
    options = dict(options)
    if (seconds := options.pop("time_limit", None)) is not None:
        click.get_current_context().obj.limit_time(seconds)
    log = logging.getLogger("mpifit")
    if not options["quiet"] and not log.handlers:
        log.addHandler(logging.StreamHandler())
        log.setLevel(logging.INFO)
    return options


def start(command: str, options: dict[str, Any]) -> "Run":
    options = apply_run_options(options)
    from mpifit.workflow import Options, Run

    return Run(command, Options(**options))


def finish(run: "Run", analysis: "Analysis") -> None:
    from mpifit.report import render_text

    results = run.complete(click.get_current_context().obj, analysis)
    text = f"{render_text(results)}\n\nThe results are in {run.folder}\n"
    # A name that the terminal's encoding lacks must not cost the user the results.
    encoding = sys.stdout.encoding or "utf-8"
    sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))
