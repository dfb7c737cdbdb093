"""Checkpoints and results that earlier releases wrote must open whole. Never regenerate these folders.

Each holds a finished run on sample.fasta, made with the arguments below.
"""

import json
import shutil
from pathlib import Path

import pytest
from command import mpifit

from mpifit import report
from mpifit.runtime.store import read_results

VERSION_1 = Path(__file__).parent / "version-1"
RUNS = {
    "fit": ["-m", "HKY+FO+I+R2", "--tree", "sample.nwk"],
    "select": ["--models", "JC,HKY,010023", "--rates", "E,G"],
    "search": ["-m", "GTR+G", "--bootstrap", "3"],
    "ghost": ["-m", "HKY+FO", "--classes", "1-2", "--restarts", "3"],
    "select-partitions": ["--partitions", "codon", "--merge", "--models", "JC,HKY", "--rates", "E", "--freqs", "FQ"],
    "simulate": ["-m", "HKY{3}+G4{0.5}", "--tree", "sample.nwk", "--replicates", "2"],
    "adequacy": ["-m", "HKY+G", "--replicates", "2", "--calibrate"],
    "compare": ["-m", "K80", "--trees", "rivals.nwk", "--replicates", "3"],
    "run": [
        "--models",
        "JC",
        "--rates",
        "E",
        "--freqs",
        "FQ",
        "--bootstrap",
        "2",
        "--replicates",
        "2",
        "--no-alternatives",
    ],
    "select-loci": ["--partitions", "codon", "--each-partition", "--models", "JC,HKY", "--rates", "E", "--no-search"],
    "mcmc": ["-m", "HKY+G", "--runs", "2", "--precision", "1", "--samples", "20", "--max-iterations", "10"],
    "predictive": ["-m", "K80", "--replicates", "2", "--precision", "1", "--samples", "20", "--max-iterations", "5"],
}


def assert_kept(then, now):
    """Later releases may add keys, but change none."""
    if isinstance(then, dict):
        for key in then.keys() - {"version", "tasks"}:
            assert_kept(then[key], now[key])
    elif isinstance(then, list):
        for pair in zip(then, now, strict=True):
            assert_kept(*pair)
    else:
        assert now == (pytest.approx(then, rel=1e-9) if isinstance(then, float) else then)


def summary_then(command):
    return json.loads((VERSION_1 / command / "summary.json").read_text())


@pytest.mark.parametrize("command", RUNS)
def test_a_results_file_still_gives_its_summary(command):
    results = read_results(VERSION_1 / command / "results.h5")
    assert_kept(summary_then(command), json.loads(report.render_files(results)["summary.json"]))
    assert report.render_text(results).partition("\n")[0].count(".fasta: 6 taxa") == 1


@pytest.mark.parametrize("command", RUNS)
def test_a_checkpoint_still_resumes(command, tmp_path):
    shutil.copytree(VERSION_1, tmp_path, dirs_exist_ok=True)
    summary = mpifit(command.partition("-")[0], "sample.fasta", *RUNS[command], "-o", command, cwd=tmp_path).summary
    assert summary["tasks"]["computed"] == 0
    assert_kept(summary_then(command), summary)
