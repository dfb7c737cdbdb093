"""Run MrBayes and mpifit mcmc on one posterior, and judge both by mpifit's estimators."""

import shutil
import sys
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from harness import MPIFIT, measure

from mpifit.data.mrbayes import read_posterior
from mpifit.data.read import read_alignment
from mpifit.inference.bayes.diagnosis import Diagnosis, diagnose
from mpifit.inference.bayes.topologies import Topologies
from mpifit.models.symmetry import PAIRS
from mpifit.runtime.store import read_results

MODEL = "GTR+I+G"
_NAMES = {
    "lnl": "LnL",
    "tree_length": "TL",
    **{f"rate_{pair}": f"r({pair[0]}<->{pair[1]})" for pair in PAIRS},
    **{f"frequency_{base}": f"pi({base})" for base in "ACGT"},
    "alpha": "alpha",
    "p_inv": "pinvar",
}


@dataclass(frozen=True)
class Sampled:
    seconds: float  # of the whole process, on one core
    runs: int
    traces: dict[str, np.ndarray]
    topologies: Topologies

    @cached_property
    def diagnosis(self) -> Diagnosis:
        return diagnose(self.traces, self.topologies, self.runs)

    def splits(self) -> dict[int, float]:
        [shares] = self.topologies.split_shares()
        return dict(zip(self.topologies.bit_sets(np.arange(len(shares))), shares.tolist(), strict=True))


def largest_difference(a: dict[int, float], b: dict[int, float]) -> float:
    return max(abs(a.get(split, 0.0) - b.get(split, 0.0)) for split in a.keys() | b.keys())


def ours(path: Path, folder: Path, *options: object, model: str = MODEL) -> Sampled:
    seconds = measure([*MPIFIT, "mcmc", path, "-m", model, "-o", folder, "--threads", 1, *options]).seconds
    posterior = read_results(folder / "results.h5")["posterior"]
    traces, trees = {name: values.ravel() for name, values in posterior["traces"].items()}, posterior["trees"]
    return Sampled(seconds, posterior["runs"], traces, Topologies.of(trees["parents"][trees["topology"].ravel()]))


def mrbayes(path: Path, folder: Path, generations: int) -> Sampled:
    """Two runs from parsimony trees, like ours, less their first fifth. It uses BEAGLE, which is its faster way."""
    program = shutil.which("mb") or sys.exit("Skipped: mb is not installed (Debian's package is mrbayes).")
    alignment = read_alignment(path)
    rows = ("".join(alignment.states.symbols[code] for code in codes) for codes in alignment.codes.tolist())
    matrix = "".join(f"{name} {row}\n" for name, row in zip(alignment.names, rows, strict=True))
    folder.mkdir(exist_ok=True)
    (folder / "in.nex").write_text(
        f"#NEXUS\nbegin data; dimensions ntax={alignment.taxa} nchar={alignment.sites};\n"
        f"format datatype=dna gap=-; matrix\n{matrix};\nend;\nbegin mrbayes;\n"
        "set autoclose=yes nowarn=yes seed=1 swapseed=1;\n"
        "lset nst=6 rates=invgamma; prset brlenspr=unconstrained:exp(10) shapepr=exp(1);\n"
        f"mcmc ngen={generations} samplefreq={max(1, generations // 2000)} nruns=2 nchains=1 "
        f"starttree=parsimony mcmcdiagn=no checkpoint=no printfreq={generations} filename={folder}/mb;\nquit;\nend;\n"
    )
    seconds = measure([program, folder / "in.nex"]).seconds
    found = read_posterior(f"{folder}/mb", alignment, 0.2)
    traces = {name: found.columns[title] for name, title in _NAMES.items()}
    return Sampled(seconds, 2, traces, Topologies.of(np.array([tree.parent for (tree,) in found.trees])))
