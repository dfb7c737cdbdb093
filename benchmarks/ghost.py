"""GHOST with the default restarts, whole process on one core.

    python benchmarks/ghost.py [--parts optima,peer,turtles] [--patience FACTOR] [ALIGNMENT ...]

`peer` runs IQ-TREE once, by default on turtle-20k. With --patience it is stopped after that many times our time, and
the ratio is then a lower bound. Run nothing else meanwhile.
"""

import argparse
import tempfile

import dendropy
from harness import DATA, ROOT, alignment, header, iqtree, measure, mpifit, row, warm_up

MODEL = "GTR+FO*H4"
# The better of IQ-TREE 2 and 3, from the README of the reference data.
IQTREE_BEST = {"primates-12": -5563.08, "ds1-27": -6288.46, "turtle-20k": -115299.53}
TURTLES = {"phrynops", "caretta", "chelonoidis_nigra", "emys_orbicularis"}
CROCODILES = {"alligator", "caiman"}
BIRDS = {"Gallus", "Taeniopygia"}


def on_its_tree(name: str) -> list[object]:
    return ["ghost", alignment(name), "-m", MODEL, "--tree", DATA / "trees" / f"{name}.nwk"]


def optima() -> None:
    header("alignment", "lnL", "above IQ-TREE's best", "restarts at the best", "s", "MB")
    for name, theirs in IQTREE_BEST.items():
        ours, summary = mpifit(*on_its_tree(name))
        [fit] = summary["fits"]
        tally = f"{fit['restarts']['reached_best']} of {len(fit['restarts']['lnl'])}"
        row(
            name,
            f"{fit['lnl']:.2f}",
            f"{fit['lnl'] - theirs:+.2f}",
            tally,
            f"{ours.seconds:.1f}",
            f"{ours.megabytes:.0f}",
        )


def peer(names: list[str], patience: float | None) -> None:
    header(MODEL, "IQ-TREE s", "mpifit s", "ratio", "mpifit lnL")
    for name in names:
        ours, summary = mpifit(*on_its_tree(name))
        with tempfile.TemporaryDirectory() as folder:
            inputs = "-s", alignment(name), "-te", DATA / "trees" / f"{name}.nwk"
            theirs = measure(
                [iqtree(), *inputs, "-m", MODEL, "-T", 1, "-seed", 1, "-pre", f"{folder}/x"],
                limit=patience and patience * ours.seconds,
            )
        times = f"{theirs.over}{theirs.seconds:.0f}", f"{ours.seconds:.1f}"
        row(name, *times, f"{theirs.over}{theirs.seconds / ours.seconds:.1f}", f"{summary['fits'][0]['lnl']:.2f}")


def turtles_beside(newick: str) -> str:
    tree = dendropy.Tree.get(data=newick, schema="newick", preserve_underscores=True)
    everyone, *sides = ({leaf.taxon.label for leaf in node.leaf_iter()} for node in tree.preorder_node_iter())
    groups = [*sides, *(everyone - side for side in sides)]
    if TURTLES | CROCODILES in groups:
        return "crocodiles"
    return "archosaurs" if CROCODILES | BIRDS in groups and TURTLES | CROCODILES | BIRDS in groups else "neither"


def turtles() -> None:
    header("turtle-187k, free search", "lnL", "turtles are beside", "s, both models", "MB")
    ours, summary = mpifit("ghost", alignment("turtle-187k"), "-m", "GTR+FO+H4")
    for fit in (summary["baselines"][0], summary["fits"][0]):
        row(
            fit["model"],
            f"{fit['lnl']:.2f}",
            turtles_beside(fit["tree"]),
            f"{ours.seconds:.0f}",
            f"{ours.megabytes:.0f}",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", default=["turtle-20k"], metavar="ALIGNMENT")
    parser.add_argument("--parts", default="optima,peer,turtles")
    parser.add_argument("--patience", type=float)
    arguments = parser.parse_args()
    warm_up("ghost", ROOT / "examples" / "primates.fasta", "-m", "HKY+H2", "--restarts", 2)
    parts = {"optima": optima, "peer": lambda: peer(arguments.names, arguments.patience), "turtles": turtles}
    for part in arguments.parts.split(","):
        parts[part]()


if __name__ == "__main__":
    main()
