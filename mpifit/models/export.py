"""A model as other programs spell it. The frequency type is always given, because their defaults differ."""

import shlex
from dataclasses import replace
from pathlib import PurePath

from mpifit.models import symmetry
from mpifit.models.empirical import Matrix
from mpifit.models.model import Model, braces
from mpifit.models.parameters import Parameters


def with_values(model: Model, values: Parameters) -> Model:
    """The model with every parameter fixed. IQ-TREE reads its string too, except under +I+R."""
    unequal = model.frequencies not in ("FQ", "FU")
    order = values.class_rates.argsort(kind="stable")
    classes = zip(values.class_weights[order].tolist(), values.class_rates[order].tolist(), strict=True)
    return replace(
        model,
        frequencies="F" if unequal else model.frequencies,
        fixed_rates=None if model.matrix else tuple(values.rates.tolist()),
        fixed_frequencies=tuple(values.frequencies.tolist()) if unequal else None,
        fixed_p_inv=values.p_inv if model.invariant else None,
        fixed_alpha=values.alpha,
        fixed_classes=tuple(classes) if model.heterogeneity == "R" else None,
    )


def iqtree(model: Model) -> str:
    """Our own string, but for the digest of a matrix file."""
    return model.matrix.name + model.terms() if model.matrix else str(model)


def commands(model: Model, alignment: str) -> dict[str, str]:
    path = shlex.quote(alignment)
    first = {"IQ-TREE": f"iqtree2 -s {path} -m {shlex.quote(iqtree(model))}"}
    if model.is_mixture:  # the others have no GHOST
        return first
    lines = {
        **first,
        "RAxML-NG": f"raxml-ng --msa {path} --model {shlex.quote(raxml_ng(model))}",
        "PhyML": f"phyml -i {shlex.quote(phyml_input(alignment))} -d {'aa' if model.matrix else 'nt'} {phyml(model)}",
        "MrBayes": mrbayes(model),
    }
    if model.matrix:
        # A program that cannot say this model gets no line.
        if model.code == "Poisson" or model.frequencies not in ("FU", "F") or model.fixed_frequencies:
            del lines["PhyML"]
        if model.matrix.digest or model.frequencies != "FU":
            del lines["MrBayes"]
    return lines


def raxml_ng(model: Model) -> str:
    def fixed(*values: float | None) -> str:
        return braces(*values, separator="/")

    text = f"DNA{model.code}"
    if model.matrix:
        name = model.matrix.name
        text = f"PROTGTR{{{name}}}" if model.matrix.digest else name
        if name == "Poisson":  # which it does not know by name
            text = "PROTGTR" + fixed(*model.matrix.rates)
    if model.fixed_rates and symmetry.rate_count(model.code) > 1:
        text += fixed(*(model.fixed_rates[model.code.index(digit)] for digit in dict.fromkeys(model.code)))
    if model.fixed_frequencies:
        text += "+FU" + fixed(*model.fixed_frequencies)
    else:
        text += {"F": "+FC", "FO": "+FO", "FQ": "+FE", "FU": "+FE" * (model.code == "Poisson")}[model.frequencies]
    if model.invariant:
        text += "+I" if model.fixed_p_inv is None else "+IU" + fixed(model.fixed_p_inv)
    if model.heterogeneity == "G":
        text += f"+G{model.classes}m{fixed(model.fixed_alpha)}"
    elif model.heterogeneity == "R":
        text += f"+R{model.classes}"
        if model.fixed_classes:
            weights, rates = zip(*model.fixed_classes, strict=True)
            text += fixed(*rates) + fixed(*weights)
    return text


def phyml_input(alignment: str) -> str:
    """PhyML reads only PHYLIP and NEXUS. For any other file, this is the name of a copy to be made."""
    path = PurePath(alignment)
    readable = path.suffix.lower() in (".phy", ".phylip", ".nex", ".nexus", ".nxs")
    return alignment if readable else f"{PurePath(path.name.removesuffix('.gz')).stem}.phy"


def phyml(model: Model) -> str:
    """PhyML's command line cannot fix rates or FreeRate classes, so it estimates them."""
    text = _phyml_protein(model, model.matrix) if model.matrix else _phyml_dna(model)
    text += f" -v {(braces(model.fixed_p_inv)[1:-1] or 'e') if model.invariant else 0} -c {model.classes}"
    if model.heterogeneity == "G":
        text += f" -a {braces(model.fixed_alpha)[1:-1] or 'e'}"
    return text + " --freerates" * (model.heterogeneity == "R")


def _phyml_dna(model: Model) -> str:
    equal = "0.25,0.25,0.25,0.25"
    # Under a code of digits PhyML 3.3 aborts at -f o, unless it was first given frequencies to start from.
    frequencies = {"F": "e", "FO": f"{equal} -f o", "FQ": equal}[model.frequencies]
    return f"-m {model.code} -f {braces(*model.fixed_frequencies or ())[1:-1] or frequencies}"


def _phyml_protein(model: Model, matrix: Matrix) -> str:
    name = f"custom --aa_rate_file {shlex.quote(matrix.name)}" if matrix.digest else matrix.name
    return f"-m {name} -f {'m' if model.frequencies == 'FU' else 'e'}"


def mrbayes(model: Model) -> str:
    """MrBayes samples every parameter. It cannot fix most symmetries, but nst=mixed visits all 203."""
    nst = {"000000": "1", "010010": "2", symmetry.GTR: "6"}.get(model.code, "mixed")
    if model.heterogeneity == "R":
        rates = f"kmixture nmixtcat={model.classes + model.invariant}"
    elif model.heterogeneity == "G":
        rates = f"{'invgamma' if model.invariant else 'gamma'} ngammacat={model.classes}"
    else:
        rates = "propinv" if model.invariant else "equal"
    if model.matrix:
        return f"lset rates={rates}; prset aamodelpr=fixed({'jones' if model.code == 'JTT' else model.code.lower()});"
    frequencies = "fixed(equal)" if model.frequencies == "FQ" else "dirichlet(1,1,1,1)"
    return f"lset nst={nst} rates={rates}; prset statefreqpr={frequencies};"
