"""The default sweep and the Pearson test for each of the 248 genes of turtle-187k, beside IQ-TREE's ModelFinder.

    python benchmarks/loci.py [peer] [tenfold]

mpifit's figure includes a tree search for each gene and the test. ModelFinder's is the selection alone.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import DATA, ROOT, Measured, alignment, header, iqtree, measure, mpifit, row, warm_up

from mpifit.data.partitions import partitions_from
from mpifit.data.read import read_alignment
from mpifit.data.source import load
from mpifit.data.write import AlignmentWriter

OPTIONS = "--tests", "pearson", "--bootstrap", 0, "--no-alternatives"
SAMPLE = 8  # IQ-TREE gets every eighth gene, and so does the comparison of ranks


def write_genes(folder):
    whole = read_alignment(alignment("turtle-187k"))
    letters, paths = np.frombuffer(whole.states.symbols.encode(), dtype=np.uint8), []
    for gene in partitions_from(load(DATA / "alignments" / "turtle-187k.sets.nex"), whole)[0]:
        codes = whole.codes[:, gene.sites]
        rows = np.flatnonzero((codes != whole.states.missing).any(axis=1))
        paths.append(folder / f"{gene.name}.fasta")
        paths[-1].write_bytes(
            AlignmentWriter([whole.names[i] for i in rows], "fasta")(np.ascontiguousarray(letters[codes[rows]]))
        )
    return paths


def report(name, loci, measured, cores=1, beside=None):
    cells = f"{measured.seconds:.1f}", f"{3600 * loci / measured.seconds / cores:,.0f}", f"{measured.megabytes:.0f}"
    row(name, loci, *cells, f"{beside.seconds / measured.seconds:.2f}" if beside else "")


def peer(genes):
    """One rank's ratio is to ModelFinder, and two ranks' to one."""
    sample = genes[::SAMPLE]
    runs = [measure([iqtree(), "-s", gene, "-m", "MF", "-T", 1, "-keep-ident", "-redo"]) for gene in sample]
    last = Measured(sum(run.seconds for run in runs), max(run.megabytes for run in runs), True)
    report("IQ-TREE's ModelFinder", len(sample), last)
    for name, ranks in (("mpifit, one rank", 1), ("mpifit, two ranks", 2)):
        before, last = last, mpifit("run", *sample, *OPTIONS, ranks=ranks)[0]
        report(name, len(sample), last, ranks, before)


def tenfold(genes):
    for some in (genes[::10], genes):
        report("mpifit, two ranks", len(some), mpifit("run", *some, *OPTIONS, ranks=2)[0], 2)


if __name__ == "__main__":
    warm_up("run", ROOT / "examples" / "primates.fasta", *OPTIONS, "--models", "GTR")
    header("Genes of turtle-187k", "Loci", "s", "Loci a core-hour", "MB", "Ratio")
    parts = {"peer": peer, "tenfold": tenfold}
    with tempfile.TemporaryDirectory() as scratch:
        paths = write_genes(Path(scratch))
        for part in sys.argv[1:] or parts:
            parts[part](paths)
