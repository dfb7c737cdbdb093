"""Time and memory to read an alignment and compress it to site patterns.

    python benchmarks/reading.py [--taxa 100] [--sites 1000000] [--formats fasta,phylip,...]

Each format is measured in a new process, start-up included, at the full size and at a tenth of the sites.
Nearly every column is distinct, which is the most work for compression. The exit status is 1 if a
measurement misses the target of 5 s and 1 GB, which is meant for the default size.
"""

import argparse
import gzip
import multiprocessing
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

FORMATS = ("fasta", "fasta.gz", "phylip", "phylip-blocks", "nexus", "nexus-blocks", "clustal", "stockholm")
TARGET_SECONDS, TARGET_BYTES = 5.0, 1e9

MEASURED = """
import resource, sys, time
from mpifit.data.patterns import compress
from mpifit.data.read import read_alignment
start = time.perf_counter()
alignment = read_alignment(sys.argv[1])
middle = time.perf_counter()
patterns = compress(alignment)
end = time.perf_counter()
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(middle - start, end - middle, peak, patterns.count)
"""


def sequences(taxa: int, sites: int) -> list[bytes]:
    """Each sequence differs from the one before at about a tenth of its sites, and has some gaps."""
    random = np.random.default_rng(1)
    bases = np.frombuffer(b"ACGT", dtype=np.uint8)
    row, rows = random.choice(bases, sites), []
    for _ in range(taxa):
        row[random.integers(sites, size=sites // 8)] = random.choice(bases, sites // 8)
        gappy = row.copy()
        gappy[random.integers(sites, size=sites // 50)] = ord("-")
        rows.append(gappy.tobytes())
    return rows


def lines(kind: str, rows: list[bytes]) -> Iterator[bytes]:
    names = [b"taxon_%06d  " % number for number in range(len(rows))]
    size = len(rows), len(rows[0])
    family, _, interleaved = kind.removesuffix(".gz").partition("-")
    if family == "fasta":
        for name, row in zip(names, rows, strict=True):
            yield b">" + name.strip()
            yield from (row[start : start + 60] for start in range(0, len(row), 60))
        return
    nexus = b"#NEXUS\nbegin data;\ndimensions ntax=%d nchar=%d;\nformat datatype=dna interleave=" % size
    opening, closing = {
        "phylip": (b"%d %d" % size, b""),
        "nexus": (nexus + (b"yes" if interleaved else b"no") + b";\nmatrix", b";\nend;"),
        "clustal": (b"CLUSTAL W multiple sequence alignment\n", b""),
        "stockholm": (b"# STOCKHOLM 1.0", b"//"),
    }[family]
    width = 60 if interleaved or family == "clustal" else size[1]
    yield opening
    for start in range(0, size[1], width):
        for name, row in zip(names, rows, strict=True):
            yield (b"" if start and family == "phylip" else name) + row[start : start + width]
        yield b""
    yield closing


def write_files(folder: Path, kinds: list[str], taxa: int, sites: int) -> None:
    rows = sequences(taxa, sites)
    for kind in kinds:
        text = b"\n".join(lines(kind, rows)) + b"\n"
        (folder / kind).write_bytes(gzip.compress(text, 1) if kind.endswith(".gz") else text)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--taxa", type=int, default=100)
    parser.add_argument("--sites", type=int, default=1_000_000)
    parser.add_argument("--formats", default=",".join(FORMATS), help=", ".join(FORMATS))
    options = parser.parse_args()
    kinds = options.formats.split(",")
    if not set(kinds) <= set(FORMATS):
        parser.error(f"the formats are {', '.join(FORMATS)}")

    missed = False
    print("format                    sites   patterns   read s  compress s  process s     MB")
    for sites in (options.sites // 10, options.sites):
        with tempfile.TemporaryDirectory() as name:
            # A child inherits its parent's peak memory, so this process must stay small.
            writer = multiprocessing.Process(target=write_files, args=(Path(name), kinds, options.taxa, sites))
            writer.start()
            writer.join()
            for kind in kinds:
                start = time.perf_counter()
                output = subprocess.check_output([sys.executable, "-c", MEASURED, Path(name) / kind])
                seconds = time.perf_counter() - start
                reading, compressing, peak, patterns = map(float, output.split())
                miss = seconds > TARGET_SECONDS or peak > TARGET_BYTES
                missed |= miss
                print(
                    f"{kind:<20}{sites:>11,}{patterns:>11,.0f}{reading:>9.2f}{compressing:>12.2f}"
                    f"{seconds:>11.2f}{peak / 1e6:>7.0f}{'  misses the target' if miss else ''}",
                    flush=True,
                )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
