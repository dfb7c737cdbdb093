"""Ranks on one host share its cores."""

import random

import pytest

from mpifit.runtime.sharing import Lender, Seat, capacity, shares


def seat(cpus, host="a", quota=None):
    return Seat(host, frozenset(cpus), quota)


@pytest.mark.parametrize(
    ("seats", "expected"),
    [
        ([seat(range(8))] * 2, [4, 4]),
        ([seat(range(9))] * 3, [3, 3, 3]),
        ([seat(range(2))] * 5, [1] * 5),
        ([seat([0]), seat([1])], [1, 1]),
        ([seat(range(4)), seat(range(4)), seat(range(4, 8))], [2, 2, 4]),
        ([seat(range(8)), seat(range(8), "b"), seat(range(8), "b")], [8, 4, 4]),
        ([seat(range(64), quota=6)] * 2, [3, 3]),
    ],
)
def test_shares(seats, expected):
    assert shares(seats) == expected


def test_idle_ranks_lend_to_their_own_host_and_take_back():
    lender = Lender([seat(range(4))] * 4 + [seat(range(4), "b")] * 2, [1] * 6)
    assert lender.changes({0: 1, 1: 0, 2: 0, 4: 0, 5: 0}) == {0: 2}
    assert lender.changes({0: 1, 1: 0, 2: 0, 3: 0, 4: 0, 5: 0}) == {0: 3}
    assert lender.changes({0: 1, 1: 1, 2: 0, 3: 0, 4: 0, 5: 0}) == {0: 1, 1: 1}
    assert lender.changes({0: 1, 1: 1, 2: 0, 3: 0, 4: 1, 5: 1}) == {}
    assert lender.changes(dict.fromkeys(range(6), 1)) == {0: 0, 1: 0}


def test_a_bound_rank_borrows_nothing():
    assert Lender([seat([0]), seat([1])], [1, 1]).changes({0: 1, 1: 0}) == {}


def test_loans_never_oversubscribe_a_host():
    rng = random.Random(1)
    for _ in range(300):
        seats = [seat(range(rng.randint(1, 16)))] * rng.randint(1, 12)
        threads = [rng.randint(1, share) for share in shares(seats)]
        loads = {rank: rng.randint(0, 1) for rank in range(len(seats))}
        own = sum(threads[rank] for rank in loads if loads[rank])
        lent = sum(Lender(seats, threads).changes(loads).values())
        assert not lent or own + lent <= min(capacity(seats), sum(threads))
