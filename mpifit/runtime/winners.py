"""The best result of each contest, found in the same way whoever computed what."""

from typing import Any, NamedTuple, TypeAlias

from mpifit.runtime.tasks import Result


class Entry(NamedTuple):
    """Ordered as a tuple, so the task's key breaks ties. The payload is the encoded result."""

    score: tuple[tuple[int, float | str], ...]
    key: str
    payload: bytes


Winners: TypeAlias = dict[str, Entry]


def entries(key: str, result: Result, payload: bytes) -> Winners:
    """A result's entry in each contest that it names."""
    return {
        contest: Entry(tuple(map(_comparable, score)), key, payload)
        for contest, score in result.get("contests", {}).items()
    }


def enter(best: Winners, others: Winners) -> None:
    for contest, entry in others.items():
        if contest not in best or entry < best[contest]:
            best[contest] = entry


def merge(first: Winners, second: Winners) -> Winners:
    """The operation of the reduce. It is associative and commutative."""
    best = dict(first)
    enter(best, second)
    return best


def _comparable(value: Any) -> tuple[int, float | str]:
    """Numbers, then strings, then NaN, which unranked would let the order of arrival decide."""
    if isinstance(value, str):
        return 1, str(value)
    if value != value:
        return 2, 0
    # Plain numbers: the reduce also passes through ranks that have not imported numpy.
    return 0, int(value) if hasattr(value, "__index__") else float(value)
