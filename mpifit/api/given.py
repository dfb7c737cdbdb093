"""What a caller may give for an alignment or a tree. Objects become text, so one set of readers checks them all."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, Protocol, TypeAlias

from mpifit.data.source import Source, decode, load, show
from mpifit.errors import InputError


class DendroPyObject(Protocol):
    """A character matrix, a tree or a list of trees."""

    def as_string(self, schema: str, **options: Any) -> str: ...


PathLike: TypeAlias = str | os.PathLike[str]
AlignmentLike: TypeAlias = PathLike | Mapping[str, str] | DendroPyObject
TreeLike: TypeAlias = PathLike | DendroPyObject
TreesLike: TypeAlias = TreeLike | Iterable[TreeLike]


def path_of(given: object) -> str | None:
    """None for anything that is held in memory, Newick text included."""
    if isinstance(given, str) and given.rstrip().endswith(";") and "(" in given and not os.path.exists(given):
        return None
    return os.fspath(given) if isinstance(given, str | os.PathLike) else None


def alignment_source(given: AlignmentLike) -> Source:
    if (path := path_of(given)) is not None:
        return load(path)
    if hasattr(given, "taxon_namespace") and hasattr(given, "items"):
        matrix: Any = given
        given = {taxon.label: row.symbols_as_string() for taxon, row in matrix.items()}
    if not isinstance(given, Mapping):
        raise InputError(
            f"An alignment is a path, a dict of sequences or a DendroPy matrix, not {type(given).__name__}."
        )
    for name, row in given.items():
        if not isinstance(name, str) or len(name.splitlines()) != 1 or name != name.strip():
            raise InputError(f"The name {name!r} must be text on one line, with no blanks around it.")
        if not isinstance(row, str) or any(mark in row for mark in ">;#"):
            raise InputError(f"The sequence of {show(name)} must be a str of bases or amino acids.")
    text = "".join(f">{name}\n{''.join(row.split())}\n" for name, row in given.items())
    return decode(text.encode(errors="surrogateescape"), "the sequences")


def tree_source(given: TreesLike) -> Source:
    if (path := path_of(given)) is not None:
        return load(path)
    if hasattr(given, "as_string"):
        given = given.as_string(
            "newick", suppress_rooting=True, preserve_spaces=True, suppress_internal_node_labels=True
        )
    if isinstance(given, str):
        return decode(given.encode(errors="surrogateescape"), "the tree")
    if not isinstance(given, Iterable) or isinstance(given, bytes | Mapping):
        raise InputError(f"A tree is a path, Newick text or a DendroPy tree, not {type(given).__name__}.")
    return Source("the trees", b"\n".join(tree_source(each).data for each in given))
