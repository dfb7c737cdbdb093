"""Awkward forms and awkward data, through `mpifit fit`, against a clean twin or the slow likelihood."""

import gzip
import re

import numpy as np
import pytest
import reference
from command import mpifit
from samples import write_sample

MODEL = "HKY+F+I+G4"


def fit(folder, sequences, tree, *options, model=MODEL):
    """The summary, once its lnL has been checked against its own parameters."""
    sample = write_sample(folder, sequences, tree)
    summary = mpifit("fit", *sample.arguments, "-m", model, *options, cwd=folder).summary
    assert summary["fit"]["converged"]
    assert summary["fit"]["lnl"] == pytest.approx(reference.lnl_of_fit(summary["fit"], sequences), abs=1e-6)
    return summary


def warns(summary, words):
    return any(words in warning for warning in summary["warnings"])


@pytest.fixture(scope="module")
def tree(simulated):
    return simulated.tree.read_text()


@pytest.fixture(scope="module")
def clean(simulated, tree, tmp_path_factory):
    return fit(tmp_path_factory.mktemp("clean"), simulated.sequences, tree)["fit"]


def interleaved_rna(sequences):
    rows = {name: row.lower().replace("t", "u") for name, row in sequences.items()}
    first = "".join(f"{name:10}{row[:130]} {row[130:260]}\r\n" for name, row in rows.items())
    second = "".join(f"{row[260:]}\r\n" for row in rows.values())
    return gzip.compress(f" 8 500\r\n{first}\r\n{second}".encode())


def nexus_with_matches(sequences):
    (name, top), *others = sequences.items()
    rows = [f"'{name}' {top}"]
    for name, row in others:
        rows.append(f"{name} [note] " + "".join("." if a == b else a for a, b in zip(row, top, strict=True)))
    head = "\ufeff#nexus\nbegin data; dimensions ntax=8 nchar=500; format datatype=dna matchchar=.; matrix"
    return "\n".join([head, *rows, "; end;"]).encode()


@pytest.mark.parametrize("form", [interleaved_rna, nexus_with_matches])
def test_the_form_of_the_file_changes_no_digit(simulated, clean, tmp_path, form):
    (tmp_path / "data").write_bytes(form(simulated.sequences))
    assert mpifit("fit", "data", "--tree", simulated.tree, "-m", MODEL, cwd=tmp_path).summary["fit"] == clean


def test_standard_input_with_rows_and_columns_reversed(simulated, clean, tmp_path):
    text = "".join(f">{name}\n{row[::-1]}\n" for name, row in reversed(simulated.sequences.items()))
    done = mpifit("fit", "-", "--tree", simulated.tree, "-m", MODEL, cwd=tmp_path, stdin=text)
    assert done.summary["fit"]["lnl"] == pytest.approx(clean["lnl"], abs=0.001)


def test_a_sequence_and_columns_of_missing_data_add_nothing(simulated, tree, clean, tmp_path):
    sequences = {name: f"-{row}N?" for name, row in simulated.sequences.items()} | {"blank": "-" * 503}
    summary = fit(tmp_path, sequences, tree.replace("t3:", "(t3:0.01,blank:0.1):"))
    assert summary["fit"]["lnl"] == pytest.approx(clean["lnl"], abs=0.001)
    assert summary["fit"]["frequencies"] == pytest.approx(clean["frequencies"], abs=1e-14)
    assert (summary["fit"]["k"], summary["alignment"]["sites"]) == (clean["k"] + 2, 503)
    assert warns(summary, "blank") and warns(summary, "3 of 503 sites")


def test_an_identical_sequence_stays_in_the_tree_and_in_k(simulated, tree, clean, tmp_path):
    sequences = {**simulated.sequences, "twin": simulated.sequences["t3"]}
    frequencies = ",".join(map(str, clean["frequencies"]))
    summary = fit(tmp_path, sequences, tree.replace("t3:", "(t3:0.1,twin:0.1):"), model=f"HKY+F{{{frequencies}}}+I+G4")
    # The two new branches cannot be shorter than 1e-6, which costs that much at each of 500 sites.
    assert summary["fit"]["lnl"] == pytest.approx(clean["lnl"] - 2 * 500e-6, abs=0.001)
    assert summary["fit"]["k"] == clean["k"] + 2 - 3
    assert "twin:1e-06" in summary["fit"]["tree"] and warns(summary, "identical sequences")


def test_an_absent_base(simulated, tree, tmp_path):
    sequences = {name: row.replace("G", "A") for name, row in simulated.sequences.items()}
    summary = fit(tmp_path, sequences, tree, model="GTR+FO+G4")
    assert summary["fit"]["frequencies"][2] < 1e-5
    assert "frequency G" in summary["fit"]["on_bounds"] and warns(summary, "no sequence has G")


def test_without_a_constant_site_nothing_is_invariable(simulated, tree, tmp_path):
    columns = [column for column in zip(*simulated.sequences.values(), strict=True) if len(set(column)) > 1]
    sequences = dict(zip(simulated.sequences, map("".join, zip(*columns, strict=True)), strict=True))
    summary, twin = (fit(tmp_path / model, sequences, tree, model=model) for model in ("HKY+I", "HKY"))
    assert summary["fit"]["lnl"] == pytest.approx(twin["fit"]["lnl"], abs=0.001)
    assert summary["fit"]["p_inv"] == 0 and warns(summary, "no site is constant")


def test_a_polytomy_with_fixed_branches_has_its_own_lnl(simulated, tmp_path):
    star = "(" + ",".join(f"{name}:0.2" for name in simulated.sequences) + ");"
    summary = fit(tmp_path, simulated.sequences, star, "--fixed-branches")
    expected = reference.lnl_of_fit({**summary["fit"], "tree": star}, simulated.sequences)
    # Its five new branches are raised to 1e-6.
    assert summary["fit"]["lnl"] == pytest.approx(expected, abs=0.05)
    assert warns(summary, "not fully resolved") and warns(summary, "raised")


def test_a_rooted_tree_in_years_gives_the_same_fit(simulated, tree, clean, tmp_path):
    first, rest = re.fullmatch(r"\(t0:([^,]+),(.*)\);", tree).groups()
    rooted = f"(t0:{float(first) / 2},({rest})95:{float(first) / 2});"
    dated = re.sub(r":([^,)]+)", lambda match: f":{np.round(float(match[1]) * 1e8)}", rooted)
    found = fit(tmp_path, simulated.sequences, dated)["fit"]
    assert (found["lnl"], found["k"]) == (pytest.approx(clean["lnl"], abs=0.001), clean["k"])
