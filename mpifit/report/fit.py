"""One fit, as text."""

from collections.abc import Iterable
from typing import Any

from mpifit.models import export, symmetry
from mpifit.models.grammar import parse_model
from mpifit.report.layout import count, table


def labelled(labels: Iterable[str], values: Iterable[float]) -> str:
    return "  ".join(f"{label} {value:.4g}" for label, value in zip(labels, values, strict=True))


def describe(fit: dict[str, Any]) -> str:
    scores = ("undefined" if score is None else f"{score:.3f}" for score in fit["scores"].values())
    rows = [
        ["lnL", f"{fit['lnl']:.4f}, with {count(fit['k'], 'free parameter')}"],
        [
            "scores",
            "  ".join(f"{criterion} {score}" for criterion, score in zip(fit["scores"], scores, strict=True)),
        ],
        ["symmetry", fit["code"]],
        ["rates", labelled(symmetry.PAIRS, fit["rates"])],
        ["frequencies", labelled("ACGT", fit["frequencies"])],
    ]
    rows += [[key, f"{fit[key]:.4g}"] for key in ("p_inv", "alpha") if fit[key] is not None]
    if len(fit["class_rates"]) > 1:
        rows += [
            [key.replace("_", " "), "  ".join(f"{value:.4g}" for value in fit[key])]
            for key in ("class_rates", "class_weights")
        ]
    shortest = (
        f", with {count(fit['shortest_branches'], 'branch')} on the lower bound" if fit["shortest_branches"] else ""
    )
    rows.append(["tree length", f"{fit['tree_length']:.5g}{shortest}"])
    if fit["on_bounds"]:
        rows.append(["on a bound", ", ".join(fit["on_bounds"])])
    return table(rows, left=2)


def for_other_programs(fit: dict[str, Any], alignment: str) -> str:
    model = parse_model(fit["model"])
    rows = [list(line) for line in export.commands(model, alignment).items()]
    if (copy := export.phyml_input(alignment)) != alignment:
        after = [program for program, _ in rows].index("PhyML") + 1
        rows.insert(after, ["", f"(first save the alignment in PHYLIP format as {copy})"])
    readers = "mpifit and IQ-TREE"
    if model.invariant and model.heterogeneity == "R":
        readers = "mpifit only (under +I+R, IQ-TREE 2 discards the given classes)"
    return f"{table(rows, left=2)}\n  With every value fixed, for {readers}:\n  -m '{fit['fixed_model']}'"


def text(results: dict[str, Any]) -> list[str]:
    fit = results["fit"]
    return [
        f"{fit['model']}\n{describe(fit)}",
        f"For other programs\n{for_other_programs(fit, results['alignment']['source'])}",
    ]


def files(results: dict[str, Any]) -> dict[str, str]:
    return {"tree.nwk": results["fit"]["tree"] + "\n"}


def summary(results: dict[str, Any]) -> dict[str, Any]:
    return {"fit": results["fit"]}
