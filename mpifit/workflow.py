"""What every analysis does around its job: read the inputs, run from the checkpoint, write the results."""

import difflib
import hashlib
import sys
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mpifit import __version__, report
from mpifit.data.names import NameIndex
from mpifit.data.polytomy import resolve
from mpifit.data.read import read_alignment, read_trees
from mpifit.data.tree import Tree
from mpifit.errors import InputError
from mpifit.jobs.analysis import Analysis
from mpifit.jobs.data import Data
from mpifit.runtime.checkpoint import JOURNAL_NAME, LOCK_NAME, Checkpoint
from mpifit.runtime.progress import Progress
from mpifit.runtime.provenance import provenance
from mpifit.runtime.store import read_results, write_atomic, write_results
from mpifit.runtime.team import Team

RESULTS_NAME = "results.h5"


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options that every analysis takes."""

    alignment: str
    output: str | None = None
    seed: int = 1
    threads: int | None = None
    redo: bool = False
    quiet: bool = False
    sequence_type: str | None = None


class Run:
    """One command on one alignment. Each input that it reads becomes part of the checkpoint's fingerprint."""

    def __init__(self, command: str, options: Options) -> None:
        self._command, self._options = command, options
        self.folder = Path(options.output or f"{_stem(options.alignment)}.{command}")
        self._warnings: list[str] = []
        self._protect(options.alignment)
        self.alignment = read_alignment(options.alignment, options.sequence_type)
        self._warnings += self.alignment.warnings
        self.data = Data.of(self.alignment)
        digest = _digest("\0".join(self.alignment.names).encode(errors="surrogatepass"), self.alignment.codes)
        self._settings: dict[str, Any] = {
            "the command": command,
            "the alignment": f"{self.alignment.taxa} taxa x {self.alignment.sites} sites, digest {digest}",
            "--seed": options.seed,
        }

    def read_tree(self, option: str, path: str, *, subset: bool = False) -> tuple[Tree, tuple[int, ...]]:
        """The one tree in a file, with the alignment's row for each of its tips."""
        self._protect(path)
        found = read_trees(path, self.alignment, subset=subset)
        if len(found.trees) > 1:
            raise InputError(
                f"{path} holds {len(found.trees)} trees, and {option} takes one. Put that one in a file of its own."
            )
        self._warnings += found.warnings
        [tree], [taxa] = found.trees, found.taxa
        lengths = np.nan_to_num(tree.lengths, nan=-1.0)
        self._settings[option] = f"digest {_digest(tree.parent, lengths, np.array(taxa, dtype=np.int64))}"
        return tree, taxa

    def read_binary_tree(self, option: str, path: str) -> Tree:
        tree, _ = self.read_tree(option, path)
        if tree.is_binary:
            return tree
        self._warnings.append(
            f"{path} is not fully resolved. It was resolved arbitrarily, with new branches of length 0 "
            f"({2 * tree.taxa - 3 - tree.branches} in all)."
        )
        return resolve(tree)

    def find_taxa(self, option: str, names: str) -> list[int]:
        """The rows of some, but not all, of the taxa, from a list with commas or from one name that has them."""
        index = NameIndex(self.alignment)
        rows = []
        for name in [names] if index.find(names) else map(str.strip, names.split(",")):
            if len(found := index.find(name)) != 1:
                near = difflib.get_close_matches(name, self.alignment.names, n=1)
                raise InputError(
                    f"{option}: {name!r} matches {len(found) or 'none'} of the taxa in {self.alignment.source}. "
                    + (f"Did you mean {near[0]!r}?" if near else "Give names as they stand there, with commas between.")
                )
            rows.append(found[0])
        if len(set(rows)) == self.alignment.taxa:
            raise InputError(f"{option} names every taxon. Leave some out.")
        return list(dict.fromkeys(rows))

    def complete(self, team: Team, analysis: Analysis) -> dict[str, Any]:
        """Run or resume the analysis, write its files, and return the contents of results.h5."""
        options, settings = self._options, {**self._settings, **analysis.settings}
        with Checkpoint.open(self.folder, settings, redo=options.redo) as checkpoint:
            self._warnings += checkpoint.warnings
            _warn(self._warnings)
            progress = Progress(self._command, quiet=options.quiet)
            outcome = team.run(
                analysis.job(progress),
                shared=self.data,
                seed=options.seed,
                checkpoint=checkpoint,
                threads=options.threads,
                progress=progress,
            )
            own = analysis.results(outcome)
            _warn(own["warnings"])
            patterns = self.data.patterns
            results = {
                "command": self._command,
                "version": __version__,
                "seed": options.seed,
                "settings": settings,
                "provenance": provenance(["mpifit", *sys.argv[1:]], outcome),
                "alignment": {
                    "source": self.alignment.source,
                    "taxa": patterns.taxa,
                    "sites": patterns.sites,
                    "patterns": patterns.count,
                    "names": list(self.alignment.names),
                },
                "tasks": {"computed": outcome.computed, "resumed": outcome.resumed},
                **own,
                "warnings": self._warnings + own["warnings"],
            }
            files = report.render_files(results)
            self._remove_outdated(files.keys())
            write_results(self.folder / RESULTS_NAME, results)
            for name, content in files.items():
                write_atomic(self.folder / name, content)
        return results

    def _remove_outdated(self, current: Collection[str]) -> None:
        """Files of a run with other options would pass for results of this one. The user's own stay."""
        own = {RESULTS_NAME, JOURNAL_NAME, LOCK_NAME, *current}
        if not (paths := [path for path in self.folder.iterdir() if path.name not in own]):
            return
        with suppress(InputError, OSError):
            earlier = report.render_files(read_results(self.folder / RESULTS_NAME))
            for path in paths:
                if path.name in earlier and path.read_bytes().decode(errors="surrogateescape") == earlier[path.name]:
                    path.unlink()

    def _protect(self, path: str) -> None:
        names = (RESULTS_NAME, *report.file_names(self._command))
        if any(Path(path).resolve() == (self.folder / name).resolve() for name in names):
            raise InputError(f"{path} would be overwritten by this run's output. Choose another folder with -o.")


def _stem(path: str) -> str:
    return "stdin" if path == "-" else Path(Path(path).name.removesuffix(".gz")).stem


def _digest(*parts: Any) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(np.ascontiguousarray(part).data if isinstance(part, np.ndarray) else part)
    return digest.hexdigest()[:16]


def _warn(warnings: Sequence[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
