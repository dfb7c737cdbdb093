"""Protein matrices: the published ones, and a user's in PAML's format."""

import hashlib
import math
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from mpifit.arrays import Floats
from mpifit.data.source import Source, load, show
from mpifit.data.states import PROTEIN

NAMES = {name.upper(): name for name in ("LG", "WAG", "JTT", "Dayhoff", "mtREV", "cpREV", "Poisson")}
_NUMBERS = PROTEIN.pairs + PROTEIN.count
_FORMAT = (
    f"PAML's format is the 190 rates of the lower triangle and then 20 frequencies, in the order {PROTEIN.letters}."
)
_LEAST_FREQUENCY = 1e-8
_RATE_SPAN = 1e10  # beyond it, rounding swamps a rate


@dataclass(frozen=True)
class Matrix:
    name: str  # as published, or the file's path
    rates: tuple[float, ...] = field(repr=False, hash=False)  # by the rows of the upper triangle
    frequencies: tuple[float, ...] = field(repr=False, hash=False)
    digest: str = ""  # of a file's numbers

    @property
    def label(self) -> str:
        """What model strings call it. With the digest, no checkpoint outlives a change to the file."""
        return f"{self.name}@{self.digest}" if self.digest else self.name


@cache
def published(word: str) -> Matrix:
    """The matrix for a key of NAMES."""
    from mpifit.models.published import NUMBERS

    name = NAMES[word]
    return _from_numbers(name, [1.0] * _NUMBERS if name == "Poisson" else list(map(float, NUMBERS[name].split())))


def read_matrix(path: str) -> Matrix:
    source = load(path)
    numbers = _read_numbers(source)
    frequencies = numbers[PROTEIN.pairs :]
    if abs(sum(frequencies) - 1) > 0.02:
        raise source.error(f"the frequencies add up to {sum(frequencies):g}, and should add up to 1. {_FORMAT}")
    if min(frequencies) < _LEAST_FREQUENCY:
        letter = PROTEIN.letters[frequencies.index(min(frequencies))]
        raise source.error(f"the frequency of {letter} is below {_LEAST_FREQUENCY:g}. Write a zero as 1e-6.")
    rates = _symmetric(numbers)
    linked = (rates > rates.max() / _RATE_SPAN) + np.eye(PROTEIN.count)
    if not (reached := np.linalg.matrix_power(linked, PROTEIN.count)[0]).all():
        raise source.error(
            f"no chain of substitutions leads from A to {PROTEIN.letters[reached.argmin()]}. "
            "Write some of the rates that are zero as small numbers."
        )
    return _from_numbers(path, numbers, hashlib.sha256(np.array(numbers, dtype="<f8").tobytes()).hexdigest()[:12])


def _read_numbers(source: Source) -> list[float]:
    """Notes may follow the numbers, as they do in PAML's own files."""
    numbers: list[float] = []
    for line, text in enumerate(source.data.splitlines(), start=1):
        for word in text.partition(b"#")[0].split():
            try:
                value = float(word.rstrip(b";"))
            except ValueError:
                value = math.nan
            if len(numbers) == _NUMBERS:
                if math.isnan(value):
                    return numbers
                raise source.error(f"there are more than {_NUMBERS} numbers. {_FORMAT}", line)
            if not 0 <= value < 1e100:
                raise source.error(f"{show(word)} is not a number of 0 or more. {_FORMAT}", line)
            numbers.append(value)
    if len(numbers) < _NUMBERS:
        raise source.error(f"there are only {len(numbers)} of the {_NUMBERS} numbers. {_FORMAT}")
    return numbers


def _symmetric(numbers: list[float]) -> Floats:
    lower = np.zeros((PROTEIN.count, PROTEIN.count))
    lower[np.tril_indices(PROTEIN.count, -1)] = numbers[: PROTEIN.pairs]
    return lower + lower.T


def _from_numbers(name: str, numbers: list[float], digest: str = "") -> Matrix:
    rates, shares = _symmetric(numbers)[np.triu_indices(PROTEIN.count, 1)], np.array(numbers[PROTEIN.pairs :])
    return Matrix(name, tuple(rates.tolist()), tuple((shares / shares.sum()).tolist()), digest)
