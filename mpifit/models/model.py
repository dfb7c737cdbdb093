"""A substitution model: what is free, what is fixed, and how many parameters that makes."""

from dataclasses import dataclass
from typing import Literal

from mpifit.data.states import DNA, PROTEIN, States
from mpifit.errors import InputError
from mpifit.models import symmetry
from mpifit.models.empirical import Matrix

FrequencyType = Literal["F", "FO", "FQ", "FU"]  # FU is a protein matrix's own
Heterogeneity = Literal["", "G", "R", "H"]


@dataclass(frozen=True)
class Model:
    """Fields that begin with `fixed_` hold the values given in braces, or None where they are estimated."""

    code: str  # six digits, or the label of a protein matrix
    frequencies: FrequencyType = "F"
    invariant: bool = False
    heterogeneity: Heterogeneity = ""
    classes: int = 1
    linked: bool = True  # False if GHOST's classes each have their own rates, and under +FO frequencies
    fixed_rates: tuple[float, ...] | None = None  # all six, with GT = 1
    fixed_frequencies: tuple[float, ...] | None = None
    fixed_p_inv: float | None = None
    fixed_alpha: float | None = None
    fixed_classes: tuple[tuple[float, float], ...] | None = None  # FreeRate's (weight, rate)
    matrix: Matrix | None = None  # of a protein model

    @property
    def states(self) -> States:
        return PROTEIN if self.matrix else DNA

    @property
    def estimates_rates(self) -> bool:
        return self.matrix is None and self.fixed_rates is None

    @property
    def name(self) -> str | None:
        if self.matrix:
            return self.code
        return symmetry.name_of(self.code, equal_frequencies=self.frequencies == "FQ")

    @property
    def is_mixture(self) -> bool:
        """Whether it is a GHOST model, with a set of branch lengths for each class."""
        return self.heterogeneity == "H"

    @property
    def matrices(self) -> int:
        return 1 if self.linked else self.classes

    @property
    def length_sets(self) -> int:
        return self.classes if self.is_mixture else 1

    @property
    def free_parameters(self) -> int:
        """The count without branch lengths. Counted frequencies count 3 or 19, as in IQ-TREE and RAxML-NG."""
        frequency_sets = {"F": self.fixed_frequencies is None, "FO": self.matrices}.get(self.frequencies, 0)
        return (
            (symmetry.rate_count(self.code) - 1 if self.estimates_rates else 0) * self.matrices
            + (self.states.count - 1) * frequency_sets
            + (self.length_sets - 1)
            + (self.invariant and self.fixed_p_inv is None)
            + (self.heterogeneity == "G" and self.fixed_alpha is None)
            + 2 * (self.classes - 1) * (self.heterogeneity == "R" and self.fixed_classes is None)
        )

    def require_states(self, states: States) -> None:
        """Refuse data of the other kind."""
        if states != self.states:
            raise InputError(
                f"{self.name or self.code} is a {self.states.title} model, but the alignment is {states.title}. "
                f"Give a {states.title} model such as {'GTR' if states == DNA else 'LG'}, or "
                f"--type {self.states.name} if the alignment was mistaken for {states.title}."
            )

    def __str__(self) -> str:
        """The model string, which `parse_model` reads back."""
        return (self.name or self.code) + self.rates_in_braces() + self.terms()

    def rates_in_braces(self) -> str:
        rates = self.fixed_rates
        return braces(*(rates[i] for i in symmetry.free_classes(self.code))) if rates else ""

    def terms(self) -> str:
        """What follows the matrix in the model string."""
        text = "" if self.frequencies == "FU" else f"+{self.frequencies}{braces(*self.fixed_frequencies or ())}"
        if self.invariant:
            text += f"+I{braces(self.fixed_p_inv)}"
        if self.heterogeneity:
            pairs = (value for pair in self.fixed_classes or () for value in pair)
            text += f"{'+' if self.linked else '*'}{self.heterogeneity}{self.classes}{braces(self.fixed_alpha, *pairs)}"
        return text


def braces(*values: float | None, separator: str = ",") -> str:
    given = [f"{value:.10g}" for value in values if value is not None]
    return "{" + separator.join(given) + "}" if given else ""
