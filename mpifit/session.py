"""What every analysis does around its job: run it from the checkpoint, and write the results."""

import sys
import zlib
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpifit import __version__, report
from mpifit.errors import InputError
from mpifit.jobs.analysis import Analysis
from mpifit.runtime.checkpoint import JOURNAL_NAME, LOCK_NAME, Checkpoint
from mpifit.runtime.progress import Progress
from mpifit.runtime.provenance import provenance
from mpifit.runtime.store import read_results, write_atomic, write_results
from mpifit.runtime.team import Team

RESULTS_NAME = "results.h5"


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options that every analysis takes."""

    output: str | None = None
    seed: int = 1
    threads: int | None = None
    redo: bool = False
    quiet: bool = False
    sequence_type: str | None = None


class Session:
    """One command in one folder. Whoever reads its inputs adds to `settings`, the checkpoint's fingerprint."""

    def __init__(self, command: str, options: Options, named_after: str) -> None:
        self.command, self.options = command, options
        self.folder = Path(options.output or f"{_stem(named_after)}.{command}")
        self.warnings: list[str] = []
        self.settings: dict[str, Any] = {"the command": command, "--seed": options.seed}
        self.shared: Any = None  # what every rank is sent
        self.description: dict[str, Any] = {}  # of the alignment, for results.h5
        self._streamed: dict[str, int] = {}

    def protect(self, path: str) -> None:
        names = (RESULTS_NAME, *report.file_names(self.command))
        if any(Path(path).resolve() == (self.folder / name).resolve() for name in names):
            raise InputError(f"{path} would be overwritten by this run's output. Choose another folder with -o.")

    def stream(self, name: str, content: bytes) -> None:
        """Write a file while the job runs, because it is too large to keep in the results."""
        self._streamed[name], path = zlib.crc32(content), self.folder / name
        if not _holds(path, self._streamed[name]):
            write_atomic(path, content)

    def complete(self, team: Team, analysis: Analysis) -> dict[str, Any]:
        """Run or resume the analysis, write its files, and return the contents of results.h5."""
        options, settings = self.options, {**self.settings, **analysis.settings}
        with Checkpoint.open(self.folder, settings, redo=options.redo) as checkpoint:
            self.warnings += checkpoint.warnings
            _warn(self.warnings)
            progress = Progress(self.command, quiet=options.quiet)
            outcome = team.run(
                analysis.job(progress),
                shared=self.shared,
                seed=options.seed,
                checkpoint=checkpoint,
                threads=options.threads,
                progress=progress,
            )
            own = analysis.results(outcome)
            _warn(own["warnings"])
            results = {
                "command": self.command,
                "version": __version__,
                "seed": options.seed,
                "settings": settings,
                "provenance": provenance(["mpifit", *sys.argv[1:]], outcome),
                "alignment": self.description,
                "tasks": {"computed": outcome.computed, "resumed": outcome.resumed},
                **own,
                "warnings": self.warnings + own["warnings"],
            }
            if self._streamed:
                results["streamed"] = {"names": list(self._streamed), "crc32": list(self._streamed.values())}
            files = report.render_files(results)
            self._remove_outdated(files.keys() | self._streamed.keys())
            write_results(self.folder / RESULTS_NAME, results)
            for name, content in files.items():
                write_atomic(self.folder / name, content)
        return results

    def _remove_outdated(self, current: Collection[str]) -> None:
        """Files of a run with other options would pass for results of this one. The user's own stay."""
        own = {RESULTS_NAME, JOURNAL_NAME, LOCK_NAME, *current}
        if not (paths := [path for path in self.folder.iterdir() if path.name not in own and path.name[0] != "."]):
            return
        with suppress(InputError, OSError):
            earlier = read_results(self.folder / RESULTS_NAME)
            sums = dict(zip(*earlier["streamed"].values(), strict=True)) if "streamed" in earlier else {}
            for name, content in report.render_files(earlier).items():
                sums[name] = zlib.crc32(content.encode(errors="surrogateescape"))
            for path in paths:
                if path.name in sums and _holds(path, sums[path.name]):
                    path.unlink()


def _holds(path: Path, crc32: int) -> bool:
    try:
        return zlib.crc32(path.read_bytes()) == crc32
    except OSError:
        return False


def _stem(path: str) -> str:
    return "stdin" if path == "-" else Path(Path(path).name.removesuffix(".gz")).stem


def _warn(warnings: Sequence[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
