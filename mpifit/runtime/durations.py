"""Lengths of time as people and Slurm write them."""

import re

from mpifit.errors import InputError

_NUMBER = r"(\d+(?:\.\d*)?|\.\d+)"
_WITH_UNITS = re.compile(rf"(?:{_NUMBER}d)?(?:{_NUMBER}h)?(?:{_NUMBER}m(?:in)?)?(?:{_NUMBER}s)?")
_CLOCK = re.compile(r"(?:(\d+)-)?(\d+):([0-5]?\d):([0-5]?\d)")
_SECONDS = (86400, 3600, 60, 1)


def parse_duration(text: str) -> float:
    """Seconds, from 90s, 1h30m, 2d, 12:00:00, 1-12:00:00 or a number of seconds.

    12:00 is refused, because Slurm reads minutes there and most people mean hours.
    """
    plain = re.sub(r"(?<=[a-z])\s+|\s+(?=[a-z])", "", text.strip().lower())
    match = _CLOCK.fullmatch(plain) or _WITH_UNITS.fullmatch(plain + "s" * bool(re.fullmatch(_NUMBER, plain)))
    seconds = sum(float(part or 0) * unit for part, unit in zip(match.groups(), _SECONDS, strict=True)) if match else 0
    if not 0 < seconds < 1e10:
        raise InputError(f"{text!r} is not a length of time. Write it as 90s, 45m, 1h30m, 2d or 12:00:00.")
    return seconds
