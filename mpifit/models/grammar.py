"""Read model strings, in IQ-TREE's grammar with a few of RAxML-NG's spellings."""

import difflib
import math
import os
import re
from dataclasses import replace

from mpifit.errors import InputError
from mpifit.models import empirical, symmetry
from mpifit.models.model import FrequencyType, Model
from mpifit.models.parameters import ALPHA_RANGE

MOST_CLASSES = 32
_TERM = re.compile(r"([+*]?)([A-Z0-9]+)(?:\{([^{}]*)\})?")
_DIGITS = re.compile(r"(?:DNA)?([0-9]{6})")
_FREQUENCY_TYPES: dict[str, FrequencyType] = {"F": "F", "FC": "F", "FU": "F", "FO": "FO", "FQ": "FQ", "FE": "FQ"}
_TERMS_HELP = "The terms are +F, +FO or +FQ; +I; and +G4, +R3, +H4 or *H4, as in GTR+F+I+G4."
# Wider than the ranges of estimates. Beyond them the rate matrix cannot be decomposed accurately.
_FIXED_RATE_SPAN = 1e10
_LEAST_FIXED_FREQUENCY = 1e-8


class _Fault(Exception):
    pass


def parse_model(text: str, *, read_files: bool = True) -> Model:
    """Without `read_files`, a matrix from a file has its name and no numbers, which is enough to spell the model."""
    try:
        own, rest = _from_file(text.strip(), read_files)
        (_, word, rates), *terms = _split(rest)
        model = _protein(own, rates) if own else _with_matrix(word, rates)
        seen = set()
        for sign, word, values in terms:
            kind, model = _with_term(model, sign, word, values)
            if kind in seen:
                raise _Fault(f"it gives {kind} twice. Keep one of the terms.")
            seen.add(kind)
    except _Fault as fault:
        raise InputError(f"Cannot read the model {text!r}: {fault}") from None
    return model


def _from_file(text: str, read: bool) -> tuple[empirical.Matrix | None, str]:
    """The matrix if the string begins with a file's name, and the string with a plain word in place of that."""
    first = re.split(r"[+*{]", text)[0].strip()
    if not first or first.upper() in (*symmetry.BY_NAME, *empirical.NAMES) or _DIGITS.fullmatch(first.upper()):
        return None, text
    # A file's name may itself hold + or *.
    for end in (found.start() for found in re.finditer(r"[+*{]|$", text)):
        labelled = re.fullmatch(r"(.+)@([0-9a-f]{12})", path := text[:end].strip())
        if labelled and not read:
            return empirical.Matrix(labelled[1], (), (), labelled[2]), "FILE" + text[end:]
        path = labelled[1] if labelled else path
        if os.path.exists(path) and not os.path.isdir(path):
            matrix = empirical.read_matrix(path)
            if labelled and labelled[2] != matrix.digest:
                raise _Fault(f"the numbers in {path} have changed. Leave out @{labelled[2]} to use the new ones.")
            return matrix, "FILE" + text[end:]
    if re.search(r"[./]", first):
        raise _Fault(f"there is no file {first}. Give a model's name, or a protein matrix in PAML's format.")
    return None, text


def _protein(matrix: empirical.Matrix, values: list[float] | None) -> Model:
    if values is not None:
        raise _Fault(f"{matrix.name} takes no rates in braces. Give your own as a file in PAML's format.")
    return Model(matrix.label, "FU", matrix=matrix)


def _split(text: str) -> list[tuple[str, str, list[float] | None]]:
    text = re.sub(r"\s*([+*{},/])\s*", r"\1", text.strip().upper())
    if not text:
        raise _Fault("it is empty. Give one such as GTR+F+G4.")
    terms: list[tuple[str, str, list[float] | None]] = []
    position = 0
    while position < len(text):
        match = _TERM.match(text, position)
        if not match or bool(match[1]) != bool(terms):
            raise _Fault(
                f"it stops making sense at {text[position:]!r}. Write it like GTR+F+I+G4, and put it in "
                "quotes if it has braces, which the shell would expand."
            )
        terms.append((match[1], match[2], None if match[3] is None else _numbers(match[3])))
        position = match.end()
    return terms


def _numbers(text: str) -> list[float]:
    try:
        values = [float(word) for word in re.split("[,/]", text)]
    except ValueError:
        values = [math.nan]
    if not all(math.isfinite(value) and value >= 0 for value in values):
        raise _Fault(f"{{{text}}} should be numbers of 0 or more, separated by commas.")
    return values


