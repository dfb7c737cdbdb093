"""Sets of sites in NEXUS notation, such as "1-900\\3 1000-."."""

import re
from collections.abc import Mapping

from mpifit.data.alignment import Charset
from mpifit.data.formats.syntax import QUOTED, unquote

_DEFINITION = re.compile(
    rb"\s*+\*?\s*+(" + QUOTED + rb"|[^\s=(]++)\s*+(\([^)]*+\))?\s*+=(.*)", re.DOTALL | re.IGNORECASE
)
_ITEM = re.compile(
    rb"(\d{1,12}|\.)(?:\s*+-\s*+(\d{1,12}|\.))?(?:\s*+\\\s*+(\d{1,12}))?(?![^\s,])|(" + QUOTED + rb"|[^\s,]+)"
)
_MOST_RANGES = 1_000_000  # sets that name each other twice over would double without end


def parse_charset(text: bytes, sites: int, earlier: Mapping[str, Charset]) -> Charset | None:
    """Read "name = ranges", or give None. `earlier` holds the sets that it may name, in lower case."""
    definition = _DEFINITION.match(text)
    if not definition or b"vector" in (definition[2] or b"").lower():
        return None
    ranges: list[range] = []
    for first, last, step, word in _ITEM.findall(definition[3]):
        if not word:
            low, high = (sites if end == b"." else int(end) for end in (first, last or first))
            if not 0 < low <= high or int(step or 1) == 0:
                return None
            ranges.append(range(low - 1, high, int(step or 1)))
        elif (name := unquote(word).decode().lower()) in earlier and len(ranges) < _MOST_RANGES:
            ranges += earlier[name].ranges
        elif name == "all":
            ranges.append(range(sites))
        else:
            return None
    return Charset(unquote(definition[1]).decode(), tuple(ranges))
