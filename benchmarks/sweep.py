"""The sweep of Hoff et al. (203 models, +F+G4, fixed tree) beside IQ-TREE, whole process on one core.

    python benchmarks/sweep.py [--parts peer,ranks,compile] [ALIGNMENT ...]

mpifit runs three times around IQ-TREE's one run, and its median counts. Run nothing else meanwhile.
"""

import argparse
import csv
import tempfile
from concurrent.futures import ThreadPoolExecutor
from statistics import mean, median

from harness import DATA, ROOT, SIX, alignment, geometric_mean, header, iqtree, measure, mpifit, row, warm_up

from mpifit.models.symmetry import all_codes

EXAMPLE = ("select", ROOT / "examples" / "primates.fasta")


def ours(name: str, *, paper: bool = True) -> list[object]:
    return [
        "select",
        alignment(name),
        "--tree",
        DATA / "trees" / f"{name}.nwk",
        *["--rates", "G", "--freqs", "F"] * paper,
    ]


def beside_peer(names: list[str]) -> None:
    header("alignment", "IQ-TREE s", "mpifit s", "ratio", "MB", "lnL - reference, lowest", "highest")
    ratios = []
    for name in names:
        runs = [mpifit(*ours(name))]
        with tempfile.TemporaryDirectory() as folder:
            peer = measure(
                [
                    *(iqtree(), "-s", alignment(name), "-te", DATA / "trees" / f"{name}.nwk", "-st", "DNA", "-m", "MF"),
                    *(
                        "-mset",
                        ",".join(all_codes()),
                        "-mrate",
                        "G",
                        "-mfreq",
                        "F",
                        "-keep-ident",
                        "-T",
                        1,
                        "-pre",
                        f"{folder}/x",
                    ),
                ]
            )
        runs += [mpifit(*ours(name)) for _ in range(2)]
        with open(DATA / "reference" / "sweep" / f"{name}.tsv") as file:
            reference = {line["code"]: float(line["lnl_trial"]) for line in csv.DictReader(file, delimiter="\t")}
        gains = [fit["lnl"] - reference[fit["code"]] for fit in runs[0][1]["models"]]
        seconds, megabytes = median(run.seconds for run, _ in runs), max(run.megabytes for run, _ in runs)
        ratios.append(peer.seconds / seconds)
        row(
            name,
            f"{peer.seconds:.1f}",
            f"{seconds:.2f}",
            f"{ratios[-1]:.1f}",
            f"{megabytes:.0f}",
            f"{min(gains):+.4f}",
            f"{max(gains):+.4f}",
        )
    print(f"\nGeometric mean {geometric_mean(ratios):.1f}, lowest {min(ratios):.1f}")


def two_ranks() -> None:
    """The ceiling is what the machine allows: the throughput of two separate one-core runs at once."""
    header("rrna-218", "one core s", "two ranks s", "ratio", "ceiling", "ratio in each repeat", "MB a rank")
    for label, paper, repeats in (("203 models", True, 5), ("1,624 models", False, 1)):
        arguments, runs = ours("rrna-218", paper=paper), []
        for _ in range(repeats):
            one, two = (mpifit(*arguments, ranks=ranks)[0] for ranks in (1, 2))
            with ThreadPoolExecutor() as pool:
                both = [pool.submit(mpifit, *arguments, skip=skip) for skip in (0, 1)]
            runs.append((one.seconds, two.seconds, mean(run.result()[0].seconds for run in both), two.megabytes))
        alone, ranked, together, megabytes = map(median, zip(*runs, strict=True))
        each = " ".join(f"{run[0] / run[1]:.2f}" for run in runs)
        row(
            label,
            f"{alone:.2f}",
            f"{ranked:.2f}",
            f"{alone / ranked:.2f}",
            f"{2 * alone / together:.2f}",
            each,
            f"{megabytes:.0f}",
        )


def first_compile() -> None:
    header("first run", "with compiling s", "again s", "compiling s")
    with tempfile.TemporaryDirectory() as cache:
        for label, options in (("select --no-search", ["--no-search"]), ("then select, which adds the search", [])):
            cold, warm = (mpifit(*EXAMPLE, *options, env={"MPIFIT_CACHE": cache})[0].seconds for _ in range(2))
            row(label, f"{cold:.1f}", f"{warm:.1f}", f"{cold - warm:.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", default=list(SIX), metavar="ALIGNMENT")
    parser.add_argument("--parts", default="peer,ranks,compile")
    arguments = parser.parse_args()
    warm_up(*EXAMPLE, "--no-search")
    parts = {"peer": lambda: beside_peer(arguments.names), "ranks": two_ranks, "compile": first_compile}
    for part in arguments.parts.split(","):
        parts[part]()


if __name__ == "__main__":
    main()
