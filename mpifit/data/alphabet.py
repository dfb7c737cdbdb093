"""What the symbols of a matrix mean: telling DNA from protein, and turning symbols into codes."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from operator import or_

import numpy as np

from mpifit.arrays import Codes
from mpifit.data.alignment import MISSING
from mpifit.data.matrix import Matrix, Row
from mpifit.data.source import Source, show
from mpifit.errors import InputError

_DOT = ord(".")
_MATCH = 255  # stands in for the first row's code; 0 marks a symbol that has no code


@dataclass(frozen=True)
class Alphabet:
    name: str
    codes: Mapping[str, int]  # by upper-case symbol
    missing: int
    advice: str  # what to write instead of a stray character


DNA = Alphabet(
    name="DNA",
    codes={
        **{symbol: code for code, symbol in enumerate("ACMGRSVTWYHKDB", start=1)},
        "U": 8,
        **dict.fromkeys("NX?-~*", MISSING),
    },
    missing=MISSING,
    advice="Use A, C, G, T, U, an IUPAC code, or N, ? or - for missing data.",
)


def choose_alphabet(source: Source, matrix: Matrix, sequence_type: str | None) -> Alphabet:
    """The user's word counts first, then the file's, then the symbols."""
    if (sequence_type or matrix.sequence_type or _detect(matrix)) == "dna":
        return DNA
    if sequence_type:
        raise source.error("protein sequences cannot be analysed yet. Give a DNA alignment.")
    raise source.error(
        "these are protein sequences, and only DNA can be analysed so far. Give a DNA alignment, "
        "or --type dna if this is one."
    )


def _detect(matrix: Matrix) -> str:
    """About a third of a protein is letters that DNA never has; in DNA they are slips of the keyboard."""
    # Gaps and unknowns say nothing either way.
    silent = bytes(set(range(256)) - set(b"ABCDEFGHIJKLMOPQRSTUVWYZabcdefghijklmopqrstuvwyz"))
    silent += bytes(matrix.equates)
    letters = bases = foreign = 0
    for row in matrix.rows:
        sample = row.symbols[:: len(row.symbols) // 3000 * 3 + 1].translate(None, silent).upper()
        letters += len(sample)
        bases += len(sample) - len(sample.translate(None, b"ACGTU"))
        foreign += len(sample) - len(sample.translate(None, b"EFILPQ"))
    return "protein" if foreign > max(1, 0.05 * letters) and bases < 0.7 * letters else "dna"


def check_symbols(source: Source, matrix: Matrix, alphabet: Alphabet) -> None:
    table = _table(matrix, alphabet)
    known = bytes(symbol for symbol in range(256) if table[symbol])
    for row in matrix.rows:
        if strays := row.symbols.translate(None, known):
            site = row.symbols.index(strays[0])
            raise _stray(source, row, site, row.symbols[site : site + 4], alphabet)
        for site, members in row.sets.items():
            if not members or any(table[member] in (0, _MATCH) for member in members):
                raise source.error(
                    f"{show(row.name)} has the set {show(b'{' + members + b'}')} at site {site + 1:,}, "
                    f"which is not {alphabet.name}. {alphabet.advice}",
                    row.line_of(site),
                )


def encode(source: Source, matrix: Matrix, alphabet: Alphabet) -> tuple[Codes, list[str]]:
    """The codes of a matrix whose symbols and lengths have been checked, and any warnings."""
    table = _table(matrix, alphabet)
    codes = np.empty((len(matrix.rows), len(matrix.rows[0].symbols)), dtype=np.uint8)
    matching = []
    for taxon, row in enumerate(matrix.rows):
        coded = row.symbols.translate(table)
        codes[taxon] = np.frombuffer(coded, dtype=np.uint8)
        for site, members in row.sets.items():
            codes[taxon, site] = reduce(or_, members.translate(table))
        if _MATCH in coded:
            matching.append(taxon)
    if not matching:
        return codes, []

    first = matrix.rows[matching[0]]
    line = first.line_of(int(np.argmax(codes[matching[0]] == _MATCH)))
    if matching[0] == 0:
        if matrix.match is not None:
            raise source.error(
                f"the first sequence, {show(first.name)}, holds the match character, which has nothing "
                "to match there. Write that sequence out in full.",
                line,
            )
        codes[codes == _MATCH] = alphabet.missing
        return codes, [f"{source.where(line)}: '.' was read as a gap, since the first sequence has it too."]
    warnings = []
    if matrix.match is None:
        # A program that writes dots for matches writes them for every match.
        if any(np.any((codes[taxon] == codes[0]) & (codes[0] != alphabet.missing)) for taxon in matching):
            raise source.error(
                f"'.' in {show(first.name)} could mean a gap or the same as in the first sequence. "
                "Write gaps as '-', or save the alignment as NEXUS with MATCHCHAR=. in its FORMAT.",
                line,
            )
        warnings.append(f"{source.where(line)}: '.' was read as the same as in the first sequence.")
    for taxon in matching:
        np.copyto(codes[taxon], codes[0], where=codes[taxon] == _MATCH)
    return codes, warnings


def _table(matrix: Matrix, alphabet: Alphabet) -> bytes:
    table = bytearray(256)

    def assign(symbol: int, code: int) -> None:
        table[bytes([symbol]).lower()[0]] = table[bytes([symbol]).upper()[0]] = code

    for letter, code in alphabet.codes.items():
        assign(ord(letter), code)
    standard = bytes(table)
    if matrix.match is None:
        table[_DOT] = _MATCH
    for symbol, members in matrix.equates.items():
        coded = members.translate(standard)
        assign(symbol, 0 if 0 in coded else reduce(or_, coded, 0))
    if matrix.match is not None:
        assign(matrix.match, _MATCH)
    return bytes(table)


def _stray(source: Source, row: Row, site: int, text: bytes, alphabet: Alphabet) -> InputError:
    character = text.decode(errors="replace")[0]
    shown = show(character) if character.isascii() else f"{show(character)} (U+{ord(character):04X})"
    advice = "Start each '>' on a new line." if character == ">" else alphabet.advice
    return source.error(
        f"{show(row.name)} has {shown} at site {site + 1:,}, which is not {alphabet.name}. {advice}",
        row.line_of(site),
    )
