"""Effective samples a second beside MrBayes, whole process on one core; and the time of `predictive`.

    python benchmarks/mcmc.py [--parts ds1-27,ds7-59,predictive] [--length FACTOR]

Both programs make two runs of one chain under GTR+I+G and Exp(10), and both are judged by one estimator. mpifit gets
a fraction of MrBayes's time, and should still have the smaller error in its splits. Run nothing else meanwhile.
"""

import argparse
import tempfile
from pathlib import Path

import posteriors
from harness import ROOT, alignment, header, mpifit, row, warm_up

# MrBayes's generations, and our samples of one iteration each.
LENGTHS = {"ds1-27": (350_000, 2000), "ds7-59": (200_000, 1200)}


def beside_mrbayes(name: str, length: float) -> None:
    generations, samples = (round(length * count) for count in LENGTHS[name])
    with tempfile.TemporaryDirectory() as folder:
        options = "--runs", 2, "--precision", 1, "--samples", samples, "--max-iterations", samples
        ours = posteriors.ours(alignment(name), Path(folder, "ours"), *options)
        theirs = posteriors.mrbayes(alignment(name), Path(folder, "theirs"), generations)
    header(name, "s", "worst parameter", "its ESS", "ESS/s", "ASDSF", "widest 95% interval of a split")
    speeds = []
    for program, sampled in ("MrBayes", theirs), ("mpifit", ours):
        found = sampled.diagnosis
        worst = min(found.ess, key=found.ess.get)
        speeds.append(found.ess[worst] / sampled.seconds)
        errors = f"{found.asdsf:.4f}", f"{found.widest_interval:.3f}"
        row(program, f"{sampled.seconds:.1f}", worst, f"{found.ess[worst]:.0f}", f"{speeds[-1]:.2f}", *errors)
    apart = posteriors.largest_difference(ours.splits(), theirs.splits())
    header("ESS/s beside MrBayes", "ratio", "largest difference in a split")
    row(name, f"{speeds[1] / speeds[0]:.1f}", f"{apart:.3f}")


def predictive() -> None:
    header("primates-12, 100 replicates", "ranks", "s", "MB", "replicates not converged")
    measured, summary = mpifit("predictive", alignment("primates-12"), "-m", posteriors.MODEL, ranks=2)
    row(posteriors.MODEL, 2, f"{measured.seconds:.0f}", f"{measured.megabytes:.0f}", summary["unconverged"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--parts", default=",".join([*LENGTHS, "predictive"]))
    parser.add_argument("--length", type=float, default=1.0, help="run both programs so many times longer")
    arguments = parser.parse_args()
    warm_up("predictive", ROOT / "examples" / "primates.fasta", "-m", "JC", "--replicates", 2, "--max-iterations", 1)
    for part in arguments.parts.split(","):
        if part == "predictive":
            predictive()
        else:
            beside_mrbayes(part, arguments.length)


if __name__ == "__main__":
    main()
