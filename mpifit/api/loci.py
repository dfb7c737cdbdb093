"""Read the loci of a locus-by-locus analysis: several alignments, a folder of them, or one alignment's partitions."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from mpifit.api.call import Prepared
from mpifit.api.given import AlignmentLike, TreeLike, alignment_source, path_of, tree_source
from mpifit.api.inputs import Run, digest, fingerprint
from mpifit.api.session import Session, stem
from mpifit.data.alignment import Alignment
from mpifit.data.folders import alignment_files
from mpifit.data.lone_trees import pruned_tree
from mpifit.data.polytomy import resolve
from mpifit.data.read import alignment_from
from mpifit.data.source import Source
from mpifit.errors import InputError
from mpifit.jobs import loci
from mpifit.jobs.data import Data
from mpifit.jobs.loci import Loci, Locus, Planner

AlignmentsLike: TypeAlias = AlignmentLike | Sequence[AlignmentLike]


def one_or_many(
    command: str,
    given: AlignmentsLike,
    options: Mapping[str, Any],
    planner: Planner,
    *,
    tree: TreeLike | None = None,
    each_partition: bool = False,
) -> Prepared:
    """The analysis of one alignment, or the same analysis of each locus. The planner must survive pickling."""
    items: list[Any] = list(given) if isinstance(given, list | tuple) else [given]
    if not items:
        raise InputError("The list of alignments is empty. Give at least one.")
    if len(items) == 1 and not each_partition and not os.path.isdir(path_of(items[0]) or ""):
        run = Run(command, items[0], options)
        return run, planner(run.data, None if tree is None else run.read_binary_tree("--tree", tree))

    session = Session(command, options)
    session.protect(tree)
    guide = None if tree is None else tree_source(tree)
    if each_partition:
        raise InputError("--each-partition needs partitions.")
    found: list[Locus] = []
    names: dict[str, None] = {}
    for name, alignment in _files(session, items):
        found.append(_locus(name, alignment, guide, planner))
        if isinstance(alignment, Alignment):
            names.update(dict.fromkeys(alignment.names))
    usable = [locus for locus in found if locus.data]
    if not usable:
        raise InputError(f"None of the {len(found):,} loci can be analysed. For {found[0].name}: {found[0].error}")

    # Each locus's digest is in its tasks' keys, not here, so loci can be mended or added without losing the rest.
    session.settings["the alignment"] = "locus by locus"
    if guide:
        session.settings["--tree"] = f"digest {digest(guide.data)}"
    session.shared = Loci(tuple(found))
    session.description = {
        "source": (path_of(items[0]) if len(items) == 1 else None) or f"{len(found):,} alignments",
        "taxa": len(names),
        "sites": sum(locus.data.patterns.sites for locus in usable if locus.data),
        "patterns": sum(locus.data.patterns.count for locus in usable if locus.data),
        "names": list(names),
    }
    return session, loci.plan(command, session.shared, planner)


def _files(session: Session, items: list[Any]) -> Iterator[tuple[str, Alignment | InputError]]:
    """Each locus is named after its file, or by its path where two files share a name."""
    given = [
        each
        for item in items
        for each in (alignment_files(Path(item)) if os.path.isdir(path_of(item) or "") else [item])
    ]
    paths = [path_of(each) for each in given]
    if twice := [
        path for path, count in Counter(os.path.realpath(path) for path in paths if path).items() if count > 1
    ]:
        raise InputError(f"{twice[0]} is given twice. Give each locus once.")
    stems = Counter(stem(path) for path in paths if path)
    for number, (each, path) in enumerate(zip(given, paths, strict=True), start=1):
        session.protect(each)
        name = f"locus {number}" if not path else stem(path) if stems[stem(path)] == 1 else path
        try:
            yield name, alignment_from(alignment_source(each), session.options.sequence_type)
        except InputError as error:
            yield name, error


def _locus(name: str, alignment: Alignment | InputError, guide: Source | None, planner: Planner) -> Locus:
    if isinstance(alignment, InputError):
        return Locus(name, error=str(alignment))
    try:
        present = np.flatnonzero((alignment.codes != alignment.states.missing).any(axis=1))
        if len(present) < 3:
            raise InputError(f"only {len(present)} taxa have data here, and an analysis needs 3.")
        names, aliases = ([each[row] for row in present if each] for each in (alignment.names, alignment.aliases))
        own = replace(alignment, names=tuple(names), aliases=tuple(aliases), codes=alignment.codes[present])
        data, tree = Data.of(own), resolve(pruned_tree(guide, own)) if guide else None
        planner(data, tree)  # refuses what it cannot take
    except InputError as error:
        return Locus(name, error=str(error))
    notes = [note for note in alignment.warnings if len(present) == alignment.taxa or "only gaps" not in note]
    return Locus(name, fingerprint(own).rpartition(" ")[2], data, tree, warnings=tuple(notes))
