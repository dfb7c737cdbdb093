"""Tab-separated tables that are safe to open in a spreadsheet."""

import math
import re
from collections.abc import Iterable, Sequence
from numbers import Integral, Real

import numpy as np

_BREAKS = re.compile(r"[\x00-\x1f\x7f\x85\u2028\u2029]")


def format_tsv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """The table, with a line break after each row.

    Numbers keep every digit; None and NaN are empty cells. In text, tabs and line breaks become spaces,
    an apostrophe goes before anything that a spreadsheet would evaluate, and a cell that holds double
    quotes is quoted as in CSV. So pass numbers as numbers: the text "-1.5" gets the apostrophe.
    """
    lines = []
    for row in (header, *rows):
        if len(row) != len(header):
            raise ValueError(f"a row of {len(row)} cells in a table of {len(header)} columns")
        lines.append("\t".join(map(_cell, row)) + "\n")
    return "".join(lines)


def _cell(value: object) -> str:
    if value is None:
        return ""
    if type(value) is float:  # most cells, and the abstract types below are slow to test
        return "" if math.isnan(value) else repr(value)
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, Integral):
        return str(int(value))
    if isinstance(value, Real):
        return "" if math.isnan(value) else repr(float(value))
    text = _BREAKS.sub(" ", str(value))
    if text.lstrip().startswith(("=", "+", "-", "@")):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