def _with_matrix(word: str, values: list[float] | None) -> Model:
    if word in empirical.NAMES:
        return _protein(empirical.published(word), values)
    if digits := _DIGITS.fullmatch(word):
        code, equal = symmetry.normalise(digits[1]), False
    elif word in symmetry.BY_NAME:
        code, equal = symmetry.BY_NAME[word]
    else:
        near = difflib.get_close_matches(word, [*symmetry.BY_NAME, *empirical.NAMES], n=1)
        raise _Fault(
            f"{word} is not a known model{f' (did you mean {near[0]}?)' if near else ''}. Give a name such as "
            "JC, HKY, TIM2 or GTR, or six digits for AC AG AT CG CT GT such as 010023. For proteins, "
            f"give {', '.join(empirical.NAMES.values())} or a file in PAML's format."
        )
    model = Model(code, "FQ" if equal else "F")
    if values is None:
        return model
    count = symmetry.rate_count(code)
    if len(values) == count - 1:
        values.insert(int(code[-1]), 1.0)
    if len(values) != count:
        raise _Fault(f"{word} takes {count - 1} rates in braces, or {count} with GT's, not {len(values)}.")
    unit = values[int(code[-1])]
    if not 0 < max(values) <= _FIXED_RATE_SPAN * min(values):
        raise _Fault(
            f"no rate may be more than {_FIXED_RATE_SPAN:g} times another. Write a zero as a small number, "
            "such as 1e-6."
        )
    return replace(model, fixed_rates=tuple(values[int(digit)] / unit for digit in code))


def _with_term(model: Model, sign: str, word: str, values: list[float] | None) -> tuple[str, Model]:
    if sign == "+" and word in _FREQUENCY_TYPES:
        if values is None and word != "FU":
            return "the frequencies", replace(model, frequencies=_FREQUENCY_TYPES[word])
        if values is None and model.matrix:
            return "the frequencies", model
        if word not in ("F", "FU") or values is None or len(values) != model.states.count:
            raise _Fault(
                f"fixed frequencies are 20 numbers in braces after +F, in the order {model.states.letters}."
                if model.matrix
                else "fixed frequencies are four numbers after +F, as in +F{0.3,0.2,0.2,0.3}."
            )
        shares = _shares(values, "the frequencies")
        if min(shares) < _LEAST_FIXED_FREQUENCY:
            raise _Fault(f"each frequency must be at least {_LEAST_FIXED_FREQUENCY:g}.")
        return "the frequencies", replace(model, frequencies="F", fixed_frequencies=shares)
    if sign == "+" and word == "I":
        if values is not None and (len(values) != 1 or values[0] >= 1):
            raise _Fault("+I takes one proportion below 1, as in +I{0.2}.")
        return "+I", replace(model, invariant=True, fixed_p_inv=values[0] if values else None)
    if sign == "+" and (match := re.fullmatch(r"(G)([0-9]{0,9})M?|(R)([0-9]{0,9})", word)):
        classes = int(match[2] or match[4] or 4)
        if not 2 <= classes <= MOST_CLASSES:
            raise _Fault(f"+{word} needs from 2 to {MOST_CLASSES} classes. For equal rates leave the term out.")
        return "rate heterogeneity", (_with_gamma if match[1] else _with_free_rates)(model, classes, values)
    if match := re.fullmatch(r"H([0-9]{0,9})", word):
        classes = int(match[1] or 4)
        if values is not None or not 1 <= classes <= MOST_CLASSES:
            raise _Fault(f"{sign}H takes from 1 to {MOST_CLASSES} classes and no braces, as in {sign}H4.")
        return "rate heterogeneity", replace(
            model, heterogeneity="H", classes=classes, linked=sign == "+" or classes == 1
        )
    raise _Fault(f"{sign}{word} is not a term that mpifit knows. {_TERMS_HELP}")


def _with_gamma(model: Model, classes: int, values: list[float] | None) -> Model:
    low, high = ALPHA_RANGE
    if values is not None and (len(values) != 1 or not low <= values[0] <= high):
        raise _Fault(f"+G takes one shape from {low:g} to {high:g}, as in +G4{{0.5}}.")
    return replace(model, heterogeneity="G", classes=classes, fixed_alpha=values[0] if values else None)


def _with_free_rates(model: Model, classes: int, values: list[float] | None) -> Model:
    model = replace(model, heterogeneity="R", classes=classes)
    if values is None:
        return model
    if len(values) != 2 * classes or min(values[::2]) <= 0 or max(values[1::2]) <= 0:
        raise _Fault(
            f"+R{classes} takes {classes} pairs of a positive weight and a rate, as in +R2{{0.6,0.5,0.4,1.75}}."
        )
    weights = _shares(values[::2], "the weights")
    mean = sum(weight * rate for weight, rate in zip(weights, values[1::2], strict=True))
    return replace(model, fixed_classes=tuple(zip(weights, (rate / mean for rate in values[1::2]), strict=True)))


def _shares(values: list[float], what: str) -> tuple[float, ...]:
    """Rounded values may miss 1 by a little. More than that is a typing error."""
    if abs(sum(values) - 1) > 0.02:
        raise _Fault(f"{what} add up to {sum(values):g}, and should add up to 1.")
    return tuple(value / sum(values) for value in values)
