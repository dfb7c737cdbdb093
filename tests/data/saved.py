"""One small alignment, and writers that save any alignment in each format. They share no code with mpifit."""

import reference

from mpifit.data.read import alignment_from, trees_from
from mpifit.data.source import decode

NAMES = ("Homo", "Pan", "Gorilla", "Pongo")
ROWS = ("ACGTACGTACGT-NAC", "ACGTACCTACGTRCAC", "ACGAACGTACGTACAA", "ACGAACGTTCGTACTA")

IUPAC = {**reference.IUPAC, "U": "T", **dict.fromkeys("X~*", "ACGT")}


def codes_of(rows):
    return [[sum(1 << "ACGT".index(base) for base in IUPAC[cell.upper()]) for cell in row] for row in rows]


def source_of(text):
    return decode(text if isinstance(text, bytes) else text.encode(), "input")


def alignment_of(text, sequence_type=None):
    return alignment_from(source_of(text), sequence_type)


def trees_of(text, names=NAMES, **options):
    return trees_from(source_of(text), alignment_of(fasta(names, ["ACGT"] * len(names))), **options)


def quoted(name):
    return "'" + name.replace("'", "''") + "'"


def wrap(row, width):
    return [row[start : start + width] for start in range(0, len(row), width)]


def blocks(labels, rows, width, repeat=True):
    return "\n".join(
        "".join(f"{label if repeat or not block else ''}{piece}\n" for label, piece in zip(labels, pieces, strict=True))
        for block, pieces in enumerate(zip(*(wrap(row, width) for row in rows), strict=True))
    )


def runs(labels, rows, width):
    return "".join(label + "\n".join(wrap(row, width)) + "\n" for label, row in zip(labels, rows, strict=True))


def fasta(names=NAMES, rows=ROWS, width=10):
    return runs([f">{name}\n" for name in names], rows, width)


def phylip(names=NAMES, rows=ROWS, width=10, *, strict=False, interleaved=False):
    labels = [name.ljust(10) if strict else name + " " for name in names]
    body = blocks(labels, rows, width, repeat=False) if interleaved else runs(labels, rows, width)
    return f" {len(names)} {len(rows[0])}\n{body}"


def nexus(names=NAMES, rows=ROWS, width=10, *, interleaved=False):
    body = (blocks if interleaved else runs)([quoted(name) + " " for name in names], rows, width)
    return (
        f"#NEXUS\nbegin data;\ndimensions ntax={len(names)} nchar={len(rows[0])};\n"
        f"format datatype=dna gap=-{' interleave' * interleaved};\nmatrix\n{body};\nend;\n"
    )


def clustal(names=NAMES, rows=ROWS, width=10):
    return "CLUSTAL W (1.83) multiple sequence alignment\n\n" + blocks([f"{n}  " for n in names], rows, width)


def stockholm(names=NAMES, rows=ROWS, width=10):
    return "# STOCKHOLM 1.0\n" + blocks([f"{name}  " for name in names], rows, width) + "//\n"


def _with(write, **options):
    return lambda *arguments, **more: write(*arguments, **more, **options)


WRITERS = {
    "fasta": fasta,
    "phylip relaxed sequential": phylip,
    "phylip relaxed interleaved": _with(phylip, interleaved=True),
    "phylip strict sequential": _with(phylip, strict=True),
    "phylip strict interleaved": _with(phylip, strict=True, interleaved=True),
    "nexus sequential": nexus,
    "nexus interleaved": _with(nexus, interleaved=True),
    "clustal": clustal,
    "stockholm": stockholm,
}
