"""What to simulate, from a model string with a tree or from a finished run."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mpifit.arrays import Codes, Floats
from mpifit.data.alignment import Alignment
from mpifit.data.lone_trees import only_names, taxa_of
from mpifit.data.names import NameIndex
from mpifit.data.read import trees_from
from mpifit.data.source import Source
from mpifit.data.states import DNA, PROTEIN
from mpifit.data.tree import Tree
from mpifit.errors import InputError
from mpifit.inference import starts
from mpifit.inference.simulate import gamma_rates
from mpifit.jobs.data import Data
from mpifit.jobs.simulate import Recipe
from mpifit.models.model import Model
from mpifit.models.parameters import Parameters
from mpifit.report import main_fit


def from_run(results: dict[str, Any], sites: int | None) -> tuple[str, Recipe]:
    if (fit := main_fit(results)) is None:
        raise InputError(
            f"That run of mpifit {results['command']} has no single fitted model. Give a run of fit or search."
        )
    names = tuple(results["alignment"]["names"])
    tree, values = _values_of(fit, names)
    states = DNA if values.frequencies.shape[-1] == DNA.count else PROTEIN
    return fit["model"], Recipe(names, states, tree, (values,), sites or results["alignment"]["sites"])


def _values_of(fit: dict[str, Any], names: tuple[str, ...]) -> tuple[Tree, Parameters]:
    def tree_of(group: dict[str, Any]) -> Tree:
        return trees_from(
            Source("the run", group["tree"].encode(errors="surrogateescape")), only_names(names, "the run")
        ).trees[0]

    tree, p_inv, weights = tree_of(fit), fit["p_inv"] or 0.0, fit["class_weights"]
    if classes := list(fit.get("classes", {}).values()):
        rates, frequencies = (np.array([own[key] for own in classes]) for key in ("rates", "frequencies"))
        lengths = np.array([tree_of(own).lengths for own in classes])
        return tree, Parameters(rates, frequencies, p_inv, None, np.ones(len(classes)), weights, lengths)
    return tree, Parameters(
        fit["rates"], fit["frequencies"], p_inv, fit["alpha"], fit["class_rates"], weights, tree.lengths
    )


def from_string(
    model: Model,
    source: Source,
    weights: Sequence[float],
    like: Alignment | None,
    sites: int | None,
    warnings: list[str],
) -> tuple[str, Recipe]:
    if like is None and sites is None:
        raise InputError("Give the length of a replicate with --sites.")
    taxa = like or taxa_of(source)
    found = trees_from(source, taxa)
    warnings += found.warnings
    tree, lengths = (
        found.trees[0],
        np.array([each.lengths for each in found.trees if each.same_topology(found.trees[0])]),
    )
    if len(found.trees) != model.length_sets or len(lengths) != model.length_sets:
        wanted = (
            f"a tree of one topology for each of its {model.classes} classes" if model.length_sets > 1 else "one tree"
        )
        raise source.error(f"{model} takes {wanted}, and the {len(found.trees)} here are not that.")
    if unknown := int(np.isnan(lengths).sum()):
        raise source.error(f"simulation needs a length on every branch, and {unknown} have none. Add them.")
    if like:
        model.require_states(like.states)
    _require_values(model, counted=like is not None)
    counted = Data.of(like).frequencies if like else np.zeros(0)
    values = starts.adapt(starts.neutral(counted, tree.lengths), model, counted)
    if values.alpha:
        values = replace(values, class_rates=gamma_rates(values.alpha, model.classes))
    if model.is_mixture or weights:
        values = replace(values, lengths=lengths, class_weights=_class_weights(model, weights))
    recipe = Recipe(taxa.names, model.states, tree.with_lengths(values.mean_lengths), (values,), sites or taxa.sites)
    return str(model), recipe


def _require_values(model: Model, *, counted: bool) -> None:
    """Nothing is guessed: a default would end up in someone's methods section unnoticed."""
    lacking = {
        "the rates, as in HKY{2.5} or GTR{1,4,1,1,6}": model.estimates_rates and len(set(model.code)) > 1,
        "the frequencies, as in +F{0.3,0.2,0.2,0.3} or +FQ": model.fixed_frequencies is None
        and model.frequencies in ("FO", "FO" if counted else "F"),
        "the invariable share, as in +I{0.2}": model.invariant and model.fixed_p_inv is None,
        "the shape, as in +G4{0.5}": model.heterogeneity == "G" and model.fixed_alpha is None,
        "the weights and rates, as in +R2{0.6,0.5,0.4,1.75}": model.heterogeneity == "R" and not model.fixed_classes,
    }
    remedy = "fit the model first and use --from"
    if not model.linked:
        raise InputError(f"A model string cannot give each class of {model} its own values, so {remedy}.")
    if wanted := [what for what, lacks in lacking.items() if lacks]:
        raise InputError(f"To simulate under {model}, give {'; and '.join(wanted)}. Or {remedy}.")


def _class_weights(model: Model, weights: Sequence[float]) -> Floats:
    if not model.is_mixture:
        raise InputError(f"--weights is for the classes of +H, which {model} lacks. Leave it out.")
    if len(weights) != model.classes or not (min(weights) > 0 and abs(sum(weights) - 1) <= 0.02):
        raise InputError(f"{model} needs --weights with {model.classes} positive numbers that add up to 1.")
    return np.array([weight / sum(weights) for weight in weights])


def with_gaps(recipe: Recipe, like: Alignment, policy: str) -> tuple[Recipe, Codes | None]:
    index = NameIndex(like)
    rows = index.match(recipe.names, (), "--from", subset=False)
    if like.states != recipe.states:
        raise InputError(f"{like.source} is {like.states.name}, and the model is for {recipe.states.name}.")
    missing = (like.states.state_of_code == like.states.count)[like.codes[rows]]
    if policy == "mask":
        return replace(recipe, sites=like.sites), missing.view(np.uint8)
    if not (complete := int(np.count_nonzero(~missing.any(axis=0)))):
        raise InputError(f"Too few complete columns: --gaps drop leaves none of {like.source}. Use --gaps mask.")
    return replace(recipe, sites=complete), None
