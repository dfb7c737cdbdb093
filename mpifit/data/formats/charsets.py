"""Sets of sites in NEXUS notation, such as "1-900\\3 1000-."."""

import re
from collections.abc import Mapping

from mpifit.data.alignment import Charset
from mpifit.data.formats.syntax import QUOTED, unquote
from mpifit.data.source import show

DEFINITION = re.compile(
    rb"\s*+\*?\s*+(" + QUOTED + rb"|[^\s=(]++)\s*+(\([^)]*+\))?\s*+=(.*)", re.DOTALL | re.IGNORECASE
)
_ITEM = re.compile(
    rb"(\d{1,12}|\.)(?:\s*+-\s*+(\d{1,12}|\.))?(?:\s*+\\\s*+(\d{1,12}))?(?![^\s,])|(" + QUOTED + rb"|[^\s,]+)"
)
_MOST_RANGES = 1_000_000  # sets that name each other twice over would double without end


class Unreadable(Exception):
    """Its message ends a sentence that begins with the set's name."""


def parse_charset(text: bytes, sites: int, earlier: Mapping[str, Charset]) -> Charset | None:
    """Read "name = ranges", or give None. `earlier` holds the sets that it may name, in lower case."""
    definition = DEFINITION.match(text)
    if not definition or b"vector" in (definition[2] or b"").lower():
        return None
    try:
        return Charset(unquote(definition[1]).decode(), parse_ranges(definition[3], sites, earlier))
    except Unreadable:
        return None


def parse_ranges(text: bytes, sites: int, earlier: Mapping[str, Charset]) -> tuple[range, ...]:
    ranges: list[range] = []
    for item in _ITEM.finditer(text):
        first, last, step, word = item.groups()
        if not word:
            low, high = (sites if end == b"." else int(end) for end in (first, last or first))
            if not 0 < low <= high or int(step or 1) == 0:
                raise Unreadable(f"{show(item[0])} is out of range. Ranges rise, from site 1 to site {sites}.")
            ranges.append(range(low - 1, high, int(step or 1)))
        elif (name := unquote(word).decode().lower()) in earlier and len(ranges) < _MOST_RANGES:
            ranges += earlier[name].ranges
        elif name == "all":
            ranges.append(range(sites))
        else:
            raise Unreadable(f"{show(word)} is neither a charset nor a range. Write ranges like 1-900 or 3-900\\3.")
    return tuple(ranges)
