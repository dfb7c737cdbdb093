"""Does `mpifit mcmc`, at its default settings, agree with long reference runs and with MrBayes?

    python validation/posterior.py [--parts ds3,ds1,mrbayes] [--seeds 1]

ds3 and ds1 compare every split under JC. `mrbayes` compares the parameters' means on primates-12 under GTR+I+G, in
units of their combined Monte Carlo error. The exit status is 1 if anything is out of bounds.
"""

import argparse
import csv
import math
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "benchmarks"))
import posteriors
from harness import DATA, alignment, header, row

from mpifit.data.read import read_alignment

BOUNDS = {"ds3": 0.03, "ds1": 0.06}
MOST_ERRORS = 3.5
GENERATIONS = 600_000


def reference_splits(path: Path) -> dict[int, float]:
    names, found = read_alignment(path).names, {}
    with open(path.with_suffix(".splits.tsv")) as file:
        for line in csv.DictReader(file, delimiter="\t"):
            side = sum(1 << names.index(name) for name in line["taxa"].split(","))
            found[side ^ ((1 << len(names)) - 1) if side & 1 else side] = float(line["mean"])
    return found


def splits(name: str, seeds: int, folder: Path) -> bool:
    if not (path := DATA / "reference" / "posterior" / f"{name}.fa").exists():
        sys.exit(f"Skipped: there is no {path}. Set MPIFIT_DATA to the folder of reference data.")
    header(name, "samples", "widest 95% interval", "largest error of a split", "bound")
    errors = []
    for seed in range(1, seeds + 1):
        ours = posteriors.ours(path, folder / f"{name}.{seed}", "--seed", seed, model="JC")
        errors.append(posteriors.largest_difference(ours.splits(), reference_splits(path)))
        interval = f"{ours.diagnosis.widest_interval:.3f}"
        row(f"seed {seed}", len(ours.traces["lnl"]), interval, f"{errors[-1]:.3f}", BOUNDS[name])
    return max(errors) <= BOUNDS[name]


def means(folder: Path) -> bool:
    path = alignment("primates-12")
    both = posteriors.mrbayes(path, folder / "theirs", GENERATIONS), posteriors.ours(path, folder / "ours")
    header("primates-12", "MrBayes", "mpifit", "Monte Carlo error", "difference / error")
    scores = []
    for name in both[0].traces:
        theirs, ours = (each.traces[name].mean() for each in both)
        error = math.sqrt(sum(each.traces[name].var() / each.diagnosis.ess[name] for each in both))
        scores.append((ours - theirs) / error)
        row(name, f"{theirs:.4f}", f"{ours:.4f}", f"{error:.4f}", f"{scores[-1]:+.1f}")
    return max(map(abs, scores)) <= MOST_ERRORS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--parts", default="ds3,ds1,mrbayes")
    parser.add_argument("--seeds", type=int, default=1)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        passed = [
            means(Path(folder)) if part == "mrbayes" else splits(part, arguments.seeds, Path(folder))
            for part in arguments.parts.split(",")
        ]
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
