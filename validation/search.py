"""Is the winning model stable over seeds, and does the bootstrap agree with IQ-TREE's standard one?

python validation/search.py [--parts seeds,bootstrap] [--seeds 10] [--replicates 200] [--jobs 2]
"""

import argparse
import json
import math
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dendropy

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "benchmarks"))
from harness import MPIFIT, ROOT, alignment, header, iqtree, row

PRIMATES = ROOT / "examples" / "primates.fasta"


def run(*command: object) -> None:
    subprocess.run([str(word) for word in command], check=True, capture_output=True)


def seeds(count: int, jobs: int) -> None:
    """The whole workflow on rrna-101 with the paper's models, +F+G4."""

    def one(seed: int) -> dict:
        with tempfile.TemporaryDirectory() as folder:
            run(
                *MPIFIT,
                "select",
                alignment("rrna-101"),
                "--rates",
                "G",
                "--freqs",
                "F",
                "--seed",
                seed,
                "--threads",
                1,
                "-o",
                folder,
            )
            return json.loads(Path(folder, "summary.json").read_text())

    header("seed", "BIC winner", "its lnL", "AIC winner", "RF distance, BIC winner to GTR")
    winners: Counter[str] = Counter()
    with ThreadPoolExecutor(jobs) as pool:
        for summary in pool.map(one, range(1, count + 1)):
            best = summary["best"]
            winners[best["BIC"]["code"]] += 1
            row(
                summary["seed"],
                best["BIC"]["code"],
                f"{best['BIC']['lnl']:.3f}",
                best["AIC"]["code"],
                f"{summary['trees']['distances']['BIC']['GTR']:.3f}",
            )
    print(f"\nBIC winners: {dict(winners)}")


def bootstrap(replicates: int) -> None:
    """Every split that either program finds in a tenth of its replicates, with the z of the difference."""
    taxa = dendropy.TaxonNamespace()
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor() as pool:
        ours = (
            *MPIFIT,
            "search",
            PRIMATES,
            "-m",
            "GTR+F+G4",
            "--bootstrap",
            5 * replicates,
            "--threads",
            1,
            "-o",
            folder,
        )
        theirs = (
            iqtree(),
            "-s",
            PRIMATES,
            "-m",
            "GTR+F+G4",
            "-bo",
            replicates,
            "-T",
            1,
            "-seed",
            1,
            "-pre",
            f"{folder}/x",
        )
        list(pool.map(lambda command: run(*command), (ours, theirs)))
        samples = [
            dendropy.TreeList.get(
                path=Path(folder, name), schema="newick", taxon_namespace=taxa, rooting="force-unrooted"
            )
            for name in ("bootstrap.nwk", "x.boottrees")
        ]
    counts = [
        Counter(split.split_bitmask for tree in trees for split in tree.encode_bipartitions() if not split.is_trivial())
        for trees in samples
    ]
    sizes = [len(trees) for trees in samples]
    header("split", f"mpifit % of {sizes[0]}", f"IQ-TREE % of {sizes[1]}", "z")
    for split, both in (counts[0] + counts[1]).most_common():
        a, b, pooled = counts[0][split] / sizes[0], counts[1][split] / sizes[1], both / sum(sizes)
        if max(a, b) >= 0.1:
            error = math.sqrt(pooled * (1 - pooled) * (1 / sizes[0] + 1 / sizes[1]))
            side = min(taxa.bitmask_taxa_list(split), taxa.bitmask_taxa_list(split ^ taxa.all_taxa_bitmask()), key=len)
            row(
                ", ".join(taxon.label for taxon in side),
                f"{100 * a:.1f}",
                f"{100 * b:.1f}",
                f"{(a - b) / (error or 1):+.1f}",
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--parts", default="seeds,bootstrap")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--replicates", type=int, default=200, help="IQ-TREE's; mpifit runs five times as many")
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    parts = {
        "seeds": lambda: seeds(arguments.seeds, arguments.jobs),
        "bootstrap": lambda: bootstrap(arguments.replicates),
    }
    for part in arguments.parts.split(","):
        parts[part]()


if __name__ == "__main__":
    main()
