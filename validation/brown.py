"""Brown's (2014) simulation study, at a smaller scale: how often is each inference found implausible?

    python validation/brown.py [--sets 10] [--cases LIST] [--folder DIR] [--seconds S]

Each data set has a random tree with exponential branch lengths, of the paper's shortest or longest mean, and evolves
under a GTR+I+G that is far from JC. With --folder, a later call goes on where --seconds stopped an earlier one.
"""

import argparse
import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import mpifit

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "benchmarks"))
from harness import header, row

TAXA, SITES, REPLICATES = 20, 1500, 40
TRUTH = "GTR{2.5,12,1.5,0.5,25}+F{0.4,0.28,0.1,0.22}+I{0.45}+G4{0.5}"
SHORT, LONG = 442.44, 8.85  # rates of the exponential distributions
# The rate of the true lengths, the model of the analysis, and the rate of its prior.
CASES = {
    "true-short": (SHORT, "GTR+I+G", SHORT),
    "true-long": (LONG, "GTR+I+G", LONG),
    "prior-long": (SHORT, "GTR+I+G", 50),
    "prior-short": (SHORT, "GTR+I+G", 1200),
    "jc-long": (LONG, "JC", LONG),
}
SHOWN = ("entropy_gain", "rf_0.9999", "tree_length_mean", "multinomial_lnl")


def random_tree(rate: float, seed: int) -> str:
    rng, groups = np.random.default_rng(seed), [f"t{tip}" for tip in range(TAXA)]

    def take(count: int) -> str:
        members = (groups.pop(rng.integers(len(groups))) for _ in range(count))
        return "(" + ",".join(f"{member}:{rng.exponential(1 / rate):.8f}" for member in members) + ")"

    while len(groups) > 3:
        groups.append(take(2))
    return take(3) + ";"


def analyse(case: str, seed: int, folder: Path, seconds: float | None) -> None:
    rate, model, prior = CASES[case]
    [alignment] = mpifit.simulate(
        model=TRUTH, tree=random_tree(rate, seed), sites=SITES, seed=seed, quiet=True
    ).alignments()
    sampling = {"runs": 1, "samples": 400, "precision": 0.2, "max_iterations": 400, "branch_prior": f"exp:{prior}"}
    options = {"seed": seed, "output": folder, "threads": 1, "quiet": True, "time_limit": seconds}
    mpifit.predictive(alignment, model, replicates=REPLICATES, **sampling, **options)


def report(cases: list[str], folder: Path) -> None:
    header("case", "model", "prior", "sets", *SHOWN, "topology, any statistic", "chains short of convergence")
    for case in cases:
        if found := [json.loads(path.read_text()) for path in folder.glob(f"{case}.*/summary.json")]:
            rejections = (sum(each["statistics"][name]["p"] < 0.05 for each in found) for name in SHOWN)
            topology = sum(each["inferences"]["topology"]["implausible"] for each in found)
            unconverged = np.mean([each["unconverged"] / REPLICATES for each in found])
            row(case, CASES[case][1], f"exp:{CASES[case][2]}", len(found), *rejections, topology, f"{unconverged:.0%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--sets", type=int, default=10)
    parser.add_argument("--cases", default=",".join(CASES))
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--seconds", type=float)
    arguments = parser.parse_args()
    cases, start = arguments.cases.split(","), time.monotonic()
    with tempfile.TemporaryDirectory() as temporary:
        folder = arguments.folder or Path(temporary)
        try:
            for seed in range(1, arguments.sets + 1):
                for case in cases:
                    left = arguments.seconds and max(1.0, start + arguments.seconds - time.monotonic())
                    if not (folder / f"{case}.{seed}" / "summary.json").exists():
                        analyse(case, seed, folder / f"{case}.{seed}", left)
        except mpifit.Stopped:
            print("Stopped early.")
        report(cases, folder)


if __name__ == "__main__":
    main()
