"""The candidate models of a selection, and which of them are nested in which."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

from mpifit.data.states import DNA, PROTEIN, States
from mpifit.errors import InputError
from mpifit.models import empirical, symmetry
from mpifit.models.grammar import MOST_CLASSES, parse_model
from mpifit.models.model import Model

ANY_CLASSES = 0  # FreeRate, with the number of classes still to be chosen


@dataclass(frozen=True)
class Grid:
    """Every code in every family. A family is the `top` code with one frequency type and one kind of rates."""

    codes: tuple[str, ...]
    families: tuple[Model, ...]
    matrices: tuple[empirical.Matrix, ...] = ()  # for proteins, whose codes are their labels

    @property
    def top(self) -> str:
        """The code that is fitted first, and from which the others start."""
        return self.matrices[0].label if self.matrices else symmetry.GTR

    def member(self, model: Model, code: str) -> Model:
        """The model of this one's family that has another code."""
        if not self.matrices:
            return replace(model, code=code)
        matrix = next(matrix for matrix in self.matrices if matrix.label == code)
        # Poisson+FQ is Poisson, and must not get its weight twice.
        same = model.frequencies == "FQ" and code == "Poisson"
        return replace(model, code=code, matrix=matrix, frequencies="FU" if same else model.frequencies)


def parse_grid(models: str, rates: str, frequencies: str | None, states: States = DNA) -> Grid:
    """Read the three comma-separated lists. Their order and repeats change nothing."""
    grid = _dna_codes(models) if states == DNA else _protein_codes(models)
    kinds = ("FQ", "F", "FO") if states == DNA else ("FU", "F", "FO", "FQ")
    families: set[Model] = set()
    for frequency in kinds[:2] if frequencies is None else _words(frequencies, "--freqs"):
        if frequency not in kinds:
            raise InputError(
                f"--freqs does not take {frequency!r} for {states.title} data. Choose from {', '.join(kinds[:-1])} and "
                f"{kinds[-1]}, as in --freqs {kinds[0]},F."
            )
        for rate in _words(rates, "--rates"):
            families.add(grid.member(replace(_family(rate), frequencies=frequency), grid.top))  # type: ignore[arg-type]
    return replace(grid, families=tuple(sorted(families, key=family_order)))


def _dna_codes(models: str) -> Grid:
    codes: set[str] = set()
    for word in _words(models, "--models", upper=False):
        codes.update(
            {"ALL": symmetry.all_codes(), "NAMED": symmetry.NAMED}.get(word.upper()) or [_bare(word, DNA).code]
        )
    return Grid(tuple(sorted(codes)), ())


def _protein_codes(models: str) -> Grid:
    found: set[empirical.Matrix | None] = set()
    for word in _words(models, "--models", upper=False):
        names = empirical.NAMES if word.upper() in ("ALL", "NAMED") else [word]
        found.update(_bare(name, PROTEIN).matrix for name in names)
    # LG leads if it is there, and Poisson, which is the least like the others, only if it is alone.
    matrices = sorted(filter(None, found), key=lambda m: (m.label != "LG", m.label == "Poisson", m.label))
    return Grid(tuple(matrix.label for matrix in matrices), (), tuple(matrices))


def parse_mixtures(
    model: str | None, classes: str | None, linkage: str | None, states: States = DNA
) -> tuple[Model, ...]:
    """The GHOST models to compare, by rising number of classes, linked before unlinked."""
    base = parse_model(("GTR+FO" if states == DNA else "LG+F") if model is None else model)
    if base.is_mixture and classes is None and linkage is None:
        return (base,)
    if base.heterogeneity:
        raise InputError(
            f"The model {model!r} has classes of its own. Give the base model alone, such as GTR+FO, "
            "and choose the mixtures with --classes and --linkage."
        )
    counts: set[int] = set()
    for word in _words("4" if classes is None else classes, "--classes"):
        match = re.fullmatch(r"([0-9]{1,3})(?:-([0-9]{1,3}))?", word)
        if not match or not 1 <= int(match[1]) <= int(match[2] or match[1]) <= MOST_CLASSES:
            raise InputError(
                f"--classes does not take {word!r}. Give numbers from 1 to {MOST_CLASSES}, as in 4, 1-6 or 2,4."
            )
        counts.update(range(int(match[1]), int(match[2] or match[1]) + 1))
    mixtures: dict[tuple[int, int], Model] = {}
    for count in sorted(counts):
        for linked in {"linked": [True], "unlinked": [False], "both": [True, False]}[linkage or "both"]:
            mixture = replace(base, heterogeneity="H", classes=count, linked=linked or count == 1)
            # Where there is nothing to unlink, as under JC, the two are one model.
            mixtures.setdefault((count, mixture.free_parameters), mixture)
    return tuple(mixtures.values())


def family_order(model: Model) -> tuple[int, str, int, bool]:
    return ("FU", "FQ", "F", "FO").index(model.frequencies), model.heterogeneity, model.classes, model.invariant


def label(family: Model) -> str:
    return family.terms().replace(f"+R{ANY_CLASSES}", "+R") or "none"


def contains(outer: Model, inner: Model) -> bool:
    """Whether the inner family is a special case, or a limit, of the outer one."""
    if outer.frequencies not in (inner.frequencies, "FO") or inner.invariant > outer.invariant:
        return False
    if outer.heterogeneity == "R":
        return inner.classes <= outer.classes
    return not inner.heterogeneity or (inner.heterogeneity, inner.classes) == (outer.heterogeneity, outer.classes)


def _words(text: str, option: str, *, upper: bool = True) -> Iterable[str]:
    words = [word.strip().lstrip("+") for word in (text.upper() if upper else text).split(",") if word.strip()]
    if not words:
        raise InputError(f"{option} is empty. Give a list with commas, or leave the option out.")
    return words


def _bare(word: str, states: States) -> Model:
    if re.search("[+*{]", word) and not os.path.exists(word):
        raise InputError(
            f"--models does not take {word!r}. Give only matrices, as in --models HKY,GTR,010023, and choose "
            "the rest with --rates and --freqs."
        )
    model = parse_model(word)
    model.require_states(states)
    return model


def _family(rate: str) -> Model:
    if not re.fullmatch(r"E|I|(I\+)?[GR][0-9]*|[GR][0-9]*\+I", rate):
        raise InputError(
            f"--rates does not take {rate!r}. Choose from E, I, G, I+G, R and I+R, with a number of classes if "
            "you like, as in --rates E,G,R3."
        )
    model = parse_model("GTR" + ("" if rate == "E" else f"+{rate}"))
    return replace(model, classes=ANY_CLASSES) if "R" in rate.split("+") else model
