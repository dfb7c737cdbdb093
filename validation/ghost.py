"""The three simulation studies of Crotty et al. 2020, with fewer replicates. Prints Markdown tables.

    python validation/ghost.py quartet|recovery|classes [--replicates N] [--jobs 2]

The data come from the tests' slow simulator, which shares no code with the fits.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from mpifit.data.tree import from_edges

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "benchmarks"))
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
import reference
import samples
from harness import MPIFIT, header, row

SITES = 10_000


def run(codes, tree, command, *options, fixed=False):
    with tempfile.TemporaryDirectory() as folder:
        sample = samples.write_sample(Path(folder), samples.spell(codes), tree)
        inputs = sample.arguments if fixed else [sample.alignment]
        words = [*MPIFIT, command, *inputs, *options, "--threads", 1, "-o", f"{folder}/out"]
        subprocess.run([str(word) for word in words], check=True, capture_output=True)
        return json.loads(Path(folder, "out", "summary.json").read_text())


def read_tree(text, taxa):
    return reference.read_newick(text, [f"t{i}" for i in range(taxa)])


def random_matrix(rng):
    shares = rng.random(4)
    return {"rates": np.append(rng.uniform(0.5, 5, 5), 1.0), "frequencies": 0.1 + 0.6 * shares / shares.sum()}


def quartet(pool, replicates):
    """Kolaczkowski and Thornton's case: p = 0.75, q = 0.05, 100,000 sites in two equal classes."""

    def one(r, seed):
        rng, edges = np.random.default_rng([1, seed, round(100 * r)]), [(0, 4), (1, 4), (2, 5), (3, 5), (4, 5)]
        trees = [from_edges(4, edges, [*tips, *tips, r]) for tips in ((0.75, 0.05), (0.05, 0.75))]
        codes = np.hstack([samples.evolve(rng, tree, 50_000, rates=[1] * 6, frequencies=[0.25] * 4) for tree in trees])
        votes = [
            np.count_nonzero((codes[0] == codes[i]) & (codes[j] == codes[k]) & (codes[0] != codes[j]))
            for i, j, k in ((1, 2, 3), (2, 1, 3), (3, 1, 2))
        ]
        fits = [run(codes, trees[0], "search", "-m", model)["fit"] for model in ("JC", "JC+H2")]
        return [votes[0] > max(votes[1:]), *(read_tree(fit["tree"], 4).same_topology(trees[0]) for fit in fits)]

    header("inner branch r", f"true tree in {replicates}: parsimony", "JC", "JC+H2")
    for r in (0.01, 0.05, 0.15, 0.26, 0.35):
        row(r, *np.sum(list(pool.map(one, [r] * replicates, range(replicates))), axis=0))


def recovery(pool, replicates):
    """12 taxa, two GTR classes and a free search, beside fits that are told which sites belong to class 1."""
    rng = np.random.default_rng(2)
    topology = samples.random_tree(rng, 12)
    trees = [topology.with_lengths(rng.exponential(0.1, topology.branches)) for _ in range(2)]
    matrices = [random_matrix(rng) for _ in trees]

    def errors(fit):
        tree = read_tree(fit["tree"], 12)
        score = np.linalg.norm(tree.lengths - trees[0].lengths) if tree.same_topology(topology) else np.nan
        return [np.abs(fit[key] - matrices[0][key]).mean() for key in ("rates", "frequencies")] + [score]

    def one(weight, seed):
        rng, sizes = (
            np.random.default_rng([2, seed, round(100 * weight)]),
            (round(weight * SITES), round((1 - weight) * SITES)),
        )
        parts = [
            samples.evolve(rng, tree, size, **matrix) for tree, size, matrix in zip(trees, sizes, matrices, strict=True)
        ]
        [fit] = run(np.hstack(parts), topology, "ghost", "-m", "GTR+FO*H2", "--restarts", 4)["fits"]
        first = min(fit["classes"], key=lambda own: errors(own)[1])
        told = run(parts[0], topology, "fit", "-m", "GTR+FO", fixed=True)["fit"]
        return [read_tree(fit["tree"], 12).same_topology(topology), first["weight"], *errors(first), *errors(told)]

    header(
        "weight of class 1",
        f"true tree in {replicates}",
        "estimated weight",
        "error in rates",
        "in frequencies",
        "branch score",
    )
    for weight in (0.2, 0.5, 0.8):
        results = np.array(list(pool.map(one, [weight] * replicates, range(replicates))))
        mean = np.nanmean(results, axis=0)
        row(
            weight,
            int(results[:, 0].sum()),
            f"{mean[1]:.3f}",
            *(f"{mean[i]:.3f} ({mean[i + 3]:.3f})" for i in (2, 3, 4)),
        )
    print("\nIn brackets: the same error for GTR+FO on the sites of class 1 alone.")


def classes(pool, replicates):
    """32 taxa on the true topology, with from one to two more than the true number of unlinked classes."""

    def one(count, seed):
        rng = np.random.default_rng([3, seed, count])
        topology = samples.random_tree(rng, 32)
        base = rng.exponential(0.1, topology.branches)
        lengths = rng.random((count, 1)) * rng.random((count, len(base))) * base
        lengths *= base.sum() / lengths.mean(axis=0).sum()
        parts = [
            samples.evolve(rng, topology.with_lengths(own), SITES // count, **random_matrix(rng)) for own in lengths
        ]
        options = "--classes", f"1-{count + 2}", "--linkage", "unlinked", "--restarts", 2
        best = run(np.hstack(parts), topology, "ghost", *options, fixed=True)["best"]
        return [len(best[criterion]["classes"]) for criterion in ("AIC", "BIC")]

    header("true classes", "chosen by AIC", "chosen by BIC")
    for count in (2, 3, 4):
        chosen = zip(*pool.map(one, [count] * replicates, range(replicates)), strict=True)
        row(
            count,
            *(", ".join(f"{value} in {times}" for value, times in sorted(Counter(own).items())) for own in chosen),
        )


def main():
    studies = {"quartet": quartet, "recovery": recovery, "classes": classes}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--replicates", type=int, default=10)
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    with ThreadPoolExecutor(arguments.jobs) as pool:
        studies[arguments.study](pool, arguments.replicates)


if __name__ == "__main__":
    main()
