import csv
import io

import numpy as np
import pytest

from mpifit.data.tsv import format_tsv


def test_numbers_stay_numbers():
    row = [-1, np.int64(2), -0.1, np.float64(-6480.123456789012), 1e-300, None, float("nan"), True, "010010"]
    expected = "-1\t2\t-0.1\t-6480.123456789012\t1e-300\t\t\ttrue\t010010\n"
    assert format_tsv(list("abcdefghi"), [row]) == "a\tb\tc\td\te\tf\tg\th\ti\n" + expected


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        *[(formula, "'" + formula) for formula in ("=1+1", "+G4", "-2+3", "@SUM(A1)", " =1", '=A("x")')],
        ("\t=1", "' =1"),
        ("a\tb\r\nc\u2028d", "a b  c d"),
        *[(plain, plain) for plain in ('"unclosed', '"=1"', "GTR+F+G4", "O'Brien é")],
    ],
)
def test_text_is_never_a_formula_and_keeps_its_row(text, cell):
    table = format_tsv([text, "n"], iter([(text, 1)]))
    assert list(csv.reader(io.StringIO(table), delimiter="\t")) == [[cell, "n"], [cell, "1"]]
    assert [line.count("\t") for line in table.splitlines()] == [1, 1]


def test_a_short_row_is_a_bug():
    with pytest.raises(ValueError, match="1 cells"):
        format_tsv(["a", "b"], [[1]])
