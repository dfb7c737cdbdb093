"""The candidate models of a selection, and which of them are nested in which."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

from mpifit.errors import InputError
from mpifit.models import symmetry
from mpifit.models.grammar import MOST_CLASSES, parse_code, parse_model
from mpifit.models.model import Model

ANY_CLASSES = 0  # FreeRate, with the number of classes still to be chosen


@dataclass(frozen=True)
class Grid:
    """Every code in every family. A family is GTR with one frequency type and one kind of rate variation."""

    codes: tuple[str, ...]
    families: tuple[Model, ...]


def parse_grid(models: str, rates: str, frequencies: str) -> Grid:
    """Read the three comma-separated lists. Their order and repeats change nothing."""
    codes: set[str] = set()
    for word in _words(models, "--models"):
        codes.update({"ALL": symmetry.all_codes(), "NAMED": symmetry.NAMED}.get(word) or [_code(word)])
    families: set[Model] = set()
    for frequency in _words(frequencies, "--freqs"):
        if frequency not in ("FQ", "F", "FO"):
            raise InputError(f"--freqs does not take {frequency!r}. Choose from FQ, F and FO, as in --freqs FQ,F.")
        families.update(_family(frequency, rate) for rate in _words(rates, "--rates"))
    return Grid(tuple(sorted(codes)), tuple(sorted(families, key=family_order)))


def parse_mixtures(model: str, classes: str | None, linkage: str | None) -> tuple[Model, ...]:
    """The GHOST models to compare, by rising number of classes, linked before unlinked."""
    base = parse_model(model)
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
    return ("FQ", "F", "FO").index(model.frequencies), model.heterogeneity, model.classes, model.invariant


def label(family: Model) -> str:
    return family.terms().replace(f"+R{ANY_CLASSES}", "+R")


def family_of(model: Model) -> Model:
    return replace(model, code=symmetry.GTR)


def contains(outer: Model, inner: Model) -> bool:
    """Whether the inner family is a special case, or a limit, of the outer one."""
    if outer.frequencies not in (inner.frequencies, "FO") or inner.invariant > outer.invariant:
        return False
    if outer.heterogeneity == "R":
        return inner.classes <= outer.classes
    return not inner.heterogeneity or (inner.heterogeneity, inner.classes) == (outer.heterogeneity, outer.classes)


def _words(text: str, option: str) -> Iterable[str]:
    words = [word.strip().lstrip("+").upper() for word in text.split(",") if word.strip()]
    if not words:
        raise InputError(f"{option} is empty. Give a list with commas, or leave the option out.")
    return words


def _code(word: str) -> str:
    if not word.isalnum():
        raise InputError(
            f"--models does not take {word!r}. Give only matrices, as in --models HKY,GTR,010023, and choose "
            "the rest with --rates and --freqs."
        )
    return parse_code(word)


def _family(frequency: str, rate: str) -> Model:
    if not re.fullmatch(r"E|I|(I\+)?[GR][0-9]*|[GR][0-9]*\+I", rate):
        raise InputError(
            f"--rates does not take {rate!r}. Choose from E, I, G, I+G, R and I+R, with a number of classes if "
            "you like, as in --rates E,G,R3."
        )
    model = parse_model(f"GTR+{frequency}" + ("" if rate == "E" else f"+{rate}"))
    return replace(model, classes=ANY_CLASSES) if "R" in rate.split("+") else model
