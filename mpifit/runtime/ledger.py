"""A table by task key for runs of millions of tasks, where a dict would take ten times the memory."""

from collections.abc import Iterator
from typing import Any

_RECENT = 20_000


class Ledger:
    """Holds an integer for each key, in 16 bytes. Only the latest keys are kept; the others are known by their hash.

    Two of ten million keys share a hash about once in 400,000 runs, and not again in the next process.
    """

    def __init__(self) -> None:
        self._recent: dict[str, int] = {}
        self._hashes: Any = ()
        self._values: Any = ()

    def __len__(self) -> int:
        return len(self._recent) + len(self._hashes)

    def __contains__(self, key: str) -> bool:
        return self.get(key) is not None

    def __iter__(self) -> Iterator[str]:
        if len(self._hashes):
            raise RuntimeError("a large ledger no longer knows its keys")
        return iter(self._recent)

    def __setitem__(self, key: str, value: int) -> None:
        if (place := self._place(key)) is not None:
            self._values[place] = value
            return
        self._recent[key] = value
        if len(self._recent) >= _RECENT:
            self._pack()

    def get(self, key: str) -> int | None:
        if (value := self._recent.get(key)) is not None or (place := self._place(key)) is None:
            return value
        return int(self._values[place])

    def values(self) -> Iterator[int]:
        """Rising."""
        if len(self._hashes):
            self._pack()
            ordered = self._values.copy()
            ordered.sort()
            return map(int, ordered)
        return iter(sorted(self._recent.values()))

    def _place(self, key: str) -> int | None:
        if not len(self._hashes):
            return None
        place = int(self._hashes.searchsorted(wanted := hash(key)))
        return place if place < len(self._hashes) and self._hashes[place] == wanted else None

    def _pack(self) -> None:
        import numpy as np

        hashes = np.fromiter(map(hash, self._recent), np.int64)
        values = np.fromiter(self._recent.values(), np.int64)
        order = hashes.argsort()
        older = np.asarray(self._hashes, np.int64)
        places = older.searchsorted(hashes[order])
        self._hashes = np.insert(older, places, hashes[order])
        self._values = np.insert(np.asarray(self._values, np.int64), places, values[order])
        self._recent.clear()
