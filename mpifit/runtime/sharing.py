"""How the ranks on one host share its cores: none takes more than its part, and idle ones lend theirs."""

import math
import os
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from mpifit.runtime import cores


class Seat(NamedTuple):
    """Where a rank runs. The quota is the host's, and `allotted` is what Slurm set aside for the rank."""

    host: str
    cpus: frozenset[int]
    quota: int | None = None
    allotted: int = 1


def own_seat() -> Seat:
    return Seat(os.uname().nodename, cores.affinity(), cores.quota(), cores.slurm_count("SLURM_CPUS_PER_TASK") or 1)


def by_host(seats: Sequence[Seat]) -> dict[str, list[int]]:
    ranks = defaultdict(list)
    for rank, seat in enumerate(seats):
        ranks[seat.host].append(rank)
    return dict(ranks)


def capacity(seats: Sequence[Seat]) -> int:
    """The cores that these ranks of one host have between them."""
    cpus = frozenset[int]().union(*(seat.cpus for seat in seats))
    return min([len(cpus), *(seat.quota for seat in seats if seat.quota)])


def shares(seats: Sequence[Seat]) -> list[int]:
    """The most threads that each rank can run without taking another's core. Every rank has one at least."""
    found = [1] * len(seats)
    for ranks in by_host(seats).values():
        users = Counter(cpu for rank in ranks for cpu in seats[rank].cpus)
        for rank in ranks:
            seat = seats[rank]
            # The allowance is for rounding: three thirds must make a core.
            share = int(math.fsum(1 / users[cpu] for cpu in seat.cpus) + 1e-9)
            found[rank] = max(1, min(share, seat.quota // len(ranks)) if seat.quota else share)
    return found


class Lender:
    """Decides how many threads each busy rank may borrow from the idle ranks of its host."""

    def __init__(self, seats: Sequence[Seat], threads: Sequence[int]) -> None:
        self._seats = seats
        self._threads = threads
        self._hosts = [(ranks, capacity([seats[rank] for rank in ranks])) for ranks in by_host(seats).values()]
        self._lent = [0] * len(seats)

    def changes(self, loads: Mapping[int, int]) -> dict[int, int]:
        """The loans that differ from the last ones. `loads` counts the tasks of each rank that can take any."""
        changed = {}
        for ranks, cores_there in self._hosts:
            busy = [rank for rank in ranks if loads.get(rank)]
            idle = sum(self._threads[rank] for rank in ranks if loads.get(rank) == 0)
            spare = max(0, min(idle, cores_there - sum(self._threads[rank] for rank in busy)))
            for rank in ranks:
                # A bound rank's threads cannot reach another's core.
                reach = max(0, len(self._seats[rank].cpus) - self._threads[rank])
                loan = min(spare // len(busy), reach) if loads.get(rank) else 0
                if loan != self._lent[rank]:
                    changed[rank] = self._lent[rank] = loan
        return changed
